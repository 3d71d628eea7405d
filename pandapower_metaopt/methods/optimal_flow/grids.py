"""Reads, from a batch of the compiled engine, the grid that each of its rows has.

The engine has applied each row's step, outage, switching and setting, and has let the controllers act. So the
equations need to know none of these, and IPOPT and the kernels solve the same grids.
"""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from ...engine.batch import Batch
from ...engine.cases import MEAN, Key
from ...engine.edits.injections import edited_column
from ...engine.snapshot import Snapshot, idle_voltages

_LEAST_START_PU = 0.7  # a power flow with a lower voltage is too near collapse to start from


class Grids:
    """The grids of some cases, which share one snapshot. Arrays are in per unit, with one row a case.

    The batch must have one row for each case.
    """

    def __init__(self, batch: Batch) -> None:
        self.batch, self.snapshot, self.ratings = batch, batch.snapshot, batch.kernels.ratings
        self.count, cases, edits = batch.count, batch.cases, batch.arrays
        network, rows = batch.snapshot.network, np.arange(batch.count)[:, None]
        self.share = cases.share if cases else np.ones(1)  # of the objective
        self.step = cases.number if cases else np.zeros(1, dtype=int)
        self.has_limits = self.step != MEAN
        self.ends = network.entries[:, [0, 3]].T  # the nodes at the two ends of each branch

        self.is_supplied = self._by_case(np.ones(self.snapshot.pattern.nodes, dtype=bool))
        if edits.is_unsupplied.size:
            self.is_supplied &= ~edits.is_unsupplied
        self.is_held = self.is_supplied & network.is_held  # by node: a machine holds its voltage
        if edits.is_released.size:
            self.is_held[:, network.held_nodes] &= ~edits.is_released
        self.setpoint_pu = self._by_case(np.abs(network.voltage))
        self.setpoint_pu[rows, edits.held_node] = edits.held_vm_pu

        # An edit of branch -1 stands for none, and goes to a spare place at the end.
        admittance = self._by_case(np.vstack([network.admittance, np.zeros(4)]))
        admittance[rows, edits.branch] = edits.admittance
        self.admittance = admittance[:, :-1] * self.is_supplied[:, self.ends.T.repeat(2, axis=1)]
        self.is_closed = self.admittance[:, :, 1] != 0
        rating_share = np.ones(admittance.shape[:2])
        rating_share[rows, edits.rerated] = edits.rating_share
        self.rating_share = rating_share[:, :-1]

        shunt = network.matrix[: self.snapshot.pattern.nodes].copy()
        np.subtract.at(shunt, self.ends.T, network.admittance[:, [0, 3]])
        # A node draws ``power + current × |V| + impedance × |V|²``.
        self.power = self._demand(batch.demand.power, edits.power)
        self.current = self._demand(batch.demand.current, edits.current)
        self.impedance = self._demand(batch.demand.impedance + shunt.conj(), edits.shunt.conj())

    def _by_case(self, values: Array) -> Array:
        return values[None].repeat(self.count, axis=0)

    def _demand(self, by_step: Array, more: Array) -> Array:
        edits = self.batch.arrays
        demand = by_step[edits.step % len(by_step)]
        np.add.at(demand, (np.arange(self.count)[:, None], edits.node), more)
        return demand

    def column(self, key: Key) -> Array:
        """Return a column of the net, with the values that the cases, settings and controllers give it."""
        return edited_column(self.snapshot, self.batch.edits, key, np.arange(len(self.snapshot.net[key[0]])))

    def has_supply(self, nodes: Array) -> Array:
        """Say whether some nodes are supplied. Node -1 is not."""
        return self.is_supplied[:, nodes] & (nodes >= 0)

    def is_running(self, table: str) -> Array:
        """Say for each unit of a table whether it is in service, has supply and has not failed."""
        nodes = self.snapshot.nodes_of(self.snapshot.net[table].bus)
        is_out = self.batch.edits.is_out.get(table, np.False_)
        return self.snapshot.is_live(table) & self.has_supply(nodes) & ~is_out

    def flat_voltage(self) -> Array:
        """Return node voltages of 1 pu, with the angles that they have without load."""
        idle = idle_voltages(self.snapshot)
        return self._by_case(idle / np.abs(idle))

    def solved_voltage(self) -> tuple[Array, Array]:
        """Return the voltages of the engine's power flows, and which of those are sound to start from."""
        voltage = np.where(self.is_supplied, self.batch.field("voltage"), 1.0)
        is_solved = np.isfinite(self.batch.read("loss_mw"))
        return voltage, is_solved & (np.abs(voltage).min(axis=1) > _LEAST_START_PU)

    def first_guess(self) -> Array:
        """Return the voltages of the engine's power flows, or flat ones where those are unsound."""
        voltage, is_sound = self.solved_voltage()
        return voltage if is_sound.all() else np.where(is_sound[:, None], voltage, self.flat_voltage())


def usual_power_pu(snapshot: Snapshot) -> float:
    """Return the mean demand of the nodes that have one, by which a program scales its powers."""
    demand = np.sum(snapshot.demand[:3], axis=0)[0]
    return float(np.abs(demand[demand != 0]).mean()) if demand.any() else 1.0

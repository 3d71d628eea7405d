"""Builds the system that a fault simulation solves: a snapshot, with an inner node behind each machine.

It turns a fault into changes of the admittance matrix, and runs the swing kernel from solved power flows.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import coo_matrix, csgraph
from scipy.sparse.linalg import spsolve

from .._utils.arguments import rows
from .._utils.arrays import Array, indices
from .._utils.errors import MetaoptError
from .._utils.tables import Net, active
from .._utils.threads import in_threads
from ..elements.copies import copied
from ..engine.edits.edit_list import EditList
from ..engine.kernels.arrays import Demand, Edits, Network, new_block
from ..engine.kernels.lanes import LANES
from ..engine.kernels.pattern import analyse
from ..engine.pandapower.reference import SolvedNets
from ..engine.snapshot import Snapshot, idle_voltages, take_snapshot
from ..engine.state import Reader, closed_lines
from . import swing
from .fault import Fault, instants
from .machines import machines_of
from .reduction import Disturbance

# A solid fault's admittance, over its node's own. It leaves about 1e-9 pu at the fault, and stays finite.
_SOLID = 1e9


class System:
    """Holds a grid with its machines.

    Nodes are numbered afresh: the sources of ``pattern`` are the rotors, in the order of ``machines``.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        grid = snapshot.network
        machines = machines_of(snapshot)
        nodes = snapshot.pattern.nodes
        is_infinite = np.isinf(machines.inertia_s.to_numpy())
        inner = np.where(is_infinite, machines.node, nodes + np.cumsum(~is_infinite) - 1)
        self._ends = np.vstack(
            [grid.entries[:, [0, 3]], np.column_stack([machines.node, inner])[~is_infinite]]
        )
        self._infinite_nodes = inner[is_infinite]
        self.pattern, self._number, entries = analyse(
            self._ends[:, 0], self._ends[:, 1], np.isin(np.arange(nodes + sum(~is_infinite)), inner)
        )
        self.machines = machines = machines.iloc[np.argsort(inner)]

        behind = np.outer(1 / (1j * machines.reactance[machines.reactance > 0]), [1, -1, -1, 1])
        admittance = np.vstack([grid.admittance, behind])
        matrix = np.zeros(self.pattern.nodes + 2 * len(self.pattern.low), dtype=complex)
        np.add.at(matrix, entries, admittance)
        idle = np.zeros((1, self.pattern.nodes), dtype=complex)
        self._demand = Demand(idle, idle, idle, False)
        self._network = Network(
            matrix, admittance, entries, np.zeros(0), idle[0], np.zeros(0, bool), indices([])
        )

        inertia = machines.inertia_s.to_numpy()
        weight = np.isinf(inertia) * 1.0 if is_infinite.any() else inertia
        turn = np.angle(idle_voltages(snapshot)[machines.node] / idle_voltages(snapshot)[-1], deg=True)
        self.rotors = swing.Rotors(
            per_inertia=1 / inertia,
            damping=np.array(machines.damping),
            weight=weight / weight.sum(),
            shift=np.radians(30 * np.round(turn / 30)),
            base_speed=2 * np.pi * float(snapshot.net.f_hz),
        )
        if self._islands() > 1:
            raise MetaoptError(
                "The net has separate islands, which share no centre of inertia. Study one at a time."
            )

    @property
    def work(self) -> int:
        """Return the rough cost of a thousand steps, in nodes solved by a power flow kernel."""
        return 20 * len(self.machines) * (len(self.machines) + 10)

    def _islands(self, without_branch: int = -1) -> int:
        """Count the islands. Infinite buses keep in step with each other, so they count as joined."""
        ends = self._ends[np.arange(len(self._ends)) != without_branch]
        ends = np.vstack([ends, np.column_stack([self._infinite_nodes[1:], self._infinite_nodes[:-1]])])
        graph = coo_matrix((np.ones(len(ends)), ends.T), shape=(self.pattern.nodes,) * 2)
        return csgraph.connected_components(graph, directed=False)[0]

    def event(self, fault: Fault, duration_s: float, step_s: float, lost_degree: float) -> swing.Event:
        """Check a fault, and return it as the swing kernel takes it. A rotor is out of step at
        ``lost_degree``.
        """
        if not isinstance(fault, Fault):
            raise MetaoptError(f"A fault must be a metaopt.Fault(bus, clearing_time_s, line), not {fault!r}.")
        snapshot = self.snapshot
        (node,) = snapshot.nodes_of(rows("The fault", fault.bus, snapshot.net, "bus"))
        if node < 0 or node in self._infinite_nodes:
            raise MetaoptError(
                f"Bus {fault.bus} has no supply or is an infinite bus. Put the fault elsewhere."
            )
        impedance = complex(fault.r_ohm, fault.x_ohm) * snapshot.base_mva / snapshot.node_kv[node] ** 2
        entry = self._number[node]
        admittance = 1 / impedance if impedance else _SOLID * self._network.matrix[entry]
        during = Disturbance(indices([entry]), np.array([admittance], dtype=complex))
        times = instants(fault.clearing_time_s, duration_s, step_s)
        return swing.Event(during, self._trip(fault), *times, np.radians(lost_degree))

    def _trip(self, fault: Fault) -> Disturbance:
        """Return the change of the admittance matrix when the fault's line opens, if it has one."""
        if fault.line is None:
            return Disturbance(indices([]), np.zeros(0, dtype=complex))
        net = self.snapshot.net
        at = net.line.index.get_loc(rows("The fault", fault.line, net, "line")[0])
        branch = self.snapshot.branches["line"][at, 0]
        if branch < 0 or not closed_lines(net)[at] or fault.line in list(active(net, "upfc").get("line", [])):
            raise MetaoptError(
                f"Line {fault.line} is already open, is unsupplied or has a UPFC. Trip another line."
            )
        if self._islands(without_branch=branch) > 1:
            raise MetaoptError(
                f"Opening line {fault.line} splits the grid, and the parts cannot stay in step. "
                "Trip another line, or let the fault clear by itself."
            )
        return Disturbance(indices(self._network.entries[branch]), -self._network.admittance[branch])

    def swing(
        self,
        event: swing.Event,
        edits: Edits,
        voltage: Array,
        read: Reader,
        windows: int = 1,
        trace: bool = False,
    ) -> swing.Swings:
        """Simulate an event for each solved candidate.

        ``edits`` give their branches, ``voltage`` their node voltages, and ``read`` their machines' power.
        The peaks are noted for each of ``windows`` equal parts of the run. ``trace`` keeps the curves of a
        single one.
        """
        count, rotors = len(voltage), len(self.machines)
        inner = self._inner_voltages(voltage, read)
        start = np.empty((count, self.pattern.nodes), dtype=complex)
        start[:, self._number[: voltage.shape[1]]], start[:, self.pattern.free :] = voltage, inner
        own = (
            EditList(count)
            .arrays()
            ._replace(branch=edits.branch, admittance=edits.admittance, first_guess=start)
        )
        slack = np.angle(voltage[:, -1:]) + self.rotors.shift  # an angle is wrapped about this
        out = swing.Swings(
            angle=np.ascontiguousarray(slack + np.angle(inner * np.exp(-1j * slack))),
            peaks=np.empty((count, windows * rotors)),
            lost_at=np.empty(count),
            trace=np.empty((len(event.times) * trace, 2 * rotors)),
        )

        def swing_rows(first: int, stop: int) -> None:
            block = new_block(self.pattern, self._network, spare_rows=self.pattern.nodes)
            motion = swing.new_motion(len(self._network.matrix), rotors, windows)
            arrays = self.pattern, self._network, self._demand, own, self.rotors, event
            swing.simulate(*arrays, first, stop, block, motion, out)

        in_threads(swing_rows, count, self.work // 4, LANES)
        return out

    def _inner_voltages(self, voltage: Array, read: Reader) -> Array:
        """Return the voltage behind each machine's transient reactance, ``E = V + j x' conj(S / V)``."""
        machines = self.machines
        power_mva = np.empty((len(voltage), len(self.machines)), dtype=complex)
        for table in set(machines.table):
            is_own = machines.table.to_numpy() == table
            generated = read(f"{table}_p_mw") + 1j * read(f"{table}_q_mvar")
            power_mva[:, is_own] = generated[:, machines.position.to_numpy()[is_own]]
        terminal = voltage[:, machines.node.to_numpy()]
        current = (power_mva / self.snapshot.base_mva / terminal).conj()
        return terminal + 1j * machines.reactance.to_numpy() * current


class SolvedSystem(System):
    """Holds the system of one net that pandapower has solved, which starts from that solution."""

    def __init__(self, net: Net) -> None:
        for table in ("tcsc", "ssc", "vsc"):
            if len(active(net, table)):
                raise MetaoptError(
                    f"Fault simulation has no model for net.{table}. Take those rows out of service."
                )
        super().__init__(take_snapshot(copied(net)))
        self._read = SolvedNets([net]).read

    def run(self, event: swing.Event, windows: int = 1, trace: bool = False) -> swing.Swings:
        """Simulate an event from pandapower's solution."""
        return self.swing(event, EditList(1).arrays(), self._voltage[None], self._read, windows, trace)

    @cached_property
    def _voltage(self) -> Array:
        """Return the node voltages: pandapower's at the buses, and by Kirchhoff's law at other nodes."""
        network, bus_node = self.snapshot.network, self.snapshot.bus_node
        voltage = np.zeros(len(network.voltage) + 1, dtype=complex)
        voltage[bus_node] = self._read("vm_pu")[0] * np.exp(1j * np.radians(self._read("va_degree")[0]))
        voltage = voltage[:-1]
        if len(auxiliary := np.flatnonzero(voltage == 0)):
            row, column = (network.entries[:, corners].ravel() for corners in ([0, 0, 3, 3], [0, 3, 0, 3]))
            matrix = coo_matrix((network.admittance.ravel(), (row, column))).tocsr()[auxiliary]
            voltage[auxiliary] = spsolve(matrix[:, auxiliary], -matrix @ voltage)
        return voltage

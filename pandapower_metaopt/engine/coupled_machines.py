"""Shares generation between machines that hold one busbar's voltage from both sides of an ideal switch.

pandapower fuses such buses, and shares their generation by rule. On the kernels the switch is a stiff branch,
so the sum is right but the shares are arbitrary. Moving each set-point by the tiny drop that the right shares
cause over the switches, and solving again, sets the shares right, and with them the switches' currents.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix, csgraph

from .._utils.arrays import Array
from .kernels.arrays import Edits, Solutions
from .kernels.rounds import rows_of
from .newton import closed_branches, start_voltages
from .snapshot import Sharing, Snapshot

_SAME_SETPOINT_PU = 1e-6  # well above the drop over a busbar's switches
# How many switching states keep their busbars' impedances. It only trades memory for time.
_KEPT_STATES = 1024


class _Busbar(NamedTuple):
    """Holds nodes that closed ideal switches join, of which several hold the voltage."""

    nodes: Array
    held: Array  # the places among the held nodes of those that hold its voltage
    impedance: Array  # of its switches: nodes × held


class CoupledMachines:
    """Corrects the kernels' solutions wherever these ``switches`` join machines."""

    def __init__(self, snapshot: Snapshot, switches: Array) -> None:
        self.snapshot, self.switches = snapshot, switches
        self._busbars = functools.lru_cache(_KEPT_STATES)(functools.partial(_busbars, snapshot, switches))

    def solve(
        self, solve: Callable[[Edits, Collection[str]], Solutions], edits: Edits, wanted: Collection[str]
    ) -> Solutions:
        """Solve a batch, and then solve the rows with coupled machines again, with moved set-points.

        As in pandapower, a row that joins machines of different set-points has no solution.
        """
        wanted = {*wanted, "voltage", "generation"}
        out, held_nodes = solve(edits, wanted), self.snapshot.network.held_nodes
        start, is_coupled = start_voltages(self.snapshot, edits), np.zeros(len(edits.step), dtype=bool)
        # A node without supply keeps its first guess, since the kernels scale that to its set-point.
        np.copyto(start, out.voltage, where=out.voltage != 0)
        states, state_of_row = np.unique(self._states(edits), axis=0, return_inverse=True)
        for number, state in enumerate(states):
            rows = np.flatnonzero((state_of_row.ravel() == number) & np.isfinite(out.loss))
            for nodes, held, impedance in self._busbars(state.tobytes()):
                voltage, generation = out.voltage[rows][:, held_nodes[held]], out.generation[rows][:, held]
                out.loss[rows[np.abs(voltage - voltage[:, :1]).max(axis=1) > _SAME_SETPOINT_PU]] = np.nan
                sharing = Sharing(*(each[held] for each in self.snapshot.sharing))
                current = np.conj((_shared(generation, sharing) - generation) / voltage)
                start[np.ix_(rows, nodes)] += current @ impedance.T
                is_coupled[rows] = True
        if len(rows := np.flatnonzero(is_coupled & np.isfinite(out.loss))):
            moved = edits._replace(
                first_guess=start,
                held_node=edits.held_node[:, :0].copy(),
                held_vm_pu=edits.held_vm_pu[:, :0].copy(),
            )
            for whole, part in zip(out, solve(rows_of(moved, rows), wanted), strict=True):
                whole[rows] = part
        return out

    def _states(self, edits: Edits) -> Array:
        """Return, by row, whether each switch is closed, and then whether each held node is still held."""
        held_nodes = self.snapshot.network.held_nodes
        holds = np.ones((len(edits.step), len(held_nodes)), dtype=bool)
        if edits.is_released.size:
            holds &= ~edits.is_released
        if edits.is_unsupplied.size:
            holds &= ~edits.is_unsupplied[:, held_nodes]
        return np.hstack([closed_branches(edits, self.switches), holds])


def coupled_machines(snapshot: Snapshot) -> CoupledMachines | None:
    """Return the correction for a snapshot, or None if no ideal switches can join two machines."""
    network, switches = snapshot.network, snapshot.ideal_switches
    if not len(switches):
        return None
    busbar = busbar_of_nodes(snapshot, switches)
    is_shared = np.bincount(busbar, network.is_held)[busbar] > 1
    switches = switches[is_shared[network.entries[switches, 0]]]
    return CoupledMachines(snapshot, switches) if len(switches) else None


def busbar_of_nodes(snapshot: Snapshot, closed: Array) -> Array:
    """Return the number of each node's busbar, given the ideal switches that are closed."""
    ends, nodes = snapshot.network.entries[closed][:, [0, 3]], snapshot.pattern.nodes
    joined = coo_matrix((np.ones(len(ends)), tuple(ends.T)), shape=(nodes, nodes))
    return csgraph.connected_components(joined, directed=False)[1]


def _busbars(snapshot: Snapshot, switches: Array, state: bytes) -> list[_Busbar]:
    """Return the busbars on which several nodes hold the voltage, in one of the ``_states``."""
    is_closed, holds = np.split(np.frombuffer(state, dtype=bool), [len(switches)])
    network, closed = snapshot.network, switches[is_closed]
    busbar, found = busbar_of_nodes(snapshot, closed), []
    for number in np.flatnonzero(np.bincount(busbar[network.held_nodes], holds) > 1):
        nodes = np.flatnonzero(busbar == number)
        held = np.flatnonzero((busbar[network.held_nodes] == number) & holds)
        own = closed[busbar[network.entries[closed, 0]] == number]
        incidence = (network.entries[own, :1] == nodes) * 1.0 - (network.entries[own, 3:] == nodes)
        admittance = incidence.T @ (network.admittance[own, :1] * incidence)
        # The currents add up to nothing, so a term that is the same everywhere only fixes the mean voltage.
        impedance = np.linalg.inv(admittance + admittance[0, 0])
        found.append(_Busbar(nodes, held, impedance[:, nodes.searchsorted(network.held_nodes[held])]))
    return found


def _shared(generation: Array, sharing: Sharing) -> Array:
    """Share a busbar's generation among its held nodes: P by the slacks' weights, and Q by the ranges."""
    total, p, weight = generation.sum(axis=1, keepdims=True), generation.real, sharing.slack_weight
    if sharing.slacks.any():
        weight = weight if weight.sum() > 0 else sharing.slacks
        p = total.real * weight / weight.sum()
    if sharing.q_range.sum() > 0:
        q = sharing.least_q + (total.imag - sharing.least_q.sum()) * sharing.q_range / sharing.q_range.sum()
    else:
        q = total.imag * sharing.machines / sharing.machines.sum()
    return p + 1j * q

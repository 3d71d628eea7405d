"""Where Newton starts, and how it tries again, so that it ends on the power flow's upper branch.

On the way from no load to the upper solution the Jacobian is never singular, so its pivots keep their signs.
A solution past the nose of a voltage curve, or past a machine's pull-out angle, has a negative pivot.
"""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np

from .._utils.arrays import Array
from .edits.edit_list import EditList
from .kernels import meshed, radial
from .kernels.arrays import Demand, Edits, Network, Solutions
from .kernels.rounds import rows_of
from .snapshot import Snapshot, idle_voltages

Run = Callable[..., Solutions]  # takes a kernel, a demand, edits, the wanted fields and the kernel's own

_PHASE_SHIFT_DEGREE = 20  # vector groups differ by 30° or more, and the load may hide some of that


def solve_by_newton(
    snapshot: Snapshot, run: Run, edits: Edits, demand: Demand, wanted: Collection[str]
) -> Solutions:
    """Solve a batch. A row has no solution unless one of the starts leads to the upper branch."""

    def attempt(own: Edits, on_currents: bool) -> tuple[Solutions, Array]:
        negative_pivots = np.empty(len(own.step))
        solved = run(meshed, demand, own, wanted, on_currents, negative_pivots)
        if not negative_pivots.any():
            return solved, np.zeros(len(own.step), dtype=bool)
        is_lower = _is_lower(negative_pivots, snapshot, run) & np.isfinite(solved.loss)
        solved.loss[is_lower] = np.nan
        return solved, is_lower

    def again(own: Edits, rows: Array) -> None:
        for whole, part in zip(out, attempt(own, on_currents=False)[0], strict=True):
            whole[rows] = part

    is_switched = bool(edits.is_dark.size or not edits.admittance[:, :, 1].all())
    first = _turned_across_shifts(snapshot, run, edits) if is_switched else edits
    out, is_lower = attempt(first, on_currents=is_switched)
    if is_switched and len(rows := np.flatnonzero(np.isnan(out.loss))):
        again(rows_of(first, rows), rows)
    # Without switching, a row that diverges is overloaded, and a second start would only cost time.
    if len(rows := np.flatnonzero(np.isnan(out.loss) if is_switched else is_lower)):
        again(_from_idle_phases(snapshot, rows_of(edits, rows)), rows)
    return out


def _is_lower(negative_pivots: Array, snapshot: Snapshot, run: Run) -> Array:
    """A series capacitor can make pivots negative on the upper branch too. Then their product tells."""
    usual = 0.0
    if (snapshot.network.admittance[:, 0].imag > 0).any():
        as_given = np.empty(1)
        if np.isfinite(run(meshed, snapshot.demand, EditList(1).arrays(), (), True, as_given).loss[0]):
            usual = as_given[0]
    return (negative_pivots > usual) | ((negative_pivots > 0) & ((usual - negative_pivots) % 2 == 1))


def _turned_across_shifts(snapshot: Snapshot, run: Run, edits: Edits) -> Edits:
    """Buses that move across a phase shift turn too far for Newton, so they start at their idle phases."""
    ties = snapshot.derived(_ties_across_shifts)
    if edits.first_guess.size or not len(ties):
        return edits
    if not len(rows := np.flatnonzero(closed_branches(edits, ties).any(axis=1))):
        return edits
    idle, start = np.zeros((1, snapshot.pattern.nodes), dtype=complex), start_voltages(snapshot, edits)
    own = rows_of(edits, rows)._replace(step=np.zeros_like(rows))
    voltage = run(radial, Demand(idle, idle, idle, False), own, {"voltage"}).voltage
    start[rows] = np.abs(start[rows]) * np.exp(1j * np.angle(voltage))
    return edits._replace(first_guess=start)


def _from_idle_phases(snapshot: Snapshot, edits: Edits) -> Edits:
    """The flat start, in which only the sources and the transformers set the phases."""
    start, free = start_voltages(snapshot, edits), slice(snapshot.pattern.free)
    flat = np.where(snapshot.network.is_held, np.abs(start), 1.0)
    start[:, free] = (flat * np.exp(1j * np.angle(snapshot.derived(idle_voltages))))[:, free]
    return edits._replace(first_guess=start)


def start_voltages(snapshot: Snapshot, edits: Edits) -> Array:
    """Rows × nodes, in an array of its own."""
    if edits.first_guess.size:
        return edits.first_guess.copy()
    return np.tile(snapshot.network.voltage, (len(edits.step), 1))


def closed_branches(edits: Edits, branches: Array) -> Array:
    """Rows × these branches, which are sorted."""
    row, at = np.nonzero((edits.admittance[:, :, 1] == 0) & np.isin(edits.branch, branches))
    is_closed = np.ones((len(edits.step), len(branches)), dtype=bool)
    is_closed[row, branches.searchsorted(edits.branch[row, at])] = False
    return is_closed


def _ties_across_shifts(snapshot: Snapshot) -> Array:
    """The branches whose ends are out of phase in the first guess, unless the load alone causes that."""
    network = snapshot.network
    if not _is_out_of_phase(network, snapshot.derived(idle_voltages)).any():
        return np.zeros(0, dtype=np.int64)
    return np.flatnonzero(_is_out_of_phase(network, network.voltage))


def _is_out_of_phase(network: Network, voltage: Array) -> Array:
    """By branch, beyond its own shift."""
    at_from, at_to = voltage[network.entries[:, [0, 3]]].T
    idle_to = -at_from * network.admittance[:, 2] / network.admittance[:, 3]
    return np.abs(np.angle(at_to / idle_to, deg=True)) > _PHASE_SHIFT_DEGREE

"""Chooses where Newton starts, and tries again, so that it ends on the power flow's upper branch.

On the way from no load to the upper solution the Jacobian is never singular, so its pivots keep their signs.
A solution past the nose of a voltage curve, or past a machine's pull-out angle, has a negative pivot.

A negative reactance, as of a series capacitor, can make a pivot negative on the upper branch too. In a net
that has one, such a solution counts if both the solution as given and a flat start lead to it.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .kernels import meshed, radial
from .kernels.arrays import Demand, Edits, Network, Solutions
from .kernels.rounds import rows_of
from .snapshot import Snapshot, idle_voltages

Run = Callable[..., Solutions]  # takes a kernel, a demand, edits, the wanted fields and the kernel's own

_PHASE_SHIFT_DEGREE = 20  # vector groups differ by 30° or more, and the load may hide some of that


class _Attempt(NamedTuple):
    """Holds the outcome of Newton's method from one start."""

    solutions: Solutions
    refused_loss: Array  # of the rows whose solution was refused for a negative pivot; NaN in the others


def solve_by_newton(
    snapshot: Snapshot, run: Run, edits: Edits, demand: Demand, wanted: Collection[str]
) -> Solutions:
    """Solve a batch. A row has no solution unless one of the starts leads to the upper branch."""

    def attempt(own: Edits, on_currents: bool) -> _Attempt:
        negative_pivots = np.empty(len(own.step))
        solved = run(meshed, demand, own, wanted, on_currents, negative_pivots)
        refused_loss = np.where(negative_pivots > 0, solved.loss, np.nan)
        solved.loss[negative_pivots > 0] = np.nan
        return _Attempt(solved, refused_loss)

    def again(own: Edits, rows: Array) -> Array:
        """Solve some rows again, replace their solutions, and return their ``refused_loss``."""
        new = attempt(own, on_currents=False)
        for whole, part in zip(out, new.solutions, strict=True):
            whole[rows] = part
        return new.refused_loss

    is_switched = bool(edits.is_unsupplied.size or not edits.admittance[:, :, 1].all())
    first = _turned_across_shifts(snapshot, run, edits) if is_switched else edits
    out, refused_loss = attempt(first, on_currents=is_switched)
    if is_switched and len(rows := np.flatnonzero(np.isnan(out.loss))):
        refused_loss[rows] = np.fmin(refused_loss[rows], again(rows_of(first, rows), rows))
    # Without switching, a row that diverges is overloaded, and a second start would only cost time.
    if len(rows := np.flatnonzero(np.isnan(out.loss) if is_switched else np.isfinite(refused_loss))):
        from_flat = again(_from_idle_phases(snapshot, rows_of(edits, rows)), rows)
        if _has_negative_reactance(snapshot.network):
            is_same = np.isclose(from_flat, refused_loss[rows], rtol=1e-6)
            out.loss[rows[is_same]] = from_flat[is_same]
    return out


def _has_negative_reactance(network: Network) -> bool:
    return bool((network.admittance[:, 0].imag > 0).any())


def _unloaded(snapshot: Snapshot, edits: Edits) -> tuple[Demand, Edits]:
    """Return a demand and edits without any load, for the same switching."""
    idle = np.zeros((1, snapshot.pattern.nodes), dtype=complex)
    zeros = {name: np.zeros_like(getattr(edits, name)) for name in ("step", "power", "current")}
    return Demand(idle, idle, idle, False), edits._replace(**zeros)


def _turned_across_shifts(snapshot: Snapshot, run: Run, edits: Edits) -> Edits:
    """Return the edits, with the no-load angles as first guess where a tie closes across a phase shift.

    Buses that move to another vector group turn too far for Newton to follow.
    """
    ties = snapshot.derived(_ties_across_shifts)
    if edits.first_guess.size or not len(ties):
        return edits
    if not len(rows := np.flatnonzero(closed_branches(edits, ties).any(axis=1))):
        return edits
    start = start_voltages(snapshot, edits)
    voltage = run(radial, *_unloaded(snapshot, rows_of(edits, rows)), {"voltage"}).voltage
    start[rows] = np.abs(start[rows]) * np.exp(1j * np.angle(voltage))
    return edits._replace(first_guess=start)


def _from_idle_phases(snapshot: Snapshot, edits: Edits) -> Edits:
    """Return the edits with a flat start, in which only the sources and the transformers set the angles."""
    start, free = start_voltages(snapshot, edits), slice(snapshot.pattern.free)
    flat = np.where(snapshot.network.is_held, np.abs(start), 1.0)
    start[:, free] = (flat * np.exp(1j * np.angle(snapshot.derived(idle_voltages))))[:, free]
    return edits._replace(first_guess=start)


def start_voltages(snapshot: Snapshot, edits: Edits) -> Array:
    """Return the voltages at which each row starts, as a new array of rows × nodes."""
    if edits.first_guess.size:
        return edits.first_guess.copy()
    return np.tile(snapshot.network.voltage, (len(edits.step), 1))


def closed_branches(edits: Edits, branches: Array) -> Array:
    """Return whether each of the sorted ``branches`` is closed at both ends, as rows × branches."""
    row, at = np.nonzero((edits.admittance[:, :, 1] == 0) & np.isin(edits.branch, branches))
    is_closed = np.ones((len(edits.step), len(branches)), dtype=bool)
    is_closed[row, branches.searchsorted(edits.branch[row, at])] = False
    return is_closed


def _ties_across_shifts(snapshot: Snapshot) -> Array:
    """Return the branches whose ends are out of phase in the first guess, unless only load causes that."""
    network = snapshot.network
    if not _is_out_of_phase(network, snapshot.derived(idle_voltages)).any():
        return np.zeros(0, dtype=np.int64)
    return np.flatnonzero(_is_out_of_phase(network, network.voltage))


def _is_out_of_phase(network: Network, voltage: Array) -> Array:
    """Say for each branch whether its ends differ by a vector group, beyond the branch's own shift."""
    at_from, at_to = voltage[network.entries[:, [0, 3]]].T
    idle_to = -at_from * network.admittance[:, 2] / network.admittance[:, 3]
    return np.abs(np.angle(at_to / idle_to, deg=True)) > _PHASE_SHIFT_DEGREE

"""Finds what single moves do to the objective and to the margins to the limits, by solving each move."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._utils.arrays import Array
from ...search.black_box import Moves
from ...search.run import Run
from .parts import Parts

# A margin counts up to this, in units of its limit's scale. An element without supply has a far larger one.
AMPLE_MARGIN = 1.0
_NOISE = 2e-8  # the kernels' own tolerance, below which an effect is none
_MARGINS_PER_BATCH = 2_000_000  # it bounds their memory to 16 MB


class Solved(NamedTuple):
    """Holds a setting with its objective, and with its margins, which are negative where a limit breaks."""

    setting: Array
    objective: float
    margins: Array


class Effects(NamedTuple):
    """Holds moves, and what each one alone adds to the objective and to some margins."""

    moves: Moves
    objective: Array  # of no use where moves in several parts were solved together
    margins: sparse.csr_array  # margins × moves


def solve(run: Run, setting: Array) -> Solved | None:
    """Solve a setting, and return None if it has no power flow or a hard limit rejects it."""
    scores, _, margins = run.measure(setting[None])
    if not np.isfinite(scores.violation[0]):
        return None
    return Solved(setting, float(scores.objective[0]), np.minimum(margins[0], AMPLE_MARGIN))


def effects_of(run: Run, start: Solved, moves: Moves, watched: Array, parts: Parts) -> Effects:
    """Return the effects of moves on the ``watched`` margins. A move without a power flow is left out.

    Each trial makes one move in every part, so the number of trials is that of the largest part.
    """
    moves = moves.only(np.argsort(parts.of_variable[moves.columns[:, 0]], kind="stable"))
    part = parts.of_variable[moves.columns[:, 0]]
    trial = np.arange(len(part)) - np.searchsorted(part, part)
    first, stop = (np.searchsorted(part, parts.of_margin[watched], side) for side in ("left", "right"))
    trials, size = trial.max(initial=-1) + 1, max(1, _MARGINS_PER_BATCH // len(start.margins))
    objective, entries = np.full(trials, np.inf), [np.zeros((3, 0))]
    for low in range(0, trials, size):
        own = np.flatnonzero((trial >= low) & (trial < low + size))
        settings = np.tile(start.setting, (min(size, trials - low), 1))
        settings[trial[own, None] - low, moves.columns[own]] = moves.values[own]
        scores, _, margins = run.measure(settings)
        objective[low : low + size] = np.where(np.isfinite(scores.violation), scores.objective, np.inf)
        effect = np.minimum(margins[:, watched], AMPLE_MARGIN) - start.margins[watched]
        move = first + low + np.arange(len(settings))[:, None]  # that each trial makes in each margin's part
        row, margin = np.nonzero((np.abs(effect) > _NOISE) & (move < stop))
        entries.append(np.array([effect[row, margin], margin, move[row, margin]]))
    values, *places = np.hstack(entries)
    matrix = sparse.csc_array((values, np.array(places, dtype=np.int64)), shape=(len(watched), len(part)))
    solved = np.flatnonzero(np.isfinite(objective[trial]))
    return Effects(moves.only(solved), objective[trial[solved]] - start.objective, matrix[:, solved].tocsr())

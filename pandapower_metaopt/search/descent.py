"""Moves from a setting to a better neighbour until there is none. On switches, this is branch exchange."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._utils.arrays import Array
from .black_box import Moves
from .run import Run
from .scores import Candidate

_MOST_CELLS = 2_000_000  # values of neighbours held at once, which bounds their memory to 16 MB


def descend(run: Run, start: Candidate, *, wide: bool = True) -> Candidate:
    """Return the local optimum reached from the start. Near neighbours come first, then with ``wide`` all."""
    near, far = (partial(run.space.moves, wide=is_wide) for is_wide in (False, True))
    return descend_among(run, start, [near, far] if wide else [near])


def descend_among(run: Run, start: Candidate, neighbourhoods: list[Callable[[Array], Moves]]) -> Candidate:
    """Return a local optimum, turning to a later neighbourhood only where the earlier ones hold no gain."""
    current = start
    while True:
        for moves_from in neighbourhoods:
            if (better := _step(run, current, moves_from(current.setting))) is not current:
                current = better
                break
        else:
            return current


def _step(run: Run, current: Candidate, moves: Moves) -> Candidate:
    """Make the best move, then each other variable's best move that is still a gain."""
    merit = _merits(run, current.setting, moves)
    gains = np.flatnonzero(current.is_beaten_by(merit))
    gains = gains[np.argsort(merit[gains], kind="stable")]
    first_of_column = np.sort(np.unique(moves.columns[gains, 0], return_index=True)[1])
    for move in gains[first_of_column]:
        setting = moves.applied(current.setting, slice(move, move + 1))[0]
        if run.space.is_valid(setting) and current.is_beaten_by((moved := run.score_one(setting)).merit):
            current = moved
    return current


def _merits(run: Run, setting: Array, moves: Moves) -> Array:
    """Return the fitness of the setting after each move."""
    size = max(1, _MOST_CELLS // max(1, len(setting)))
    batches = (moves.applied(setting, slice(at, at + size)) for at in range(0, len(moves.columns), size))
    return np.concatenate([np.empty(0), *(run.score(batch).fitness for batch in batches)])

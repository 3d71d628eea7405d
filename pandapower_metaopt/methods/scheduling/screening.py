"""Finds the steps that need no optimal power flow, since no limit binds and no small move saves anything."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from ...problem.scheduling.horizon import Horizon

_PROBE = 1e-3  # of a variable's range: far above the rounding of a power flow, and still a small move


def is_optimal_as_it_is(horizon: Horizon, settings: Array, steps: Array, is_free: Array) -> Array:
    """Say for each step whether its setting, in which nothing is curtailed, is best.

    That holds if it keeps the limits, each free variable is at an end of its range, and none gains by leaving
    it. A step at which nothing can move counts too.
    """
    low, high = horizon.ranges(steps)
    moves = is_free & (low < high)
    is_fixed = moves.sum(axis=1) == 0
    at_an_end = ((settings == low) | (settings == high) | ~moves).all(axis=1)
    is_best = ~is_fixed & (at_an_end | horizon.minimises_curtailment)
    if not is_best.any():
        return is_fixed
    objective = np.zeros(len(steps))
    objective[is_best], violation = horizon.scores(settings[is_best], steps[is_best])
    is_best[is_best] = violation == 0
    if not horizon.minimises_curtailment:
        inwards = _PROBE * (high - low) * np.where(settings == high, -1, 1)
        for column in np.flatnonzero(moves.any(axis=0)):
            if len(rows := np.flatnonzero(is_best & moves[:, column])):
                probes = settings[rows]
                probes[:, column] += inwards[rows, column]
                is_best[rows] = horizon.scores(probes, steps[rows]).objective >= objective[rows]
    return is_best | is_fixed

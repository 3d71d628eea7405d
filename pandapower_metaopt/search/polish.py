"""Refines a setting to a local optimum, for any mix of discrete, stepped and continuous variables."""

from __future__ import annotations

import numpy as np

from .._utils.arrays import Array
from .descent import descend
from .gradient import gradient_search
from .run import Run
from .scores import ROUNDING, Candidate

_ON_STEP = 1e-3  # nearer to a whole step than this counts as on it
_LEAST_GAIN = 1e-5  # a smaller share of the objective is not worth another round


def polish(run: Run, setting: Array, rng: np.random.Generator, *, wide: bool = True) -> Candidate:
    """Alternate discrete descent and gradient search until neither gains, and return the candidate."""
    space = run.space
    current = run.score_one(_relax_and_round(run, setting, rng) if space.is_stepped.any() else setting)
    while True:
        descended = descend(run, current, wide=wide)
        if not space.is_continuous.any():
            return descended
        current = run.score_one(gradient_search(run, descended.setting, space.is_continuous, rng))
        is_solved = np.isfinite(current.objective)
        if (
            not is_solved
            or descended.merit - current.merit <= _LEAST_GAIN * abs(current.objective) + ROUNDING
        ):
            return current


def _relax_and_round(run: Run, setting: Array, rng: np.random.Generator) -> Array:
    """Optimise with taps and other steps as continuous, and return the setting with them rounded.

    Half are rounded at a time, so that the rest can make up for the rounding.
    """
    loose = run.space.is_stepped.copy()
    while loose.any():
        setting = gradient_search(run, setting, run.space.is_continuous | loose, rng).copy()
        columns = np.flatnonzero(loose)
        off_step = np.abs(setting - setting.round())[columns]
        between = off_step[off_step > _ON_STEP]
        fixed = columns[off_step <= (np.median(between) if len(between) else _ON_STEP)]
        setting[fixed], loose[fixed] = setting[fixed].round(), False
    return gradient_search(run, setting, run.space.is_continuous, rng)

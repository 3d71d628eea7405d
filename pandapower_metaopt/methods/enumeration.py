"""Solves every setting, which proves the best one optimal."""

from __future__ import annotations

import math

import numpy as np

from .._utils.errors import MetaoptError
from ..problem.model import Model
from ..search.run import Run
from . import effort
from .base import loops_alone


def enumeration_is_cheap(model: Model, run: Run) -> bool:
    """Say whether all settings can be listed, and are few enough for ``auto`` to solve them all."""
    cheap = min(max(effort.CHEAP_ENUMERATION / model.work, 100), run.evaluations_left)
    offer = model.space.enumeration()
    return offer is not None and offer.log10_count <= math.log10(max(1, cheap))


def exhaustive(model: Model, run: Run, rng: np.random.Generator) -> bool:
    """Solve every radial state, and every step of each control that has steps."""
    if not (offer := model.space.enumeration()):
        raise MetaoptError('algo="exhaustive" enumerates steps and switch states only. Use algo="auto".')
    log_count = offer.log10_count
    start = model.space.canonical(model.space.start[None])
    most = min(effort.LARGEST_ENUMERATION / model.work, run.max_evaluations)
    if log_count > math.log10(most) + 1e-9:
        count = f"{round(10**log_count):,}" if log_count < 12 else f"about 1e{log_count:.0f}"
        what = "radial states" if loops_alone(model) else "settings"
        raise MetaoptError(
            f"An exhaustive search would have to solve {count} {what}, and can finish {most:,.0f}. "
            'Use algo="auto", let less move, or raise max_evaluations if you set it.'
        )
    for settings in map(model.space.canonical, offer.batches()):
        run.score(settings[(settings != start).any(axis=1)], remember=False)
    return True

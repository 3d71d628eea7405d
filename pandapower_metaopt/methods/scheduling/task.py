"""Describes some steps that are to be dispatched together, and ranks the settings that are found for them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ...problem.scheduling.horizon import StepScores

# A step that breaks a limit must weigh more than any saving, and one without a solution more than that. The
# prices are multiples of the whole schedule's objective.
_PRICE_OF_BROKEN_STEP = 10.0
_PRICE_OF_VIOLATION = 1e3
_UNSOLVED = 100.0  # the violation that a step without a solution counts as


class Boundary(NamedTuple):
    """Holds what the earlier steps leave to a window of coupled steps."""

    energy_mwh: Array  # of each scheduled storage
    previous_step: int
    power_mw: Array  # of each machine with a ramp at that step; NaN where the first step is free


class Task(NamedTuple):
    """Holds some steps, each with its starting setting. Without a ``boundary`` they are independent."""

    steps: Array
    settings: Array
    is_free: Array  # steps × variables: those that may move
    margin: Array  # by step: how far inside the limits to aim, in units of their scales
    usual_objective: float  # by the hour, to scale a program whose start costs nothing
    boundary: Boundary | None = None
    omits_distant_ratings: bool = False  # whether to leave out the ratings that the start is far from

    def only(self, rows: Array | slice) -> Task:
        """Return the task of some of its steps."""
        return self._replace(
            steps=self.steps[rows],
            settings=self.settings[rows],
            is_free=self.is_free[rows],
            margin=self.margin[rows],
        )


def merits(scores: StepScores, weight: Array | float) -> Array:
    """Return one number for each step that ranks its limits first, and then its objective times ``weight``.

    The weights should make the objectives of all steps add up to about 1.
    """
    violation = np.minimum(scores.violation, _UNSOLVED)
    objective = np.where(np.isfinite(scores.objective), scores.objective, 0.0)
    return weight * objective + _PRICE_OF_BROKEN_STEP * (violation > 0) + _PRICE_OF_VIOLATION * violation

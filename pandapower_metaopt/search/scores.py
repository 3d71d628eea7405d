"""Holds the scores of a batch of candidates, and ranks them with the feasible ones first."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import Array

Rule = Callable[[Array, Array], Array]

ROUNDING = 1e-11  # objectives closer than this are equal, however near zero they are
_VIOLATION_STEP = 1e-7  # violations closer than this are equal, and the objective decides
_GAIN = 1e-8  # a relative improvement below this is the kernel's rounding
_CEILING = 1e6  # in usual objectives: above any real one, yet low enough that a float keeps their differences
_UNSOLVED = 1e15  # the steps of violation that stand for an infinite one, so that fitness stays finite


class FeasibilityFirst:
    """Gives a fitness that ranks feasible candidates first, then infeasible ones, then unsolved ones.

    A feasible candidate's fitness is its objective. ``scale`` is the size of a usual objective value.
    """

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = scale
        self.ceiling = _CEILING * scale  # between the fitness of the feasible and the infeasible

    def __call__(self, objective: Array, violation: Array) -> Array:
        capped = np.minimum(objective, self.ceiling)
        if not violation.any():
            return capped
        steps = np.minimum(np.ceil(violation / _VIOLATION_STEP), _UNSOLVED)
        return capped + self.scale * (steps + 2 * _CEILING * (steps > 0))


class Scores:
    """Holds one score for each candidate. As an array, it is the fitness.

    Attributes
    ----------
    fitness
        Finite, and lower is better. It weighs objective against violation by the chosen
        ``constraint_handling``.
    objective
        The objective's value; infinite where the power flow has no solution.
    violation
        The summed excess over all limits: 0 where they hold, infinite where there is no solution.
    objectives
        Candidates × objectives. It has several columns only for a ``multi_objective`` algorithm in
        :func:`trade_off`, and ``objective`` is then the first.
    """

    def __init__(
        self, objective: Array, violation: Array, rule: Rule, objectives: Array | None = None
    ) -> None:
        self.objective, self.violation, self._rule = objective, violation, rule
        self._objectives = objectives

    @property
    def objectives(self) -> Array:
        return self.objective[:, None] if self._objectives is None else self._objectives

    def _only(self, rows: Any) -> Scores:
        objectives = None if self._objectives is None else self._objectives[rows]
        return Scores(self.objective[rows], self.violation[rows], self._rule, objectives)

    @cached_property
    def fitness(self) -> Array:
        return self._rule(self.objective, self.violation)

    @staticmethod
    def _joined(parts: Sequence[Scores], rule: Rule) -> Scores:
        if len(parts) == 1:
            return parts[0]
        objective = np.concatenate([np.empty(0), *(part.objective for part in parts)])
        violation = np.concatenate([np.empty(0), *(part.violation for part in parts)])
        if parts and all(part._objectives is not None for part in parts):
            return Scores(objective, violation, rule, np.vstack([part.objectives for part in parts]))
        return Scores(objective, violation, rule)

    def __len__(self) -> int:
        return len(self.objective)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(self.fitness, dtype=dtype)

    def __repr__(self) -> str:
        return f"Scores(objective={self.objective!r}, violation={self.violation!r})"


class Candidate(NamedTuple):
    """Holds one setting with its scores."""

    merit: float  # the feasibility-first fitness
    objective: float
    violation: float
    setting: Array

    def is_beaten_by(self, merit: Any) -> Any:
        """Say whether a merit, or each of an array, is better than this one by more than rounding."""
        return merit < self.merit - (_GAIN * abs(self.objective) if math.isfinite(self.objective) else 0.0)


def candidate_of(scores: Scores, row: int, setting: Array) -> Candidate:
    """Return one row of the scores as a candidate, with a copy of its setting."""
    objective, violation = float(scores.objective[row]), float(scores.violation[row])
    return Candidate(float(scores.fitness[row]), objective, violation, setting.copy())

"""Offers the ways of ``constraint_handling`` to weigh objective against violation.

They only steer an algorithm. Whichever is chosen, the run keeps the best feasible candidate.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._utils.arrays import Array
from .._utils.compilation import kernel
from .scores import FeasibilityFirst, Scores


class Handler:
    """Ranks every feasible candidate before every infeasible one. The other handlers derive from it."""

    def __init__(self, ranking: FeasibilityFirst, rng: np.random.Generator) -> None:
        self.ranking, self.rng = ranking, rng

    def observe(self, scores: Scores, progress: float) -> None:
        """Adapt to a batch before the algorithm sees it. ``progress`` is the share of the budget spent."""

    def __call__(self, objective: Array, violation: Array) -> Array:
        return self.ranking(objective, violation)


class Penalty(Handler):
    """Ranks by ``objective + 100 × violation``, with the violation in units of the objective at the start."""

    def __call__(self, objective: Array, violation: Array) -> Array:
        penalised = objective + 100 * self.ranking.scale * violation
        return np.minimum(penalised, self.ranking(objective, violation))


class Epsilon(Handler):
    """Counts a violation up to ε as none.

    ε starts at the first batch's lowest fifth of violations, and falls to 0 at half the budget.
    """

    first: float | None = None
    epsilon = 0.0

    def observe(self, scores: Scores, progress: float) -> None:
        solved = scores.violation[np.isfinite(scores.violation)]
        if self.first is None and len(solved):
            self.first = float(np.quantile(solved, 0.2))
        self.epsilon = (self.first or 0.0) * max(0.0, 1 - 2 * progress) ** 5

    def __call__(self, objective: Array, violation: Array) -> Array:
        return self.ranking(objective, np.where(violation > self.epsilon, violation, 0.0))


class StochasticRanking(Handler):
    """Ranks by a bubble sort that, with some probability, compares neighbours by objective alone.

    The probability falls from 0.475 to 0.025. The ranks are handed out as the batch's sorted
    feasibility-first values, so that fitness stays comparable between batches.
    """

    probability = 0.475

    def observe(self, scores: Scores, progress: float) -> None:
        self.probability = 0.475 - 0.45 * progress

    def __call__(self, objective: Array, violation: Array) -> Array:
        merit, count = self.ranking(objective, violation), len(objective)
        if not violation.any():
            return merit
        order = self.rng.permutation(count)
        for _ in range(count):
            if not _bubble(objective, merit, self.rng.random(count) < self.probability, order):
                break
        fitness = np.empty(count)
        fitness[order] = np.sort(merit)
        return fitness


@kernel
def _bubble(objective: Array, merit: Array, by_objective: Array, order: Array) -> bool:
    """Make one pass of the bubble sort over ``order``, and return whether it swapped anything."""
    swapped = False
    for at in range(len(order) - 1):
        key = objective if by_objective[at] else merit
        if key[order[at]] > key[order[at + 1]]:
            order[at], order[at + 1], swapped = order[at + 1], order[at], True
    return swapped


_SINGLE = {
    "feasibility_first": Handler,
    "penalty": Penalty,
    "epsilon": Epsilon,
    "stochastic_ranking": StochasticRanking,
}
HANDLERS: dict[str, list[Callable[[FeasibilityFirst, np.random.Generator], Handler]]] = {
    **{name: [handler] for name, handler in _SINGLE.items()},
    "ensemble": list(_SINGLE.values()),
}

"""Fills the widest gap of a front by a search for one objective, while the others are bounded.

A bound is stated as a steep penalty on its excess. That has the same optimum as a limit would, and every
method for one objective can search it, the interior-point method included.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import Net
from ...engine.state import State
from ...problem.functions import CheckedFunction
from ...problem.model import Model
from ...problem.objectives.power_flow import loss, operations
from ...problem.objectives.symbols import Expression, Symbols
from ...problem.objectives.terms import Term, with_parts
from ...search.pareto import ranges, widest_gap
from ...search.polish import polish
from ...search.run import Run
from ..base import loops_alone, wide_descent_is_cheap
from ..optimal_flow.interior_point import interior_point
from ..reconfiguration.branch_exchange import exchange_branches

# Both are judgements, in ranges of the front. The objective that changes least across a gap is the one that
# is minimised, so relaxing a bound seldom gains more than 1.
_PRICE_OF_EXCESS = 10.0
_TIE_BREAK = 1e-3  # the weight of the bounded objectives, so that none is worse than it need be
_LEAST_SHARE = 0.1  # of a gap's widest side, at which a weighted sum counts a narrower one


class Gap:
    """Describes the space between two rows of a front, and the point in it that a search aims at."""

    def __init__(self, first: Array, second: Array, share: float, unit: Array) -> None:
        self.target, self._unit = first + share * (second - first), unit
        self.middle = (first + second) / 2
        self._sides = np.abs(first - second) / unit

    @classmethod
    def widest(cls, rows: Array, tried: Array, wanted: int) -> Gap | None:
        """Return the widest gap between rows whose ``middle`` is not among the ``tried``, or None."""
        unit = ranges(rows)
        if (pair := widest_gap(rows / unit, tried / unit)) is None:
            return None
        first, second = rows[list(pair)]
        parts = 2
        if rows.shape[1] == 2:  # a curve, whose length says into how many equal parts the gap will be split
            length = np.linalg.norm(np.diff(rows[rows[:, 0].argsort()] / unit, axis=0), axis=1).sum()
            parts = max(2, round((wanted - 1) * np.linalg.norm((first - second) / unit) / length))
        return cls(first, second, parts // 2 / parts, unit)

    def weights_and_prices(self, *, is_bounded: bool) -> tuple[Array, Array]:
        """Return each objective's weight, and the price of its excess over the target.

        Without bounds, the weights value both sides of the gap alike.
        """
        if not is_bounded:
            weights = 1 / self._sides.clip(_LEAST_SHARE * self._sides.max())
            return weights / weights.max() / self._unit, np.zeros(len(weights))
        is_free = np.arange(len(self._sides)) == self._sides.argmin()
        return np.where(is_free, 1, _TIE_BREAK) / self._unit, ~is_free * _PRICE_OF_EXCESS / self._unit

    def merit(self, values: Array, *, is_bounded: bool) -> Array:
        """Return what the search of this gap minimises, for rows of objectives."""
        weights, prices = self.weights_and_prices(is_bounded=is_bounded)
        return values @ weights + (values - self.target).clip(0) @ prices

    def terms(self, objectives: list[Term], net: Net, *, is_bounded: bool) -> list[Term]:
        """Return the same as the terms of a model."""
        weights, prices = self.weights_and_prices(is_bounded=is_bounded)
        return [
            _with_excess(term, net, weight, price, bound) if price else replace(term, weight=weight)
            for term, weight, price, bound in zip(objectives, weights, prices, self.target, strict=True)
        ]


def _with_excess(term: Term, net: Net, weight: float, price: float, bound: float) -> Term:
    """Return a weighted term plus the price of its excess over a bound: ``max(0, x) = (x + |x|) / 2``."""

    def kink(state: State) -> Array:
        return price / 2 * (term(state) - bound)[:, None]

    def equation(symbols: Symbols) -> Expression:
        value = vars(term.function)["_equation"](symbols)
        half = price / 2 * (value - bound)
        return weight * value + half + symbols.absolute(half, np.ones(1))

    @with_parts(
        absolute_terms=kink, **({"equation": equation} if hasattr(term.function, "_equation") else {})
    )
    def bounded(state: State) -> Array:
        value = term(state)
        return weight * value + price * (value - bound).clip(0)

    return Term(term.name, CheckedFunction("Objective", term.name, bounded, net), 1.0)


def improve(model: Model, run: Run, rng: np.random.Generator, enough: float) -> bool:
    """Search on from the run's best setting, which is near the optimum already, and return False.

    ``enough`` is the merit of the straight line across the gap. Trying other tap steps takes most of the
    interior-point method's time and gains little, so it is kept for a point that falls behind that line.
    """
    if (optimised := interior_point(model, run, run.best.setting, enough)) and optimised.is_final:
        return False
    is_wide = wide_descent_is_cheap(model)
    if (loops := loops_alone(model)) and model.objective.consists_of(loss, operations) and not is_wide:
        return exchange_branches(model, loops, run, rng)
    polish(run, run.best.setting, rng, wide=is_wide)
    return False

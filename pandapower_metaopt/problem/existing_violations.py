"""Finds the limits that the net already breaks as given, and prices their relief.

A study may be unable to clear such a violation. It then searches without the broken bounds, and adds a
penalty to the objective for what remains of their excess.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from ..engine.state import State
from .limits.base import Limit
from .limits.spans import Spans

# A judgement: each term lets a gradient search see one kink of the penalty, but makes its steps slower.
_MOST_ABSOLUTE_TERMS = 100


class _BrokenBounds(NamedTuple):
    """Holds the elements that break one side of a limit in the net as given."""

    limit: Limit
    places: Array  # in the limit's index
    per_unit: Array  # turns a distance from the bound into an excess; negative for a lower bound
    bound: Array
    given: Array  # the worst value of each in the net as given


class ExistingViolations:
    """Holds the bounds that the net as given breaks. ``other_limits`` are the limits without those bounds."""

    def __init__(self, limits: Sequence[Limit], spans: Spans) -> None:
        self.spans = spans
        self.other_limits: list[Limit] = []
        self._bounds: list[_BrokenBounds] = []
        self.total = 0.0  # their summed excess in the net as given
        for limit in limits:
            if limit.key in spans and not limit.is_hard:
                lowest, highest = spans[limit.key]
                low, high = limit.tolerant()
                is_low, is_high = lowest < low, highest > high
                self._add(limit, is_low, -1.0, low, lowest)
                self._add(limit, is_high, 1.0, high, highest)
                if is_low.any() or is_high.any():
                    limit = replace(
                        limit,
                        low=np.where(is_low, -np.inf, limit.low),
                        high=np.where(is_high, np.inf, limit.high),
                    )
            self.other_limits.append(limit)

    def _add(self, limit: Limit, is_broken: Array, sign: float, bound: Array, given: Array) -> None:
        if len(at := np.flatnonzero(is_broken)):
            bound, scale = (np.broadcast_to(each, given.shape)[at] for each in (bound, limit.scale))
            self._bounds.append(_BrokenBounds(limit, at, sign / scale, bound, given[at]))
            self.total += float(((given[at] - bound) * sign / scale).sum())

    def broken_limits(self) -> list[Limit]:
        """Return the limits with only the bounds that are broken as given."""
        limits = []
        for broken in self._bounds:
            limit = broken.limit
            is_broken = np.isin(np.arange(len(limit.index)), broken.places)
            is_high = broken.per_unit[0] > 0
            low = np.where(is_broken & ~is_high, limit.low, -np.inf)
            high = np.where(is_broken & is_high, limit.high, np.inf)
            limits.append(replace(limit, low=low, high=high))
        return limits

    def _signed_excess(self, state: State) -> Array:
        parts = [
            (limit.values(state)[:, at] - bound) * per_unit for limit, at, per_unit, bound, _ in self._bounds
        ]
        return np.nan_to_num(np.hstack(parts))

    def excess(self, state: State) -> Array:
        """Return each row's summed excess over the broken bounds."""
        return self._signed_excess(state).clip(0).sum(axis=1)

    def growth(self, state: State, least: float) -> Array:
        """Return for each row the largest share by which an existing violation has grown.

        Growth up to the limit's ``marginal`` does not count. The share is of the excess as given, or of
        ``least`` if that is larger.
        """
        parts = [
            ((limit.values(state)[:, at] - given) * per_unit - limit.marginal)
            / np.maximum((given - bound) * per_unit, least)
            for limit, at, per_unit, bound, given in self._bounds
        ]
        return np.fmax(np.hstack(parts), 0.0).max(axis=1)

    def absolute_terms(self, state: State) -> Array:
        """Return the columns whose absolute values are part of the excess, or none if there are too many.

        They follow from ``max(0, x) = x / 2 + |x / 2|``.
        """
        terms = self._signed_excess(state) / 2
        return terms if terms.shape[1] <= _MOST_ABSOLUTE_TERMS else terms[:, :0]


@dataclass(frozen=True)
class ViolationPenalty:
    """Adds what remains of the existing violations to the objective.

    At a ``share`` of 1, the study accepts up to 10 % more loss for each 10 % of the violations that it
    removes.
    """

    existing: ExistingViolations
    worth: float  # the size of the objective
    share: float = 1.0  # a factor on the worth, which some controls and objectives raise

    @property
    def price(self) -> float:
        """Return what one unit of excess adds to the objective."""
        return self.share * self.worth / self.existing.total

    def __call__(self, state: State) -> Array:
        return self.price * self.existing.excess(state)

    def absolute_terms(self, state: State) -> Array:
        return self.price * self.existing.absolute_terms(state)

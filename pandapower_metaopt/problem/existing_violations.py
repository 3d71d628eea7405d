"""Limits that are broken as given, and what it is worth to relieve them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._utils.arrays import Array
from ..engine.state import State
from .limits.base import Limit
from .limits.spans import Spans

_MOST_ABSOLUTE_TERMS = 100


class ExistingViolations:
    """The bounds that some spans break. ``other_limits`` are the given limits without those bounds."""

    def __init__(self, limits: Sequence[Limit], spans: Spans) -> None:
        self.spans, self.other_limits = spans, list[Limit]()
        self._bounds: list[tuple[Limit, Array, Array, Array, Array]] = []
        self.total = 0.0  # their summed excess as given
        for limit in limits:
            if limit.key in spans and not limit.is_hard:
                (lowest, highest), (low, high) = spans[limit.key], limit.tolerant()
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
            self._bounds.append((limit, at, sign / scale, bound, given[at]))
            self.total += float(((given[at] - bound) * sign / scale).sum())

    def broken_limits(self) -> list[Limit]:
        """The given limits with the broken bounds alone."""
        limits = []
        for limit, at, per_unit, *_ in self._bounds:
            is_broken, is_high = np.isin(np.arange(len(limit.index)), at), per_unit[0] > 0
            low, high = (
                np.where(is_broken & ~is_high, limit.low, -np.inf),
                np.where(is_broken & is_high, limit.high, np.inf),
            )
            limits.append(replace(limit, low=low, high=high))
        return limits

    def _signed_excess(self, state: State) -> Array:
        parts = [
            (limit.values(state)[:, at] - bound) * per_unit for limit, at, per_unit, bound, _ in self._bounds
        ]
        return np.nan_to_num(np.hstack(parts))

    def excess(self, state: State) -> Array:
        return self._signed_excess(state).clip(0).sum(axis=1)

    def growth(self, state: State, least: float) -> Array:
        """The most by which any one grows beyond the marginal, as a share of its excess or of ``least``."""
        parts = [
            ((limit.values(state)[:, at] - given) * per_unit - limit.marginal)
            / np.maximum((given - bound) * per_unit, least)
            for limit, at, per_unit, bound, given in self._bounds
        ]
        return np.fmax(np.hstack(parts), 0.0).max(axis=1)

    def absolute_terms(self, state: State) -> Array:
        """Since ``max(0, x) = x / 2 + |x / 2|``. Too many would only slow a gradient search."""
        terms = self._signed_excess(state) / 2
        return terms if terms.shape[1] <= _MOST_ABSOLUTE_TERMS else terms[:, :0]


@dataclass(frozen=True)
class ViolationPenalty:
    """What standing violations add to the objective: a share of them is worth that share of ``worth``."""

    existing: ExistingViolations
    worth: float
    share: float = 1.0  # of that worth

    @property
    def price(self) -> float:
        return self.share * self.worth / self.existing.total

    def __call__(self, state: State) -> Array:
        return self.price * self.existing.excess(state)

    def absolute_terms(self, state: State) -> Array:
        return self.price * self.existing.absolute_terms(state)

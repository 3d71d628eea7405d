"""Keeps the solved states of a restoration's search, and ranks them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Array
from ...controls.base import ABSENT

_PRICES = (0.0, 1.0)  # of a median violation, as a share of all the load that was cut off


@dataclass
class States:
    """Holds solved restorations, one a row. Worth and cost are counted in operations."""

    flips: Array  # the edges that it closes or opens, filled up with ``ABSENT``
    operations: Array
    lost: Array  # the worth of the zones without supply
    loops: Array  # how many it leaves closed
    cost: Array  # of all those, with a fraction for the objective, which decides among equals
    violation: Array
    is_expanded: Array  # whether its successors have been tried

    @classmethod
    def none(cls, slots: int) -> States:
        return cls(np.zeros((0, slots), dtype=np.int64), *np.zeros((6, 0), dtype=bool))

    def __len__(self) -> int:
        return len(self.flips)

    def __getitem__(self, rows: Array) -> States:
        return States(*(each[rows] for each in vars(self).values()))

    def __add__(self, other: States) -> States:
        return States(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def edges(self, row: int) -> Array:
        """Return the edges that one state flips."""
        return self.flips[row][self.flips[row] != ABSENT]

    def best_row(self) -> int:
        """Return the cheapest of the states that are nearest to the limits."""
        rows = np.flatnonzero(self.violation == self.violation.min())
        return int(rows[self.cost[rows].argmin()])

    def least_within_limits(self, values: Array) -> Array:
        """Return, for each n, the least value of the states that keep the limits with up to n operations."""
        least, keeps_limits = np.full(self.flips.shape[1] + 3, np.inf), self.violation == 0
        np.minimum.at(least, self.operations[keeps_limits], values[keeps_limits])
        return np.minimum.accumulate(least)

    def ranks(self, total_worth: float) -> Array:
        """Return each state's rank among those of as many operations, from the most promising.

        Those that break the limits have ranks of their own, taken in turn from three lists: the near misses
        that would beat the best state after one more transfer, and the cheapest at two prices of a violation.
        """
        is_broken, cost = self.violation > 0, self.cost / total_worth
        violation = np.minimum(self.violation, 1e30).round(7)
        usual = np.median(violation[is_broken]) + 1e-7 if is_broken.any() else 1.0
        cannot_win = is_broken & (cost >= self.least_within_limits(cost)[self.operations + 2])
        lists = [cannot_win, *((cost + price * violation / usual).round(4) for price in _PRICES)]
        group = 2 * self.operations + is_broken
        ranks = [
            rank_in_group(group, key, violation, cost) + turn / len(lists) for turn, key in enumerate(lists)
        ]
        return rank_in_group(group, np.min(ranks, axis=0))


def rank_in_group(group: Array, *keys: Array) -> Array:
    """Return each item's rank within its group, by the first key and then by the others."""
    order = np.lexsort((*keys[::-1], group))
    place = np.empty(len(group), dtype=np.int64)
    place[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return place

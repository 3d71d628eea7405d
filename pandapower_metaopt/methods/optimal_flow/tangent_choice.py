"""Chooses, of the many small margins after outages, the few whose tangents a solve gets.

A limit that the intact net reaches is broken a little by most outages, and the worst of them stand for all.
"""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from .tangents import Margins

# These were tuned on the PGLib cases of 118 and 1,354 buses, for the least time of all solves together.
_BROKEN_PER_BOUND = 3  # tangents of the outages that break it; of those that only come near, one is enough
_LEAST_SHARE = 0.1  # of a bound's largest multiplier; tangents that nearly coincide all get a small one
_KEPT_SOLVES = 8  # for which a tangent that has bound stays in the program


class TangentChoice:
    """Remembers which tangents have bound in the last solves. ``bounds`` counts those of all limits."""

    def __init__(self, bounds: int) -> None:
        self._bounds = bounds
        self._solves_left: dict[int, int] = {}  # by key, of those that are kept
        self._multipliers: dict[int, float] = {}  # by key, of all in the last solve
        self._extra = np.zeros(bounds, dtype=int)  # tangents that each bound gets beyond the usual number

    def _keys(self, margins: Margins) -> Array:
        return margins.case * self._bounds + margins.bound

    @property
    def kept(self) -> Margins:
        """The margins that stay in the program however much room they have."""
        case, bound = np.divmod(np.array(list(self._solves_left), dtype=int), self._bounds)
        return Margins(case, bound, np.zeros(len(case)))

    def multipliers(self, margins: Margins) -> Array:
        """Return the multipliers of some margins in the last solve, or 0."""
        return np.array([self._multipliers.get(each, 0.0) for each in self._keys(margins).tolist()])

    def of(self, margins: Margins, urgency: Array) -> Margins:
        """Return the margins that are kept, and the most urgent of each bound."""
        most = np.where(margins.room < 0, _BROKEN_PER_BOUND + self._extra[margins.bound], 1)
        is_kept = np.isin(self._keys(margins), list(self._solves_left))
        return margins.only(is_kept | (Margins.ranks(margins.bound, -urgency) < most))

    def note(self, chosen: Margins, multipliers: Array, binds: Array, gives_way: Array) -> None:
        """Note a solve. Outages that give way at a bound may hide others, so it gets more tangents."""
        keys, largest = self._keys(chosen), np.zeros(self._bounds)
        np.maximum.at(largest, chosen.bound, multipliers)
        binds = binds & (gives_way | (multipliers > _LEAST_SHARE * largest[chosen.bound]))
        self._multipliers = dict(zip(keys.tolist(), multipliers.tolist(), strict=True))
        self._solves_left = {key: left - 1 for key, left in self._solves_left.items() if left > 1}
        self._solves_left |= dict.fromkeys(keys[binds].tolist(), _KEPT_SOLVES)
        self._extra = 2 * np.bincount(chosen.bound[binds & gives_way], minlength=self._bounds)

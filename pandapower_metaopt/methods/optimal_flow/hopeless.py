"""Tells, from a series of solves whose limits may give way, which outages cannot be secured with the rest."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from ...problem.limits.base import SEARCH_TOLERANCE

# These were tuned on the PGLib cases of 118 and 1,354 buses, for the fewest outages that are given up.
_HALF_WEIGHT_EXCESS = 0.01  # in units of a limit's scale
_FAILURES = 3  # solves after which an outage is given up; one of the worst gets one less
_WORST_SHARE = 0.1  # of the largest excess, above which an outage is one of the worst
_MEMORY = 0.5  # the share of an excess that still lowers the outage's weight one solve later
_RETRIALS = 1


class Hopeless:
    """Counts how often each of ``count`` outages has failed. An excess up to ``tolerance`` counts as none."""

    def __init__(self, count: int, tolerance: float) -> None:
        self.is_given_up = np.zeros(count, dtype=bool)
        self.expected = np.zeros(count)  # each one's excess in the last solve
        self.recent_excess = np.zeros(count)  # the same, or a fading part of a larger one before
        self._tolerance, self._retrials_left = tolerance, _RETRIALS
        self._failures = np.zeros(count, dtype=int)
        self._was_retried = True  # since the last outage was given up
        self._is_quiet = False  # whether the last solve kept all tangents

    @staticmethod
    def weights(excess: Array) -> Array:
        """Return weights that fall as the excess rises, so that few outages come to bear all of it."""
        return 1 / (1 + excess / _HALF_WEIGHT_EXCESS)

    def judge(self, found: Array, is_hurried: bool) -> bool:
        """Take each outage's excess in the power flows after a solve, and say whether any is now given up.

        An outage fails where its tangents gave way, and the power flows bear that out. In a hurry, once is
        enough.
        """
        fails = (self.expected > np.maximum(self._tolerance, found / 2)) & (found > SEARCH_TOLERANCE)
        self._failures = self._failures + fails
        self.recent_excess = np.maximum(self.expected, self.recent_excess * _MEMORY)
        is_worst = self.expected >= _WORST_SHARE * self.expected.max()
        is_hopeless = fails & ((self._failures + is_worst >= _FAILURES) | is_hurried)
        self.is_given_up |= is_hopeless
        self.expected = np.where(is_hopeless, 0.0, self.expected)
        self._was_retried &= not is_hopeless.any()
        self._is_quiet = not is_hopeless.any() and self.expected.max() <= self._tolerance
        return bool(is_hopeless.any())

    def deserve_retrial(self) -> bool:
        """Say whether it is time to try those again that were given up, since the rest no longer conflict."""
        return bool(self._is_quiet and not self._was_retried and self._retrials_left)

    def take_back(self, is_securable: Array) -> bool:
        """End a retrial, and say whether any outage that was given up no longer is."""
        is_back = self.is_given_up & is_securable
        self.is_given_up &= ~is_back
        self._failures[is_back] = 1
        self._was_retried, self._retrials_left = True, self._retrials_left - 1
        return bool(is_back.any())

"""Keeps the best of all feasible settings that a search for several objectives has scored."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .memory import row_keys
from .pareto import evenly_spread, least_beaten, no_worse

_MOST_WAITING = 4096  # settings that are collected before they are sorted in, which spreads that cost
_SCREENS = 32  # members with which new settings are compared first; that few already reject most


class Members(NamedTuple):
    """Holds some settings with their objectives."""

    settings: Array
    values: Array  # settings × objectives
    beaten_by: Array  # how many other members beat each

    def only(self, which: Array) -> Members:
        """Return the members that an index or a mask selects."""
        return Members(*(each[which] for each in self))


class Archive:
    """Holds the feasible settings that fewer than ``depth`` others beat, and the nearest to feasible.

    Those just behind the front are worth keeping, since a neighbour of one may be on it. With ``most``, a
    larger front is thinned to that many.
    """

    def __init__(self, start: Array, objectives: int, depth: int, most: int | None = None) -> None:
        self._start, self._depth, self._most = start, depth, most
        self._members = Members(np.zeros((0, len(start))), np.zeros((0, objectives)), np.zeros(0, np.int64))
        self._screens = self._members.values
        self._waiting: list[tuple[Array, Array]] = []
        self._waiting_count = 0
        self.nearest, self._least_violation = start, np.inf

    def add(self, settings: Array, values: Array, violation: Array) -> None:
        """Take in scored settings."""
        if self._least_violation > violation.min(initial=np.inf):
            self.nearest, self._least_violation = settings[violation.argmin()].copy(), violation.min()
        rows = np.flatnonzero(violation == 0)
        rows = rows[~no_worse(self._screens, values[rows]).any(axis=0)]
        self._waiting.append((settings[rows], values[rows]))
        self._waiting_count += len(rows)
        if self._waiting_count > _MOST_WAITING:
            self._sort_in()

    @property
    def members(self) -> Members:
        """Return all that it holds, with the least beaten first."""
        self._sort_in()
        return self._members

    @property
    def front(self) -> Members:
        """Return the members that no other beats."""
        members = self.members
        return members.only(members.beaten_by == 0)

    def changed_variables(self, settings: Array) -> Array:
        """Return how many variables each setting changes, which decides between equally good ones."""
        return (settings != self._start).sum(axis=1)

    def _sort_in(self) -> None:
        parts = [self._members[:2], *self._waiting]
        count, self._waiting, self._waiting_count = self._waiting_count, [], 0
        if not count:
            return
        settings, values = (np.vstack(each) for each in zip(*parts, strict=True))
        rows = np.array(list({key: row for row, key in enumerate(row_keys(settings))}.values()))
        kept, beaten_by = least_beaten(values[rows], self._depth, self.changed_variables(settings[rows]))
        members = Members(settings[rows[kept]], values[rows[kept]], beaten_by)
        if self._most and len(kept) > 2 * self._most:
            members = members.only(evenly_spread(members.values, self._most))
        self._members = members
        # Whatever a member of the last layer beats is beaten too often.
        last = members.values[members.beaten_by == self._depth - 1]
        self._screens = last[:: 1 + len(last) // _SCREENS]

"""Defines the cases under which each candidate is solved: the steps of a profile, outages, or both."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import Array
from .._utils.tables import Net, floats
from ..elements.changes import Change

Key = tuple[str, str]  # a table and a column
MEAN = -1  # the number of a case that is the mean of several, and whose limits do not count

# A generator that a setting adds has no row in the net as given. So a case switches it off by its bus, with
# ``Change("bus", bus, NEW_GENERATION, False)``.
NEW_GENERATION = "new_generation"


@dataclass(frozen=True, eq=False)
class Cases:
    """Holds cases of a study. Each gives values to columns of the net, and may also change its switching."""

    rows: dict[Key, Array]  # the places of the elements in their table
    values: dict[Key, Array]  # cases × elements
    share: Array  # each case's share of the whole time
    number: Array  # each one's place among all cases
    labels: pd.Index  # of all cases
    hours: float  # of all cases
    change_sets: Sequence[tuple[Change, ...]] = ()  # such as an outage, with the switching that follows it
    change_set: Array = field(
        default_factory=lambda: np.zeros(0, dtype=np.int64)
    )  # by case, if there are any
    unchanged: Cases | None = None  # the same cases without changes, if the engine may know those already

    @classmethod
    def of_net(cls) -> Cases:
        """Return the one case of a study without profiles, which has the net's own loads."""
        return cls({}, {}, np.ones(1), np.zeros(1, dtype=np.int64), pd.RangeIndex(1), 1.0)

    def __len__(self) -> int:
        return len(self.share)

    def take(self, cases: Any) -> Cases:
        """Return the cases at these places, given as indices or as a slice."""
        values = {key: each[cases] for key, each in self.values.items()}
        taken = replace(
            self, values=values, share=self.share[cases], number=self.number[cases], unchanged=None
        )
        if not self.change_sets:
            return taken
        used, change_set = np.unique(self.change_set[cases], return_inverse=True)
        return replace(taken, change_sets=[self.change_sets[at] for at in used], change_set=change_set)

    def under(self, *change_sets: tuple[Change, ...]) -> Cases:
        """Return all these cases under each set of changes. Of the further sets, only the limits count."""
        change_set = np.arange(len(change_sets)).repeat(len(self))
        if len(change_sets) == 1:
            return replace(self, change_sets=change_sets, change_set=change_set, unchanged=self)
        repeated = self.take(np.tile(np.arange(len(self)), len(change_sets)))
        share = repeated.share * (change_set == 0)
        return replace(repeated, share=share, change_sets=change_sets, change_set=change_set)

    def each_under(self, change_sets: Sequence[tuple[Change, ...]]) -> Cases:
        """Return these cases, each under its own set of changes."""
        return replace(self, change_sets=change_sets, change_set=np.arange(len(self)))

    def changes(self, case: int) -> tuple[Change, ...]:
        """Return what one case changes in the net beside its loads. That prevails over a setting."""
        return self.change_sets[self.change_set[case]] if self.change_sets else ()

    def chunks(self, size: int) -> list[Cases]:
        """Split the cases into consecutive groups of at most ``size``."""
        if len(self) <= size:
            return [self]
        return [self.take(slice(at, at + size)) for at in range(0, len(self), size)]

    def guarded_by(self, others: Cases) -> Cases:
        """Return these cases and further ones that take no time, so that only their limits count."""
        return replace(
            self,
            values={key: np.vstack([each, others.values[key]]) for key, each in self.values.items()},
            share=np.append(self.share, np.zeros(len(others))),
            number=np.append(self.number, others.number),
        )

    def column(self, net: Net, table: str, column: str) -> Array:
        """Return a column's values, as cases × all rows of the table. The array must not be written to."""
        own = floats(net[table], column, 0.0)
        if (table, column) not in self.values:
            return np.broadcast_to(own, (len(self), len(own)))
        rows, given = self.rows[table, column], self.values[table, column]
        if np.array_equal(rows, np.arange(len(own))):
            return given
        values = np.tile(own, (len(self), 1))
        values[:, rows] = given
        return values

    def output(self, net: Net, table: str, column: str) -> Array:
        """Return a power column times ``scaling``, as cases × rows, with 0 for a row out of service."""
        scaled = self.column(net, table, column) * self.column(net, table, "scaling")
        return np.multiply(scaled, floats(net[table], "in_service"), out=scaled)

    def changes_power(self, table: str, column: str) -> bool:
        """Say whether the cases set this power column, or the table's ``scaling``."""
        return (table, column) in self.values or (table, "scaling") in self.values

    def write(self, net: Net, case: int) -> None:
        """Write the values of one case into the net's tables."""
        one = self.take([case])
        for table, column in self.values:
            net[table][column] = one.column(net, table, column)[0].copy()

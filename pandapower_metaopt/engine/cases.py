"""The load cases under which each candidate is solved, such as the steps of a profile."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import Array
from .._utils.tables import Net, floats

Key = tuple[str, str]  # a table and a column
MEAN = -1  # the number of a case that is the mean of several, and whose limits do not count


@dataclass(frozen=True, eq=False)
class Cases:
    rows: dict[Key, Array]  # the places of the elements in their table
    values: dict[Key, Array]  # cases × elements
    share: Array  # of the whole time
    number: Array  # each one's place among all cases
    labels: pd.Index  # of all cases
    hours: float  # of all cases

    def __len__(self) -> int:
        return len(self.share)

    def take(self, cases: Any) -> Cases:
        values = {key: each[cases] for key, each in self.values.items()}
        return replace(self, values=values, share=self.share[cases], number=self.number[cases])

    def chunks(self, size: int) -> list[Cases]:
        if len(self) <= size:
            return [self]
        return [self.take(slice(at, at + size)) for at in range(0, len(self), size)]

    def guarded_by(self, others: Cases) -> Cases:
        """With further cases that take no time, so that only their limits count."""
        return replace(
            self,
            values={key: np.vstack([each, others.values[key]]) for key, each in self.values.items()},
            share=np.append(self.share, np.zeros(len(others))),
            number=np.append(self.number, others.number),
        )

    def column(self, net: Net, table: str, column: str) -> Array:
        """Cases × all rows of the table, not to be written to."""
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
        """A power after scaling, and 0 out of service."""
        scaled = self.column(net, table, column) * self.column(net, table, "scaling")
        return np.multiply(scaled, floats(net[table], "in_service"), out=scaled)

    def changes_power(self, table: str, column: str) -> bool:
        return (table, column) in self.values or (table, "scaling") in self.values

    def write(self, net: Net, case: int) -> None:
        one = self.take([case])
        for table, column in self.values:
            net[table][column] = one.column(net, table, column)[0].copy()

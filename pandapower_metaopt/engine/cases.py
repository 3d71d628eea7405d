"""Some steps of a profile, each with its values and its duration."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..tables import Net, floats

Key = tuple[str, str]  # a table and a column
MEAN = -1  # the number of a step that is the mean of several


@dataclass(frozen=True, eq=False)
class Steps:
    rows: dict[Key, Array]  # the places of the elements in their table
    values: dict[Key, Array]  # steps × elements
    share: Array  # of the time of the whole profile
    number: Array  # each step's place in the whole profile
    labels: pd.Index  # of the whole profile
    hours: float  # of the whole profile

    def __len__(self) -> int:
        return len(self.share)

    def take(self, steps: Any) -> Steps:
        values = {key: each[steps] for key, each in self.values.items()}
        return replace(self, values=values, share=self.share[steps], number=self.number[steps])

    def chunks(self, size: int) -> list[Steps]:
        if len(self) <= size:
            return [self]
        return [self.take(slice(at, at + size)) for at in range(0, len(self), size)]

    def guarded_by(self, steps: Steps) -> Steps:
        """With further steps that take no time, so that only their limits count."""
        return replace(
            self,
            values={key: np.vstack([each, steps.values[key]]) for key, each in self.values.items()},
            share=np.append(self.share, np.zeros(len(steps))),
            number=np.append(self.number, steps.number),
        )

    def column(self, net: Net, table: str, column: str) -> Array:
        """Steps × all rows of the table, not to be written to."""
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

    def write(self, net: Net, step: int) -> None:
        one = self.take([step])
        for table, column in self.values:
            net[table][column] = one.column(net, table, column)[0].copy()

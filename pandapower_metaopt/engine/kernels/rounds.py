"""What the loops around the power flow share. Each solves again only the rows that still move."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from .arrays import Edits, Solutions


class Flow(NamedTuple):
    """Some solved rows, with the branches as they stood in the end."""

    solutions: Solutions
    branch: Array
    admittance: Array

    def update(self, rows: Array, new: Flow) -> None:
        for whole, part in zip((*self.solutions, *self[1:]), (*new.solutions, *new[1:]), strict=True):
            whole[rows] = part

    def solved(self, rows: Array) -> Array:
        return rows[np.isfinite(self.solutions.loss[rows])]


Solver = Callable[[Edits, Array], Flow]  # takes the edits of some rows of a batch, and their numbers


def rows_of(edits: Edits, rows: Array) -> Edits:
    return edits if len(rows) == len(edits.step) else Edits(*(each[rows] for each in edits))

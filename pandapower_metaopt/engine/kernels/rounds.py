"""Holds what the loops for controllers and reactive limits share.

Each loop solves a batch in rounds, and in each round only the rows that have not settled.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from .arrays import Edits, Solutions


class Flow(NamedTuple):
    """Holds some solved rows, with their edited branches and the final admittances of those."""

    solutions: Solutions
    branch: Array
    admittance: Array

    def update(self, rows: Array, new: Flow) -> None:
        """Overwrite some rows with their new solutions."""
        for whole, part in zip((*self.solutions, *self[1:]), (*new.solutions, *new[1:]), strict=True):
            whole[rows] = part

    def solved(self, rows: Array) -> Array:
        """Return those of the rows that have a solution."""
        return rows[np.isfinite(self.solutions.loss[rows])]


Solver = Callable[[Edits, Array], Flow]  # takes the edits of some rows of a batch, and their numbers


def rows_of(edits: Edits, rows: Array) -> Edits:
    """Return the edits of some rows, which are in rising order."""
    return edits if len(rows) == len(edits.step) else Edits(*(each[rows] for each in edits))

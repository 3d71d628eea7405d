"""What a search needs to know of a problem.

Algorithms propose *points* of the unit box. A point decodes to a *setting*: the variables in their own
terms, such as which switch is open. Local methods move from setting to setting.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from .._utils.arrays import Array
from .scores import Candidate, FeasibilityFirst, Scores


class Moves(NamedTuple):
    """Cases from one setting to its neighbours: move ``i`` writes ``values[i]`` into ``columns[i]``."""

    columns: Array
    values: Array

    @staticmethod
    def single(columns: Array, values: Array) -> Moves:
        return Moves(np.asarray(columns, dtype=np.int64)[:, None], np.asarray(values, dtype=float)[:, None])

    @staticmethod
    def joined(groups: list[Moves]) -> Moves:
        """Narrow moves are widened by repeating their last column."""
        groups = groups or [Moves.single(np.empty(0), np.empty(0))]
        widest = np.arange(max(group.columns.shape[1] for group in groups))
        columns, values = (
            np.concatenate([array[:, np.minimum(widest, array.shape[1] - 1)] for array in arrays])
            for arrays in zip(*groups, strict=True)
        )
        return Moves(columns, values)

    def only(self, which: Array) -> Moves:
        return Moves(self.columns[which], self.values[which])

    def applied(self, setting: Array, which: slice | Array = slice(None)) -> Array:
        settings = np.tile(setting, (len(self.columns[which]), 1))
        np.put_along_axis(settings, self.columns[which], self.values[which], axis=1)
        return settings


class Measures(NamedTuple):
    """Scores, with the smooth parts of which they are made."""

    scores: Scores
    absolute_terms: Array  # candidates × terms whose absolute values are part of the objective
    margins: Array  # candidates × limits, negative where broken


class BlackBox(Protocol):
    @property
    def space(self) -> Space: ...

    @property
    def ranking(self) -> FeasibilityFirst: ...

    @property
    def batch_size(self) -> int:
        """How many candidates can be solved between two looks at the clock."""

    def score(self, settings: Array) -> Scores: ...

    def measure(self, settings: Array) -> Measures: ...

    def shown(self, candidate: Candidate) -> tuple[float, float]:
        """Its objective and violation for the history, which need not be those that it is ranked by."""


class Space(Protocol):
    dimension: int
    lower: Array
    upper: Array
    is_continuous: Array
    is_stepped: Array  # whole numbers that can also be solved in between, like tap positions

    def decode(self, points: Array) -> Array: ...

    def canonical(self, settings: Array) -> Array:
        """The settings in a form in which equal decisions are equal rows."""

    def kinds(self, settings: Array) -> Array:
        """Canonical settings as rows that are equal where the decisions differ in detail only."""

    def is_valid(self, setting: Array) -> bool:
        """Whether moves from different neighbourhoods, put together, still make a decision."""

    def moves(self, setting: Array, *, wide: bool) -> Moves:
        """The nearest neighbours, or all of them."""

    def perturb(self, settings: Array, rng: np.random.Generator) -> Array:
        """A random neighbour of each row."""

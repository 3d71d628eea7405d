"""Defines what a search needs to know of a problem.

Algorithms propose *points* of the unit box. A point decodes to a *setting*: the variables in their own
terms, such as which switch is open. Local methods move from setting to setting.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from .._utils.arrays import Array
from .scores import Candidate, FeasibilityFirst, Scores


class Moves(NamedTuple):
    """Lists moves from a setting to its neighbours: move ``i`` writes ``values[i]`` into ``columns[i]``."""

    columns: Array
    values: Array

    @staticmethod
    def single(columns: Array, values: Array) -> Moves:
        """Return moves that each change one variable."""
        return Moves(np.asarray(columns, dtype=np.int64)[:, None], np.asarray(values, dtype=float)[:, None])

    @staticmethod
    def joined(groups: list[Moves]) -> Moves:
        """Return all groups as one. A move of fewer variables is padded by repeating its last one."""
        groups = groups or [Moves.single(np.empty(0), np.empty(0))]
        widest = np.arange(max(group.columns.shape[1] for group in groups))
        columns, values = (
            np.concatenate([array[:, np.minimum(widest, array.shape[1] - 1)] for array in arrays])
            for arrays in zip(*groups, strict=True)
        )
        return Moves(columns, values)

    def shifted(self, start: int) -> Moves:
        """Return the same moves for a longer setting, in which their variables begin at ``start``."""
        return Moves(self.columns + start, self.values)

    def only(self, which: Array) -> Moves:
        """Return the moves that an index or a mask selects."""
        return Moves(self.columns[which], self.values[which])

    def applied(self, setting: Array, which: slice | Array = slice(None)) -> Array:
        """Return one row for each selected move: the setting after that move alone."""
        settings = np.tile(setting, (len(self.columns[which]), 1))
        np.put_along_axis(settings, self.columns[which], self.values[which], axis=1)
        return settings


class Measures(NamedTuple):
    """Holds scores together with their smooth parts, which a gradient search needs."""

    scores: Scores
    absolute_terms: Array  # candidates × terms whose absolute values are part of the objective
    margins: Array  # candidates × limits, negative where broken


class BlackBox(Protocol):
    """Describes a problem as a search sees it: variables, and a way to score their settings."""

    @property
    def space(self) -> Space: ...

    @property
    def ranking(self) -> FeasibilityFirst: ...

    @property
    def batch_size(self) -> int:
        """Return how many candidates can be solved between two looks at the clock."""

    def score(self, settings: Array) -> Scores:
        """Return the objective and violation of each row."""

    def measure(self, settings: Array) -> Measures:
        """Return the scores of each row, with its margins to the limits and its absolute terms."""

    def shown(self, candidate: Candidate) -> tuple[float, float]:
        """Return the objective and violation that users see, which may differ from those that rank it."""


class Space(Protocol):
    """Describes the variables of a problem: their bounds, and how one setting leads to another."""

    dimension: int
    lower: Array
    upper: Array
    is_continuous: Array
    is_stepped: Array  # whole numbers that can also be solved in between, like tap positions

    def decode(self, points: Array) -> Array:
        """Return the setting for which each point of the unit box stands."""

    def canonical(self, settings: Array) -> Array:
        """Return the settings in a form in which equal decisions are equal rows."""

    def kinds(self, settings: Array) -> Array:
        """Return a row for each canonical setting, equal for those whose decisions differ only in detail."""

    def is_valid(self, setting: Array) -> bool:
        """Say whether a setting that combines several moves is still one that the variables allow."""

    def moves(self, setting: Array, *, wide: bool) -> Moves:
        """Return the moves to the nearest neighbours of a setting, or with ``wide`` to all of them."""

    def perturb(self, settings: Array, rng: np.random.Generator) -> Array:
        """Return a random neighbour of each row."""

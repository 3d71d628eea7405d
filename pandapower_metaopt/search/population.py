"""Holds scored points, and the base class that the population algorithms share."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import numpy as np

from .._utils.arguments import whole_number
from .._utils.arrays import Array
from .scores import Scores


class Population:
    """Holds points with their scores.

    Indexing and ``+`` rank the members afresh, which constraint handling that changes over time needs.
    """

    def __init__(self, points: Array, scores: Any) -> None:
        if not isinstance(scores, Scores):
            scores = Scores(np.array(scores.fitness), np.zeros(len(points)), lambda fitness, _: fitness)
        self.points, self.scores = points, scores

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> Population:
        return Population(self.points[rows], self.scores._only(rows))

    def __add__(self, other: Population) -> Population:
        points = np.concatenate([self.points, other.points])
        return Population(points, Scores._joined([self.scores, other.scores], other.scores._rule))

    def order(self) -> Array:
        """Return the positions of the members, the fittest first."""
        return np.argsort(self.scores.fitness, kind="stable")

    def fittest(self, count: int) -> Population:
        return self[self.order()[:count]]

    def ranks(self) -> Array:
        """Return each member's rank, from 0 for the best to 1 for the worst. Ranks have no outliers."""
        fitness = self.scores.fitness
        rank = np.searchsorted(np.sort(fitness), fitness)
        return rank / max(1, rank.max())

    def challenged_by(self, challengers: Population) -> tuple[Population, Array]:
        """Return the better of each member and its challenger, and where the challenger won or tied."""
        both, size = self + challengers, len(self)
        wins = both.scores.fitness[size:] <= both.scores.fitness[:size]
        return both[np.arange(size) + size * wins], wins


Generations = Generator[Array, Population, Any]


class Evolution:
    """Lets an algorithm be written as one loop: ``evolve`` yields points and is sent them back scored."""

    def __init__(
        self, dimension: int, max_evaluations: int, rng: np.random.Generator, population: int, least: int
    ) -> None:
        self.size = whole_number("population", population, least=least)
        self.dimension, self.rng = dimension, rng
        self._budget, self._spent = max(1, max_evaluations), 0
        self._generations = self.evolve()
        self._asked: Array | None = None

    @property
    def progress(self) -> float:
        """Return the share of the budget that is spent, which stands in for the papers' t / T."""
        return min(1.0, self._spent / self._budget)

    def evolve(self) -> Generations:
        """Yield the points of each generation without end, and receive them as a ``Population``."""
        raise NotImplementedError

    def random_points(self) -> Array:
        return self.rng.random((self.size, self.dimension))

    def others(self, count: int) -> Array:
        """Return ``count`` rows of random partners: for each member, distinct members other than itself."""
        shifts = self.rng.integers(1, self.size - np.arange(count)[:, None], (count, self.size))
        for row in range(1, count):
            for taken in np.sort(shifts[:row], axis=0):
                shifts[row] += shifts[row] >= taken
        return (np.arange(self.size) + shifts) % self.size

    def ask(self) -> Array:
        if self._asked is None:
            self._asked = next(self._generations)
        return self._asked.clip(0.0, 1.0)

    def tell(self, points: Array, scores: Scores) -> None:
        self._spent += len(points)
        self._asked = self._generations.send(Population(np.array(points), scores))

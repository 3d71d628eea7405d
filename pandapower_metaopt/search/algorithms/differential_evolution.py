"""Implements differential evolution, ``algo="de"``: points move by the differences between other points."""

from __future__ import annotations

import numpy as np

from ..._utils.arguments import number
from ..._utils.arrays import Array
from ..population import Evolution, Generations, Population


class DifferentialEvolution(Evolution):
    """Runs DE/rand/1/bin, with the settings of Dutta, Mukhopadhyay, Roy and Nandi (2016).

    The paper gives F and CR but names no strategy; this is the classic one.
    """

    def __init__(
        self,
        dimension: int,
        max_evaluations: int,
        rng: np.random.Generator,
        *,
        population: int = 50,
        scale_factor: float = 0.7,
        crossover_rate: float = 0.2,
    ) -> None:
        super().__init__(dimension, max_evaluations, rng, population, least=4)
        self.scale_factor = number("scale_factor", scale_factor, above=0, most=2)
        self.crossover_rate = number("crossover_rate", crossover_rate, least=0, most=1)

    def evolve(self) -> Generations:
        parents = yield self.random_points()
        while True:
            parents = yield from self.generation(parents)

    def generation(self, parents: Population) -> Generations:
        """Score one trial for each parent, and return the better of each pair."""
        trials = yield crossed(parents.points, self.mutants(parents.points), self.crossover_rate, self.rng)
        return parents.challenged_by(trials)[0]

    def mutants(self, points: Array) -> Array:
        """Return for each member a random other one, moved by the scaled difference of two more."""
        base, first, second = points[self.others(3)]
        return base + self.scale_factor * (first - second)


def crossed(parents: Array, mutants: Array, rate: Array | float, rng: np.random.Generator) -> Array:
    """Return the binomial crossover of parents and mutants, with at least one variable of each mutant."""
    taken = rng.random(parents.shape) < rate
    taken[np.arange(len(parents)), rng.integers(parents.shape[1], size=len(parents))] = True
    return np.where(taken, mutants, parents)

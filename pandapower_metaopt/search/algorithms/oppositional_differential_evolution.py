"""Implements opposition-based differential evolution, ``algo="ode"``, which also tries mirrored points."""

from __future__ import annotations

import numpy as np

from ..._utils.arguments import flag, number
from ..._utils.arrays import Array
from ..opposition import with_opposites
from ..population import Generations
from .differential_evolution import DifferentialEvolution


class OppositionalDifferentialEvolution(DifferentialEvolution):
    """Runs opposition-based DE/current-to-rand/1, after Muthu Kumar and Thanushkodi.

    Departures from the papers:

    - Their pseudocode subtracts two variables of one member. The strategy that their text names is used
      instead: ``x + K (x₁ − x) + F (x₂ − x₃)``, with K uniform in [0, 1].
    - They jump in every generation, within the fixed interval, which spends half the budget on the far
      side of the box. ``jumping_rate=1, shrinking=False`` does that.
    """

    def __init__(
        self,
        dimension: int,
        max_evaluations: int,
        rng: np.random.Generator,
        *,
        population: int = 50,
        scale_factor: float = 0.8,
        crossover_rate: float = 0.6,
        jumping_rate: float = 0.3,
        shrinking: bool = True,
    ) -> None:
        rates = {"scale_factor": scale_factor, "crossover_rate": crossover_rate}
        super().__init__(dimension, max_evaluations, rng, population=population, **rates)
        self.jumping_rate = number("jumping_rate", jumping_rate, least=0, most=1)
        self.shrinking = flag("shrinking", shrinking)

    def evolve(self) -> Generations:
        parents = yield from with_opposites((yield self.random_points()), shrinking=False)
        while True:
            parents = yield from self.generation(parents)
            if self.rng.random() < self.jumping_rate:
                parents = yield from with_opposites(parents, shrinking=self.shrinking)

    def mutants(self, points: Array) -> Array:
        target, first, second = points[self.others(3)]
        return (
            points
            + self.rng.random((self.size, 1)) * (target - points)
            + self.scale_factor * (first - second)
        )

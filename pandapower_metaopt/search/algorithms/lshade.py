"""Implements L-SHADE, ``algo="lshade"``, a differential evolution that tunes itself. ``auto`` uses it too."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from ..population import Evolution, Generations, Population
from .differential_evolution import crossed

_MEMORY = 6  # pairs of F and CR remembered; this and the next three are Tanabe and Fukunaga's values
_BEST_SHARE = 0.11  # of the population, from which the point to move towards is drawn
_ARCHIVE_RATE = 2.6  # the size of the archive of replaced parents, over that of the population
_LAST_SIZE = 4  # of the population, when the budget ends


class LShade(Evolution):
    """Runs Tanabe and Fukunaga's DE, which learns F and CR from its successes and shrinks its population.

    Departures from that method:

    - The first population, 18 a variable, is cut to a fortieth of the budget, which here is often small.
    - Successes count equally and not by their gain, which for an infeasible parent has no scale.
    """

    def __init__(
        self, dimension: int, max_evaluations: int, rng: np.random.Generator, *, population: int | None = None
    ) -> None:
        usual = max(10, min(18 * dimension, max_evaluations // 40))
        super().__init__(
            dimension, max_evaluations, rng, usual if population is None else population, _LAST_SIZE
        )

    def evolve(self) -> Generations:
        parents = yield self.random_points()
        archive, memory = np.empty((0, self.dimension)), np.full((_MEMORY, 2), 0.5)
        while True:
            parents = parents.fittest(round(self.size + (_LAST_SIZE - self.size) * self.progress))
            scale, rate = self._draw(memory[self.rng.integers(_MEMORY, size=len(parents))])
            trials = yield crossed(parents.points, self._mutants(parents, archive, scale), rate, self.rng)
            survivors, wins = parents.challenged_by(trials)
            if wins.any():
                learnt = [(won**2).sum() / max(won.sum(), 1e-12) for won in (scale[wins], rate[wins])]
                memory = np.vstack([memory[1:], learnt])
                archive = self.rng.permutation(np.vstack([archive, parents.points[wins]]))
                archive = archive[: round(_ARCHIVE_RATE * len(parents))]
            parents = survivors

    def _draw(self, means: Array) -> tuple[Array, Array]:
        """Draw F from a Cauchy distribution cut off at 0, and CR from a normal one, around the means."""
        angle = self.rng.uniform(np.arctan(-means[:, :1] / 0.1), np.pi / 2)
        factor = np.minimum(1, means[:, :1] + 0.1 * np.tan(angle))
        return factor, self.rng.normal(means[:, 1:], 0.1).clip(0, 1)

    def _mutants(self, parents: Population, archive: Array, scale: Array) -> Array:
        """Return current-to-pbest/1 mutants. A variable that leaves the box lands halfway to the bound."""
        points, size = parents.points, len(parents)
        good = points[self.rng.integers(max(2, round(_BEST_SHARE * size)), size=size)]
        first = points[(np.arange(size) + self.rng.integers(1, size, size=size)) % size]
        second = np.vstack([points, archive])[self.rng.integers(size + len(archive), size=size)]
        mutants = points + scale * (good - points + first - second)
        walls = mutants.clip(0, 1)
        return np.where(mutants == walls, mutants, (points + walls) / 2)

"""Implements the krill herd algorithm, ``algo="kh"``: points drift towards better ones and their centre."""

from __future__ import annotations

import numpy as np

from ..._utils.arguments import number, whole_number
from ..._utils.arrays import Array
from ..population import Evolution, Generations, Population

_TINY = 1e-12  # only prevents a division by zero


class KrillHerd(Evolution):
    """Runs krill herd with crossover, mutation and elitism, after Sultana and Roy (2016).

    Each krill moves by ``Δt (N + F + D)``: induced by its neighbours and the best krill, foraging towards
    the food centre and its own best place, and diffusing.

    Departures from the paper:

    - Directions point towards the better krill. As printed, they point away.
    - Directions are unit vectors. The paper divides the offset between two krill by their distance plus
      ``rand(0, 1)``, which shortens it at random, most for close krill. We add a fixed 1e-12 instead, only
      against a division by zero, towards neighbours, the best krill, the food and a krill's own best alike.
      The other random term, in the best krill's weight ``2 (rand(0, 1) + i / i_max)``, is kept.
    - Fitness enters as rank, scaled to [0, 1]. The printed food centre divides by raw fitness, which fails
      on zero and negative values, and one infeasible krill would flatten all other differences.
    - The food centre is not scored; it pulls as hard as the best krill.
    - ``Δt`` is ``time_factor`` times the dimension, which is the printed sum of ranges in the unit box.
    - Diffusion is 0.005, as in Mukherjee, Roy and Mukherjee (2016), and fades to nothing. The paper's 0.05
      is a tenth of the box a step at ten variables.
    - Mutation takes a random share of the difference of two krill. The printed factor is the mutation
      probability, which has no bound near the best krill.
    - Elites move like the rest; their old places replace the worst of the moved herd.
    """

    def __init__(
        self,
        dimension: int,
        max_evaluations: int,
        rng: np.random.Generator,
        *,
        population: int = 50,
        induced_speed: float = 0.01,
        foraging_speed: float = 0.02,
        diffusion_speed: float = 0.005,
        time_factor: float = 0.2,
        elites: int = 2,
    ) -> None:
        self.elites = whole_number("elites", elites)
        super().__init__(dimension, max_evaluations, rng, population, least=max(4, self.elites + 1))
        self.induced_speed = number("induced_speed", induced_speed, least=0)
        self.foraging_speed = number("foraging_speed", foraging_speed, least=0)
        self.diffusion_speed = number("diffusion_speed", diffusion_speed, least=0)
        self.time_step = number("time_factor", time_factor, above=0) * dimension

    def evolve(self) -> Generations:
        herd = yield self.random_points()
        self.settle(herd)
        while True:
            herd = yield from self.generation(herd)

    def settle(self, herd: Population) -> None:
        """Start every krill at rest, with its place as its own best."""
        self.own_best, self.motion = herd, np.zeros_like(herd.points)

    def generation(self, herd: Population) -> Generations:
        """Move and score every krill, and return the new herd, in which the old elites replace the worst."""
        ranks = herd.ranks()
        inertia = 0.9 - 0.8 * self.progress
        self.motion = (
            inertia * self.motion
            + self.induced_speed * self._induced(herd.points, ranks)
            + self.foraging_speed * self._foraging(herd.points, ranks)
        )
        diffusion = self.diffusion_speed * (1 - self.progress) * self.rng.uniform(-1, 1, herd.points.shape)
        moved = yield self._bred(herd.points + self.time_step * (self.motion + diffusion), herd.points, ranks)
        self.own_best, _ = self.own_best.challenged_by(moved)
        rows = np.arange(self.size)
        rows[moved.order()[self.size - self.elites :]] = self.size + herd.order()[: self.elites]
        return (moved + herd)[rows]

    def _induced(self, points: Array, ranks: Array) -> Array:
        """Return the pull of better neighbours and of the best krill, less the push of worse neighbours."""
        squares = (points**2).sum(axis=1)
        distance = np.sqrt(np.maximum(squares[:, None] + squares - 2 * points @ points.T, 0))
        is_near = (distance < distance.mean(axis=1, keepdims=True) / 5) & (distance > 1e-6)
        pull = is_near * (ranks[:, None] - ranks) / (distance + _TINY)
        local = pull @ points - pull.sum(axis=1, keepdims=True) * points
        urge = 2 * (self.rng.random(self.size) + self.progress) * ranks
        return local + urge[:, None] * _towards(points[ranks.argmin()], points)

    def _foraging(self, points: Array, ranks: Array) -> Array:
        """Return the pull towards the food centre and towards each krill's own best place."""
        weights = 1 / (ranks + 1 / self.size)
        food = weights @ points / weights.sum()
        pull = 2 * (1 - self.progress) * _towards(food, points) + _towards(self.own_best.points, points)
        return ranks[:, None] * pull

    def _bred(self, moved: Array, points: Array, ranks: Array) -> Array:
        """Return the moved krill after crossover, likelier for worse ones, and mutation, for better ones."""
        donor, first, second = points[self.others(3)]
        crossing, mutating = self.rng.random((2, *points.shape))
        mutant = points[ranks.argmin()] + self.rng.random((self.size, 1)) * (first - second)
        moved = np.where(crossing < 0.2 * ranks[:, None], donor, moved)
        return np.where(mutating * ranks[:, None] < 0.05, mutant, moved)


def _towards(target: Array, points: Array) -> Array:
    """Return the unit vector from each point to the target."""
    offset = target - points
    return offset / (np.sqrt((offset**2).sum(axis=1, keepdims=True)) + _TINY)

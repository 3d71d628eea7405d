"""Implements grey wolf optimisation, ``algo="gwo"``: all points close in on the three best found so far."""

from __future__ import annotations

import numpy as np

from ..population import Evolution, Generations


class GreyWolf(Evolution):
    """Runs grey wolf optimisation, after Nataraj, Loganathan, Veerasamy and Reddy.

    Each wolf goes to the mean of ``X_leader − A D`` over the three best places found, where A is uniform
    in ``[−a, a]`` and ``a`` falls from 2 to 0.

    Departure from the paper: it prints ``D = |C X_leader − X|``, whose size depends on where the origin
    lies, so the pack settles only on optima near zero. Here the origin is a point drawn at random from
    the box, for each wolf and leader, and its distance shrinks with ``a``.
    """

    def __init__(
        self, dimension: int, max_evaluations: int, rng: np.random.Generator, *, population: int = 50
    ) -> None:
        super().__init__(dimension, max_evaluations, rng, population, least=3)

    def acceleration(self) -> float:
        """Return the paper's ``a``, which sets how far from the leaders a wolf may land."""
        return 2 * (1 - self.progress)

    def evolve(self) -> Generations:
        pack = yield self.random_points()
        leaders = pack.fittest(3)
        while True:
            a, prey = self.acceleration(), leaders.points[:, None]
            r1, r2, origin = self.rng.random((3, 3, self.size, self.dimension))
            distance = np.abs(prey - pack.points + (2 * r2 - 1) * (prey - origin) * a / 2)
            pack = yield (prey - a * (2 * r1 - 1) * distance).mean(axis=0)
            leaders = (leaders + pack).fittest(3)

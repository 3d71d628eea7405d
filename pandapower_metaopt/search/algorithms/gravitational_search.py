"""Implements gravitational search, ``algo="gsa"``: points attract each other, the better ones more."""

from __future__ import annotations

import numpy as np

from ..._utils.arguments import number
from ..population import Evolution, Generations


class GravitationalSearch(Evolution):
    """Runs gravitational search, after Mukherjee, Roy and Mukherjee (2016).

    Agents accelerate towards the heaviest, that is the best, of them under ``G = G₀ exp(−λ t / T)``.

    Departures from the paper:

    - ``G₀`` is a length. The paper's 100 suits ranges of hundreds of MW; here it is ``gravity`` times
      the diagonal of the unit box.
    - ``λ`` is 5. With the paper's 10 and the smaller ``G₀``, the agents would freeze halfway.
    - Mass follows rank, since one infeasible agent would make all the others equally heavy.
    - The paper leaves the number of attracting agents open. It falls linearly from all to one.
    """

    def __init__(
        self,
        dimension: int,
        max_evaluations: int,
        rng: np.random.Generator,
        *,
        population: int = 50,
        gravity: float = 0.5,
        decay: float = 5.0,
    ) -> None:
        super().__init__(dimension, max_evaluations, rng, population, least=2)
        self.gravity = number("gravity", gravity, above=0) * np.sqrt(dimension)
        self.decay = number("decay", decay, least=0)

    def evolve(self) -> Generations:
        agents = yield self.random_points()
        velocity = np.zeros_like(agents.points)
        while True:
            mass = 1 - agents.ranks()
            heaviest = agents.order()[: max(1, round(self.size * (1 - self.progress)))]
            offset = agents.points[heaviest] - agents.points[:, None]
            pull = mass[heaviest] / mass.sum() / (np.sqrt((offset**2).sum(axis=2)) + 1e-12)
            acceleration = np.einsum("ij,ijk->ik", pull * self.rng.random(pull.shape), offset)
            velocity *= self.rng.random(velocity.shape)
            velocity += self.gravity * np.exp(-self.decay * self.progress) * acceleration
            agents = yield agents.points + velocity

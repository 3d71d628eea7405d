"""Implements biogeography-based optimisation, ``algo="bbo"``: poor points copy variables from good ones."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from ..._utils.arguments import number, whole_number
from ..population import Evolution, Generations


class Biogeography(Evolution):
    """Runs biogeography-based optimisation, after Mukherjee, Roy and Mukherjee (2016).

    Poor habitats take variables from good ones. The settings are those of Dutta and others (2016), with
    both greatest migration rates at 1.

    Departures from the papers:

    - Species probabilities are the steady state of the printed equation, a binomial, not integrated in time.
    - The mutation rate is ``m_max (1 − P / P_max)``. The printed ``(1 − P) / P_max`` can exceed ``m_max``.
    - A habitat that comes out as a copy of another has one variable redrawn. At the papers' mutation
      rate, a problem with few variables would otherwise spend most of its budget on copies.
    """

    def __init__(
        self,
        dimension: int,
        max_evaluations: int,
        rng: np.random.Generator,
        *,
        population: int = 50,
        mutation_rate: float = 0.005,
        elites: int = 4,
    ) -> None:
        self.elites = whole_number("elites", elites)
        super().__init__(dimension, max_evaluations, rng, population, least=self.elites + 2)
        species = np.arange(self.size, 0, -1)  # best habitat first
        self.emigration = species / (self.size + 1)
        log_probability = -gammaln(species + 1) - gammaln(self.size + 2 - species)
        most = number("mutation_rate", mutation_rate, least=0, most=1)
        self.mutation = most * (1 - np.exp(log_probability - log_probability.max()))

    def evolve(self) -> Generations:
        habitats = yield self.random_points()
        rng, shape, rest = self.rng, (self.size, self.dimension), slice(self.elites, None)
        while True:
            habitats = habitats.fittest(self.size)
            donors = rng.choice(self.size, shape, p=self.emigration / self.emigration.sum())
            migrants = np.take_along_axis(habitats.points, donors, axis=0)
            points = np.where(rng.random(shape) < 1 - self.emigration[:, None], migrants, habitats.points)
            points[: self.elites] = habitats.points[: self.elites]
            redrawn = rng.random(shape) < self.mutation[:, None]
            copies = np.setdiff1d(np.arange(self.size), np.unique(points, axis=0, return_index=True)[1])
            redrawn[copies, rng.integers(self.dimension, size=len(copies))] = True
            habitats = habitats[: self.elites] + (yield np.where(redrawn, rng.random(shape), points)[rest])

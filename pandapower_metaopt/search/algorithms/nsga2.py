"""Implements NSGA-II, ``algo="nsga2"``: a genetic algorithm that keeps a whole front, evenly spread."""

from __future__ import annotations

import numpy as np

from ..._utils.arguments import number
from ..._utils.arrays import Array
from ..pareto import no_worse
from ..population import Evolution, Generations, Population


class Nsga2(Evolution):
    """Runs the non-dominated sorting genetic algorithm of Deb, Pratap, Agarwal and Meyarivan (2002).

    It has simulated binary crossover and polynomial mutation. Many points stand for the same switch state,
    so a member that only repeats another's objectives ranks behind all that are feasible. With one objective
    it is a genetic algorithm that keeps the best of parents and children.
    """

    multi_objective = True

    def __init__(
        self,
        dimension: int,
        max_evaluations: int,
        rng: np.random.Generator,
        *,
        population: int = 100,
        crossover_rate: float = 0.9,
        crossover_index: float = 10.0,
        mutation_index: float = 5.0,
    ) -> None:
        # The indices are below the usual 20, so that a step is long enough to reach another switch or bus.
        super().__init__(dimension, max_evaluations, rng, population, least=4)
        self.crossover_rate = number("crossover_rate", crossover_rate, least=0, most=1)
        self.crossover_index = number("crossover_index", crossover_index, least=0)
        self.mutation_index = number("mutation_index", mutation_index, least=0)

    def evolve(self) -> Generations:
        members = yield self.random_points()
        while True:
            parents = members[_best_first(members)[: self.size]]
            # The parents are in order, so the lower of two random places wins a tournament.
            winners = self.rng.integers(len(parents), size=(2, 2, self.size)).min(axis=0)
            children = yield self._mutated(self._crossed(*parents.points[winners]))
            members = parents + children

    def _crossed(self, first: Array, second: Array) -> Array:
        """Return one child of each pair, which takes half its variables from near either parent."""
        rng, shape = self.rng, first.shape
        draw = rng.random(shape)
        spread = np.where(draw < 0.5, 2 * draw, 0.5 / (1 - draw)) ** (1 / (self.crossover_index + 1))
        blended = (first + second + rng.choice([-1, 1], shape) * spread * (first - second)) / 2
        is_crossed = (rng.random(shape) < 0.5) & (rng.random((len(first), 1)) < self.crossover_rate)
        return np.where(is_crossed, blended, first)

    def _mutated(self, points: Array) -> Array:
        """Return the points with one variable of each moved, on average."""
        draw = self.rng.uniform(-1, 1, points.shape)
        step = np.sign(draw) * (1 - np.abs(draw) ** (1 / (self.mutation_index + 1)))
        return points + step * (self.rng.random(points.shape) < 1 / self.dimension)


def _best_first(members: Population) -> Array:
    """Return the members' positions: the feasible by front and by crowding, then the rest by violation."""
    scores = members.scores
    if scores.objectives.shape[1] == 1:
        return members.order()
    feasible = np.flatnonzero(scores.violation == 0)
    left = feasible[np.unique(scores.objectives[feasible], axis=0, return_index=True)[1]]
    rest = np.setdiff1d(np.arange(len(members)), left)
    beats = no_worse(scores.objectives[left], scores.objectives[left]) & ~np.eye(len(left), dtype=bool)
    order = []
    while len(left):
        is_beaten = beats.any(axis=0)
        front = left[~is_beaten]
        order.append(front[np.argsort(-_crowding_distance(scores.objectives[front]), kind="stable")])
        left, beats = left[is_beaten], beats[is_beaten][:, is_beaten]
    return np.concatenate([*order, rest[np.argsort(scores.violation[rest], kind="stable")]])


def _crowding_distance(values: Array) -> Array:
    """Return how far apart each row's two neighbours are, summed over the objectives; infinite at an end."""
    distance = np.zeros(len(values))
    for column in values.T:
        order = np.argsort(column, kind="stable")
        if spread := column[order[-1]] - column[order[0]]:
            distance[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / spread
            distance[order[[0, -1]]] = np.inf
    return distance

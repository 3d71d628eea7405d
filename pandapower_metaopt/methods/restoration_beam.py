"""Searches a restoration by its number of operations, with a beam of the best states at each number.

A state that keeps the limits grows by picking up what is dark. That mostly takes on too much, so each such
successor is mended at once, by every way to shed or to transfer. One that breaks the limits grows in those
ways too. The search is a generator, so that many outages can share their batches.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix, csgraph

from ..arrays import Array, indices
from ..controls.base import ABSENT
from ..controls.operations import Operations
from ..problem.scenarios.outage import LEAST_WORTH
from ..search.scores import Scores
from ..topology.transfers import (
    APPROACH,
    PICK_UP,
    Rules,
    Successors,
    list_successors,
    mark_dark,
    new_forest,
    new_successors,
)
from ..topology.wiring import GRID

_PARENTS_PER_WIDTH = 40  # that a search expands, about
_WIDEST, _FEWEST_MOVES = 300, 12
_SMALL_GRAPH = 150  # edges; up to here a line is opened at each of its ends in turn
_PATIENCE = 4  # operations without a gain
_LONGEST_APPROACH = 3
_PRICES = (1e3, 1.0, 0.0, 0.2)  # of a usual violation, in all that was cut off

Scoring = Generator[Array, Scores, None]


@dataclass
class _States:
    flips: Array
    operations: Array
    objective: Array
    violation: Array
    is_expanded: Array

    def __getitem__(self, rows: Array) -> _States:
        return _States(*(each[rows] for each in vars(self).values()))

    def __add__(self, other: _States) -> _States:
        return _States(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


class RestorationBeam:
    """The objective that it is told must be the worth of what is dark, plus the operations if they count.

    ``isolation`` are edges that every state flips, and ``locked`` those that none may.
    """

    def __init__(
        self,
        control: Operations,
        worth: Array,
        most: int,
        candidates: float,
        *,
        counts_operations: bool = True,
        isolation: Sequence[int] = (),
        locked: Sequence[int] = (),
    ) -> None:
        zones, self.control, self.most, self.counts_operations = (
            control.zones,
            control,
            most,
            counts_operations,
        )
        self.graph, self.forest = zones.graph, new_forest(zones.graph, zones.is_open)
        self.forest.is_open[list(isolation)] = True
        is_free = np.ones(len(zones.edges), dtype=bool)
        is_free[list(locked)] = False
        may_close = control.may_close & is_free
        is_dark, is_stranded = self._dark([]), self._dark(np.flatnonzero(may_close))
        self.floor, self.whole = float(worth @ is_stranded), max(1.0, float(worth.sum()))
        self.is_complete = len(zones.edges) <= _SMALL_GRAPH  # whether no state was passed over
        may_open = (
            zones.is_movable & is_free & (self.is_complete | (control.twin[:-1] < np.arange(len(is_free))))
        )
        self._moves = max(_FEWEST_MOVES, int(candidates / _PARENTS_PER_WIDTH / 2))
        ties = self._nearest(np.flatnonzero(may_close), is_dark & (worth > 0), max(4, self._moves // 16))
        self.rules = Rules(
            may_open | may_close,
            zones.is_movable & is_free,
            control.may_parallel,
            control.keys,
            worth,
            ~is_dark & (control.buses > 0),
            control.buses,
            ties,
        )
        self._candidates, self._seen = candidates, {0}
        self.width, self._dropped = _WIDEST, np.inf  # the fewest operations of a state that left the beam

    def _dark(self, edges: Any) -> Array:
        is_dark = np.empty((1, self.graph.vertices), dtype=bool)
        mark_dark(self.graph, self.forest, indices([[*edges, ABSENT]]), is_dark)
        return is_dark[0]

    def _nearest(self, ties: Array, is_cut_off: Array, count: int) -> Array:
        """All the ties at what is cut off, and that many more."""
        graph = self.graph
        if len(ties) <= count or not is_cut_off.any():
            return indices(ties)
        is_inner = (graph.tail != GRID) & (graph.head != GRID)
        edges = coo_matrix(
            (np.ones(is_inner.sum()), (graph.tail[is_inner], graph.head[is_inner])), (graph.vertices,) * 2
        )
        hops = csgraph.dijkstra(edges, False, np.flatnonzero(is_cut_off), unweighted=True, min_only=True)
        distance = np.minimum(hops[graph.tail[ties]], hops[graph.head[ties]])
        self.is_complete = False
        return indices(ties[np.argsort(distance, kind="stable")[: count + (distance <= 1).sum()]])

    @property
    def best(self) -> Array:
        return self._pool.flips[self._best_row(self._pool)]

    def best_by_operations(self) -> list[Array]:
        levels = (self._pool[self._pool.operations == count] for count in np.unique(self._pool.operations))
        return [level.flips[self._best_row(level)] for level in levels]

    @staticmethod
    def _best_row(states: _States) -> int:
        return int(np.lexsort((states.objective, states.violation))[0])

    @property
    def supplies_all(self) -> bool:
        """Whether the best state keeps the limits, and leaves dark only what no tie reaches."""
        best = self._best_row(self._pool)
        spent = self._pool.operations[best] * self.counts_operations
        return bool(
            self._pool.violation[best] == 0
            and self._pool.objective[best] - spent < self.floor + LEAST_WORTH - 0.5
        )

    def search(self) -> Scoring:
        """Yields states, and is sent their scores."""
        self._pool = parents = yield from self._scored(
            np.full((1, max(1, self.most)), ABSENT), np.zeros(1, dtype=int)
        )
        while len(parents.flips):
            parents.is_expanded[:] = True
            flips, operations, kind = self._successors(parents)
            children = yield from self._scored(flips, operations)
            picked = np.flatnonzero(kind == PICK_UP)
            picked = picked[self._strain(children[picked]) >= LEAST_WORTH]
            order = np.lexsort((children.violation[picked], children.objective[picked].round()))
            children.is_expanded[forced := picked[order[: 2 * self.width]]] = True
            self._pool = self._pruned(self._pool + children)
            parents = self._next_level() if not len(forced) else children[forced]
        yield from self._try_other_ends()

    def _scored(self, flips: Array, operations: Array) -> Generator[Array, Scores, _States]:
        objective = violation = np.zeros(0)
        if len(flips):
            scores = yield flips
            objective, violation = scores.objective, scores.violation
        self._candidates -= len(flips)
        return _States(flips, operations, objective, violation, np.zeros(len(flips), dtype=bool))

    def _strain(self, states: _States) -> Array:
        """Infinite beyond the limits; within them, the surcharge for standing violations."""
        is_dark = np.empty((len(states.flips), self.graph.vertices), dtype=bool)
        mark_dark(self.graph, self.forest, indices(states.flips), is_dark)
        rest = states.objective - states.operations * self.counts_operations - is_dark @ self.rules.worth
        return np.where(states.violation > 0, np.inf, rest)

    def _useful_operations(self) -> int:
        pool = self._pool
        best = self._best_row(pool)
        most = min(self.most, pool.operations[best] + (_PATIENCE if self._candidates > 0 else 2))
        if pool.violation[best] == 0 and self.counts_operations:
            most = min(most, pool.objective[best] - self.floor + 0.5)
        return int(most)

    def _next_level(self) -> _States:
        pool, most = self._pool, self._useful_operations()
        # A state at the cap can still shift one of its own open points, unless all is supplied.
        waiting = ~pool.is_expanded & (pool.operations <= most - self.supplies_all)
        rows = np.flatnonzero(waiting & (pool.operations == pool.operations.min(where=waiting, initial=most)))
        pool.is_expanded[rows] = True
        return pool[rows]

    def _successors(self, parents: _States) -> tuple[Array, Array, Array]:
        strain, most, supplies_all = self._strain(parents), self._useful_operations(), self.supplies_all
        is_stressed = strain >= LEAST_WORTH
        transfers = is_stressed | (supplies_all & (strain > 1))
        intents = indices(
            np.column_stack([is_stressed & (not supplies_all), transfers, np.full(len(transfers), -1)])
        )
        states, parts = indices(parents.flips), []
        for _ in range(_LONGEST_APPROACH + 1):
            found = self._listed(states, intents, most)
            parts.append(
                [
                    each[self._shortlist(found)]
                    for each in (found.state, found.operations, found.kind, found.key)
                ]
            )
            leads_on = np.flatnonzero(found.kind == APPROACH)[: self._moves * len(parents.flips)]
            if not len(leads_on):
                break
            states, intents = found.state[leads_on], intents[found.parent[leads_on]]
            intents[:, 2] = found.subject[leads_on]
        flips, operations, kind, key = map(np.concatenate, zip(*parts, strict=True))
        fresh = {each: row for row, each in enumerate(key.tolist()) if each not in self._seen}
        self._seen.update(fresh)
        if is_stressed.any():  # what is left must last for the numbers of operations to come
            per_parent = max(_FEWEST_MOVES, len(key) / len(is_stressed))
            self.width = int(np.clip(self._candidates / per_parent / _PARENTS_PER_WIDTH, 1, self.width))
        rows = indices(list(fresh.values()))
        return flips[rows], operations[rows], kind[rows]

    def _listed(self, states: Array, intents: Array, most: int) -> Successors:
        room = 128 * len(states)
        while True:
            out = new_successors(room, states.shape[1])
            if (
                count := list_successors(self.graph, self.rules, self.forest, states, intents, most, out)
            ) <= room:
                return Successors(*(each[:count] for each in out))
            room = count

    def _shortlist(self, found: Successors) -> Array:
        """Of too many moves of one kind from one state: those that move most, and a spread of the rest."""
        is_kept, group = found.kind != APPROACH, 4 * found.parent + found.kind
        for crowded in np.flatnonzero(np.bincount(group) > self._moves):
            rows = np.flatnonzero((group == crowded) & is_kept)
            if len(rest := rows[np.argsort(-found.worth[rows], kind="stable")][self._moves // 2 :]):
                is_kept[rest], self.is_complete = False, False
                is_kept[rest[np.linspace(0, len(rest) - 1, self._moves // 2).astype(int)]] = True
        return is_kept

    def _pruned(self, pool: _States) -> _States:
        """For each number of operations: the best within the limits, and by each price beyond them."""
        if len(pool.flips) <= self.width:
            return pool
        is_broken = pool.violation > 0
        violation = np.nan_to_num(pool.violation, posinf=1e30)
        usual = np.median(violation[is_broken]) if is_broken.any() else 1.0
        objective = np.nan_to_num(pool.objective, posinf=1e30) / self.whole
        group, rank = 2 * pool.operations + is_broken, np.full(len(is_broken), np.inf)
        for turn, price in enumerate(_PRICES):
            cost = (objective + price * violation / usual).round(4)  # operations and loss are no matter here
            order = np.lexsort((objective, violation, cost, group))
            place = np.arange(len(order)) - np.searchsorted(group[order], group[order])
            rank[order] = np.minimum(rank[order], place + turn / len(_PRICES))
        order = np.lexsort((rank, group))
        is_kept = np.arange(len(order)) - np.searchsorted(group[order], group[order]) < self.width
        self._dropped = min(self._dropped, pool.operations[order[~is_kept]].min(initial=10**6))
        return pool[order[is_kept]]

    def _try_other_ends(self) -> Scoring:
        """Each line that the best state opens, at its other switch."""
        while True:
            best = self.best
            slots = np.flatnonzero(self.control.twin[best] != ABSENT)
            flips = np.tile(best, (len(slots), 1))
            flips[np.arange(len(slots)), slots] = self.control.twin[best[slots]]
            flips = flips[self.rules.may_transfer[self.control.twin[best[slots]]]]
            self._pool += yield from self._scored(flips, (flips != ABSENT).sum(axis=1))
            if (self.best == best).all():
                return

    @property
    def is_proven(self) -> bool:
        """Whether every state of as few operations as the best was solved, and the best supplies all."""
        operations = (self.best != ABSENT).sum()
        return (
            self.is_complete and self.supplies_all and self.counts_operations and self._dropped >= operations
        )

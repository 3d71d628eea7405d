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

from ..._utils.arrays import Array, indices
from ...controls.base import ABSENT
from ...controls.operations import Operations
from ...problem.scenarios.outage import LEAST_WORTH
from ...search.scores import Scores
from ...topology.supply import dark_parts
from ...topology.transfers import (
    APPROACH,
    PICK_UP,
    Rules,
    Successors,
    list_successors,
    new_forest,
    new_successors,
)
from ...topology.wiring import GRID

_FIRST_PARENTS = 80  # about as many states as the first pass expands
_FIRST_WIDTH, _WIDENING, _WIDEST = 2, 3, 500
_FEWEST_MOVES = 12
_SMALL_GRAPH = 150  # edges; up to here a line is opened at each of its ends in turn
_PATIENCE = 4  # operations without a gain
_MOST_IDLE_ROUNDS = 12
_SHARE_FOR_FEWER = 0.4  # of the candidates, kept to look for the same supply in fewer operations
_LONGEST_APPROACH = 3
_PRICES = (0.0, 1.0)  # of a usual violation, in all that was cut off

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
        is_dark, is_stranded = self.dark_zones([]), self.dark_zones(np.flatnonzero(may_close))
        self.floor, self.whole = float(worth @ is_stranded), max(1.0, float(worth.sum()))
        self.is_complete = len(zones.edges) <= _SMALL_GRAPH  # whether no state was passed over
        may_open = (
            zones.is_movable & is_free & (self.is_complete | (control.twin[:-1] < np.arange(len(is_free))))
        )
        self._moves = max(_FEWEST_MOVES, int(candidates / _FIRST_PARENTS))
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
        self._candidates, self._reserve, self._seen = candidates, _SHARE_FOR_FEWER * candidates, {0}
        self._score, self._idle_rounds = np.inf, 0
        self.width, self._brood = _FIRST_WIDTH, 1.0  # the most successors that a state has had
        self._is_finished = False
        self._dropped = self.most + 1  # the fewest operations of a state that left the pool

    def dark_zones(self, edges: Any) -> Array:
        is_dark, part = dark_parts(self.graph, self.forest.is_open, indices([edges]))
        return is_dark[0, part]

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
        rows = np.flatnonzero(states.violation == states.violation.min())
        return int(rows[states.objective[rows].argmin()])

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
        """Yields states, and is sent their scores. The beam widens for as long as the candidates last."""
        start = np.full((1, max(1, self.most)), ABSENT)
        self._pool = parents = yield from self._scored(start, np.zeros(1, dtype=int))
        parents.is_expanded[:] = True
        while len(parents.flips):
            flips, operations, kind = self._successors(parents)
            children = yield from self._scored(flips, operations)
            picked = np.flatnonzero(kind == PICK_UP)
            picked = picked[self._strain(children[picked]) >= LEAST_WORTH] if len(picked) else picked
            order = np.lexsort((children.violation[picked], children.objective[picked].round()))
            children.is_expanded[forced := picked[order[: self._affordable(2 * self.width)]]] = True
            self._pool += children
            parents = children[forced] if len(forced) else self._next_level()
        yield from self._try_other_ends()
        self._is_finished = True

    def _affordable(self, parents: int) -> int:
        """The first pass goes on past the budget for as long as it makes clear progress."""
        best = self._best_row(self._pool)
        score = self._pool.objective[best] / self.whole + min(self._pool.violation[best], 1e6)
        self._idle_rounds, self._score = (
            (0, score) if score < self._score - 0.01 else (self._idle_rounds + 1, self._score)
        )
        if self.width == _FIRST_WIDTH and self._idle_rounds < _MOST_IDLE_ROUNDS:
            return parents
        return int(np.clip(self._candidates / self._brood, 0, parents))

    def _scored(self, flips: Array, operations: Array) -> Generator[Array, Scores, _States]:
        objective = violation = np.zeros(0)
        if len(flips):
            scores = yield flips
            objective, violation = scores.objective, scores.violation
        self._candidates -= len(flips)
        return _States(flips, operations, objective, violation, np.zeros(len(flips), dtype=bool))

    def _strain(self, states: _States) -> Array:
        """Infinite beyond the limits; within them, the surcharge for standing violations."""
        is_dark, part = dark_parts(self.graph, self.forest.is_open, indices(states.flips))
        dark_worth = is_dark @ np.bincount(part, self.rules.worth, is_dark.shape[1])
        rest = states.objective - states.operations * self.counts_operations - dark_worth
        return np.where(states.violation > 0, np.inf, rest)

    def _useful_operations(self) -> int:
        pool = self._pool
        best = self._best_row(pool)
        most = min(self.most, pool.operations[best] + _PATIENCE)
        if self._candidates < self._reserve and self.width > _FIRST_WIDTH:
            most = pool.operations[best] - 1
        if pool.violation[best] == 0 and self.counts_operations:
            most = min(most, pool.objective[best] - self.floor + 0.5)
        return int(most)

    def _next_level(self) -> _States:
        """The states of the fewest operations that are in the beam and have not been expanded."""
        self._pool, place = self._ranked(self._pool)
        # A state at the cap can still shift one of its own open points, unless all is supplied.
        pool, most = self._pool, self._useful_operations() - self.supplies_all
        is_open = ~pool.is_expanded & (pool.operations <= most)
        while (
            not (waiting := is_open & (place < self.width)).any() and is_open.any() and self._candidates > 0
        ):
            self.width *= _WIDENING
        rows = np.flatnonzero(waiting & (pool.operations == pool.operations.min(where=waiting, initial=most)))
        pool.is_expanded[rows := rows[: self._affordable(len(rows))]] = True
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
        self._brood = max(self._brood, len(fresh) / len(parents.flips))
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

    def _ranked(self, pool: _States) -> tuple[_States, Array]:
        """The states worth keeping, each with its place among those of as many operations.

        Those that break the limits have places of their own, taken in turn from three lists: the near misses
        that would beat the best state of their number, and the cheapest at two prices of a violation.
        """
        is_broken, violation = pool.violation > 0, np.minimum(pool.violation, 1e30)
        objective = np.minimum(pool.objective, 1e30) / self.whole
        to_beat = np.full(self.most + 3, np.inf)
        np.minimum.at(to_beat, pool.operations[~is_broken], objective[~is_broken])
        to_beat = np.minimum.accumulate(to_beat)[pool.operations + 2]
        usual = np.median(violation[is_broken]) if is_broken.any() else 1.0
        costs = [
            is_broken & (objective >= to_beat),
            *((objective + price * violation / usual).round(4) for price in _PRICES),
        ]
        group, rank = 2 * pool.operations + is_broken, np.full(len(is_broken), np.inf)
        first = np.searchsorted(in_order := np.sort(group), in_order)
        place = np.arange(len(group)) - first
        for turn, cost in enumerate(costs):
            order = np.lexsort((objective, violation, cost, group))
            rank[order] = np.minimum(rank[order], place + turn / len(costs))
        order, is_kept = np.lexsort((rank, group)), place < _WIDEST
        self._dropped = pool.operations[order[~is_kept]].min(initial=self._dropped)
        return pool[order[is_kept]], place[is_kept]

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
        if not self._is_finished:
            return False
        pool, operations = self._pool, (self.best != ABSENT).sum()
        is_done = self._dropped >= operations and pool.is_expanded[pool.operations < operations].all()
        return self.is_complete and self.supplies_all and self.counts_operations and is_done

"""Searches a restoration by its number of operations, with a beam of the best states at each number.

A state that keeps the limits grows by picking up what has no supply. That mostly takes on too much, so each
such successor is mended at once, by shedding or transferring load. A state that breaks the limits grows in
those ways too. The beam widens for as long as its budget of candidates lasts.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from ..._utils.arrays import Array, indices
from ...controls.base import ABSENT
from ...problem.scenarios.outage import LEAST_WORTH, squeezed
from ...topology.outages import Outage, Switchboard
from ...topology.transfers import (
    APPROACH,
    PARALLEL,
    PICK_UP,
    SHED,
    TRANSFER,
    Rules,
    Successors,
    list_successors,
    new_forest,
    new_successors,
)
from .shortlist import NEAR_MISS, places, rank_by_size, rank_sheddings, rank_transfers
from .trial import Trial

# These were tuned on all outages of mv_oberrhein and lv_schutterwald, against a search with 100 times the budget.
_FIRST_WIDTH, _WIDENING, _WIDEST = 2, 3, 500
_MOVES = 6  # of each kind from one state, where there are too many to solve all
_BLIND_MOVES = 24  # the same, where their headroom cannot be estimated
_WHOLE_BATCH = 0.04  # a batch of at most this share of the budget is solved whole
_FURTHER_TIES = 12  # beyond those at the part that is cut off
_SMALL_GRAPH = 150  # edges; up to here a line is opened at each of its ends in turn
_PATIENCE = 4  # operations without a gain
_MOST_IDLE_ROUNDS = 12
_SHARE_FOR_FEWER = 0.4  # of the candidates, kept to look for the same supply in fewer operations
_LONGEST_APPROACH = 3
_PRICES = (0.0, 1.0)  # of a usual violation, in all that was cut off
_LOOP_COST = 5.0  # in operations: protection is set for radial operation, so a closed loop is a last resort


@dataclass
class States:
    """Solved restorations. A cost is in operations: each zone's worth, the operations, and the loops."""

    flips: Array
    operations: Array
    lost: Array  # the worth of the zones without supply
    loops: Array  # that stay closed
    cost: Array  # with a fraction for the objective, which decides among equals
    violation: Array
    is_expanded: Array

    def __getitem__(self, rows: Array) -> States:
        return States(*(each[rows] for each in vars(self).values()))

    def __add__(self, other: States) -> States:
        return States(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def best_row(self) -> int:
        rows = np.flatnonzero(self.violation == self.violation.min())
        return int(rows[self.cost[rows].argmin()])


class RestorationBeam:
    """The search for one outage. ``worth`` is by zone, and ``candidates`` is how many it may solve."""

    def __init__(
        self, board: Switchboard, outage: Outage, worth: Array, trial: Trial, most: int, candidates: float
    ) -> None:
        zones, self._board, self._outage, self._trial = board.zones, board, outage, trial
        self._graph, self._forest = zones.graph, new_forest(zones.graph, outage.is_open)
        self._most, self._budget, self._candidates = most, candidates, candidates
        self._floor, self._whole = float(worth @ outage.is_stranded), max(1.0, float(worth.sum()))
        self._is_complete = len(zones.edges) <= _SMALL_GRAPH  # whether no state was passed over
        may_close, may_move = board.may_close & ~outage.is_locked, zones.is_movable & ~outage.is_locked
        is_first_end = board.twin[:-1] < np.arange(len(may_move))
        self._rules = Rules(
            may_open=may_move & (self._is_complete | is_first_end) | may_close,
            may_transfer=may_move,
            may_parallel=board.is_standby | ~zones.is_movable,
            key=board.keys,
            worth=worth,
            is_protected=outage.keeps_supply,
            buses=board.buses,
            ties=self._nearest(np.flatnonzero(may_close), outage.is_cut_off & ~outage.is_stranded),
        )
        self.pool = States(np.zeros((0, most), dtype=np.int64), *np.zeros((6, 0)))
        self._seen: set[int] = set()
        self._progress, self._idle_rounds = np.inf, 0
        self._width, self._most_successors = _FIRST_WIDTH, 1.0
        self._is_finished = False
        self._fewest_dropped = most + 1  # the fewest operations of a state that left the pool

    def _nearest(self, ties: Array, is_cut_off: Array) -> Array:
        """Return all the ties at what is cut off, and the nearest of the others."""
        graph = self._graph
        if len(ties) <= _FURTHER_TIES or not is_cut_off.any():
            return indices(ties)
        hops = csgraph.dijkstra(
            self._board.neighbours, False, np.flatnonzero(is_cut_off), unweighted=True, min_only=True
        )
        distance = np.minimum(hops[graph.tail[ties]], hops[graph.head[ties]])
        self._is_complete = False
        return indices(ties[np.argsort(distance, kind="stable")[: _FURTHER_TIES + (distance <= 1).sum()]])

    def search(self, start: Array, is_enough: Callable[[Array], bool] | None = None) -> None:
        """Search on from a state, given by the edges that it flips. ``pool`` holds what is found so far.

        ``is_enough`` is asked of the zones that the best state within the limits leaves unsupplied.
        """
        flips = np.append(start, np.full(max(1, self._most) - len(start), ABSENT))[None]
        lost = np.array([self._rules.worth @ self._unsupplied(start)])
        self._seen.add(int(np.bitwise_xor.reduce(self._rules.key[start])))
        self.pool = parents = self._solved(indices(flips), lost, np.zeros(1))
        if not len(start) and parents.violation[0] > 0:  # the outage itself overloads the grid
            self._rules.may_parallel[:] = True
        parents.is_expanded[:] = True
        while len(parents.flips):
            children, kind = self._children(parents)
            picked = np.flatnonzero((kind == PICK_UP) & (children.violation > 0))
            order = np.lexsort((children.violation[picked], children.cost[picked].round()))
            children.is_expanded[mended := picked[order[: self._affordable(2 * self._width)]]] = True
            self.pool += children
            if (
                is_enough
                and self.pool.violation[best := self.pool.best_row()] == 0
                and is_enough(self._unsupplied(self.pool.flips[best]))
            ):
                return
            parents = children[mended] if len(mended) else self._next_level()
        self._try_other_ends()
        self._is_finished = True

    def _unsupplied(self, flips: Array) -> Array:
        is_open = self._outage.is_open.copy()
        is_open[flips[flips != ABSENT]] ^= True
        return self._board.unsupplied(is_open) & self._outage.is_cut_off

    def _solved(self, flips: Array, lost: Array, loops: Array) -> States:
        scores, operations = self._trial.score(flips), (flips != ABSENT).sum(axis=1)
        among_equals = squeezed(scores.objective / self._trial.model.objective_size).clip(max=0.5)
        cost = lost + operations + _LOOP_COST * loops + among_equals
        self._candidates -= len(flips)
        return States(
            flips, operations, lost, loops, cost, scores.violation, np.zeros(len(flips), dtype=bool)
        )

    def _supplies_all(self, best: int) -> bool:
        """Say whether the pool's best state keeps the limits, and loses only what no tie reaches."""
        return bool(self.pool.violation[best] == 0 and self.pool.lost[best] < self._floor + LEAST_WORTH / 2)

    def _affordable(self, parents: int) -> int:
        """Return how many of some states to expand. The first pass outlasts the budget while it makes progress."""
        best = self.pool.best_row()
        progress = self.pool.cost[best] / self._whole + min(self.pool.violation[best], 1e6)
        self._idle_rounds += 1
        if progress < self._progress - 0.01:
            self._idle_rounds, self._progress = 0, progress
        if self._width == _FIRST_WIDTH and self._idle_rounds < _MOST_IDLE_ROUNDS:
            return parents
        return int(np.clip(self._candidates / self._most_successors, 0, parents))

    def _useful_operations(self, best: int) -> int:
        pool = self.pool
        most = min(self._most, pool.operations[best] + _PATIENCE)
        if (
            self._candidates < _SHARE_FOR_FEWER * self._budget
            and self._width > _FIRST_WIDTH
            and self._most > 5
        ):
            most = pool.operations[best] - 1
        if pool.violation[best] == 0:
            most = min(most, pool.cost[best] - self._floor + 0.5)
        return int(most)

    def _next_level(self) -> States:
        """Return the states of the fewest operations that are in the beam and have not been expanded."""
        place = self._prune()
        pool, best = self.pool, self.pool.best_row()
        # A state at the cap can still shift one of its own open points, unless all is supplied.
        most = self._useful_operations(best) - self._supplies_all(best)
        is_open = ~pool.is_expanded & (pool.operations <= most)
        while (
            not (waiting := is_open & (place < self._width)).any() and is_open.any() and self._candidates > 0
        ):
            self._width *= _WIDENING
        rows = np.flatnonzero(waiting & (pool.operations == pool.operations.min(where=waiting, initial=most)))
        pool.is_expanded[rows := rows[: self._affordable(len(rows))]] = True
        return pool[rows]

    def _children(self, parents: States) -> tuple[States, Array]:
        """Solve the successors of some states that are new and promising, and return them with their kinds."""
        best = self.pool.best_row()
        is_broken = parents.violation > 0
        sheds = is_broken & (not self._supplies_all(best))
        found = self._successors(parents.flips, sheds, is_broken, self._useful_operations(best))
        lost = parents.lost[found.parent] + np.select(
            [found.kind == SHED, found.kind == PICK_UP], [found.worth, -found.worth]
        )
        # To shed more than a state of as few operations that keeps the limits can never win.
        is_useful = (found.kind != SHED) | (lost <= self._least_lost()[found.operations] + 1e-6)
        rows = np.flatnonzero(is_useful)
        if len(rows) > _WHOLE_BATCH * self._budget:
            rows, self._is_complete = rows[self._shortlist(parents, found.only(rows))], False
        fresh = {
            key: row
            for row, key in zip(rows.tolist(), found.key[rows].tolist(), strict=True)
            if key not in self._seen
        }
        self._seen.update(fresh)
        self._most_successors = max(self._most_successors, len(fresh) / len(parents.flips))
        found, lost = found.only(rows := indices(list(fresh.values()))), lost[rows]
        loops = parents.loops[found.parent] + (
            (found.kind == PARALLEL) & ~self._board.is_standby[found.closes]
        )
        return self._solved(found.state, lost, loops), found.kind

    def _least_lost(self) -> Array:
        """Return, by number of operations, the least worth that a state within the limits loses with as few."""
        pool, least = self.pool, np.full(self._most + 1, np.inf)
        np.minimum.at(least, pool.operations[pool.violation == 0], pool.lost[pool.violation == 0])
        return np.minimum.accumulate(least)

    def _successors(self, states: Array, sheds: Array, transfers: Array, most: int) -> Successors:
        """List the moves from some states. An approach through a dead part is followed by the ties beyond it."""
        intents = indices(np.column_stack([sheds, transfers, np.full(len(states), -1)]))
        parent, parts = np.arange(len(states)), []
        for _ in range(_LONGEST_APPROACH + 1):
            found = self._listed(indices(states), intents, most)
            parts.append(found._replace(parent=parent[found.parent]))
            leads_on = np.flatnonzero(found.kind == APPROACH)[: _BLIND_MOVES * len(sheds)]
            if not len(leads_on):
                break
            states, intents, parent = (
                found.state[leads_on],
                intents[found.parent[leads_on]],
                parts[-1].parent[leads_on],
            )
            intents[:, 2] = found.subject[leads_on]
        if len(parts) == 1:
            return parts[0]
        found = Successors(*map(np.concatenate, zip(*parts, strict=True)))
        return found.only(found.kind != APPROACH)

    def _listed(self, states: Array, intents: Array, most: int) -> Successors:
        room = 512 * len(states)
        while True:
            out = new_successors(room, states.shape[1])
            count = list_successors(self._graph, self._rules, self._forest, states, intents, most, out)
            if count <= room:
                return out.only(slice(count))
            room = count

    def _shortlist(self, parents: States, found: Successors) -> Array:
        """Return whether to solve each move. Its headroom rules out most, where it can be estimated."""
        is_shed, is_transfer = found.kind == SHED, found.kind == TRANSFER
        moves, count = np.flatnonzero(is_shed | is_transfer), len(parents.flips)
        rank, no_edge = np.zeros(len(is_shed)), np.full(count, ABSENT)
        if not len(moves):
            return rank == 0
        estimates = self._trial.estimate(
            parents.flips,
            np.append(np.arange(count), found.parent[moves]),
            np.append(no_edge, found.closes[moves]),
            np.append(no_edge, found.opens[moves]),
        )
        excess, parent_excess = np.full(len(rank), np.nan), estimates[found.parent]
        excess[moves] = estimates[count:]
        # Where the estimate sees no violation, a limit that it does not know is broken.
        is_known = ~np.isnan(excess) & (parent_excess > 0)
        at = np.flatnonzero(is_known & is_shed)
        rank[at] = rank_sheddings(found.parent[at], found.worth[at], excess[at], parent_excess[at]) * 3
        at = np.flatnonzero(is_known & is_transfer)
        rank[at] = rank_transfers(
            found.parent[at], found.closes[at], found.worth[at], excess[at], parent_excess[at]
        )
        rank[at[excess[at] <= NEAR_MISS]] /= 8  # the objective decides among these, so more of them count
        if len(at := moves[~is_known[moves]]):
            by_size = rank_by_size(2 * found.parent[at] + is_shed[at], found.worth[at], _BLIND_MOVES)
            rank[at] = by_size * _MOVES / _BLIND_MOVES
        return rank < _MOVES

    def _prune(self) -> Array:
        """Drop the states that rank too low, and return each other's place among those of as many operations.

        Those that break the limits have places of their own, taken in turn from three lists: the near misses
        that would beat the best state of their number, and the cheapest at two prices of a violation.
        """
        pool = self.pool
        is_broken, violation, cost = (
            pool.violation > 0,
            np.minimum(pool.violation, 1e30).round(7),
            pool.cost / self._whole,
        )
        to_beat = np.full(self._most + 3, np.inf)
        np.minimum.at(to_beat, pool.operations[~is_broken], cost[~is_broken])
        to_beat = np.minimum.accumulate(to_beat)[pool.operations + 2]
        usual = np.median(violation[is_broken]) + 1e-7 if is_broken.any() else 1.0
        lists = [
            is_broken & (cost >= to_beat),
            *((cost + price * violation / usual).round(4) for price in _PRICES),
        ]
        group = 2 * pool.operations + is_broken
        rank = np.min(
            [places(group, key, violation, cost) + turn / len(lists) for turn, key in enumerate(lists)],
            axis=0,
        )
        place = places(group, rank)
        is_kept = place < _WIDEST
        self._fewest_dropped = pool.operations[~is_kept].min(initial=self._fewest_dropped)
        order = np.lexsort((place, group))
        self.pool = pool[order := order[is_kept[order]]]
        return place[order]

    def _try_other_ends(self) -> None:
        """Open each line that the best state opens at its other switch instead, while that gains."""
        twin = self._board.twin
        while True:
            best = self.pool[np.array([row := self.pool.best_row()])]
            own = best.flips[0]
            slots = np.flatnonzero((twin[own] != ABSENT) & self._rules.may_transfer[twin[own]])
            flips = np.tile(own, (len(slots), 1))
            flips[np.arange(len(slots)), slots] = twin[own[slots]]
            self.pool += self._solved(flips, best.lost.repeat(len(slots)), best.loops.repeat(len(slots)))
            if self.pool.best_row() == row:
                return

    @property
    def is_proven(self) -> bool:
        """Whether the best state supplies all that a tie reaches, and all of as few operations were solved."""
        pool, best = self.pool, self.pool.best_row()
        operations = pool.operations[best]
        is_done = self._fewest_dropped >= operations and pool.is_expanded[pool.operations < operations].all()
        return bool(self._is_finished and self._is_complete and self._supplies_all(best) and is_done)

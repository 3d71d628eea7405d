"""Searches a restoration by its number of operations, with a beam of the best states at each number.

A state that keeps the limits grows by picking up what has no supply. That mostly takes on too much, so each
such successor is mended at once, by shedding or transferring load. A state that breaks the limits grows in
those ways too. Their headroom rules out most of those moves before any is solved. The beam widens for as
long as its budget of candidates lasts.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._utils.arrays import Array
from ...topology.outages import Outage, Switchboard
from ...topology.transfers import PICK_UP, SHED, Successors
from .moves import lost_after
from .shortlist import ExcessEstimates
from .state_search import WHOLE_BATCH, StateSearch
from .states import States
from .trial import Trial

# These were tuned on all outages of mv_oberrhein and lv_schutterwald, to lose least load in a given time.
_FIRST_WIDTH, _WIDENING, _WIDEST = 4, 4, 500
_NARROWER = 4  # the beam is narrower by this for states that have no operation left to gain by
_FEWEST_SUCCESSORS = 12  # that the budget reckons with for each state
_DOUBLE_SHEDDING_SHARE = 0.5  # of the budget: so many more states are solved in order to shed in two places
_PATIENCE = 4  # operations without a gain
_MOST_IDLE_ROUNDS = 12
_SHARE_FOR_FEWER = 0.4  # of the budget, kept to look for the same supply in fewer operations if they are many
_MANY_OPERATIONS = 6
_SAME_WORTH = 1e-6


class RestorationBeam(StateSearch):
    """Searches for the restoration of one outage that loses least, and then takes fewest operations."""

    def __init__(
        self, board: Switchboard, outage: Outage, worth: Array, trial: Trial, most: int, budget: float
    ) -> None:
        super().__init__(board, outage, worth, trial, most, budget)
        self._total_worth = max(1.0, float(worth.sum()))
        self._for_double_shedding, self._their_least_lost = States.none(most), np.zeros(0)
        self._width, self._successors_each = _FIRST_WIDTH, 1.0
        self._progress, self._idle_rounds = np.inf, 0
        self._is_finished, self._has_skipped_moves = False, not self._moves.is_complete
        self._fewest_dropped = most + 1  # the fewest operations of a state that left the pool

    def search(self, start: Array, is_enough: Callable[[Array], bool] | None = None) -> None:
        """Search on from a state, given by the edges that it flips.

        ``is_enough`` is asked of the zones that the best state within the limits leaves unsupplied.
        """
        parents = self._begin_at(start)
        while len(parents):
            overloaded = self._expand(parents)
            pool, best = self.pool, self.pool.best_row()
            if is_enough and not pool.violation[best] and is_enough(self._unsupplied(pool.edges(best))):
                return
            self._note_progress(best)
            parents = overloaded + self._next_in_beam(may_widen=not len(overloaded))
        self._shed_in_two_places()
        self._try_other_ends()
        self._is_finished = True

    @property
    def has_fallen_short(self) -> bool:
        """Say whether the search has ended without a state that keeps the limits and supplies all."""
        return self._is_finished and not self._supplies_all(self.pool.best_row())

    @property
    def least_violation_with_full_supply(self) -> float:
        return float(self.pool.violation[self._has_full_supply(self.pool)].min(initial=np.inf))

    def adopt(self, states: States) -> None:
        """Add states that another search has found, which may have put another worth on the zones."""
        lost = np.array([self._worth @ self._unsupplied(states.edges(row)) for row in range(len(states))])
        self.pool += replace(states, lost=lost, cost=states.cost - states.lost + lost)
        self._has_skipped_moves = True
        self._try_other_ends()

    def _supplies_all(self, best: int) -> bool:
        """Say whether the pool's best state keeps the limits, and loses only what no tie reaches."""
        return bool(self.pool.violation[best] == 0 and self._has_full_supply(self.pool)[best])

    def _expand(self, parents: States) -> States:
        """Add the promising successors of some states to the pool, and return the pick-ups to mend."""
        best, is_broken = self.pool.best_row(), parents.violation > 0
        sheds = is_broken & (not self._supplies_all(best))
        found = self._moves.after(parents.flips, sheds, is_broken, self._useful_operations(best))
        # To shed more than a state of as few operations that keeps the limits can never win.
        to_beat = self.pool.least_within_limits(self.pool.lost)[found.operations] + _SAME_WORTH
        found = found.only((found.kind != SHED) | (lost_after(parents.lost, found) <= to_beat))
        if len(found.kind) > WHOLE_BATCH * self._budget:
            estimates, self._has_skipped_moves = ExcessEstimates(self._trial, parents, found), True
            least_lost = estimates.least_lost()
            has_room = (parents.operations + 2 <= self._most) & (least_lost < np.inf)
            self._for_double_shedding += parents[has_room]
            self._their_least_lost = np.append(self._their_least_lost, least_lost[has_room])
            found = found.only(estimates.shortlist(self._most))
        found = self._unseen(found)
        self._successors_each = max(_FEWEST_SUCCESSORS, len(found.key) / len(parents))
        children = self._solved_successors(parents, found)
        picked = np.flatnonzero((found.kind == PICK_UP) & (children.violation > 0))
        order = np.lexsort(
            (children.violation[picked], children.cost[picked].round(), is_broken[found.parent[picked]])
        )
        children.is_expanded[overloaded := picked[order[: self._affordable(2 * self._width)]]] = True
        self.pool += children
        return children[overloaded]

    def _note_progress(self, best: int) -> None:
        progress = self.pool.cost[best] / self._total_worth + min(self.pool.violation[best], 1e6)
        self._idle_rounds += 1
        if progress < self._progress - 0.01:
            self._idle_rounds, self._progress = 0, progress

    def _affordable(self, parents: int) -> int:
        """Return how many of some states to expand. The first pass outlasts the budget while it gains."""
        if self._width == _FIRST_WIDTH and self._idle_rounds < _MOST_IDLE_ROUNDS:
            return parents
        return int(np.clip(self._left / self._successors_each, 0, parents))

    def _useful_operations(self, best: int) -> int:
        """Return the most operations with which a state may still beat the pool's best."""
        pool = self.pool
        most = min(self._most, pool.operations[best] + _PATIENCE)
        is_late = self._left < _SHARE_FOR_FEWER * self._budget and self._width > _FIRST_WIDTH
        if is_late and pool.operations[best] >= _MANY_OPERATIONS:
            most = pool.operations[best] - 1
        if pool.violation[best] == 0:
            most = min(most, pool.cost[best] - self._stranded + 0.5)
        return int(most)

    def _next_in_beam(self, may_widen: bool) -> States:
        """Return the states that are in the beam and have not been expanded. If there are none, it widens."""
        place = self.pool.ranks(self._total_worth)
        if not (is_kept := place < _WIDEST).all():
            self._fewest_dropped = self.pool.operations[~is_kept].min(initial=self._fewest_dropped)
            self.pool, place = self.pool[is_kept], place[is_kept]
        pool, best = self.pool, self.pool.best_row()
        # A state at the cap can still shift one of its own open points, unless all is supplied.
        is_open = ~pool.is_expanded & (
            pool.operations <= self._useful_operations(best) - self._supplies_all(best)
        )
        place = place * np.where(pool.operations + (pool.violation == 0) >= self._most, _NARROWER, 1)
        while may_widen and self._left > 0 and is_open.any() and place[is_open].min() >= self._width:
            self._width *= _WIDENING
        rows = np.flatnonzero(is_open & (place < self._width))
        rows = rows[np.lexsort((pool.operations[rows], place[rows]))][: self._affordable(len(rows))]
        pool.is_expanded[rows] = True
        return pool[rows]

    def _shed_in_two_places(self) -> None:
        """Try every first shedding from the most promising states, each with the second ones that serve.

        Which two sections together just fit a limit is a matter of their sizes, which no ranking foresees.
        """
        best, order = self.pool.best_row(), np.argsort(self._their_least_lost, kind="stable")
        to_beat = self.pool.lost[best] - _SAME_WORTH
        states = self._for_double_shedding[order[self._their_least_lost[order] < to_beat]]
        if self.pool.violation[best] or self._supplies_all(best) or not len(states):
            return

        def sheddings(states: States) -> Successors:
            everyone = np.ones(len(states), dtype=bool)
            found = self._moves.after(states.flips, everyone, ~everyone, self._most)
            return found.only((found.kind == SHED) & (lost_after(states.lost, found) < to_beat))

        most = int(_DOUBLE_SHEDDING_SHARE * self._budget)
        states = states[np.arange(len(states)) <= most // _FEWEST_SUCCESSORS]
        firsts = self._solved_successors(states, sheddings(states).only(slice(most)))
        self.pool += firsts[firsts.violation == 0]
        if len(firsts := firsts[firsts.violation > 0]):
            seconds = sheddings(firsts)
            self.pool += self._solved_successors(
                firsts, seconds.only(ExcessEstimates(self._trial, firsts, seconds).may_keep_limits)
            )

    def _try_other_ends(self) -> None:
        """Open each line that the best state opens at its other switch instead, while that gains."""
        while True:
            best = self.pool.best_row()
            states = self._moves.at_other_ends(self.pool.flips[best])
            same = np.full(len(states), best)
            self.pool += self._solved(states, self.pool.lost[same], self.pool.loops[same])
            if self.pool.best_row() == best:
                return

    @property
    def is_proven(self) -> bool:
        """Say whether the best state supplies all that a tie reaches, and no shorter one was passed over."""
        pool, best = self.pool, self.pool.best_row()
        operations = pool.operations[best]
        is_done = self._fewest_dropped >= operations and pool.is_expanded[pool.operations < operations].all()
        return bool(
            self._is_finished and not self._has_skipped_moves and self._supplies_all(best) and is_done
        )

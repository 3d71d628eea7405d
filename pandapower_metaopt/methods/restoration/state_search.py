"""Holds what the searches for a restoration share: a pool of solved states, and the moves."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array, indices
from ...controls.base import ABSENT
from ...problem.scenarios.outage import LEAST_WORTH, as_tie_breaker
from ...topology.outages import Outage, Switchboard
from ...topology.transfers import PARALLEL, Successors
from .moves import MoveLister, lost_after
from .states import States
from .trial import Trial

WHOLE_BATCH = 0.04  # of the budget: a batch that is no larger is solved whole. It was tuned with the beam.
_LOOP_COST = 5.0  # in operations: protection is set for radial operation, so a closed loop is a last resort


class StateSearch:
    """Solves the states that may follow one outage, each once.

    ``worth`` is by zone, ``most`` caps the operations, and ``budget`` is how many candidates it may solve.
    """

    def __init__(
        self, board: Switchboard, outage: Outage, worth: Array, trial: Trial, most: int, budget: float
    ) -> None:
        self._board, self._outage, self._worth, self._trial = board, outage, worth, trial
        self._moves, self._most = MoveLister(board, outage, worth), most
        self._budget = self._left = budget
        self._stranded = float(worth @ outage.is_stranded)
        self.pool = States.none(most)  # what has been found so far
        self._seen: set[int] = set()

    def _begin_at(self, start: Array) -> States:
        """Solve the first state, given by the edges that it flips, and return it as the first parent."""
        flips = indices([np.append(start, np.full(self._most - len(start), ABSENT))])
        self._seen.add(int(np.bitwise_xor.reduce(self._board.keys[start])))
        self.pool = self._solved(flips, np.array([self._worth @ self._unsupplied(start)]), np.zeros(1))
        self.pool.is_expanded[:] = True
        if not len(start) and self.pool.violation[0] > 0:  # the outage itself overloads the grid
            self._moves.allow_any_loop()
        return self.pool

    def _unsupplied(self, edges: Array) -> Array:
        is_open = self._outage.is_open.copy()
        is_open[edges] ^= True
        return self._board.unsupplied(is_open) & self._outage.is_cut_off

    def _has_full_supply(self, states: States) -> Array:
        """Say for each state whether it loses only what no tie reaches."""
        return states.lost < self._stranded + LEAST_WORTH / 2

    def _unseen(self, found: Successors) -> Successors:
        """Return those of some successors that have not been solved, and note that they now will be."""
        fresh = {key: row for row, key in enumerate(found.key.tolist()) if key not in self._seen}
        self._seen.update(fresh)
        return found.only(indices(list(fresh.values())))

    def _solved(self, flips: Array, lost: Array, loops: Array) -> States:
        scores, operations = self._trial.score(flips), (flips != ABSENT).sum(axis=1)
        among_equals = as_tie_breaker(scores.objective / self._trial.model.objective_size).clip(max=0.5)
        cost = lost + operations + _LOOP_COST * loops + among_equals
        self._left -= len(flips)
        return States(
            flips, operations, lost, loops, cost, scores.violation, np.zeros(len(flips), dtype=bool)
        )

    def _solved_successors(self, parents: States, found: Successors) -> States:
        closes_loop = (found.kind == PARALLEL) & ~self._board.is_standby[found.closes]
        return self._solved(
            found.state, lost_after(parents.lost, found), parents.loops[found.parent] + closes_loop
        )

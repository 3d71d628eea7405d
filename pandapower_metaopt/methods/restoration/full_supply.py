"""Searches only for a secure restoration, which keeps the limits and supplies all load that ties reach.

The beam spends most of its budget on losing little load, and so can pass over the few secure states of a grid
that is near a limit. This search sheds no load. It picks everything up, and then transfers load from the
states that are nearest to the limits.
"""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array, indices
from ...controls.base import ABSENT
from ...problem.model import Model
from ...problem.scenarios.outage import LEAST_WORTH
from ...topology.outages import Outage, Switchboard
from ...topology.transfers import PARALLEL, SHED, Successors
from .. import effort
from .judge import NO_FLIPS
from .moves import MoveLister, lost_after
from .shortlist import ExcessEstimates
from .state_search import WHOLE_BATCH, StateSearch
from .states import States, rank_in_group

# How many states lead on, of each number of operations. These were tuned on mv_oberrhein with a generator at
# its firm capacity. Where a state has few successors, as many lead on as the budget would pay for.
_LEAST_WIDTH = 4
_NARROWER_AT_CAP = 4  # for states with no operation left, which can only shift their own open points
_MOST_PICK_UPS = 64  # states of one number of pick-ups that are listed, which only a busbar fault exceeds


class FullSupplySearch(StateSearch):
    """Searches after one outage. ``worth`` must be 0 for a zone without load, which may stay unsupplied."""

    def search(self) -> None:
        """Search until a state is secure, or the nearest ones have all been expanded."""
        parents = self._begin_at(NO_FLIPS)
        while len(parents) and self._left > 0 and not len(self.secure):
            found = _without_load_shedding(
                self._moves, parents.flips, self._has_full_supply(parents), self._most
            )
            width = max(_LEAST_WIDTH, self._budget * len(parents) / max(1, len(found.kind)))
            if len(found.kind) > WHOLE_BATCH * self._budget:
                found = found.only(ExcessEstimates(self._trial, parents, found).shortlist(self._most))
            self.pool += self._solved_successors(parents, self._unseen(found))
            parents = self._nearest_unexpanded(width)

    def try_simple_restorations(self) -> None:
        """Solve all simple restorations, so that no wrong estimate can hide one that is secure."""
        flips, keys = simple_restorations(
            self._board, self._outage, self._worth, self._trial.model, self._most
        )
        flips = flips[[key not in self._seen for key in keys.tolist()]]
        self.pool += self._solved(flips, np.full(len(flips), self._stranded), np.zeros(len(flips)))

    @property
    def secure(self) -> States:
        """Return the secure states that have been found."""
        return self.pool[self._has_full_supply(self.pool) & (self.pool.violation == 0)]

    def nearest(self, count: int) -> list[Array]:
        """Return the flips of the states with full supply that are nearest to the limits, or cheapest."""
        full = self.pool[self._has_full_supply(self.pool)]
        return [full.edges(row) for row in np.lexsort((full.cost, full.violation))[:count]]

    def _nearest_unexpanded(self, width: float) -> States:
        pool, is_full = self.pool, self._has_full_supply(self.pool)
        place = rank_in_group(2 * pool.operations + is_full, pool.lost * ~is_full, pool.violation)
        place = place * np.where(pool.operations >= self._most, _NARROWER_AT_CAP, 1)
        rows = np.flatnonzero(~pool.is_expanded & (place < width))
        pool.is_expanded[rows] = True
        return pool[rows]


def simple_restorations(
    board: Switchboard, outage: Outage, worth: Array, model: Model, most: int
) -> tuple[Array, Array]:
    """Return the flips and keys of the states that pick up all load, and then move at most one open point.

    They depend on no power flow. Only so many are listed as the usual budget of a restoration pays for.
    """
    moves, enough = MoveLister(board, outage, worth), worth @ outage.is_stranded + LEAST_WORTH / 2
    flips, lost = indices(np.full((1, most), ABSENT)), np.array([worth @ outage.is_cut_off])
    listed_flips, listed_keys = [flips[:0]], [NO_FLIPS]
    while len(flips):
        is_full = lost < enough
        found = _without_load_shedding(moves, flips, is_full, most)
        found = found.only(found.kind != PARALLEL)
        found = found.only(np.sort(np.unique(found.key, return_index=True)[1]))
        lost = lost_after(lost, found)
        listed_flips.append(found.state[lost < enough])
        listed_keys.append(found.key[lost < enough])
        leads_on = np.flatnonzero(~is_full[found.parent])[:_MOST_PICK_UPS]
        flips, lost = found.state[leads_on], lost[leads_on]
    count = int(effort.RESTORATION / model.engine.work) if model.compiled else 0
    return np.concatenate(listed_flips)[:count], np.concatenate(listed_keys)[:count]


def _without_load_shedding(moves: MoveLister, flips: Array, is_full: Array, most: int) -> Successors:
    """List the pick-ups from states that lack supply, and from the others all moves that lose no load."""
    found = moves.after(flips, is_full, is_full, most)
    return found.only((found.kind != SHED) | (found.worth == 0))

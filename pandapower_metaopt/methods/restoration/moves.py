"""Lists the switching that may follow the states of one outage's restoration."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from ..._utils.arrays import Array, indices
from ...topology.outages import Outage, Switchboard
from ...topology.transfers import (
    APPROACH,
    PICK_UP,
    SHED,
    Rules,
    Successors,
    list_successors,
    new_forest,
    new_successors,
)

_FURTHER_TIES = 12  # beyond those at the part that is cut off; five operations seldom reach further
_SMALL_GRAPH = 150  # edges; up to here it is cheap to open a line at each of its ends in turn
_LONGEST_APPROACH = 3  # switches through a dead part, as of a bay with a breaker between two disconnectors
_MOST_APPROACHES = 24  # from one state, which only a large dead grid exceeds
_USUAL_SUCCESSORS = 512  # of one state; there is room for so many at first


class MoveLister:
    """Holds what a restoration may do after one outage. ``worth`` is that of each zone's supply."""

    def __init__(self, board: Switchboard, outage: Outage, worth: Array) -> None:
        zones, self._board = board.zones, board
        self._forest = new_forest(zones.graph, outage.is_open)
        self.is_complete = len(zones.edges) <= _SMALL_GRAPH  # whether it lists every move
        may_close, may_move = board.may_close & ~outage.is_locked, zones.is_movable & ~outage.is_locked
        is_first_end = board.twin[:-1] < np.arange(len(may_move))
        self.rules = Rules(
            may_open=may_move & (self.is_complete | is_first_end) | may_close,
            may_transfer=may_move,
            may_parallel=board.is_standby | ~zones.is_movable,
            key=board.keys,
            worth=worth,
            is_protected=outage.keeps_supply,
            buses=board.buses,
            ties=self._nearest(np.flatnonzero(may_close), outage.is_cut_off & ~outage.is_stranded),
        )

    def allow_any_loop(self) -> None:
        """Let the ties between feeders close a loop too, and not only couplers and transformers."""
        self.rules.may_parallel[:] = True

    def _nearest(self, ties: Array, is_cut_off: Array) -> Array:
        """Return all the ties at what is cut off, and the nearest of the others."""
        if len(ties) <= _FURTHER_TIES or not is_cut_off.any():
            return indices(ties)
        graph, starts = self._board.zones.graph, np.flatnonzero(is_cut_off)
        hops = csgraph.dijkstra(self._board.neighbours, False, starts, unweighted=True, min_only=True)
        distance = np.minimum(hops[graph.tail[ties]], hops[graph.head[ties]])
        self.is_complete = False
        return indices(ties[np.argsort(distance, kind="stable")[: _FURTHER_TIES + (distance <= 1).sum()]])

    def after(self, states: Array, sheds: Array, transfers: Array, most: int) -> Successors:
        """List the successors of some states that have at most ``most`` operations.

        Each state may pick up load, and those that are marked may also shed or transfer it. An approach
        through a dead part is no successor itself, but the ties beyond it lead to some.
        """
        intents = indices(np.column_stack([sheds, transfers, np.full(len(states), -1)]))
        parent, parts = np.arange(len(states)), []
        for _ in range(_LONGEST_APPROACH + 1):
            found = self._listed(indices(states), intents, most)
            parts.append(found._replace(parent=parent[found.parent]))
            leads_on = np.flatnonzero(found.kind == APPROACH)[: _MOST_APPROACHES * len(sheds)]
            if not len(leads_on):
                break
            states, parent = found.state[leads_on], parts[-1].parent[leads_on]
            intents = intents[found.parent[leads_on]]
            intents[:, 2] = found.subject[leads_on]
        if len(parts) == 1:
            return parts[0]
        found = Successors(*map(np.concatenate, zip(*parts, strict=True)))
        return found.only(found.kind != APPROACH)

    def _listed(self, states: Array, intents: Array, most: int) -> Successors:
        room = _USUAL_SUCCESSORS * len(states)
        while True:
            out = new_successors(room, states.shape[1])
            count = list_successors(
                self._board.zones.graph, self.rules, self._forest, states, intents, most, out
            )
            if count <= room:
                return out.only(slice(count))
            room = count

    def at_other_ends(self, flips: Array) -> Array:
        """Return the states that each open one of a state's open lines at its other switch instead."""
        twin = self._board.twin[flips]
        slots = np.flatnonzero((twin >= 0) & self.rules.may_transfer[twin])
        states = np.tile(flips, (len(slots), 1))
        states[np.arange(len(slots)), slots] = twin[slots]
        return states


def lost_after(lost: Array, found: Successors) -> Array:
    """Return the worth of the zones that each successor leaves without supply, given that of its parent."""
    return lost[found.parent] + found.worth * ((found.kind == SHED) * 1.0 - (found.kind == PICK_UP))

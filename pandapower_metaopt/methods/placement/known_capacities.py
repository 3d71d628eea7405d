"""Keeps what each bus is known to take after one outage, and raises that by better restorations."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from .connection_outage import ConnectionOutage
from .hosting import PRECISION, RESOLUTION_MW

# A search is made this share above what is known to hold. If it fails, the restorations that came nearest
# decide within that share. A smaller one takes more searches, each of which gains little.
_SEARCH_ABOVE = 0.01
_NEARLY_ALL = 0.97  # of the power; what is left after an outage on another feeder, as on mv_oberrhein
_ROOM = 0.1  # a restoration has room if it holds with this share more power; a judgement
_FIRST_STEP_BACK = 0.005  # of the power, where an outage check misses a restoration at the edge of a limit


class KnownCapacities:
    """Holds a power that each bus surely takes after one outage.

    ``buses`` are places in ``net.bus``, and each argument ``at`` picks some of them. ``most_mw``, by bus, is
    the power beyond which nothing is of interest, since the intact grid or another outage allows no more.
    """

    def __init__(self, outage: ConnectionOutage, buses: Array) -> None:
        self.outage, self._buses = outage, buses
        self.p_mw = np.zeros(len(buses))
        self._best = np.zeros(len(buses), dtype=int)  # the restoration with which that holds
        self._count_tried = np.zeros(len(buses), dtype=int)  # so many restorations gain it too little
        self._misses = np.zeros(len(buses), dtype=int)  # how often an outage check has missed its restoration

    def connections(self, at: Array | int, p_mw: Array) -> Array:
        """Return the connections of some buses, each with its best restoration."""
        return np.column_stack([self._best[at], self._buses[at], p_mw])

    def raise_towards(self, at: Array, most_mw: Array) -> Array:
        """Raise some buses by a better restoration. Return those that have none, and so are now exact."""
        above_mw = np.minimum(self.p_mw * (1 + _SEARCH_ABOVE) + RESOLUTION_MW, most_mw)
        self._count_tried[at[above_mw[at] == most_mw[at]]] = 0  # a smaller gain is then enough
        stuck = []
        while len(at := self._raise_by_untried(at, above_mw, most_mw)):
            first = at[0]
            self.outage.search(self._buses[first], above_mw[first])
            at = self._raise_by_untried(at, above_mw, most_mw)
            if first in at:
                stuck.append(first)
                at = at[1:]
        at = np.array(stuck, dtype=int)
        self._bisect(at, above_mw[at], self._numbers(at) >= 0, PRECISION)
        return at

    def _raise_by_untried(self, at: Array, above_mw: Array, most_mw: Array) -> Array:
        """Raise those of some buses for which a new restoration holds above, and return the others."""
        holding = self._holding(at, above_mw[at], self._numbers(at) >= self._count_tried[at, None])
        self._count_tried[at] = len(self.outage)
        gains = holding.any(axis=1)
        gainers, holding = at[gains], holding[gains]
        self.p_mw[gainers], self._best[gainers] = above_mw[gainers], holding.argmax(axis=1)
        # Most outages allow a bus all that is of interest, or nearly all.
        high_mw = most_mw[gainers]
        for share in (1.0, _NEARLY_ALL):
            rows = np.flatnonzero(self.p_mw[gainers] < share * high_mw)
            self._narrow(gainers, high_mw, holding, rows, share * high_mw[rows, None])
        self._bisect(gainers, high_mw, holding, _SEARCH_ABOVE)
        return at[~gains]

    def _bisect(self, at: Array, high_mw: Array, is_candidate: Array, precision: float) -> None:
        """Raise some buses towards powers that are too much, as far as the candidate restorations allow."""
        while len(rows := np.flatnonzero(high_mw > self.p_mw[at] * (1 + precision) + RESOLUTION_MW)):
            count = max(1, self.outage.cheap_count // max(1, is_candidate[rows].sum()))
            between_mw = np.linspace(self.p_mw[at[rows]], high_mw[rows], count + 2, axis=1)[:, 1:-1]
            self._narrow(at, high_mw, is_candidate, rows, between_mw)

    def _narrow(self, at: Array, high_mw: Array, is_candidate: Array, rows: Array, p_mw: Array) -> None:
        """Try rising powers, given as rows × powers, for some ``rows`` of the first three arguments.

        The first that fails becomes ``high_mw``, and the one before it is known to hold. A restoration that
        fails there is no longer a candidate.
        """
        each = rows.repeat(p_mw.shape[1])
        holding = self._holding(at[each], p_mw.ravel(), is_candidate[each])
        holding = holding.reshape(*p_mw.shape, is_candidate.shape[1])
        held = holding.any(axis=2).cumprod(axis=1).sum(axis=1)
        falls, rises = held < p_mw.shape[1], held > 0
        high_mw[rows[falls]] = p_mw[falls, held[falls]]
        rows, last = rows[rises], (rises, held[rises] - 1)
        is_candidate[rows] = holding[last]
        self.p_mw[at[rows]], self._best[at[rows]] = p_mw[last], holding[last].argmax(axis=1)

    def _numbers(self, at: Array) -> Array:
        """Return the number of each restoration, as buses × restorations."""
        return np.tile(np.arange(len(self.outage)), (len(at), 1))

    def _holding(self, at: Array, p_mw: Array, is_candidate: Array) -> Array:
        """Return buses × restorations: which of the candidates hold at these powers."""
        row, restoration = np.nonzero(is_candidate)
        holds = np.zeros_like(is_candidate)
        if len(row):
            connections = np.column_stack([restoration, self._buses[at[row]], p_mw[row]])
            holds[row, restoration] = self.outage.holds(connections)
        return holds

    def verified_mw(self, at: Array, p_mw: Array) -> Array:
        """Verify some powers at all steps, and return each one, or else a lower power to go on from.

        A restoration that serves a larger power may not serve a smaller one, as if it relies on generation.
        What is known of a bus that fails is forgotten, even if only because more steps are now judged.
        """
        most_mw = p_mw.copy()
        holds = np.asarray(self._holding(at, p_mw, self._numbers(at) == self._best[at, None]).any(axis=1))
        for row in np.flatnonzero(~holds):
            holds[row] = self._finds_other(at[[row]], p_mw[[row]])
        most_mw[~holds] *= 1 - PRECISION
        holds[holds] = ~self.outage.add_failing_steps(self.connections(at[holds], p_mw[holds]))
        rows = np.flatnonzero(holds)
        while len(rows := rows[self._may_be_missed(at[rows], p_mw[rows])]):
            row, rows = rows[0], rows[1:]  # what its search finds may clear the doubt about the others
            if not self.outage.passes_check(self._buses[at[row]], p_mw[row]):
                holds[row], most_mw[row] = False, self._after_miss_mw(at[[row]], p_mw[[row]])
        self._forget(at[~holds])
        return most_mw

    def _forget(self, at: Array) -> None:
        self.p_mw[at], self._best[at], self._count_tried[at] = 0.0, 0, 0

    def _finds_other(self, one: Array, p_mw: Array) -> bool:
        """Look for another restoration for one bus, among the known ones and then by a search."""
        holding = self._holding(one, p_mw, self._numbers(one) >= 0)
        if not holding.any():
            self.outage.search(self._buses[one[0]], p_mw[0])
            holding = self._holding(one, p_mw, self._numbers(one) >= 0)
        self._best[one] = holding.argmax()
        return bool(holding.any())

    def _may_be_missed(self, at: Array, p_mw: Array) -> Array:
        """Say for some buses whether an outage check might miss all the known restorations that hold.

        It is sure to try the simple ones, and is taken to find that of the net as given while it has room.
        """
        if self.outage.was_insecure or not len(at):
            return np.zeros(len(at), dtype=bool)
        is_simple = self.outage.is_simple
        is_doubtful = ~is_simple[self._best[at]]
        at, p_mw, numbers = at[is_doubtful], p_mw[is_doubtful], self._numbers(at[is_doubtful])
        has_room = self._holding(at, p_mw * (1 + _ROOM), numbers == 0)
        is_doubtful[is_doubtful] = ~self._holding(at, p_mw, is_simple[numbers] | has_room).any(axis=1)
        return is_doubtful

    def _after_miss_mw(self, one: Array, p_mw: Array) -> float:
        """Return a lower power for a bus at which an outage check has missed the restorations that hold.

        It is what the other restorations allow, but falls at most by a share that grows with each miss.
        """
        was_missed = self._holding(one, p_mw, self._numbers(one) >= 0)
        self._forget(one)
        self._bisect(one, p_mw.copy(), ~was_missed, PRECISION)
        self._misses[one] += 1
        return float(max(self.p_mw[one], p_mw * (1 - _FIRST_STEP_BACK * self._misses[one] ** 2))[0])

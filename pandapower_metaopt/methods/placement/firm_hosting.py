"""Finds the firm hosting capacity: the most power that each bus alone can take, and survive some outages.

The restorations that are known for an outage give each bus a power that it surely takes. Only the outage with
the least needs a search for a better restoration, and what that finds serves all buses. A bus is done when
such a search fails. At last each capacity is verified at all steps, and by the search of an outage check
wherever that might miss a restoration that was found for another bus or power.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ...problem.model import Model
from ...problem.study import SecurityRule
from ...topology.outages import Element
from ..cases.time_series import TimeSeries
from ..restoration.restorer import do_nothing
from ..security.restorers import Restorers
from .connection_outage import ConnectionOutage
from .hosting import ENDLESS_MW, PRECISION, RESOLUTION_MW, Cause

# A search is made this share above what is known to hold. If it fails, the restorations that came nearest
# decide within that share. A smaller one takes more searches, each of which gains little.
_STRIDE = 0.02
_ROOM = 0.1  # a restoration has room if it holds with this share more power; a judgement
_STEP_BACK = 0.005  # of the power, after a first miss; most misses are at the very edge of a limit
_FEW_STEPS = 8  # up to this many are all judged from the start; of more, the extreme ones


class Binding(NamedTuple):
    """Names the outage that sets a bus's capacity, the limit that then binds, and the place of the step."""

    outage: Element
    cause: Cause
    step: int


class _Bounds:
    """Holds what each bus is known to take after one outage. Its methods take places among those buses."""

    def __init__(self, outage: ConnectionOutage, buses: Array, most_mw: Array) -> None:
        self.outage, self._buses = outage, buses
        self._most_mw = most_mw.copy()  # more is of no interest
        self.p_mw = np.zeros(len(buses))
        self._best = np.zeros(len(buses), dtype=int)  # the restoration with which that holds
        self._tried = np.zeros(len(buses), dtype=int)  # so many restorations gain less than a stride on it
        self._misses = np.zeros(len(buses), dtype=int)
        self.is_final = most_mw == 0

    def trials(self, at: Array | int, p_mw: Array) -> Array:
        """Return the trials of some buses, each with its best restoration."""
        return np.column_stack([self._best[at], self._buses[at], p_mw])

    def _each(self, at: Array) -> Array:
        """Return the number of each restoration, as buses × restorations."""
        return np.tile(np.arange(len(self.outage)), (len(at), 1))

    def _above(self, at: Array) -> Array:
        return np.minimum(self.p_mw[at] * (1 + _STRIDE) + RESOLUTION_MW, self._most_mw[at])

    def _holding(self, at: Array, p_mw: Array, is_candidate: Array) -> Array:
        """Return buses × restorations: which of the candidates hold at these powers."""
        row, restoration = np.nonzero(is_candidate)
        holds = np.zeros_like(is_candidate)
        holds[row, restoration] = self.outage.holds(
            np.column_stack([restoration, self._buses[at[row]], p_mw[row]])
        )
        return holds

    def _bisect(self, at: Array, first_mw: Array, is_candidate: Array, precision: float) -> None:
        """Raise some buses as far as the candidate restorations allow, from a first trial at ``first_mw``.

        A restoration drops out once it fails where another holds.
        """
        low, high, trial = self.p_mw[at], self._most_mw[at], first_mw
        rows = np.arange(len(at))
        while len(rows):
            holding = self._holding(at[rows], trial, is_candidate[rows])
            holds = holding.any(axis=1)
            low[rows[holds]], high[rows[~holds]] = trial[holds], trial[~holds]
            is_candidate[rows[holds]] = holding[holds]
            self._best[at[rows[holds]]] = holding[holds].argmax(axis=1)
            rows = np.flatnonzero(high - low > precision * low + RESOLUTION_MW)
            trial = (low + high)[rows] / 2
        self.p_mw[at] = low
        self.is_final[at] |= low == self._most_mw[at]

    def start(self, at: Array) -> None:
        """Find roughly what some buses take with the known restorations."""
        self._bisect(at, self._most_mw[at], self._each(at) >= 0, _STRIDE)
        self._tried[at] = len(self.outage)

    def _gains(self, at: Array) -> Array:
        """Try the restorations that are new to some buses a stride higher, and say which buses gain."""
        is_new = self._each(at) >= self._tried[at, None]
        holding = self._holding(at, self._above(at), is_new)
        gains, self._tried[at] = np.asarray(holding.any(axis=1)), len(self.outage)
        self.p_mw[at[gains]], self._best[at[gains]] = self._above(at[gains]), holding[gains].argmax(axis=1)
        return gains

    def improve(self, at: Array) -> None:
        """Raise each of some buses by a better restoration, or else find its final value."""
        gained, stuck = list[int](), list[int]()
        for one in at[:, None]:
            if not (gains := self._gains(one)):
                self.outage.search(self._buses[one[0]], self._above(one)[0])
                gains = self._gains(one)
            (gained if gains else stuck).append(one[0])
        if gained:
            self.start(np.array(gained))
        if stuck:
            at = np.array(stuck)
            self._bisect(at, self._above(at), self._each(at) >= 0, PRECISION)
            self.is_final[at] = True

    def verify(self, at: Array, p_mw: Array) -> Array:
        """Say for some buses whether they survive at these powers and all steps. Those that fail begin anew.

        A restoration that serves a larger power may not serve a smaller one, as if it relies on generation.
        """
        holding = self._holding(at, p_mw, self._each(at) == self._best[at, None])
        fails = ~np.asarray(holding.any(axis=1))
        for row in np.flatnonzero(fails):
            self.outage.search(self._buses[at[row]], p_mw[row])
        holding = self._holding(at[fails], p_mw[fails], self._each(at[fails]) >= 0)
        self._best[at[fails]] = holding.argmax(axis=1)
        fails[fails] = ~holding.any(axis=1)
        self._most_mw[at[fails]] = p_mw[fails] * (1 - PRECISION)
        fails[~fails] = self.outage.add_failing_steps(self.trials(at[~fails], p_mw[~fails]))
        for row in np.flatnonzero(~fails)[self._needs_search(at[~fails], p_mw[~fails])]:
            if not self.outage.search(self._buses[at[row]], p_mw[row], at_all_steps=True):
                fails[row] = True
                self._step_back(at[[row]], p_mw[[row]])
        self.p_mw[at[fails]], self._best[at[fails]], self.is_final[at[fails]] = 0.0, 0, False
        self.start(at[fails])
        return ~fails

    def _needs_search(self, at: Array, p_mw: Array) -> Array:
        """Say for some buses whether an outage check might miss the restorations that hold.

        It finds one of a single operation, and is taken to find that of the net as given while it has room.
        """
        if self.outage.was_insecure:
            return np.zeros(len(at), dtype=bool)
        is_evident = self.outage.is_evident
        doubtful = ~is_evident[self._best[at]]
        at, p_mw = at[doubtful], p_mw[doubtful]
        is_found = self._holding(at, p_mw, is_evident[self._each(at)]).any(axis=1)
        with_more = np.minimum(p_mw * (1 + _ROOM), ENDLESS_MW)
        is_found |= self._holding(at, p_mw, self._holding(at, with_more, self._each(at) == 0)).any(axis=1)
        doubtful[doubtful] = ~is_found
        return doubtful

    def _step_back(self, at: Array, p_mw: Array) -> None:
        """Lower the power of buses at which a search has missed all the restorations that hold.

        It falls to what the other restorations allow, but at most by a share that grows with each miss.
        """
        was_missed = self._holding(at, p_mw, self._each(at) >= 0)
        self.p_mw[at], self._most_mw[at] = 0.0, p_mw
        self._bisect(at, p_mw / 2, ~was_missed, PRECISION)
        self._misses[at] += 1
        self._most_mw[at] = np.maximum(self.p_mw[at], p_mw * (1 - _STEP_BACK * self._misses[at] ** 2))


class FirmHosting:
    """Finds the firm capacities of some buses, given by their places in ``net.bus`` and intact capacities."""

    def __init__(self, model: Model, rule: SecurityRule, buses: Array, intact_mw: Array) -> None:
        self.restorers = Restorers(model, rule, do_nothing)
        self._intact_mw, self._most_mw = intact_mw, np.minimum(intact_mw, ENDLESS_MW)
        self.unsolved: list[Element] = []  # left out, since they have no power flow solution as given
        self._bounds = {
            element: _Bounds(outage, buses, self._most_mw) for element, outage in self._outages(model)
        }
        self.insecure = [element for element, each in self._bounds.items() if each.outage.was_insecure]

    def _outages(self, model: Model) -> Iterator[tuple[Element, ConnectionOutage]]:
        """Yield the outage of each switching zone, restored in the net as given."""
        restorers, restorer = self.restorers, self.restorers.as_given
        steps = list(range(len(restorer.steps)))
        if len(steps) > _FEW_STEPS:
            steps = list(TimeSeries.of(model, None).extreme_steps)
        for isolated in restorers.isolated(restorer, restorers.zones):
            (element,), restored = isolated.outage.failed, restorers.restored(restorer, isolated)
            if np.isinf(restored.by_step.violation).any():
                self.unsolved.append(element)
            else:
                yield element, ConnectionOutage(restorer, restored, sorted({*steps, restored.by_step.worst}))

    def capacities(self, tick: Callable[[int], object]) -> Array:
        """Return the capacities, and call ``tick`` with the number of further buses that are done."""
        every, done = np.arange(len(self._most_mw)), 0
        for each in self._bounds.values():
            each.start(every[~each.is_final])
        unverified = every
        while len(unverified):
            while pending := self._pending():
                finished = len(every) - sum(len(at) for _, at in pending)
                tick(max(0, finished - done))
                done = max(done, finished)
                for each, at in pending:
                    each.improve(at)
            p_mw, _ = self._least()
            verified = unverified = unverified[p_mw[unverified] > 0]
            # The outages that leave least room come first, so that few searches go to a power that falls.
            for each in sorted(
                self._bounds.values(), key=lambda each: -(each.p_mw == p_mw)[unverified].sum()
            ):
                verified = verified[each.verify(verified, p_mw[verified])]
            unverified = np.setdiff1d(unverified, verified)
        tick(len(every) - done)
        p_mw, weakest = self._least()
        return np.where(weakest < 0, self._intact_mw, p_mw)

    def _pending(self) -> list[tuple[_Bounds, Array]]:
        """Return each outage with the buses to which it allows least, but may allow more."""
        _, weakest = self._least()
        own = (
            (each, np.flatnonzero((weakest == number) & ~each.is_final))
            for number, each in enumerate(self._bounds.values())
        )
        return [(each, at) for each, at in own if len(at)]

    def _least(self) -> tuple[Array, Array]:
        """Return what each bus is known to take, and the number of the outage that allows least, or -1."""
        known_mw = np.array([self._most_mw, *(each.p_mw for each in self._bounds.values())])
        return known_mw.min(axis=0), known_mw.argmin(axis=0) - 1

    def bindings(self) -> dict[int, Binding]:
        """Return what sets the capacity of each bus that takes less than in the intact net."""
        (p_mw, weakest), elements, found = self._least(), list(self._bounds), {}
        for at in np.flatnonzero(weakest >= 0).tolist():
            bounds = self._bounds[element := elements[weakest[at]]]
            found[at] = Binding(element, *bounds.outage.cause(bounds.trials(at, p_mw[at])[0]))
        return found

    def is_confirmed(self, at: int, binding: Binding) -> bool:
        """Say whether pandapower finds that a bus's capacity survives the outage that sets it."""
        bounds = self._bounds[binding.outage]
        return bounds.outage.is_confirmed(bounds.trials(at, bounds.p_mw[at])[0], binding.step)

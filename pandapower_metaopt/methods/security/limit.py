"""States security as a costly limit, which searches for the restorations of one setting at a time."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array, indices
from ...problem.limits.base import CostlyLimit
from ...topology.outages import Element, Outage
from .. import effort
from ..restoration.judge import INSECURE, LOAD_LOST, NO_FLIPS, SECURE, Restoration
from ..restoration.restorer import USUAL_OPERATIONS, OutageSearch, Restorer
from .restorers import MORE_OPERATIONS, Restorers

_VERDICTS = [SECURE, LOAD_LOST, INSECURE]
# The least violation of an insecure state, so that it outweighs any relief of other limits.
_INSECURITY = 10.0
DEEPER = 0.01  # in pu, or of a rating: an outage that breaks limits as given may break them by so much more
# These were tuned on mv_oberrhein, for the least loss in the time of about three checks of all outages.
_BRIEF = 0.1  # the share of its usual budget that a restoration gets during the search
_ADDED = 2  # outages to those that bind in one round; more would mostly be their neighbours
_REMEMBERED = 2  # restorations of each outage, beside that of the net as given


class _Consequence(NamedTuple):
    """Says how an outage fares."""

    verdict: int  # its place among the verdicts, from the best
    unsupplied_mw: float
    violation: float

    def worse_by(self, allowed: _Consequence) -> float:
        """Return a measure below 3 of how much worse it is than another, or 0 if it is worse in no way."""
        more_mw = max(0.0, self.unsupplied_mw - allowed.unsupplied_mw * (1 + 1e-9))
        most = allowed.violation + DEEPER if allowed.violation else 0.0
        deeper = min(1.0, self.violation - most) if self.violation > most else 0.0
        return more_mw / (self.unsupplied_mw or 1.0) + deeper + 1e-3 * (self.verdict > allowed.verdict)


class _PastRestoration(NamedTuple):
    """Holds a restoration that has served."""

    state: Array  # the edges that were flipped before the outage
    flips: Array


_NOT_INSECURE = _Consequence(_VERDICTS.index(LOAD_LOST), np.inf, 0.0)


class Security(CostlyLimit):
    """Judges settings under the few outages that bind, and a winner under all.

    The outages that it is told to ``require`` may not be insecure. With ``keeps_as_given``, no outage of a
    branch may fare worse than it does in the net as given either.
    """

    def __init__(self, restorers: Restorers, keeps_as_given: bool) -> None:
        self._restorers, self._check, self.start = restorers, restorers.check, restorers.space.start
        self._to_keep = list(restorers.as_given.board.by_zone(restorers.branches)) if keeps_as_given else []
        self._as_given: dict[Element, _Consequence] = {}
        self._required: dict[Element, None] = {}
        self._first: dict[Element, list[_PastRestoration]] = defaultdict(list)  # those of the net as given
        self._latest: dict[Element, deque[_PastRestoration]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._shortfalls: dict[bytes, dict[Element, float]] = defaultdict(dict)  # by setting
        self._passed: set[bytes] = set()
        self.binding: list[Element] = []  # the last to have failed comes first
        self._spent, self._budget = 0.0, effort.SECURE_SEARCH

    def require(self, elements: Sequence[Element], first: Element | None = None, attempts: int = 1) -> None:
        """Demand that these outages are not insecure, and test the ``first`` before any other.

        The budget begins anew, shared among so many ``attempts``.
        """
        changed = self._required.keys() ^ set(elements)
        self._required = dict.fromkeys(elements)
        self._spent, self._budget = 0.0, effort.SECURE_SEARCH / attempts
        if changed:
            self._passed.clear()
            for known in self._shortfalls.values():
                for element in changed.intersection(known):
                    del known[element]
        still_binding = [each for each in self.binding if each in self._required or each in self._as_given]
        self.binding = list(dict.fromkeys([first, *still_binding] if first else still_binding))

    @property
    def is_exhausted(self) -> bool:
        return self._spent > self._budget

    def _allowed(self, element: Element) -> _Consequence:
        """Return the worst that an outage may fare."""
        if element not in self._required:
            return self._as_given[element]
        return _Consequence._make(map(min, self._as_given.get(element, _NOT_INSECURE), _NOT_INSECURE))

    def _is_known_to_hold(self, setting: Array) -> bool:
        is_as_given = not self._required and not self._restorers.space.changes(setting)
        return is_as_given or setting.tobytes() in self._passed

    def failed_by(self, setting: Array) -> list[Element]:
        """Return the outages that a setting is known to fail."""
        return [element for element, shortfall in self._shortfalls[setting.tobytes()].items() if shortfall]

    def violation(self, setting: Array) -> float:
        """Return how much worse the first binding outage that fails fares, after a brief search."""
        if self._is_known_to_hold(setting):
            return 0.0
        known = self._shortfalls[setting.tobytes()]
        if any(known.values()):
            return _INSECURITY + max(known.values())
        if unknown := [each for each in self.binding if each not in known]:
            # With the budget spent, go on only with a setting that has passed some outages.
            if self.is_exhausted and not known:
                return 2 * _INSECURITY
            restorer, state = self._restorers.of(setting), self._restorers.switch_state(setting)
            for element in unknown:
                known[element] = self._brief_shortfall(restorer, state, element)
                if known[element]:
                    self.binding.insert(0, self.binding.pop(self.binding.index(element)))
                    return _INSECURITY + known[element]
        return 0.0

    def accept(self, setting: Array) -> None:
        """Start from a setting that has passed all outages elsewhere."""
        self.start = setting
        self._passed.add(setting.tobytes())

    def holds(self, setting: Array) -> bool:
        """Check a setting as ``check_outages`` would. The first outages that fail bind from then on."""
        if self._is_known_to_hold(setting):
            return True
        known, failed = self._shortfalls[setting.tobytes()], list[Element]()
        if any(known.values()):
            return False
        if self._to_keep and not self._as_given:
            self._restore_as_given()
        restorer, state, spent = (
            self._restorers.of(setting),
            self._restorers.switch_state(setting),
            self._spent,
        )
        elements = list(dict.fromkeys([*self.binding, *self._to_keep, *self._required]))
        for isolated in self._restorers.isolated(restorer, elements):
            (element,) = isolated.outage.failed
            known[element] = self._shortfall(restorer, state, element, isolated, 1.0)
            if known[element] and len(failed := [*failed, element]) == _ADDED:
                break
        self.binding, self._spent = list(dict.fromkeys([*failed, *self.binding])), spent
        if not failed:
            self._passed.add(setting.tobytes())
        return not failed

    def follows_longer_restoration(self, element: Element, setting: Array, others: Array) -> Array:
        """Say for each other setting whether it makes operations of a restoration that is too long now.

        Made beforehand, they may leave few enough for after the outage.
        """
        is_likely = np.zeros(len(others), dtype=bool)
        if self._restorers.is_value.all():
            return is_likely
        restorer = self._restorers.of(setting).with_max_operations(MORE_OPERATIONS)
        (isolated,) = restorer.judged([(restorer.outage([element]), NO_FLIPS)])
        longer = OutageSearch(restorer, isolated, on_batch=lambda _: self._check(), budget_share=_BRIEF).run()
        branch_of = restorer.board.zones.connection
        state, switched = set(self._restorers.switch_state(setting).tolist()), set(branch_of[longer.flips])
        for at, other in enumerate(others):
            moved = state.symmetric_difference(self._restorers.switch_state(other).tolist())
            is_likely[at] = bool(moved) and switched.issuperset(branch_of[list(moved)])
        return is_likely

    def _restore_as_given(self) -> None:
        """Learn how each outage fares as given. Those with no operation to spare bind from the start.

        A line that is out of service as given had no outage, so its outage must be secure.
        """
        restorer, consequences = self._restorers.as_given, {}
        for isolated in self._restorers.isolated(restorer, self._to_keep):
            (element,) = isolated.outage.failed
            restoration = OutageSearch(restorer, isolated, on_batch=lambda _: self._check()).run()
            consequences[element] = _consequence(restorer, restoration)
            self._first[element] = [_PastRestoration(NO_FLIPS, restoration.flips)]
        self._as_given = consequences
        operations = {element: len(past.flips) for element, (past,) in self._first.items()}
        self._to_keep.sort(key=lambda each: -operations[each])
        self.binding = [each for each in self._to_keep if operations[each] + 2 > USUAL_OPERATIONS]

    def _brief_shortfall(self, restorer: Restorer, state: Array, element: Element) -> float:
        """Try the restorations that have served before, and only then a search."""
        self._count(0)
        outage = restorer.outage([element])
        tried = [
            NO_FLIPS,
            *self._reusable(restorer, outage, state, [*self._first[element], *self._latest[element]]),
        ]
        isolated, *others = restorer.judged([(outage, flips) for flips in tried])
        for each in others:
            if not _consequence(restorer, each).worse_by(self._allowed(element)):
                self._latest[element].append(_PastRestoration(state, each.flips))
                return 0.0
        return self._shortfall(restorer, state, element, isolated, _BRIEF)

    @staticmethod
    def _reusable(
        restorer: Restorer, outage: Outage, state: Array, known: Sequence[_PastRestoration]
    ) -> list[Array]:
        """Return the past restorations that are valid in a switch state.

        Each is tried with the same operations, and with those that reach the same final switch state.
        """
        found = {}
        for old_state, flips in known:
            moved = set(old_state.tolist()) ^ set(state.tolist())
            same_end = set(flips.tolist()) ^ {edge for edge in moved if not outage.is_boundary[edge]}
            for edges in (flips, indices(sorted(same_end))):
                if 0 < len(edges) <= USUAL_OPERATIONS:
                    found[frozenset(edges.tolist())] = edges
        return [edges for edges in found.values() if restorer.board.is_radial_restoration(outage, edges)]

    def _shortfall(
        self, restorer: Restorer, state: Array, element: Element, isolated: Restoration, share: float
    ) -> float:
        """Return how much worse an outage fares than it may. The search ends once it fares no worse."""
        allowed = self._allowed(element)

        def is_enough(unsupplied_zones: Array) -> bool:
            return not _consequence(
                restorer, replace(isolated, unsupplied_zones=unsupplied_zones), True
            ).worse_by(allowed)

        shortfall = _consequence(restorer, isolated).worse_by(allowed)
        if not shortfall or not is_enough(isolated.outage.is_stranded):
            return shortfall
        restoration = OutageSearch(restorer, isolated, on_batch=self._count, budget_share=share).run(
            is_enough
        )
        if not (shortfall := _consequence(restorer, restoration).worse_by(allowed)):
            self._latest[element].append(_PastRestoration(state, restoration.flips))
        return shortfall

    def _count(self, candidates: int) -> None:
        self._check()
        self._spent += effort.RESTORATION_BATCH + candidates * (
            self._restorers.as_given.model.engine.work + effort.RESTORATION_CANDIDATE
        )


def _consequence(restorer: Restorer, restoration: Restoration, keeps_limits: bool = False) -> _Consequence:
    violation = 0.0 if keeps_limits else float(restoration.by_step.violation.max())
    verdict = restorer.verdict(restoration, not violation)
    return _Consequence(_VERDICTS.index(verdict), restorer.peak_mw(restoration.unsupplied_zones), violation)

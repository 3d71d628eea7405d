"""Security as one limit of a study: no outage may fare worse than it does in the net as given."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..._utils.arrays import Array, indices
from ..._utils.errors import MetaoptWarning
from ..._utils.process import silenced
from ...problem.limits.base import CostlyLimit
from ...problem.model import Model
from ...problem.scenarios.outage_names import all_branches
from ...problem.study import SecurityRule
from ...topology.outages import Element, Outage, Switchboard
from .. import effort
from ..restoration.judge import INSECURE, LOAD_LOST, NO_FLIPS, SECURE, Restoration
from ..restoration.restorer import USUAL_OPERATIONS, OutageSearch, Restorer

_VERDICTS = [SECURE, LOAD_LOST, INSECURE]
_INSECURITY = (
    10.0  # the least violation of an insecure state, so that it outweighs any relief of other limits
)
_DEEPER = 0.01  # in pu, or of a rating: an outage that breaks limits as given may break them by so much more
# These were tuned on mv_oberrhein, for the least loss in the time of about three checks of all outages.
_BRIEF = 0.1  # the share of its usual budget that a restoration gets during the search
_ADDED = 2  # outages to those that bind in one round; more would mostly be their neighbours
_REMEMBERED = 2  # restorations of each outage, beside that of the net as given


class _Consequence(NamedTuple):
    """How an outage fares."""

    verdict: int  # its place among the verdicts, from the best
    unsupplied_mw: float
    violation: float

    def worse_by(self, allowed: _Consequence) -> float:
        """Return a measure below 3 of how much worse it is than another, or 0 if it is worse in no way."""
        more_mw = max(0.0, self.unsupplied_mw - allowed.unsupplied_mw * (1 + 1e-9))
        most = allowed.violation + _DEEPER if allowed.violation else 0.0
        deeper = min(1.0, self.violation - most) if self.violation > most else 0.0
        return more_mw / (self.unsupplied_mw or 1.0) + deeper + 1e-3 * (self.verdict > allowed.verdict)


class _PastRestoration(NamedTuple):
    """A restoration that has served."""

    state: Array  # the edges that were flipped before the outage
    flips: Array


class Security(CostlyLimit):
    """Judges settings under the few outages that bind, and a winner under all.

    ``check`` is called between batches, and may end the work by an exception.
    """

    def __init__(self, model: Model, rule: SecurityRule, check: Callable[[], object]) -> None:
        self._space, self._check = model.space, check
        scenarios = [each for each in model.given.scenarios if each.holds_after_outages]
        study = replace(model.given, scenarios=scenarios)
        board = Switchboard(study.net, rule.switches.switches, rule.switches.lines)
        spare_slots = len(model.space.changes(model.space.start)) + 3 * model.space.dimension
        with silenced(MetaoptWarning):  # the study's own model has given them
            self._restorer = Restorer(study, board, USUAL_OPERATIONS, spare_slots=spare_slots)
        # A line that comes into service can fail too, and since it had no outage, that must be secure.
        lines = sorted(cell for cell in board.movable if cell[0] == "line")
        self._elements = list(board.by_zone([*all_branches(study.net), *lines]))
        self._allowed: dict[Element, _Consequence] = {}
        self._as_given: dict[Element, _PastRestoration] = {}
        self._latest: dict[Element, deque[_PastRestoration]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._shortfalls: dict[bytes, dict[Element, float]] = defaultdict(dict)  # by switch state
        self._passed: set[bytes] = set()
        self.binding: list[Element] = []  # the last to have failed comes first
        self._spent = 0.0

    @property
    def is_exhausted(self) -> bool:
        return self._spent > effort.SECURE_SEARCH

    def _state(self, setting: Array) -> Array:
        edge_of = self._restorer.board.zones.edge_of
        return indices(sorted(edge_of[change[:2]] for change in self._space.changes(setting)))

    def violation(self, setting: Array) -> float:
        """Return how much worse the first binding outage that fails fares, after a brief search."""
        if not len(state := self._state(setting)):
            return 0.0
        known = self._shortfalls[state.tobytes()]
        if any(known.values()):
            return _INSECURITY + max(known.values())
        if unknown := [each for each in self.binding if each not in known]:
            # With the budget spent, go on only with a state that has passed some outages.
            if self.is_exhausted and not known:
                return 2 * _INSECURITY
            restorer = self._restorer.in_state(state)
            for element in unknown:
                known[element] = self._brief_shortfall(restorer, state, element)
                if known[element]:
                    self.binding.insert(0, self.binding.pop(self.binding.index(element)))
                    return _INSECURITY + known[element]
        return 0.0

    def holds(self, setting: Array) -> bool:
        """Check a setting as ``check_outages`` would. The first outages that fail bind from then on."""
        if not len(state := self._state(setting)) or state.tobytes() in self._passed:
            return True
        known, failed = self._shortfalls[state.tobytes()], list[Element]()
        if any(known.values()):
            return False
        if not self._allowed:
            self._restore_as_given()
        restorer, spent = self._restorer.in_state(state), self._spent
        for element, isolated in self._isolated(
            restorer, list(dict.fromkeys([*self.binding, *self._elements]))
        ):
            known[element] = self._shortfall(restorer, state, element, isolated, 1.0)
            if known[element] and len(failed := [*failed, element]) == _ADDED:
                break
        self.binding, self._spent = list(dict.fromkeys([*failed, *self.binding])), spent
        if not failed:
            self._passed.add(state.tobytes())
        return not failed

    def _isolated(
        self, restorer: Restorer, elements: Sequence[Element]
    ) -> Iterator[tuple[Element, Restoration]]:
        for batch in restorer.isolated_in_batches(elements, self._check):
            yield from ((each.outage.failed[0], each) for each in batch)

    def _restore_as_given(self) -> None:
        """Learn how each outage fares as given. Those with no operation to spare bind from the start."""
        restorer, allowed = self._restorer, {}
        for element, isolated in self._isolated(restorer, self._elements):
            restoration = OutageSearch(restorer, isolated, on_batch=lambda _: self._check()).run()
            allowed[element] = _consequence(restorer, restoration)
            self._as_given[element] = _PastRestoration(NO_FLIPS, restoration.flips)
        self._allowed = allowed
        self._elements.sort(key=lambda each: -len(self._as_given[each].flips))
        self.binding = [
            each for each in self._elements if len(self._as_given[each].flips) + 2 > USUAL_OPERATIONS
        ]

    def _brief_shortfall(self, restorer: Restorer, state: Array, element: Element) -> float:
        """Try the restorations that have served before, and only then a search."""
        self._count(0)
        outage = restorer.outage([element])
        tried = [
            NO_FLIPS,
            *self._reusable(restorer, outage, state, [self._as_given[element], *self._latest[element]]),
        ]
        isolated, *others = restorer.judged([(outage, flips) for flips in tried])
        for each in others:
            if not _consequence(restorer, each).worse_by(self._allowed[element]):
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
        """Return how much worse an outage fares than as given. The search ends once it fares no worse."""
        allowed = self._allowed[element]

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
            self._restorer.model.engine.work + effort.RESTORATION_CANDIDATE
        )


def _consequence(restorer: Restorer, restoration: Restoration, keeps_limits: bool = False) -> _Consequence:
    violation = 0.0 if keeps_limits else float(restoration.by_step.violation.max())
    verdict = restorer.verdict(restoration, not violation)
    return _Consequence(_VERDICTS.index(verdict), restorer.peak_mw(restoration.unsupplied_zones), violation)

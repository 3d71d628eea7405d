"""Security as one limit of a study: no outage may fare worse than it does in the net as given."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array, indices
from ..._utils.errors import MetaoptWarning
from ..._utils.process import silenced
from ...problem.limits.base import CostlyLimit
from ...problem.model import Model
from ...problem.scenarios.outage_names import all_branches
from ...problem.study import SecurityRule
from ...topology.outages import Element, Switchboard
from ..restoration.judge import INSECURE, LOAD_LOST, NO_FLIPS, SECURE, Restoration
from ..restoration.restorer import USUAL_OPERATIONS, OutageSearch, Restorer

_VERDICTS = [SECURE, LOAD_LOST, INSECURE]
_INSECURE = 10.0  # the least violation of an insecure state, so that it outweighs any relief of other limits
_DEEPER = 0.05  # of a rating: an outage that breaks limits as given may break them by this much more
# In nodes solved by a kernel, with what the bookkeeping adds to each candidate and to each batch. They were
# tuned on mv_oberrhein, where the whole search then takes about as long as two checks of all outages.
_EFFORT, _BRIEF_EFFORT, _BOOKKEEPING, _BATCH_EFFORT = 1e8, 1e6, 150, 4e4
_TOGETHER = 64


class _Fate(NamedTuple):
    """How an outage fares."""

    verdict: int = 0  # its place among the verdicts, from the best
    unsupplied_mw: float = 0.0
    violation: float = 0.0


class _GivenUp(Exception):
    pass


class Security(CostlyLimit):
    """Judges settings under the few outages that bind, and the winner under all.

    ``check`` is called between batches, and may end the work by an exception.
    """

    def __init__(self, model: Model, rule: SecurityRule, check: Callable[[], object]) -> None:
        self._space, self._check, switches = model.space, check, rule.switches
        study = replace(
            model.given, scenarios=[each for each in model.given.scenarios if each.holds_after_outages]
        )
        board = Switchboard(study.net, switches.switches, switches.lines)
        spare_slots = len(model.space.changes(model.space.start)) + 3 * model.space.dimension
        with silenced(MetaoptWarning):  # the study's own model has given them
            self._restorer = Restorer(study, board, USUAL_OPERATIONS, spare_slots=spare_slots)
        self._in_service = set(all_branches(study.net))
        ties = sorted(cell for cell in board.movable if cell[0] == "line" and cell not in self._in_service)
        groups = {board.consequence(each): each for each in [*all_branches(study.net), *ties][::-1]}
        self._elements = list(groups.values())[::-1]
        self._allowed: dict[Element, _Fate] = {}
        self._shortfalls: dict[bytes, dict[Element, float]] = defaultdict(dict)  # by switch state
        self.binding: list[Element] = []  # the last to have failed comes first
        self._spent = 0.0

    @property
    def is_exhausted(self) -> bool:
        return self._spent > _EFFORT

    def _flips(self, setting: Array) -> Array:
        edge_of = self._restorer.board.zones.edge_of
        return indices(sorted(edge_of[change[:2]] for change in self._space.changes(setting)))

    def violation(self, setting: Array) -> float:
        """Return how much worse the first binding outage that fails fares. A search that takes long is cut short."""
        if not len(flips := self._flips(setting)):
            return 0.0
        known = self._shortfalls[flips.tobytes()]
        if any(known.values()):
            return _INSECURE + max(known.values())
        unknown = [each for each in self.binding if each not in known]
        if unknown and self.is_exhausted:
            return 2 * _INSECURE
        for element, shortfall in self._checked(flips, unknown, 1, _BRIEF_EFFORT):
            if shortfall:
                self.binding.insert(0, self.binding.pop(self.binding.index(element)))
                return _INSECURE + shortfall
        return 0.0

    def holds(self, setting: Array) -> bool:
        """Check a setting as ``check_outages`` would. The first few outages that fail bind from then on."""
        if not len(flips := self._flips(setting)):
            return True
        known, spent, failed = self._shortfalls[flips.tobytes()], self._spent, []
        if any(known.values()):
            return False
        for element, shortfall in self._checked(
            flips, [each for each in self._elements if each not in known], _TOGETHER, np.inf
        ):
            if shortfall and len(failed := [*failed, element]) == 2:
                break
        self.binding, self._spent = list(dict.fromkeys([*failed, *self.binding])), spent
        return not failed

    def _checked(
        self, flips: Array, elements: Sequence[Element], together: int, effort: float
    ) -> Iterator[tuple[Element, float]]:
        """Yield some outages, each with how much worse it fares in a switch state than as given."""
        restorer, known = self._restorer.in_state(flips), self._shortfalls[flips.tobytes()]
        for at in range(0, len(elements), together):
            self._count(0)
            own = elements[at : at + together]
            self._learn_allowed(own)
            isolated = restorer.judged([(restorer.outage([each]), NO_FLIPS) for each in own])
            for element, each in zip(own, isolated, strict=True):
                known[element] = self._shortfall(restorer, each, self._allowed[element], effort)
                yield element, known[element]

    def _learn_allowed(self, elements: Sequence[Element]) -> None:
        """Restore some outages in the net as given. A line that is out of service there must be secure."""
        restorer, new = self._restorer, [each for each in elements if each not in self._allowed]
        for element, isolated in zip(
            new, restorer.judged([(restorer.outage([each]), NO_FLIPS) for each in new]), strict=True
        ):
            restoration = OutageSearch(restorer, isolated, count=lambda _: self._check()).run()
            self._allowed[element] = _fate(restorer, restoration)

    def _shortfall(self, restorer: Restorer, isolated: Restoration, allowed: _Fate, effort: float) -> float:
        def is_enough(unsupplied_zones: Array) -> bool:
            fate = _fate(restorer, replace(isolated, unsupplied_zones=unsupplied_zones), keeps_limits=True)
            return not _worse_by(fate, allowed)

        def count(candidates: int) -> None:
            self._count(candidates)
            if self._spent > stop:
                raise _GivenUp

        best_possible = _fate(
            restorer, replace(isolated, unsupplied_zones=isolated.outage.is_stranded), keeps_limits=True
        )
        if not (shortfall := _worse_by(_fate(restorer, isolated), allowed)) or _worse_by(
            best_possible, allowed
        ):
            return shortfall
        search, stop = OutageSearch(restorer, isolated, count=count), self._spent + effort
        with suppress(_GivenUp):
            return _worse_by(_fate(restorer, search.run(is_enough)), allowed)
        return _worse_by(_fate(restorer, search.best_so_far()), allowed)

    def _count(self, candidates: int) -> None:
        self._check()
        self._spent += _BATCH_EFFORT + candidates * (self._restorer.model.engine.work + _BOOKKEEPING)


def _fate(restorer: Restorer, restoration: Restoration, keeps_limits: bool = False) -> _Fate:
    violation = 0.0 if keeps_limits else float(restoration.by_step.violation.max())
    verdict = restorer.verdict(restoration, not violation)
    return _Fate(_VERDICTS.index(verdict), restorer.peak_mw(restoration.unsupplied_zones), violation)


def _worse_by(fate: _Fate, allowed: _Fate) -> float:
    """Return a measure below 3 of how much worse one fate is than another, or 0 if it is no worse in any way."""
    more_lost = (
        max(0.0, 1 - allowed.unsupplied_mw * (1 + 1e-9) / fate.unsupplied_mw) if fate.unsupplied_mw else 0.0
    )
    most = allowed.violation + _DEEPER if allowed.violation else 0.0
    deeper = min(1.0, fate.violation - most) if fate.violation > most else 0.0
    return more_lost + deeper + 1e-3 * (fate.verdict > allowed.verdict)

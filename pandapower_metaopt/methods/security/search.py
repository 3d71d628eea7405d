"""Leads the search of a study that must be secure, from its best state without security to the verdict.

Set-points and new units are secured in whole batches, by ``set_points``. Switch states change what an outage
cuts off, so they are judged one by one, by ``limit``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError
from ..._utils.tables import Net
from ...controls.base import Control
from ...controls.reinforcement.control import MeasureVariables
from ...controls.switches import SwitchVariables
from ...elements.changes import Change, changed
from ...problem.model import Model
from ...search.run import Run
from ...topology.outages import Element
from ...topology.wiring import Wiring
from ..best_first import settings_by_fitness
from ..cases.binding import search_under_binding_cases
from ..enumeration import enumeration_is_cheap
from ..tidying import without_idle_changes
from .limit import Security
from .restorers import Restorers
from .set_points import CUT_SHORT, Checked, SetPointSearch

_FIRST_SHARE = 0.5  # of the budget, for the search without security
_ROUNDS = 30  # of the search for a secure switch state; each rules out a winner, and mv_oberrhein takes four
_ROUND_SHARE = 0.5  # of the budget that is left

Search = Callable[[Model, Sequence[Array]], bool]  # from some settings; it says whether it proved its best


class Secured(NamedTuple):
    """Holds what the search for a secure setting has found."""

    restorers: Restorers
    model: Model  # as the search left it; ``without_security`` is one of its settings
    setting: Array
    without_security: Array  # the best setting if no outage counts
    binding: list[Element]  # the outages that keep the setting from being better
    is_proven: bool
    insecure: frozenset[Element] = frozenset()  # with the setting, as far as it was checked


class SecureSearch:
    """Searches for one secure setting.

    ``first_search`` finds the best setting without security, and decides whether existing violations get a
    penalty. ``search`` then works on models that are derived from the one it ended with.
    """

    def __init__(
        self, model: Model, run: Run, first_search: Callable[[Model], bool], search: Search, is_auto: bool
    ) -> None:
        assert model.study.security is not None
        self._rule, self._run, self._search = model.study.security, run, search
        self._restorers = Restorers(model, self._rule, run.check_time)
        self._security = Security(self._restorers, self._rule.keeps_as_given)
        self._checked: list[Checked] = []
        self._is_auto = is_auto  # the user has named no algorithm
        self._is_proven = False  # stays so if the budget ends the search
        with run.part(_FIRST_SHARE):
            self._is_proven = first_search(model)
        self._model = cast(Model, run.black_box).on_cases(model.cases)
        self._first = without_idle_changes(self._model, run.best)

    def run(self) -> Secured:
        """Return the best secure setting, or else the one with the fewest insecure outages."""
        with self._run.phase("security"):
            self._secure()
        if self._run.was_short_of_time and not self._run.stopped_by:  # else the result says what ended it
            self._model.notes.append(CUT_SHORT)
        start = self._model.space.start
        if self._rule.keeps_as_given and not self._checked and self._model.space.changes(start):
            raise MetaoptError(
                "keep_secure found no radial state in which every outage is as harmless as in this meshed "
                "net. Name fewer switches= or lines=, so that its loops stay closed, or leave keep_secure "
                "out."
            )
        if not self._checked:
            setting = start if self._rule.keeps_as_given else self._first
            return Secured(self._restorers, self._model, setting, self._first, [], False)
        best = self._best()
        is_first = np.array_equal(best.setting, self._first)
        binding = list(best.at_their_limits) or self._failed_by_better(best)
        is_proven = self._is_proven and is_first and not best.insecure
        return Secured(
            self._restorers, self._model, best.setting, self._first, binding, is_proven, best.insecure
        )

    def _secure(self) -> None:
        space, is_value = self._model.space, self._restorers.is_value
        if self._rule.keeps_as_given:
            self._keep_as_given()
        else:
            self._secure_values(self._first)
        best = self._best() if self._checked else None
        if best is None or (np.array_equal(best.setting, self._first) and not best.insecure):
            return
        has_switches = not is_value.all()
        if has_switches and not self._rule.keeps_as_given:
            self._secure_values(np.where(is_value, self._first, space.start))
        # With ties, the few restorations that a batch is judged with may have ruled out a secure setting.
        has_ties = self._restorers.as_given.board.may_close.any()
        if has_switches or (has_ties and enumeration_is_cheap(self._model, self._run)):
            switching = self._restorers.switching(self._best().setting)
            self._secure_more_outages()
            self._improve_one_by_one()
            if is_value.any() and self._restorers.switching(self._best().setting) != switching:
                self._secure_values(np.where(is_value, self._first, self._best().setting))
        if has_ties:
            self._cheapen_measures()

    def _cheapen_measures(self) -> None:
        """Drop or cheapen single measures of a reinforcement, where other restorations make do with less."""
        if not (offer := self._model.space.offer(MeasureVariables)):
            return
        (measures, span), best, failed = offer, self._best(), set[tuple[int, float]]()
        self._security.require([each for each in self._restorers.zones if each not in best.insecure])
        while True:
            setting = best.setting
            moves = measures.moves(setting[span], wide=False).shifted(span.start)
            cheaper = moves.only(moves.values[:, 0] < setting[moves.columns[:, 0]])
            own = self._model.score(setting[None])
            for candidate in settings_by_fitness(self._model, cheaper.applied(setting)):
                (at,) = np.flatnonzero(candidate.setting != setting).tolist()
                if candidate.merit < own.fitness[0] and (at, candidate.setting[at]) not in failed:
                    if self._security.holds(candidate.setting):
                        best = best._replace(setting=candidate.setting)
                        self._checked.append(best)
                        break
                    failed.add((at, candidate.setting[at]))
            else:
                return

    def _best(self) -> Checked:
        """Return the best checked setting: by the intact limits, the insecure outages, and the objective."""
        scores = self._model.score(np.array([each.setting for each in self._checked]))
        insecure = np.array([len(each.insecure) for each in self._checked])
        latest_first = -np.arange(len(insecure))
        order = np.lexsort((latest_first, scores.objective, insecure, scores.violation.round(9)))
        return self._checked[order[0]]

    def _check(self, setting: Array) -> Checked:
        """Check a setting on all named outages, and record it."""
        restorers = self._restorers
        insecure = restorers.insecure(restorers.of(setting), restorers.zones) if restorers.zones else {}
        self._checked.append(Checked(setting, frozenset(insecure)))
        return self._checked[-1]

    def _keep_as_given(self) -> None:
        """Record the first winner if no outage fares worse with it, or else the net as given."""
        for setting in (self._first, self._model.space.start):
            if self._security.holds(setting):
                self._check(setting)
                return
        self._improve_one_by_one()  # the net as given has closed loops, so it is no candidate

    def _secure_values(self, origin: Array) -> None:
        """Check a setting, and secure its set-points and new units in its own switch state."""
        restorers, model = self._restorers, self._model
        if any(np.array_equal(each.setting, origin) for each in self._checked):
            return
        insecure = restorers.insecure(restorers.of(origin), restorers.zones)
        self._checked.append(Checked(origin, frozenset(insecure)))
        if not restorers.is_value.any():
            return
        if not restorers.is_value.all():
            model = model.with_controls(
                [_HeldSwitches(restorers.switching(origin)), *restorers.other_controls]
            )
        if origin is not self._first:  # its values were chosen for another switch state
            with self._run.part(_ROUND_SHARE):
                self._search(model, [origin[restorers.is_value]])
            origin = origin.copy()
            origin[restorers.is_value] = self._run.best.setting
            insecure = restorers.insecure(restorers.of(origin), restorers.zones)
            self._checked.append(Checked(origin, frozenset(insecure)))
        SetPointSearch(model, origin, restorers, self._run, self._search, self._checked, self._is_auto).run(
            insecure
        )

    def _secure_more_outages(self) -> None:
        """For each insecure outage, look for a setting that secures it and all that are secure so far."""
        best = self._best()
        for element in sorted(best.insecure):
            if element in best.insecure:
                secure = [each for each in self._restorers.zones if each not in best.insecure]
                self._security.require([element, *secure], first=element, attempts=len(best.insecure))
                found = next(filter(self._is_secure, self._to_secure(element, best.setting)), None)
                best = best if found is None else self._check(found)

    def _is_secure(self, setting: Array) -> bool:
        return not self._security.violation(setting) and self._security.holds(setting)

    def _to_secure(self, element: Element, setting: Array) -> Iterator[Array]:
        """Yield settings that may secure an outage, the most likely first, while the budget lasts.

        None breaks the intact net's limits further than the given one does.
        """
        model, space = self._model, self._model.space
        most = model.score(setting[None]).violation[0]
        neighbours = space.canonical(space.moves(setting, wide=True).applied(setting))
        is_likely = self._security.follows_longer_restoration(element, setting, neighbours)
        for settings in (neighbours[is_likely], neighbours[~is_likely], None):
            if settings is None and not enumeration_is_cheap(model, self._run):
                return
            for candidate in settings_by_fitness(model, settings):
                if self._security.is_exhausted or candidate.violation > most:
                    break
                yield candidate.setting

    def _improve_one_by_one(self) -> None:
        """Search on from the best setting so far, among those that keep all its outages secure."""
        run, security, model = self._run, self._security, self._model
        best = self._best() if self._checked else Checked(model.space.start, frozenset())
        security.require([each for each in self._restorers.zones if each not in best.insecure])
        if self._checked:
            security.accept(best.setting)
        limited = model.with_costly_limit(security)

        def search_again(_: Model) -> None:
            self._search(limited, [best.setting, *(each.setting for each in run.elite)])

        def tightened(few: Model) -> Model | None:
            if security.violation(run.best.setting):  # no state keeps the outages that bind
                return None
            for setting in (without_idle_changes(few.with_costly_limit(None), run.best), run.best.setting):
                if security.holds(setting):
                    if best.insecure:  # it may secure more of them by chance
                        self._check(setting)
                    else:
                        self._checked.append(Checked(setting, frozenset()))
                    return None
            return few

        if not security.holds(self._first):  # which also finds the first outages that bind
            run.move_to(limited, [best.setting])
            search_under_binding_cases(run, search_again, tightened, _ROUNDS, _ROUND_SHARE)

    def _failed_by_better(self, best: Checked) -> list[Element]:
        """Return the outages that the best setting secures, and that the best without security does not."""
        first = next((each for each in self._checked if np.array_equal(each.setting, self._first)), None)
        return sorted(first.insecure - best.insecure) if first else self._security.failed_by(self._first)


@dataclass(frozen=True)
class _HeldSwitches(Control):
    """Keeps the switches in one state, so that a search moves only the other variables."""

    changes: Sequence[Change]

    def _bind(self, net: Net) -> SwitchVariables:
        net = changed(net, self.changes)
        wiring = Wiring(net)
        return SwitchVariables(net, wiring, set(), wiring.supplied(), None, self.changes)

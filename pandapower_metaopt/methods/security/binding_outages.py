"""Judges batches of settings under the outages that bind, in a study whose switch state is fixed.

A search for each candidate's restoration would take far too long. So each outage comes with a few known
restorations that resupply all they can, and a candidate is secure if it keeps the limits with any of them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array, indices
from ...elements.changes import Change
from ...engine.base import Solution
from ...engine.state import State
from ...problem.limits.base import Limit
from ...problem.limits.outages import OutageCases, OutageLimit, SolveBudget
from ...topology.outages import Element, Outage
from ..optimal_flow.interior_point import compiled_engine
from ..restoration.judge import Judge

_UNSOLVED = 100.0  # the violation of a case without a power flow solution: more than any with one is likely
_AT_LIMIT = 1e-4  # a margin below this, in units of the limit's scale, counts as none
_AT_LIMIT_IF_HURRIED = 1e-3  # a search that is cut short keeps further from the limits
_WORST_SHARE = 0.9  # of the largest effect on a limit, from which an outage counts as one of the worst
_TOGETHER = 200  # outages whose margins are read at once; it bounds the memory


@dataclass(frozen=True)
class BindingOutage:
    """Holds the restorations that may follow one element's outage, and the steps at which it is judged.

    Where a study may add circuits to the element, each restoration serves only the number that it was found
    with. A setting with another number passes, until a check adds a restoration for that.
    """

    restorations: Sequence[tuple[Outage, Array]]  # each with the edges that it flips
    steps: Sequence[int]


class _Judged(NamedTuple):
    """Says how a batch of settings fares with each restoration of each outage."""

    violation: Array  # settings × restorations
    margins: Array  # settings × restorations × margins; without margins if none were asked for


class BindingOutages(OutageLimit):
    """Holds some outages. A setting is the values of the further controls of ``judge``."""

    def __init__(
        self,
        judge: Judge,
        outages: Mapping[Element, BindingOutage],
        may_give_up: bool = False,
        budget: SolveBudget | None = None,
    ) -> None:
        self._judge, self.limits, self.may_give_up = judge, judge.model.limits, may_give_up
        self.budget = budget or SolveBudget()
        self._hold(outages)

    def give_up(self, outages: Array) -> None:
        self.may_give_up, numbers = False, set(outages.tolist())
        if numbers:
            self._hold(dict(each for at, each in enumerate(self.outages.items()) if at not in numbers))

    def _hold(self, outages: Mapping[Element, BindingOutage]) -> None:
        judge, self.outages = self._judge, dict(outages)
        anywhere = judge.with_any_generation()
        steps, sets = list[int](), list[tuple[Change, ...]]()  # by case
        first_cases, first_restorations = list[int](), list[int]()  # of each restoration, and of each outage
        for each in outages.values():
            first_restorations.append(len(first_cases))
            for outage, flips in each.restorations:
                first_cases.append(len(sets))
                for changes in anywhere.unsolved(outage, flips).change_sets:
                    steps += each.steps
                    sets += [changes] * len(each.steps)
        self._cases = judge.steps.take(steps).each_under(sets)
        self._first_cases, self._first_restorations = indices(first_cases), indices(first_restorations)
        self.work = judge.model.engine.work * len(sets)
        self._cases_of = np.split(np.arange(len(sets)), first_cases[1:])  # by restoration
        self.count = sum(len(self._cases_of[each]) for each in first_restorations)

    def with_limits(self, limits: Sequence[Limit]) -> BindingOutages:
        return BindingOutages(self._judge.with_limits(limits), self.outages, budget=self.budget)

    def violation(self, settings: Array) -> Array:
        return self.violation_by_outage(settings).sum(axis=1) if self.outages else np.zeros(len(settings))

    def violation_by_outage(self, settings: Array) -> Array:
        """Return settings × outages: the violation with the restoration that suits each best."""
        violation = self._judged(settings, with_margins=False).violation
        return np.minimum.reduceat(violation, self._first_restorations, axis=1)

    def margins(self, settings: Array) -> tuple[Array, Array]:
        if not self.outages:
            return np.zeros(len(settings)), np.zeros((len(settings), 0))
        judged = self._judged(settings, with_margins=True)
        rows, chosen = np.arange(len(settings))[:, None], self._chosen(judged)
        margins = judged.margins[rows, chosen].reshape(len(settings), -1)
        return judged.violation[rows, chosen].sum(axis=1), margins

    def cases(self, setting: Array) -> OutageCases | None:
        judge, cases = self._judge, self._cases
        if not self.outages or not (engine := compiled_engine(judge.model)):
            return None
        chosen = self._first_restorations
        if len(self._first_cases) > len(self.outages):
            (chosen,) = self._chosen(self._judged(setting[None], with_margins=True))
        own = [self._cases_of[each] for each in chosen]

        def solve(values: Array, numbers: Array) -> tuple[Solution, State]:
            some = cases.take(np.concatenate(own)[numbers])
            settings = judge.settings_with(values[None])
            (intact,) = engine.solve(settings, judge.steps.take(some.number[:1]), {"voltage"}).field(
                "voltage"
            )
            is_sound = (np.abs(intact) > 0).all()  # then Newton needs fewer iterations from there
            solution = (engine.starting_from(intact) if is_sound else engine).solve_cases(
                settings, some, {"voltage", "generation"}
            )
            return solution, judge.model.state(solution)

        return OutageCases(np.arange(len(own)).repeat(list(map(len, own))), self.limits, solve)

    def at_their_limits(self, setting: Array) -> list[Element]:
        """Return the outages that leave a setting no room to some limit, where the intact net has more.

        A limit that the intact net nearly reaches is nudged by most outages. Only the worst of them count.
        """
        judge, items = self._judge, list(self.outages.items())
        steps = judge.steps.take(np.unique(self._cases.number))
        intact = self._margins_of(judge.model.solve(judge.settings_with(setting[None]), steps)).min(axis=0)
        no_room = np.minimum(_AT_LIMIT_IF_HURRIED if self.budget.has_run_out else _AT_LIMIT, intact - 1e-7)
        parts = []
        for first in range(0, len(items), _TOGETHER):
            some = BindingOutages(judge, dict(items[first : first + _TOGETHER]))
            margins = some.margins(setting[None])[1].reshape(len(some.outages), -1)
            outage, bound = np.nonzero(margins < no_room)
            parts.append((first + outage, bound, intact[bound] - margins[outage, bound].clip(0)))
        (outage, bound, effect), largest = (
            map(np.concatenate, zip(*parts, strict=True)),
            np.zeros(len(intact)),
        )
        np.maximum.at(largest, bound, effect)
        return [items[at][0] for at in np.unique(outage[effect >= _WORST_SHARE * largest[bound] - 1e-7])]

    def _chosen(self, judged: _Judged) -> Array:
        """Return settings × outages: the restoration of least violation, or else that of most room."""
        # A unit at its own limit has no room with any restoration, so the sum of the small margins decides.
        room = judged.margins.clip(max=0.1).sum(axis=2)
        merit = np.where(judged.violation > 0, judged.violation, -1 - room.clip(0))
        groups = np.split(merit, self._first_restorations[1:], axis=1)
        return self._first_restorations + np.column_stack([each.argmin(axis=1) for each in groups])

    def _judged(self, settings: Array, *, with_margins: bool) -> _Judged:
        model, count = self._judge.model, len(self._cases)
        size, violations, margins = max(1, model.rows_per_batch // (4 * count)), [], []
        for first in range(0, len(settings), size):
            state = model.solve(self._judge.settings_with(settings[first : first + size]), self._cases)
            violation = np.minimum(model.judge(state).violation, _UNSOLVED).reshape(-1, count)
            violations.append(np.add.reduceat(violation, self._first_cases, axis=1))
            by_case = self._margins_of(state) if with_margins else np.zeros((violation.size, 0))
            by_case = by_case.reshape(*violation.shape, by_case.shape[1])
            margins.append(np.minimum.reduceat(by_case, self._first_cases, axis=1))
        return self._where_circuits_fit(settings, _Judged(np.vstack(violations), np.vstack(margins)))

    def _where_circuits_fit(self, settings: Array, judged: _Judged) -> _Judged:
        """Rule out the restorations that were found with another number of circuits than a setting has."""
        settings = self._judge.settings_with(settings)
        for first, (element, binding) in zip(self._first_restorations, self.outages.items(), strict=True):
            if (circuits := self._judge.model.space.circuits(element, settings)) is not None:
                fits = circuits[:, None] == [outage.circuits for outage, _ in binding.restorations]
                own = slice(first, first + fits.shape[1])
                judged.violation[:, own][~fits] = np.inf
                judged.violation[~fits.any(axis=1), own] = 0.0
                judged.margins[~fits.any(axis=1), own] = 1.0
        return judged

    def _margins_of(self, state: State) -> Array:
        """Return each row's margins to all limits. A row without a solution breaks them all."""
        margins = np.hstack([limit.margins(state) for limit in self.limits])
        return np.where(np.isfinite(state.loss_mw)[:, None], margins, -1.0)

"""Reconfiguration under which no outage leaves more load dark than it does in the net as given."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._utils.arrays import Array
from .._utils.errors import MetaoptError
from ..problem.model import Model
from ..search.run import Run
from ..search.scores import Candidate
from .base import wide_descent_is_cheap
from .pipeline import Outcome
from .restoration.contingencies import Contingencies, Contingency

_ROUNDS = 8
_ADDED = 8  # to the outages that bind, in a round
_MOST_RESTORATIONS = 100  # in a round, under the outages that bind
_BRIEF = 0.02  # of the usual effort
_TOLERANCE_MW = 1e-9


class Security:
    def __init__(self, contingencies: Contingencies, elements: list[tuple[str, int]], model: Model) -> None:
        self.contingencies, self.model, self.elements = contingencies, model, elements
        contingencies.restore(outages := contingencies.of(elements))
        self.allowed_mw = {each.element: self._dark_mw(each) + _TOLERANCE_MW for each in outages}
        self._known = {each.element: each.best for each in outages}
        self._hard = {each.element for each in outages if (each.stays_dark & ~each.is_stranded).any()}
        self.binding: list[tuple[str, int]] = []  # the last to have failed comes first
        self.restorations = 0

    def _dark_mw(self, outage: Contingency) -> float:
        return float(self.contingencies.mean_mw @ outage.stays_dark)

    def _holds(self, outage: Contingency) -> bool:
        return self._dark_mw(outage) <= self.allowed_mw[outage.element]

    def failures(
        self, setting: Array, elements: list[tuple[str, int]], *, is_final: bool = False
    ) -> list[tuple[str, int]]:
        """The worst first. A final check searches as ``check_outages`` does, and any other only briefly."""
        edge_of = self.contingencies.control.zones.edge_of
        outages = self.contingencies.of(
            elements, [edge_of[change[:2]] for change in self.model.space.changes(setting)]
        )
        mean_mw = self.contingencies.mean_mw
        if stranding := [
            each.element for each in outages if mean_mw @ each.is_stranded > self.allowed_mw[each.element]
        ]:
            return stranding
        if not is_final:
            self.contingencies.adopt(outages, self._known)
        open_cases = [each for each in outages if not self._holds(each)]
        if not is_final and (
            beyond_brief := [each.element for each in open_cases if each.element in self._hard]
        ):
            return beyond_brief
        self.restorations += len(open_cases) * (elements is not self.elements)
        for each in open_cases:
            each.best = each.best[:0]
        self.contingencies.restore(open_cases, self._holds, share=1.0 if is_final else _BRIEF)
        excess_mw = {each.element: self._dark_mw(each) - self.allowed_mw[each.element] for each in outages}
        return sorted((each for each in excess_mw if excess_mw[each] > 0), key=lambda each: -excess_mw[each])

    def holds_where_it_binds(self, setting: Array) -> bool:
        for element in self.binding:
            if self.failures(setting, [element]):
                self.binding.insert(0, self.binding.pop(self.binding.index(element)))
                return False
        return True

    def holds(self, setting: Array) -> bool:
        """Under all outages. The worst that fail bind from then on."""
        if not self.model.space.changes(setting):
            return True
        failures = self.failures(setting, self.elements)
        # A brief search may miss a restoration, so it takes one full search that fails as well.
        if not any(self.failures(setting, [each], is_final=True) for each in failures):
            failures = self.failures(setting, self.elements, is_final=True)
        self.binding = list(dict.fromkeys([*failures[:_ADDED], *self.binding]))
        return not failures


def securely(outcome: Outcome, security: Security) -> Outcome:
    """Unless the winner is secure, descend from the net as given, under the outages that bind."""
    run, model = outcome.run, outcome.model
    if security.holds(outcome.candidates[0]):
        return replace(outcome, candidates=outcome.candidates[:1], stands_alone=True)
    if not security.holds(model.space.start):
        raise MetaoptError(
            "keep_secure found no radial state in which every outage is as harmless as in this meshed net. "
            "Name fewer switches= or lines=, so that its loops stay closed, or leave keep_secure out."
        )
    run.move_to(model, [model.space.start])
    path, secure = [run.best], run.best
    with run.phase("security"):
        for _ in range(_ROUNDS):
            security.restorations = 0
            while step := _best_secure_step(path[-1], run, security):
                path.append(step)
            if path[-1] is secure or security.holds(path[-1].setting):
                secure = path[-1]
                break
            while path[-1] is not secure and not security.holds_where_it_binds(path[-1].setting):
                path.pop()
        else:
            secure = next(each for each in path[::-1] if each is secure or security.holds(each.setting))
    return replace(outcome, candidates=[secure.setting], proven_optimal=False, stands_alone=True)


def _best_secure_step(current: Candidate, run: Run, security: Security) -> Candidate | None:
    settings = run.space.canonical(
        run.space.moves(current.setting, wide=wide_descent_is_cheap(security.model)).applied(current.setting)
    )
    scores = run.black_box.score(settings)  # not on the run, whose history they would flatter
    for row in np.argsort(scores.fitness, kind="stable"):
        run.check()
        if not current.is_beaten_by(scores.fitness[row]) or security.restorations > _MOST_RESTORATIONS:
            break
        if security.holds_where_it_binds(settings[row]):
            return run.score_one(settings[row])
    return None

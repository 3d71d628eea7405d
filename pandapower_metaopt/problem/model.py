"""Binds a study to its net and an engine, so that a search can score settings on it.

A setting is one row of values for all the controls. The model has the engine solve it, and judges the solved
state by the study's objective and limits. ``engine_choice`` picks the engine, and ``judgement`` adds up
cases.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from typing_extensions import Self

from .._utils.arrays import Array
from .._utils.tables import Net
from ..controls.base import Control
from ..controls.peaks import STEPS
from ..controls.space import ADDED_QUANTITIES, ControlSpace
from ..elements.controllers import PROFILED
from ..elements.copies import copied
from ..engine.base import Engine, Solution
from ..engine.cases import MEAN, Cases
from ..engine.compiled import CompiledEngine
from ..engine.pandapower import reference
from ..engine.pandapower.reference import SolvedNets
from ..engine.state import State
from ..search.black_box import Measures
from ..search.scores import ROUNDING, Candidate, FeasibilityFirst, Scores
from .engine_choice import choose_engine
from .existing_violations import ViolationPenalty
from .judgement import Judgement, add_cases
from .limits.base import CostlyLimit, Limit, engine_bounds
from .limits.outages import OutageLimit
from .objectives.terms import Term
from .objectives.weighted_sum import WeightedSum
from .optimum import Optimum
from .study import Study

_NODES_PER_BATCH = 4_000_000  # about a tenth of a second of the compiled engine's work
# The violation of a setting on which a costly limit was not checked, because a better setting keeps that
# limit. It need only be far above any real violation, and finite, since infinity means "no solution".
_NOT_JUDGED = 1e3


class Model:
    """Scores settings by a study's controls, scenarios, limits and terms, and knows none of them by name.

    ``given`` is the study as it was asked for, and ``study`` as its scenarios restate it. A method may search
    on a copy with other controls, limits or cases; the verdict is always by ``study.limits``.
    """

    def __init__(self, given: Study) -> None:
        study = reduce(lambda study, scenario: scenario.restate(study), given.scenarios, given)
        self.given = given
        self.net = study.net
        self.cases = study.cases
        self.solved_start = copied(self.net)
        reference.solve(self.solved_start, refuses_unsettled_controllers=not study.imposed)
        self.objective = WeightedSum(study.terms)
        self.penalty: ViolationPenalty | None = None  # for existing violations that the limits leave out
        self.costly_limit: CostlyLimit | None = None
        self.outage_limit: OutageLimit | None = None
        self._chunks = functools.lru_cache(2)(Cases.chunks)
        self._derived = {
            name: derive for each in study.scenarios for name, derive in each.quantities().items()
        }
        self.space = ControlSpace(_net_for_controls(study, self.solved_start), study.controls)
        self.space.check(study.cases)
        self.notes = [*self.space.notes, *(note for limit in study.limits for note in limit.notes)]

        self.before = self.state(SolvedNets([self.solved_start]), is_start=True)
        self.study = replace(study, limits=[limit.fitted_to(self.before) for limit in study.limits])
        self._set_limits(self.study.limits)
        self._set_engine(wants_pandapower=study.engine == "pandapower")
        self._set_ranking()

    def _set_ranking(self) -> None:
        size = abs(self.objective(self.before)[0]) if self.solved_start.converged else 0.0
        # An objective that is mere rounding noise in the net as given says nothing of its usual size.
        self.has_size = bool(100 * ROUNDING < size < np.inf)
        self.objective_size = size if self.has_size else 1.0
        self.optima: list[Optimum] = []  # what methods have found, on this model or a copy
        self.ranking = FeasibilityFirst(1.0 if self.study.priority else self.objective_size)
        if (dearest := self.space.dearest) is not None:  # the net as given costs nothing, so it is no guide
            state = self.solve(dearest[None], self.cases.take([0]) if self.cases else None)
            self.grow_to(abs(self.objective(state)[0]) if np.isfinite(state.loss_mw[0]) else 0.0)

    def grow_to(self, objective: float) -> bool:
        """Take an objective as the usual size if the net as given was no guide, and say whether it did."""
        # The ranking caps objectives at a million times their usual size, so rescale well before that.
        threshold = 1000 * self.objective_size if self.has_size else 0
        is_far_larger = bool(threshold < objective < np.inf)
        if is_far_larger:
            self.has_size = True
            self.objective_size = objective
            self.ranking = FeasibilityFirst(objective)
        return is_far_larger

    def on_cases(self, cases: Cases | None) -> Model:
        """Return a copy that solves each setting under these cases, or under the net as it is for None."""
        other = copy.copy(self)
        other.cases = cases
        return other

    def with_limits(self, limits: Sequence[Limit], penalty: ViolationPenalty | None = None) -> Model:
        """Return a copy that judges by other limits, and adds the penalty to the objective."""
        other = copy.copy(self)
        other.penalty = penalty
        other._set_limits(limits)
        bounds = engine_bounds(limits)
        other.engine = self.engine.within(bounds)
        other.pandapower = self.pandapower.within(bounds)
        return other

    def with_terms(self, terms: Sequence[Term]) -> Self:
        """Return a copy that minimises other terms, which the model's engine must be able to serve."""
        other = copy.copy(self)
        vars(other).pop("_without_penalty", None)
        other.given, other.study = replace(self.given, terms=terms), replace(self.study, terms=terms)
        other.objective = WeightedSum(terms)
        other.engine = copy.copy(self.engine)  # since sums over a profile are remembered by engine
        other._set_ranking()
        return other

    def with_costly_limit(self, limit: CostlyLimit | None) -> Model:
        """Return a copy that also checks its best candidates against a limit that is slow to judge."""
        other = copy.copy(self)
        other.costly_limit = limit
        return other

    def with_outage_limit(self, limit: OutageLimit | None) -> Model:
        """Return a copy in which a setting must also keep the limits after some outages."""
        other = copy.copy(self)
        other.outage_limit = limit
        return other

    def with_controls(self, controls: Sequence[Control]) -> Model:
        """Return a copy whose settings are those of other controls."""
        other = copy.copy(self)
        vars(other).pop("_without_penalty", None)
        other.space = ControlSpace(self.space.net, controls)
        other._set_engine(wants_pandapower=self.compiled is None)
        return other

    def _set_limits(self, limits: Sequence[Limit]) -> None:
        self.limits = [limit for limit in limits if not limit.is_hard]
        self.rules = [limit for limit in limits if limit.is_hard]
        self._further_limits = [limit for limit in self.limits if not limit.is_summed_by_engines]

    def _set_engine(self, wants_pandapower: bool) -> None:
        limits = [*self.limits, *self.rules]
        choice = choose_engine(
            self.study, self.space, limits, self.solved_start, wants_pandapower=wants_pandapower
        )
        self.engine: Engine = choice.engine
        self.pandapower = choice.pandapower
        if choice.note:
            self.notes.append(choice.note)

    @property
    def compiled(self) -> CompiledEngine | None:
        """Return the compiled engine, or None if pandapower solves the candidates."""
        return self.engine if isinstance(self.engine, CompiledEngine) else None

    @property
    def work(self) -> int:
        """Return what it costs to score one candidate under all cases, in nodes solved by a kernel."""
        after_outages = self.outage_limit.work if self.outage_limit else 0
        return self._row_work * (len(self.cases) if self.cases else 1) + after_outages

    @property
    def _row_work(self) -> int:
        return self.engine.work + sum(scenario.work for scenario in self.study.scenarios)

    @property
    def rows_per_batch(self) -> int:
        """Return how many power flows to solve in one call. A row is one setting under one case."""
        return max(8, _NODES_PER_BATCH // self._row_work) if self.compiled else 1

    @property
    def batch_size(self) -> int:
        """Return how many settings fill one batch, each under all cases."""
        return max(1, self.rows_per_batch // (len(self.cases) if self.cases else 1))

    def chunks(self, cases: Cases) -> list[Cases]:
        """Split cases into batches. The same objects come back each time, so the engine recognises them."""
        return self._chunks(cases, max(8, self.rows_per_batch // 4))

    def state(self, solution: Solution, *, is_start: bool = False) -> State:
        """Return an engine's solution as a state, with the quantities that controls and scenarios add."""
        space, derived = self.space, self._derived

        def read(quantity: str) -> Array:
            if quantity == "step":  # each row's place in the profiles; -1 where it has none
                return np.resize(solution.cases.number if solution.cases else MEAN, solution.count)
            if quantity in derived:
                return derived[quantity](solution)
            return space.adds(quantity, solution) if quantity in ADDED_QUANTITIES else solution.read(quantity)

        return State(self.net, read, None if is_start else self.before)

    def solve(self, settings: Array | None, cases: Cases | None = None) -> State:
        """Solve each setting under each case. Without settings, solve the net as given."""
        return self.state(self.engine.solve_cases(settings, cases))

    def score(self, settings: Array) -> Scores:
        """Score settings. A costly limit is checked from the best one down, until a setting keeps it."""
        scores = self._score(settings)
        if self.outage_limit and (is_solved := np.isfinite(scores.violation)).any():
            violation = scores.violation.copy()
            violation[is_solved] += self.outage_limit.violation(settings[is_solved])
            scores = Scores(scores.objective, violation, self.ranking)
        if self.costly_limit is None:
            return scores
        excess = np.full(len(settings), _NOT_JUDGED)
        for row in np.argsort(scores.fitness, kind="stable")[: np.isfinite(scores.violation).sum()]:
            excess[row] = self.costly_limit.violation(settings[row])
            if not excess[row]:
                break
        return Scores(scores.objective, scores.violation + excess, self.ranking)

    def _score(self, settings: Array) -> Scores:
        """Score settings under all cases, in the intact net."""
        if not len(settings):
            return self.scores(Judgement.zeros(0))
        if self.cases is None:
            return self.scores(self.judge(self.solve(settings)))
        total = Judgement.zeros(len(settings))
        for cases in self.chunks(self.cases):
            size = max(1, self.rows_per_batch // len(cases))
            for first in range(0, len(settings), size):
                rows = slice(first, first + size)
                add_cases(total.part(rows), self.judge(self.solve(settings[rows], cases)), cases)
        return self.scores(total)

    def measure(self, settings: Array) -> Measures:
        """Return the scores, absolute terms and margins to the limits, which a gradient method needs."""
        scores, terms, margins = self._measure(settings)
        if self.outage_limit is None:
            return Measures(scores, terms, margins)
        violation, after_outages = self.outage_limit.margins(settings)
        scores = Scores(scores.objective, scores.violation + violation, self.ranking)
        return Measures(scores, terms, np.hstack([margins, after_outages]))

    def _measure(self, settings: Array) -> Measures:
        """Measure settings in the intact net."""
        state = self.solve(settings, self.cases)
        judged = self.judge(state)
        terms = self.objective.absolute_terms(state)
        margins = np.hstack([limit.margins(state) for limit in self.limits])
        if self.cases is None:
            if self.penalty:
                terms = np.hstack([terms, self.penalty.absolute_terms(state)])
            return Measures(self.scores(judged), terms, margins)
        total = Judgement.zeros(len(settings))
        add_cases(total, judged, self.cases)
        terms = terms * np.tile(self.cases.share, len(settings))[:, None]
        by_setting = (
            each.reshape(len(settings), each.shape[1] * len(self.cases)) for each in (terms, margins)
        )
        return Measures(self.scores(total), *by_setting)

    def judge(self, state: State) -> Judgement:
        """Return each row's objective, violation and penalty. A user's functions see solved rows only."""
        is_solved = np.isfinite(state.loss_mw)
        objective, violation, penalty = np.full((3, len(is_solved)), np.inf)
        if is_solved.any():
            solved = state._only(is_solved)
            values = self.objective(solved)
            if self.study.priority:
                values = self.study.priority(solved, values / self.objective_size)
            for rule in self.rules:
                values[rule.violation(solved) > 0] = np.inf
            excess = sum((limit.violation(solved) for limit in self._further_limits), solved._read("excess"))
            objective[is_solved] = values
            violation[is_solved] = np.where(values < np.inf, excess, np.inf)
            penalty[is_solved] = self.penalty(solved) if self.penalty else 0.0
        return Judgement(objective, violation, penalty)

    def scores(self, judged: Judgement) -> Scores:
        """Return the scores that a search ranks by, in which the penalty is part of the objective."""
        return Scores(judged.objective + judged.penalty, judged.violation, self.ranking)

    def shown(self, candidate: Candidate) -> tuple[float, float]:
        """Return the objective and violation to show a user: by the study's own limits, without penalty."""
        if self.penalty is None:
            return candidate.objective, candidate.violation
        scores = self._without_penalty.on_cases(self.cases)._score(candidate.setting[None])
        return float(scores.objective[0]), float(scores.violation[0])

    @cached_property
    def _without_penalty(self) -> Model:
        return self.with_limits(self.study.limits)

    def figures(self, state: State) -> dict[str, Array]:
        """Return the figures that a result reports of solved rows, beside their voltages and loadings."""
        figures = self.objective.figures(state)
        for scenario in self.study.scenarios:
            figures |= scenario.figures(state)
        return figures | {name: getattr(state, name) for part in self.space.parts for name in part.figures}


def _net_for_controls(study: Study, solved_start: Net) -> Net:
    """Return the net with the study's limits in its columns, its results and its profiled rows."""
    net = copy.copy(study.net)
    net.update({name: table for name, table in solved_start.items() if name.startswith("res_")})
    if study.cases:
        net[PROFILED] = {key: net[key[0]].index[rows] for key, rows in study.cases.rows.items()}
        net[STEPS] = study.cases
    for limit in (limit for limit in study.limits if limit.is_summed_by_engines):
        bounds = {f"min_{limit.quantity}": limit.low, f"max_{limit.quantity}": limit.high}
        net[limit.table] = net[limit.table].assign(**bounds)
    return net

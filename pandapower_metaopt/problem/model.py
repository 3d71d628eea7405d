"""A study bound to its net and an engine: what a search scores its settings on."""

from __future__ import annotations

import copy
import functools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from .._utils.arrays import Array
from .._utils.errors import MetaoptError, warn
from .._utils.tables import Net
from ..controls.base import Control
from ..controls.ranges import PROFILED
from ..controls.space import ADDED_QUANTITIES, ControlSpace
from ..elements.copies import copied
from ..engine.base import Engine, Solution
from ..engine.cases import MEAN, Cases
from ..engine.compiled import CompiledEngine
from ..engine.edits.edit_list import Unrepresentable
from ..engine.pandapower import reference
from ..engine.pandapower.reference import PandapowerEngine, SolvedNets
from ..engine.state import State
from ..search.black_box import Measures
from ..search.scores import ROUNDING, Candidate, FeasibilityFirst, Scores
from .existing_violations import ViolationPenalty
from .judgement import Judgement, add_cases
from .limits.base import CostlyLimit, Limit
from .objectives.weighted_sum import WeightedSum
from .optimum import Optimum
from .study import Study

__all__ = ["Model", "add_cases"]

_NODES_PER_BATCH = 4_000_000  # about a tenth of a second
_MOST_CASES_ON_PANDAPOWER = 1000
_NOT_JUDGED = (
    1e3  # the violation of a setting that a costly limit was not asked of, since a better one keeps it
)


class Model:
    """It combines the study's four lists, and knows none of their members by name.

    ``given`` is the study as it was asked for, and ``study`` as its scenarios restate it. A method may search
    on a copy with other controls, limits or cases; the verdict is always by ``study.limits``.
    """

    def __init__(self, given: Study) -> None:
        study = reduce(lambda study, scenario: scenario.restate(study), given.scenarios, given)
        self.given, self.net, self.cases = given, study.net, study.cases
        self.solved_start = copied(self.net)
        reference.solve(self.solved_start, refuses_unsettled_controllers=not study.imposed)
        self.objective = WeightedSum(study.terms)
        self.penalty: ViolationPenalty | None = None  # on the objective, for what the limits leave out
        self.costly_limit: CostlyLimit | None = None
        self._chunks = functools.lru_cache(2)(Cases.chunks)
        self._derived = {
            name: derive for each in study.scenarios for name, derive in each.quantities().items()
        }
        self.space = ControlSpace(_as_controls_see_it(study, self.solved_start), study.controls)
        self.space.check(study.cases)
        self.notes = self.space.notes

        self.before = self.state(SolvedNets([self.solved_start]), is_start=True)
        self.study = replace(study, limits=[limit.fitted_to(self.before) for limit in study.limits])
        self._set_limits(self.study.limits)
        size = abs(self.objective(self.before)[0]) if self.solved_start.converged else 0.0
        self.has_size = bool(100 * ROUNDING < size < np.inf)
        self.objective_size = size if self.has_size else 1.0
        self.optima: list[Optimum] = []  # that methods have found, on this model or a copy
        self.ranking = FeasibilityFirst(1.0 if study.priority else self.objective_size)
        self._set_engine(is_pandapower=study.engine == "pandapower")

    def grow_to(self, objective: float) -> bool:
        """Take an objective's size for the usual one, if that of the net as found was no guide to it."""
        if is_far := bool(
            objective < np.inf and objective > (1000 * self.objective_size if self.has_size else 0)
        ):
            self.has_size, self.objective_size, self.ranking = True, objective, FeasibilityFirst(objective)
        return is_far

    def on_cases(self, cases: Cases | None) -> Model:
        other = copy.copy(self)
        other.cases = cases
        return other

    def with_limits(self, limits: Sequence[Limit], penalty: ViolationPenalty | None = None) -> Model:
        other = copy.copy(self)
        other.penalty = penalty
        other._set_limits(limits)
        other.engine, other.pandapower = (
            self.engine.within(other._bounds),
            self.pandapower.within(other._bounds),
        )
        return other

    def with_costly_limit(self, limit: CostlyLimit | None) -> Model:
        other = copy.copy(self)
        other.costly_limit = limit
        return other

    def with_controls(self, controls: Sequence[Control]) -> Model:
        other = copy.copy(self)
        vars(other).pop("_plain", None)
        other.space = ControlSpace(self.space.net, controls)
        other._set_engine(is_pandapower=self.compiled is None)
        return other

    def _set_limits(self, limits: Sequence[Limit]) -> None:
        self.limits = [limit for limit in limits if not limit.is_hard]
        self.rules = [limit for limit in limits if limit.is_hard]
        self._bounds = {
            limit.state_quantity: (*limit.tolerant(), limit.scale)
            for limit in limits
            if limit.is_summed_by_engines
        }
        self._further_limits = [limit for limit in self.limits if not limit.is_summed_by_engines]

    def _set_engine(self, is_pandapower: bool) -> None:
        self.pandapower = PandapowerEngine(self.net, self.space, self._bounds)
        self.engine: Engine = self.pandapower
        try:
            self.engine = self.pandapower if is_pandapower else self._compiled_engine()
        except Unrepresentable as cause:
            if self.study.engine == "compiled":
                raise MetaoptError(
                    f'The compiled engine cannot run this study: {cause}. Use engine="auto".'
                ) from None
            self.notes.append(f"Every candidate is solved by pandapower, which is slow, because {cause}.")
            if not cause.chose:
                warn(self.notes[-1])
        if not self.compiled and (cases := self.study.cases) and len(cases) > _MOST_CASES_ON_PANDAPOWER:
            raise MetaoptError(
                f"profiles have {len(cases):,} steps, and the pandapower engine takes at most "
                f"{_MOST_CASES_ON_PANDAPOWER:,}. Give fewer, with step_hours, or let the kernels run."
            )

    def _compiled_engine(self) -> CompiledEngine:
        if any(term.checked.reads_net for term in self.study.terms):
            raise Unrepresentable("the objective is a function of a solved net", chose=True)
        if reading := [limit.quantity for limit in self.limits if limit.reads_net]:
            raise Unrepresentable(f"the constraint {reading[0]!r} is a function of a solved net", chose=True)
        if causes := [cause for scenario in self.study.scenarios if (cause := scenario.obstacle(self.space))]:
            raise Unrepresentable(causes[0])
        engine, cases, settings = (
            CompiledEngine(self.net, self.solved_start, self.space, self._bounds),
            self.study.cases,
            None,
        )
        case = cases.take([len(cases) // 2]) if cases else None
        net = self.pandapower.to_net(None, case) if case else self.solved_start
        if not net.converged or not self.space.can_solve_as_found:
            # With nothing to compare on at the start, use the best of a sample of candidates.
            probes = self.space.probes()
            loss_mw = engine.solve(probes, case).read("loss_mw")
            settings = probes[[np.nan_to_num(loss_mw, nan=np.inf).argmin()]]
            if np.isnan(loss_mw).all() and not net.converged:
                return engine
            net = self.pandapower.to_net(settings[0], case)
        if net.converged and (quantity := engine.disagreement(settings, case, SolvedNets([net], self.net))):
            raise Unrepresentable(f"the kernel and pandapower disagree on {quantity} in the base case")
        return engine

    @property
    def compiled(self) -> CompiledEngine | None:
        """For methods that work on the snapshot itself."""
        return self.engine if isinstance(self.engine, CompiledEngine) else None

    @property
    def work(self) -> int:
        """What scoring one candidate costs, in nodes solved by a kernel."""
        return self._row_work * (len(self.cases) if self.cases else 1)

    @property
    def _row_work(self) -> int:
        return self.engine.work + sum(scenario.work for scenario in self.study.scenarios)

    @property
    def rows_per_batch(self) -> int:
        return max(8, _NODES_PER_BATCH // self._row_work) if self.compiled else 1

    @property
    def batch_size(self) -> int:
        return max(1, self.rows_per_batch // (len(self.cases) if self.cases else 1))

    def chunks(self, cases: Cases) -> list[Cases]:
        """The same objects each time, so that the engine recognises them."""
        return self._chunks(cases, max(8, self.rows_per_batch // 4))

    def state(self, solution: Solution, *, is_start: bool = False) -> State:
        space, derived = self.space, self._derived

        def read(quantity: str) -> Array:
            if quantity == "step":  # each row's place in the profiles; -1 where it has none
                return np.resize(solution.cases.number if solution.cases else MEAN, solution.count)
            if quantity in derived:
                return derived[quantity](solution)
            return space.adds(quantity, solution) if quantity in ADDED_QUANTITIES else solution.read(quantity)

        return State(self.net, read, None if is_start else self.before)

    def solve(self, settings: Array | None, cases: Cases | None = None) -> State:
        return self.state(self.engine.solve_cases(settings, cases))

    def score(self, settings: Array) -> Scores:
        """Score settings. A costly limit judges them from the best on, until one keeps it."""
        scores = self._score(settings)
        if self.costly_limit is None:
            return scores
        excess = np.full(len(settings), _NOT_JUDGED)
        for row in np.argsort(scores.fitness, kind="stable")[: np.isfinite(scores.violation).sum()]:
            excess[row] = self.costly_limit.violation(settings[row])
            if not excess[row]:
                break
        return Scores(scores.objective, scores.violation + excess, self.ranking)

    def _score(self, settings: Array) -> Scores:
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

    def scores(self, judged: Judgement | Array) -> Scores:
        """Return the scores that a search ranks by, in which the penalty is part of the objective."""
        objective, violation, penalty = judged
        return Scores(objective + penalty, violation, self.ranking)

    def shown(self, candidate: Candidate) -> tuple[float, float]:
        """The objective and violation that a user is told, which are by the study's own limits."""
        if self.penalty is None:
            return candidate.objective, candidate.violation
        scores = self._plain.on_cases(self.cases)._score(candidate.setting[None])
        return float(scores.objective[0]), float(scores.violation[0])

    @cached_property
    def _plain(self) -> Model:
        return self.with_limits(self.study.limits)

    def figures(self, state: State) -> dict[str, Array]:
        """What a result reports of solved rows, beside their voltages and loadings."""
        figures = self.objective.figures(state)
        for scenario in self.study.scenarios:
            figures |= scenario.figures(state)
        return figures | {name: getattr(state, name) for part in self.space.parts for name in part.figures}


def _as_controls_see_it(study: Study, solved_start: Net) -> Net:
    """The net with the study's limits in its columns, and with the results of its power flow."""
    net = copy.copy(study.net)
    net.update({name: table for name, table in solved_start.items() if name.startswith("res_")})
    if study.cases:
        net[PROFILED] = {key: net[key[0]].index[rows] for key, rows in study.cases.rows.items()}
    for limit in (limit for limit in study.limits if limit.is_summed_by_engines):
        bounds = {f"min_{limit.quantity}": limit.low, f"max_{limit.quantity}": limit.high}
        net[limit.table] = net[limit.table].assign(**bounds)
    return net

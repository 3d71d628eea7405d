"""Finds a setting of continuous and stepped controls, such as set-points and taps, with IPOPT.

It first solves with the steps relaxed to any value, then rounds them, and then tries neighbouring steps. If
no setting keeps the limits, it changes to an elastic formulation, which finds the least violation. Every
answer is scored by the study's own engine, so a fault in the equations cannot pass as a result.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ...engine.compiled import CompiledEngine
from ...problem.limits.base import Limit
from ...problem.model import Model
from ...search.descent import descend
from ...search.run import Run
from ...search.scores import Candidate
from .formulation import Formulation
from .grids import Grids
from .limits import has_equation
from .program import Answer, held_interrupt

# These were set by judgement. They balance the quality of the answer against the number of IPOPT's solves.
_ON_STEP = 1e-2  # nearer to a whole step than this counts as on it
_ROUNDINGS = 4  # rounds in which the steps are fixed, about half of the rest in each
_TRIAL_EFFORT = 800  # divided by the grid's nodes, it gives how many neighbours IPOPT solves again ...
_MOST_TRIALS = 80  # ... up to this many
_MORE_TRIALS_IF_VIOLATED = 3  # a factor on both, since keeping the limits is worth more time
_BRANCHING_EFFORT = 6000  # divided by the nodes, it gives the solves for costs that are not convex ...
_BRANCHING_SOLVES = (20, 200)  # ... within these bounds
_NO_VIOLATION = 1e-6  # an elastic answer with less than this keeps the limits
_TINY_VIOLATION = 1e-4  # a violation below this is put down to IPOPT's last digits


class _Solved(NamedTuple):
    """One answer of IPOPT, with its setting and the formulation that gave it."""

    setting: Array
    formulation: Formulation
    answer: Answer


def _with_each_limit(model: Model, change: Callable[[Sequence[Limit]], list[Limit]]) -> Model:
    """Return a model with the same change to the limits of the intact net, and to those after outages."""
    outages = model.outage_limit and model.outage_limit.with_limits(change(model.outage_limit.limits))
    return model.with_limits(change(model.limits), model.penalty).with_outage_limit(outages)


class Dispatcher:
    """One search of a model by IPOPT. Its equations are made from the snapshot of ``engine``."""

    def __init__(self, model: Model, engine: CompiledEngine, run: Run) -> None:
        self.model, self.engine, self.run, self.space = model, engine, run, model.space
        self._stated_model = model  # whose limits the equations keep
        cases = (len(model.cases) if model.cases else 1) + (
            model.outage_limit.count if model.outage_limit else 0
        )
        self._nodes = engine.snapshot.pattern.nodes * cases
        self.is_elastic = False
        self.is_settled = False  # whether the engine found of the last setting what IPOPT did
        self._formulations: dict[tuple[bool, bytes], Formulation] = {}

    def search(self, setting: Array, enough: float = -np.inf) -> Candidate:
        """Return the best candidate that is found from a setting.

        No neighbouring steps are tried if the rounded ones keep the limits with an objective of ``enough``.
        """
        space = self.space
        relaxed = self._solve_relaxed(setting, space.is_continuous | space.is_stepped)
        if relaxed.formulation.has_tangents:  # outages that it has given up no longer count in the scores
            self.run.move_to(self.model, [self.run.best.setting])
        current = self._cheapest(relaxed, space.is_continuous | space.is_stepped)
        if space.is_stepped.any():
            current = self._cheapest(self._rounded(current), space.is_continuous)
        best = self._scored(current)
        violation = 0.0 if self.is_settled or self.is_elastic else self._stated_violation(best)
        if 0 < violation < _TINY_VIOLATION:
            # A very short branch magnifies IPOPT's last digits, so aim a little inside the limits.
            self._stated_model = _with_each_limit(
                self.model, lambda limits: [each.narrowed(10 * violation) for each in limits]
            )
            self._formulations.clear()
            current = self._solve_again(current.setting, space.is_continuous, current)
            best = self._scored(current)
        if space.is_continuous.all() or (best.objective <= enough and not best.violation):
            return best
        return self._descended(current, best)

    def _solve_relaxed(self, setting: Array, is_free: Array) -> _Solved:
        """Solve from the setting's own power flow, or from a flat start if that is unsound.

        If that fails, find the least violation from each start. If that is nil, solve with firm limits from
        there.
        """
        grids = Grids(self.engine.solve(setting[None], self.model.cases, {"voltage"}))
        starts = [grids.flat_voltage()]
        if grids.solved_voltage()[1].any():
            starts.insert(0, grids.first_guess())
        for is_elastic, voltage in [(False, starts[0]), *((True, each) for each in starts[::-1])]:
            self.is_elastic = is_elastic
            self._formulations.clear()
            if (solved := self._solve(setting, is_free, voltage=voltage)).answer.is_optimal:
                break
        return self._firmed(solved, is_free)

    def _firmed(self, solved: _Solved, is_free: Array) -> _Solved:
        """Go back to firm limits if an elastic answer keeps them, since it hardly weighs the objective."""
        if self.is_elastic and solved.answer.is_optimal and self._violation(solved) < _NO_VIOLATION:
            elastic, self.is_elastic = solved, False
            if not (solved := self._solve(elastic.setting, is_free, elastic)).answer.is_optimal:
                solved, self.is_elastic = elastic, True
        return solved

    def _cheapest(self, solved: _Solved, is_free: Array) -> _Solved:
        """Return the cheapest of the minima that concave costs give, starting with one of them."""
        setting, formulation, answer = solved
        costs = formulation.equations.concave_costs
        if not costs.parts or self.is_elastic or not answer.is_optimal:
            return solved
        if not (is_free & self.space.is_stepped).any():
            self._scored(solved)  # it stands if the time runs out

        def solve() -> Answer:
            self.run.check()
            with held_interrupt() as is_interrupted:
                return formulation.solve(
                    setting, ~is_free, None, lambda: is_interrupted() or self.run.seconds_left <= 0
                )

        solves = int(np.clip(_BRANCHING_EFFORT // self._nodes, *_BRANCHING_SOLVES))
        cheaper = costs.cheaper(answer, solve, solves)
        if costs.is_exhausted:
            self.model.notes.append(
                "Some costs are not convex, and have too many local minima to rule all of them out. "
                "A cheaper dispatch may exist."
            )
        if cheaper is None:
            return solved
        near = _Solved(np.where(is_free, formulation.setting_of(cheaper), setting), formulation, cheaper)
        polished = self._solve(near.setting, is_free, near)
        return (
            polished if polished.answer.is_optimal and polished.answer.objective < answer.objective else near
        )

    def _stated_violation(self, candidate: Candidate) -> float:
        """Return the engine's violation of those limits that have equations."""
        stated = _with_each_limit(self.model, lambda limits: list(filter(has_equation, limits)))
        return float(stated.score(candidate.setting[None]).violation[0])

    def _violation(self, solved: _Solved) -> float:
        """Return the violation that an elastic formulation found."""
        return float(solved.formulation.program.value(solved.formulation.violation, solved.answer.point)[0])

    def _solve(
        self, setting: Array, is_free: Array, near: _Solved | None = None, voltage: Array | None = None
    ) -> _Solved:
        """Run IPOPT on the free variables, starting at a ``near`` answer, or else at these node voltages."""
        self.run.check()
        with held_interrupt() as is_interrupted:
            formulation = self._formulation(setting, is_free, near, voltage)

            def is_over() -> bool:
                return is_interrupted() or self.run.seconds_left <= 0

            start = near.answer if near and near.formulation is formulation else None
            answer = formulation.solve(setting, ~is_free, start, is_over)
            solved = _Solved(np.where(is_free, formulation.setting_of(answer), setting), formulation, answer)
            if is_over() and np.isfinite(answer.point).all():
                self._offer(solved)
        return solved

    def _formulation(
        self, setting: Array, is_free: Array, near: _Solved | None, voltage: Array | None
    ) -> Formulation:
        """Return a formulation for the setting. One serves while the cells are linear in its variables."""
        space = self.space
        is_variable = space.is_continuous | space.is_stepped
        if space.is_rounded.any():
            is_variable &= is_free | ~space.is_rounded
        key = (self.is_elastic, np.where(is_variable, np.nan, setting).tobytes())
        if key not in self._formulations:
            voltage = near.formulation.voltage_of(near.answer) if near else voltage
            assert voltage is not None
            self._formulations[key] = Formulation(
                self._stated_model, self.engine, setting, is_variable, voltage, self.is_elastic
            )
        return self._formulations[key]

    def _rounded(self, solved: _Solved) -> _Solved:
        """Round the steps, the nearest half at a time, so that the other variables can make up for it."""
        loose = self.space.is_stepped.copy()
        for rounding in range(_ROUNDINGS):
            off_step = np.abs(solved.setting - solved.setting.round())
            between = off_step[loose & (off_step > _ON_STEP)]
            is_last = rounding == _ROUNDINGS - 1 or not len(between)
            fixed = loose & (is_last | (off_step <= np.median(between if len(between) else 0)))
            setting = np.where(fixed, solved.setting.round() + 0.0, solved.setting)  # + 0.0 turns -0.0 into 0
            loose = loose & ~fixed
            solved = self._solve_again(setting, self.space.is_continuous | loose, solved)
            if not loose.any():
                break
        return solved

    def _solve_again(self, setting: Array, is_free: Array, near: _Solved) -> _Solved:
        """Solve near an earlier answer. If the fixed steps cannot keep the limits, turn elastic."""
        if not (solved := self._solve(setting, is_free, near)).answer.is_optimal:
            voltage = near.formulation.voltage_of(near.answer)
            for is_elastic in sorted({self.is_elastic, True}):
                self.is_elastic = is_elastic
                if (solved := self._solve(setting, is_free, voltage=voltage)).answer.is_optimal:
                    break
        return self._firmed(solved, is_free)

    def _descended(self, current: _Solved, best: Candidate) -> Candidate:
        """Improve the discrete variables by single moves, and return the best candidate.

        A move alone mostly breaks a limit, so the most promising ones are solved again with the continuous
        variables. The multipliers of the held steps say which are promising.
        """
        space = self.space
        tried: set[bytes] = set()
        trials = min(_MOST_TRIALS, _TRIAL_EFFORT // self._nodes)
        if best.violation > 0:
            trials *= _MORE_TRIALS_IF_VIOLATED
        is_settled = self.is_settled
        while True:
            stepped = descend(self.run, best, wide=True)
            if not space.is_continuous.any():
                self.is_settled = is_settled
                return stepped
            neighbours = [stepped.setting] if (stepped.setting != best.setting).any() else []
            moves = space.moves(best.setting, wide=False)
            variables = current.formulation.variables
            slope = -current.answer.of_bounds[variables.numbers[0]] / variables.unit
            column = moves.columns[:, 0]
            rise = slope[column] * (moves.values[:, 0] - best.setting[column])
            order = np.argsort(rise, kind="stable")
            order = order[(rise[order] < 0) | ~space.is_stepped[column[order]]]
            fresh = [
                each
                for each in moves.applied(best.setting, order)
                if each[~space.is_continuous].tobytes() not in tried
            ]
            for setting in [*neighbours, *fresh[: max(0, trials - len(tried))]]:
                tried.add(setting[~space.is_continuous].tobytes())
                solved = self._solve(setting, space.is_continuous, current)
                if solved.answer.is_optimal and best.is_beaten_by((candidate := self._scored(solved)).merit):
                    if (firm := self._firmed(solved, space.is_continuous)) is not solved:
                        solved, candidate = firm, self._scored(firm)
                    current, best, is_settled = solved, candidate, self.is_settled
                    break
            else:
                self.is_settled = is_settled
                return min(best, stepped, key=lambda each: each.merit)

    def _scored(self, solved: _Solved) -> Candidate:
        """Score an answer on the engine, note whether the two agree, and record an optimum's prices."""
        setting, formulation, answer = solved
        if answer.is_optimal:
            self._adopt(solved)
        candidate = self.run.score_one(setting)
        violation = self._violation(solved) if self.is_elastic else 0.0
        found = candidate.violation
        if formulation.has_tangents and found:  # the kernels have had the last word on the outages already
            found = self.model.with_outage_limit(None).score(setting[None]).violation[0]
        self.is_settled = answer.is_optimal and abs(found - violation) <= 1e-3 * violation
        if answer.is_optimal:
            self.model.optima.append(formulation.optimum(candidate, answer))
        return candidate

    def _start_engine_at(self, solved: _Solved) -> None:
        """Give the model an engine that starts at this solution, which another start could miss."""
        self.engine = self.engine.starting_from(solved.formulation.voltage_of(solved.answer)[0])
        if self.model.compiled:
            self.model.engine = self.engine

    def _adopt(self, solved: _Solved) -> None:
        """Start the kernels at this solution, and rescale the ranking if its objective calls for that."""
        self._start_engine_at(solved)
        objective = abs(self.model.with_outage_limit(None).score(solved.setting[None]).objective[0])
        if self.model.penalty is None and self.model.grow_to(objective):
            self.run.move_to(self.model, [each.setting for each in self.run.elite])

    def _offer(self, solved: _Solved) -> None:
        """Offer the run the point at which IPOPT was stopped, since it may be the best so far."""
        self._start_engine_at(solved)
        setting = np.where(self.space.is_continuous, solved.setting, solved.setting.round())
        self.run.move_to(self.model, [setting, *(each.setting for each in self.run.elite)])

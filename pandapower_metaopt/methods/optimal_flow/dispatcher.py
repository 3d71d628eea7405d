"""Solves with the steps relaxed, rounds them, and tries their neighbours."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ...engine.compiled import CompiledEngine
from ...engine.snapshot import idle_voltages
from ...problem.model import Model
from ...problem.optimum import Optimum
from ...search.descent import descend
from ...search.run import Run
from ...search.scores import Candidate
from .formulation import Formulation, has_equation
from .program import Answer, held_interrupt

_ON_STEP = 1e-2  # nearer to a whole step than this counts as on it
_ROUNDINGS = 4
_TRIAL_EFFORT = 800  # in nodes, for which IPOPT solves neighbours again
_MOST_TRIALS = 80
_SLIVER = 1e-4  # of violation


class _Solved(NamedTuple):
    setting: Array
    formulation: Formulation
    answer: Answer


class Dispatcher:
    def __init__(self, model: Model, engine: CompiledEngine, run: Run) -> None:
        self.model, self.engine, self.run, self.space = model, engine, run, model.space
        self._aim = model  # whose limits the equations keep
        self.is_elastic = False
        self.is_settled = False  # whether the engine found of the last setting what IPOPT did
        self._formulations: dict[tuple[bool, bytes], Formulation] = {}

    def search(self, setting: Array) -> Candidate:
        space = self.space
        relaxed = self._first(setting, space.is_continuous | space.is_stepped)
        best = self._scored(current := self._rounded(relaxed) if space.is_stepped.any() else relaxed)
        if (
            not (self.is_settled or self.is_elastic)
            and 0 < (sliver := self._stated_violation(best)) < _SLIVER
        ):
            # A very short branch magnifies IPOPT's last digits, so aim a little inside the limits.
            self._aim = self.model.with_limits(
                [each.narrowed(10 * sliver) for each in self.model.limits], self.model.penalty
            )
            self._formulations.clear()
            best = self._scored(current := self._again(current.setting, space.is_continuous, current))
        return best if space.is_continuous.all() else self._descended(current, best)

    def _first(self, setting: Array, is_free: Array) -> _Solved:
        """From the setting's own power flow, else from a flat start; else for the least violation."""
        flat = idle_voltages(self.engine.snapshot)
        batch = self.engine.solve(setting[None], wanted={"voltage"})
        own = batch.field("voltage")[0]
        is_sound = np.isfinite(batch.read("loss_mw")[0]) and np.abs(own).min() > 0.7
        starts = [own] * bool(is_sound) + [flat / np.abs(flat)]
        for is_elastic, voltage in [(False, starts[0]), *((True, each) for each in starts[::-1])]:
            self.is_elastic = is_elastic
            self._formulations.clear()
            if (solved := self._solve(setting, is_free, voltage=voltage)).answer.is_optimal:
                break
        if self.is_elastic and solved.answer.is_optimal and self._violation(solved) < 1e-6:
            elastic, self.is_elastic = solved, False
            if not (solved := self._solve(elastic.setting, is_free, elastic)).answer.is_optimal:
                solved, self.is_elastic = elastic, True
        return solved

    def _stated_violation(self, candidate: Candidate) -> float:
        state = self.model.solve(candidate.setting[None])
        return sum(float(limit.violation(state)[0]) for limit in self.model.limits if has_equation(limit))

    def _violation(self, solved: _Solved) -> float:
        return float(solved.formulation.program.value(solved.formulation.violation, solved.answer.point)[0])

    def _solve(
        self, setting: Array, is_free: Array, near: _Solved | None = None, voltage: Array | None = None
    ) -> _Solved:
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
        """One serves as long as the cells follow its variables in straight lines."""
        space = self.space
        is_variable = space.is_continuous | space.is_stepped
        if space.is_rounded.any():
            is_variable &= is_free | ~space.is_rounded
        if (
            key := (self.is_elastic, np.where(is_variable, np.nan, setting).tobytes())
        ) not in self._formulations:
            voltage = near.formulation.voltage_of(near.answer) if near else voltage
            assert voltage is not None
            self._formulations[key] = Formulation(
                self._aim, self.engine, setting, is_variable, voltage, self.is_elastic
            )
        return self._formulations[key]

    def _rounded(self, solved: _Solved) -> _Solved:
        """Half at a time, so that the rest can make up for the rounding."""
        loose = self.space.is_stepped.copy()
        for rounding in range(_ROUNDINGS):
            off_step = np.abs(solved.setting - solved.setting.round())
            between = off_step[loose & (off_step > _ON_STEP)]
            is_last = rounding == _ROUNDINGS - 1 or not len(between)
            fixed = loose & (is_last | (off_step <= np.median(between if len(between) else 0)))
            setting, loose = np.where(fixed, solved.setting.round() + 0.0, solved.setting), loose & ~fixed
            solved = self._again(setting, self.space.is_continuous | loose, solved)
            if not loose.any():
                break
        return solved

    def _again(self, setting: Array, is_free: Array, near: _Solved) -> _Solved:
        """Limits that the steps cannot keep give way from then on."""
        if not (solved := self._solve(setting, is_free, near)).answer.is_optimal:
            voltage = near.formulation.voltage_of(near.answer)
            for is_elastic in sorted({self.is_elastic, True}):
                self.is_elastic = is_elastic
                if (solved := self._solve(setting, is_free, voltage=voltage)).answer.is_optimal:
                    break
        return solved

    def _descended(self, current: _Solved, best: Candidate) -> Candidate:
        """A step alone mostly breaks a limit, so the most promising ones are solved again with the rest."""
        space, tried = self.space, set[bytes]()
        trials = min(_MOST_TRIALS, _TRIAL_EFFORT // self.engine.snapshot.pattern.nodes) * (
            1 + 2 * (best.violation > 0)
        )
        is_settled = self.is_settled
        while True:
            stepped = descend(self.run, best, wide=True)
            if not space.is_continuous.any():
                self.is_settled = is_settled
                return stepped
            neighbours = [stepped.setting] * bool((stepped.setting != best.setting).any())
            moves = space.moves(best.setting, wide=False)
            slope = (
                -current.answer.of_bounds[current.formulation.equations.of_setting]
                / current.formulation.equations.unit
            )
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
                    current, best, is_settled = solved, candidate, self.is_settled
                    break
            else:
                self.is_settled = is_settled
                return min(best, stepped, key=lambda each: each.merit)

    def _scored(self, solved: _Solved) -> Candidate:
        setting, formulation, answer = solved
        if answer.is_optimal:
            self._adopt(solved)
        candidate = self.run.score_one(setting)
        violation = self._violation(solved) if self.is_elastic else 0.0
        self.is_settled = answer.is_optimal and abs(candidate.violation - violation) <= 1e-3 * violation
        if answer.is_optimal:
            self.model.optima.append(
                Optimum(candidate, formulation.prices(answer), formulation.obstacles(answer))
            )
        return candidate

    def _adopt(self, solved: _Solved) -> None:
        """The kernels could miss this solution from their own start, and the model may not know its size."""
        self.engine.start_from(solved.formulation.voltage_of(solved.answer))
        objective = abs(self.model.score(solved.setting[None]).objective[0])
        if self.model.penalty is None and self.model.grow_to(objective):
            self.run.move_to(self.model, [each.setting for each in self.run.elite])

    def _offer(self, solved: _Solved) -> None:
        """What the solver had reached when it was stopped may still be the best so far."""
        self.engine.start_from(solved.formulation.voltage_of(solved.answer))
        setting = np.where(self.space.is_continuous, solved.setting, solved.setting.round())
        self.run.move_to(self.model, [setting, *(each.setting for each in self.run.elite)])

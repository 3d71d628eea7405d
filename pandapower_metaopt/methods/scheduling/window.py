"""States the optimal power flow of some steps as one program, with the storage and ramps that couple them.

The grid's equations and limits are those of a single dispatch, from ``optimal_flow``, with a column a step.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import casadi
import numpy as np

from ..._utils.arrays import Array
from ...engine.compiled import CompiledEngine
from ...engine.state import State
from ...problem.limits.base import Limit
from ...problem.objectives.symbols import Expression
from ...problem.scheduling.horizon import Horizon
from ..optimal_flow.directions import solve_either_way
from ..optimal_flow.equations import Equations
from ..optimal_flow.grids import Grids
from ..optimal_flow.limits import LimitEquations, has_equation
from ..optimal_flow.matrices import constant, picked, scattered, taken, widened
from ..optimal_flow.outages import OutageEquations
from ..optimal_flow.program import Answer, Program, held_interrupt
from ..optimal_flow.shares import add_shares
from ..optimal_flow.variables import SettingVariables
from .storage_equations import StorageEquations
from .tangents import add_tangents
from .task import Task

_ELASTIC_OBJECTIVE_WEIGHT = 1e-4  # beside a violation of 1, so that it only breaks ties
_OUTAGE_WEIGHT = 0.05  # of a violation after an outage, so that the intact net's limits come first
_STAYING_WEIGHT = 1e-4  # of all curtailment, for moving every unit by its usual power; it only breaks ties
_LEAST_SHARE = 1e-3  # of the longest step; a step of no length would otherwise have no optimum
_DISTANT = 0.8  # of a rating; curtailment lowers most flows, so one below this seldom binds
_NO_VIOLATION = 1e-6  # less is only what an interior-point method leaves of a variable that should be 0


class Bounds(NamedTuple):
    """Holds the bounds of a program's variables."""

    low: Array
    high: Array

    def copy(self) -> Bounds:
        return Bounds(self.low.copy(), self.high.copy())


class Window:
    """States the program of a task. With ``is_elastic`` limits may give way, by as little as they can."""

    def __init__(
        self,
        horizon: Horizon,
        engine: CompiledEngine,
        task: Task,
        is_elastic: bool,
        is_over: Callable[[], bool],
    ) -> None:
        self.horizon, self.task, self.is_elastic, self._is_over = horizon, task, is_elastic, is_over
        self.program = program = Program()
        self.count = count = len(task.steps)
        hours = horizon.hours[task.steps] if task.boundary else np.ones(count)
        hours = hours.clip(_LEAST_SHARE * horizon.hours.max())
        cases = replace(horizon.cases.take(task.steps), share=hours / hours.sum())
        grids = Grids(engine.solve_each(task.settings, cases, {"voltage"}))
        self.variables = SettingVariables(
            program, engine.snapshot, horizon.space, task.settings, np.asarray(task.is_free.any(axis=0))
        )
        ranges = horizon.ranges(task.steps)
        self._low, self._high = (np.where(task.is_free, each, task.settings) for each in ranges)
        numbers = self.variables.numbers
        program.low[numbers], program.high[numbers] = (
            each / self.variables.unit for each in (self._low, self._high)
        )
        self.equations = Equations(self.variables, grids, grids.flat_voltage() if is_elastic else None)
        add_shares(self.equations, horizon.model)
        terms: list[tuple[float, Any]] = [(w, term.function) for w, term in horizon.model.objective.terms]
        objective: Expression = sum(weight * each._equation(self.equations) for weight, each in terms)
        objective /= max(abs(float(program.value(objective)[0])), task.usual_objective) or 1.0
        if horizon.minimises_curtailment:
            objective += self._moves_of_units()

        self.violation = self._add_limits()
        self.violation += add_tangents(horizon, task, self.variables, (self._low, self._high), is_elastic)
        self.violation += self._add_outages()
        if task.boundary and len(horizon.ramps):
            self.violation += self._add_ramps()
        self._storage = None
        if task.boundary and len(horizon.storage_columns):
            self._storage = StorageEquations(horizon, self.equations, task.steps, task.boundary.energy_mwh)
            objective += self._storage.wear
        if is_elastic:
            weights = np.array([_ELASTIC_OBJECTIVE_WEIGHT, 1 / count])
            weight, self._weights = program.variables(weights, weights, weights)
            objective = weight[0] * objective + weight[1] * casadi.sum1(self.violation)
        # Each node and each limit then weighs about the same in IPOPT's tolerances.
        program.objective = objective * max(10, engine.snapshot.pattern.nodes) * count

    def _moves_of_units(self) -> Expression:
        """Return a small cost that keeps units at the net's set-points, where moving saves no curtailment."""
        horizon, space, variables = self.horizon, self.horizon.space, self.variables
        keys = [(table, "p_mw") for table in ("gen", "sgen", "load", "dcline")]
        keys += [("gen", "vm_pu"), ("ext_grid", "vm_pu")]
        columns = np.concatenate([horizon.variables_of(key)[1] for key in keys])
        if not len(columns := np.setdiff1d(columns, horizon.sgen_columns)):
            return 0.0
        given = np.tile(space.start[columns], (self.count, 1))
        moves = (taken(variables.values, columns) - constant(given)) / variables.unit[columns]
        return _STAYING_WEIGHT * casadi.sumsqr(moves) / given.size

    def _add_limits(self) -> Expression:
        """Add the limits of each step, and return a column of the steps' violations."""
        stated, margin = LimitEquations(self.equations), self.task.margin[:, None]
        limits = list(filter(has_equation, self.horizon.model.limits))
        if self.task.omits_distant_ratings:
            start = self.horizon.model.state(self.equations.grids.batch)
            limits = [_without_distant_ratings(limit, start) for limit in limits]
        narrowed = (limit.narrowed(margin) if margin.any() else limit for limit in limits)
        return sum((stated.add(limit, self.is_elastic) for limit in narrowed), casadi.MX.zeros(self.count))

    def _add_outages(self) -> Expression:
        """Add the outages that bind at each step, and return a column of the steps' weighted violations."""
        horizon, violations = self.horizon, [casadi.MX(0)] * self.count
        for row, (step, margin) in enumerate(zip(self.task.steps.tolist(), self.task.margin, strict=True)):
            if limit := horizon.outage_limits.get(step):
                if margin:
                    limit = limit.with_limits([each.narrowed(margin) for each in limit.limits])
                variables = self.variables.of_case(row, horizon.is_value)
                violations[row] = OutageEquations(horizon.model, variables, limit, self.is_elastic).violation
        return _OUTAGE_WEIGHT * casadi.vertcat(*violations)

    def _add_ramps(self) -> Expression:
        """Add the ramps, and return their violation by step. Only that of a slack may give way."""
        ramps, task, count = self.horizon.ramps, self.task, self.count
        assert task.boundary is not None
        by_table = (
            taken(widened(self.equations.read(f"{table}_p_mw"), count), places)
            for table, places in ramps.places.items()
            if len(places)
        )
        previous_step, previous_mw = task.boundary.previous_step, task.boundary.power_mw
        power = casadi.horzcat(constant(np.nan_to_num(previous_mw)), casadi.vertcat(*by_table))
        change = (power[:, 1:] - power[:, :-1]) / ramps.scale_mw
        most = ramps.mw_per_h * ramps.hours_between(np.append(previous_step, task.steps)) / ramps.scale_mw
        most -= np.minimum(task.margin[:, None] * ramps.is_slack, most / 4)
        is_stated = np.tile(self._is_ramp_movable(), (count, 1))
        is_stated[0] &= np.isfinite(previous_mw)
        gives_way = is_stated & ramps.is_slack & self.is_elastic
        is_firm = is_stated & ~gives_way
        if is_firm.any():
            self.program.constrain(picked(change, is_firm), -most[is_firm], most[is_firm])
        if not gives_way.any():
            return casadi.MX.zeros(count)
        slack, change = self.program.variables(np.zeros(gives_way.sum()), 0.0)[0], picked(change, gives_way)
        self.program.constrain(
            casadi.vertcat(change - slack, -change - slack), -np.inf, np.tile(most[gives_way], 2)
        )
        return scattered(slack, gives_way.nonzero()[0], count)

    def _is_ramp_movable(self) -> Array:
        """Say for each machine with a ramp whether the program can change its power."""
        horizon, ramps = self.horizon, self.horizon.ramps
        places, columns = horizon.variables_of(("gen", "p_mw"))
        moving = places[(self._low < self._high)[:, columns].any(axis=0)]
        return ramps.is_slack | np.concatenate([np.isin(each, moving) for each in ramps.places.values()])

    def bounds(self) -> Bounds:
        return Bounds(self.program.low, self.program.high).copy()

    def solve(self, bounds: Bounds, near: Answer | None = None) -> Answer:
        """Solve within some bounds, and narrow them until no storage charges and discharges at once."""
        answer = self._solve(bounds, near)
        if self._storage is None:
            return answer
        return self._storage.one_way(answer, bounds.high, lambda near: self._solve(bounds, near))

    def _solve(self, bounds: Bounds, near: Answer | None) -> Answer:
        """Run IPOPT from a ``near`` answer, and from the start if there is none or that fails."""
        with held_interrupt() as is_interrupted:

            def is_over() -> bool:
                return is_interrupted() or self._is_over()

            answer = solve_either_way(self.variables, self.task.settings, bounds, near, is_over)
            if near is not None and not answer.is_optimal and not is_over():
                answer = solve_either_way(self.variables, self.task.settings, bounds, None, is_over)
        return answer

    def settings_of(self, answer: Answer) -> Array:
        """Return the settings of an answer. What has come to rest beside a bound is put on it."""
        unit = self.variables.unit
        settings = (answer.point[self.variables.numbers] * unit).clip(self._low, self._high)
        near = 1e-8 * unit
        near[self.horizon.sgen_columns] *= 100  # so that a trace of curtailment does not show at every step
        for bound in (self._low, self._high):
            settings = np.where(np.abs(settings - bound) < near, bound, settings)
        return settings

    def is_at_fault(self, answer: Answer) -> Array:
        """Say for each step whether a limit has given way."""
        return self.program.value(self.violation, answer.point) > _NO_VIOLATION

    def firm_at(self, is_firm: Array) -> Bounds:
        """Return bounds in which no limit of some steps gives way."""
        bounds = self.bounds()
        bounds.high[self.program.variables_in(taken(self.violation, np.flatnonzero(is_firm)))] = 0.0
        return bounds

    def cheapest_within(self, answer: Answer, bounds: Bounds) -> Answer:
        """Return the least objective at which no limit gives way further than in an elastic answer."""
        low, high = held = bounds.copy()
        slacks = self.program.variables_in(self.violation)
        given = answer.point[slacks]
        high[slacks] = np.where(given > _NO_VIOLATION / 100, given + _NO_VIOLATION / 10, 0.0)
        low[self._weights] = high[self._weights] = 1.0, 1 / self.count
        cheaper = self.solve(held, answer._replace(of_bounds=0 * answer.of_bounds))
        return cheaper if cheaper.is_optimal else answer


def _without_distant_ratings(limit: Limit, start: State) -> Limit:
    """Return a limit on loadings without the elements that are far from it at all steps of the start."""
    if limit.quantity != "loading_percent" or not np.isfinite(start.loss_mw).all():
        return limit
    is_distant = (limit.values(start) < _DISTANT * limit.high).all(axis=0)
    return replace(limit, high=np.where(is_distant, np.inf, limit.high))

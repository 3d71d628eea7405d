"""Dispatches the continuous variables of all steps: in overlapping windows if they are coupled, else apart.

Every answer of the program is solved again on the study's engine. Where controllers have moved, or a limit is
missed by a hair, the program is solved anew until the two agree.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ...engine.compiled import CompiledEngine
from ...problem.limits.base import SEARCH_TOLERANCE
from ...problem.scheduling.horizon import Horizon, StepScores
from ..optimal_flow.limits import has_equation
from .screening import is_optimal_as_it_is
from .task import Boundary, Task, merits
from .window import Window

# The sizes of programs, in nodes times steps. IPOPT's time for each step is about the same from 2,000 to
# 20,000, so these only spread the cost of building a program, and bound the memory.
_BATCH_NODES = 3000
_WINDOW_NODES = 12_000
_LARGEST_WINDOW_NODES = 70_000  # if it takes that to look ahead; two days of quarter hours on 360 nodes
_LOOK_AHEAD_H = 24.0  # the overlap of windows: load, sun and prices mostly repeat by the day
_ROUNDS = 8  # of program and engine; controllers mostly agree after three
_TINY_EXCESS = 1e-4  # without controllers, an excess below this is put down to IPOPT's last digits
_LARGEST_MISS = 0.05  # the most that is put down to what controllers have moved, or to tangents
_WIDENING = 1.0  # in scales of a limit: twice a rating, which is about all that another state can offer
_VAIN_JOININGS = 2  # of two windows; after so many, the faults are taken to be the grid's own
_NO_MOVE = 1e-3  # of a range; what a tangent misses goes with the square of that


class Found(NamedTuple):
    """Holds the settings that a program has found for the steps of a task."""

    settings: Array
    is_at_fault: Array  # by step: the program itself could not keep the limits


class Dispatch:
    """Solves the programs of one horizon. ``tick`` is told how many steps each has dealt with."""

    def __init__(
        self,
        horizon: Horizon,
        engine: CompiledEngine,
        usual_objective: float,
        is_over: Callable[[], bool],
        tick: Callable[[int], object],
    ) -> None:
        self.horizon, self.engine, self.usual_objective = horizon, engine, usual_objective
        self.is_over, self._tick = is_over, tick
        self.nodes = engine.snapshot.pattern.nodes
        self.has_concave_costs = False
        ahead = int(np.ceil(_LOOK_AHEAD_H / horizon.hours.mean()))
        length = max(_WINDOW_NODES // self.nodes, min(3 * ahead, _LARGEST_WINDOW_NODES // self.nodes), 3)
        self.window_steps, self.overlap_steps = length, max(1, min(ahead, length // 3))

    @property
    def has_windows(self) -> bool:
        return self.horizon.is_coupled and len(self.horizon) > self.window_steps

    @property
    def states_everything(self) -> bool:
        """Say whether the equations hold all limits, and no controller acts beside them."""
        return all(map(has_equation, self.horizon.model.limits)) and not self.engine.kernels.control_loop

    def _task(self, settings: Array, steps: Array, is_free: Array) -> Task:
        is_free = np.broadcast_to(is_free, settings.shape)
        return Task(steps, settings, is_free, np.zeros(len(steps)), self.usual_objective)

    def with_wide_limits(self, settings: Array) -> Array:
        """Return the schedule with the powers that storage would take if the limits were far wider."""
        is_storage = np.isin(np.arange(settings.shape[1]), self.horizon.storage_columns)
        return self.all_steps(settings, is_storage, margin=-_WIDENING)

    def all_steps(self, settings: Array, is_free: Array, *, margin: float = 0.0) -> Array:
        """Return the best schedule in which only what ``is_free`` differs from the settings.

        A negative ``margin`` widens the limits of coupled steps, and the answer is then not verified.
        """
        horizon = self.horizon
        if not horizon.is_coupled:
            return self.apart(settings, horizon.steps, is_free)
        task, settings = self._task(settings, horizon.steps, is_free), settings.copy()
        settings[:, horizon.storage_columns] = 0.0  # the steps that a time limit leaves must add up too
        boundary = Boundary(horizon.storage.start_mwh, 0, np.full(len(horizon.ramps), np.nan))
        first, earlier, joinings = 0, (0, boundary), _VAIN_JOININGS * bool(len(horizon.storage_columns))
        while first < len(horizon) and not self.is_over():
            rows = slice(first, first + self.window_steps)
            own = task._replace(settings=settings).only(rows)._replace(boundary=boundary)
            if margin:
                settings[rows] = self._solved(own._replace(margin=own.margin + margin)).settings
            else:
                settings[rows] = self._verified(own)
            if first and joinings and not margin:
                both = slice(earlier[0], rows.stop)
                joined = task._replace(settings=settings).only(both)._replace(boundary=earlier[1])
                if (again := self._joined(joined)) is None:
                    joinings -= 1
                elif again is not joined.settings:
                    settings[both], before = again, slice(both.start, first)
                    boundary = self._boundary_after(settings[before], horizon.steps[before], earlier[1])
            earlier = first, boundary
            stop = len(horizon) if rows.stop >= len(horizon) else rows.stop - self.overlap_steps
            self._tick(stop - first)
            if stop < len(horizon):
                boundary = self._boundary_after(settings[first:stop], horizon.steps[first:stop], boundary)
            first = stop
        return settings

    def _joined(self, task: Task) -> Array | None:
        """Return the settings of two windows: as they are if they keep the limits, else solved as one.

        Storage may need longer to fill, or to last, than a window looks ahead. None says that it is no help.
        """
        before = self._checked(task, task.settings)[0].violation
        if not before.any():
            return task.settings
        if len(task.steps) * self.nodes > _LARGEST_WINDOW_NODES or self.is_over():
            return None
        after = self._checked(task, settings := self._verified(task))[0].violation
        return settings if np.count_nonzero(after) < np.count_nonzero(before) else None

    def _boundary_after(self, settings: Array, steps: Array, before: Boundary) -> Boundary:
        horizon = self.horizon
        storage, power_mw = horizon.storage, before.power_mw
        energy_mwh = storage.energy_mwh(horizon.storage_mw(settings), horizon.hours[steps], before.energy_mwh)
        if len(horizon.ramps):
            power_mw = horizon.ramps.power_mw(horizon.solve(settings[-1:], steps[-1:]))[0]
        return Boundary(energy_mwh[-1], steps[-1], power_mw)

    def apart(self, settings: Array, steps: Array, is_free: Array, *, is_trial: bool = False) -> Array:
        """Dispatch each row by itself, with its storage held and without ramps. A step may come repeatedly.

        A trial serves only to compare, and may well break limits. It takes one elastic solve.
        """
        horizon = self.horizon
        is_free = np.array(np.broadcast_to(is_free, settings.shape))
        is_free[:, horizon.storage_columns] = False
        settings, is_open = settings.copy(), np.zeros(len(steps), dtype=bool)
        for rows in horizon.chunks(len(steps)):
            fed_in = np.where(is_free[rows], horizon.uncurtailed(settings[rows], steps[rows]), settings[rows])
            is_open[rows] = ~is_optimal_as_it_is(horizon, fed_in, steps[rows], is_free[rows])
            settings[rows] = np.where(is_open[rows, None], settings[rows], fed_in)
            self._tick(int((~is_open[rows]).sum()))
        task, size = self._task(settings, steps, is_free), max(1, _BATCH_NODES // self.nodes)
        if horizon.minimises_curtailment and self.states_everything and not is_trial:
            task = task._replace(omits_distant_ratings=True)
        left = np.flatnonzero(is_open)
        for batch in np.array_split(left, -(-len(left) // size)) if len(left) else ():
            if self.is_over():
                break
            own = task.only(batch)
            settings[batch] = self._elastic(own, is_trial=True).settings if is_trial else self._verified(own)
            self._tick(len(batch))
        return settings

    def _verified(self, task: Task) -> Array:
        """Solve a task until the engine finds what the program did, and return the best settings."""
        best, least = task.settings.copy(), np.full(len(task.steps), np.inf)
        rows = np.arange(len(task.steps))
        for done in range(_ROUNDS):
            found = self._solved(task)
            scores, excess = self._checked(task, found.settings)
            gains = (merit := self._merits(task, scores)) < least[rows]
            best[rows[gains]], least[rows[gains]] = found.settings[gains], merit[gains]

            if task.omits_distant_ratings:
                is_open, task = excess > 0, task._replace(omits_distant_ratings=False)
            else:
                has_moved = self._has_moved(task, found.settings)
                most = _TINY_EXCESS if self.states_everything else _LARGEST_MISS
                is_missed = ~found.is_at_fault & (excess > 0) & (excess < most)
                is_open = is_missed | (has_moved & (done < _ROUNDS // 2))
                # While the answer still moves, the next one may keep the limits without any margin.
                narrows = is_missed & (~has_moved | (done >= _ROUNDS // 2))
                margin = np.where(narrows, task.margin + 2 * excess + 1e-6, task.margin)
                task = task._replace(margin=margin)
            if not is_open.any() or self.is_over():
                break
            task = task._replace(settings=found.settings)
            if not task.boundary:
                task, rows = task.only(is_open), rows[is_open]
        return best

    def _merits(self, task: Task, scores: StepScores) -> Array:
        """Return the merit of each step. Coupled steps stand or fall together, so each has their sum."""
        weight = 1 / (self.usual_objective or 1.0)
        if not task.boundary:
            return merits(scores, weight)
        hours = self.horizon.hours[task.steps]
        return np.full(len(hours), merits(scores, weight * hours / (hours.sum() or 1.0)).sum())

    def _checked(self, task: Task, settings: Array) -> tuple[StepScores, Array]:
        """Return the engine's scores, and each step's largest excess over any limit."""
        horizon = self.horizon
        state = horizon.solve(settings, task.steps)
        objective, violation, _ = horizon.model.judge(state)
        excess = np.zeros(len(settings))
        if violation.any():
            margins = np.hstack([limit.margins(state) for limit in horizon.model.limits])
            excess = np.where(violation > 0, -margins.min(axis=1, initial=0.0), 0.0)
            excess[np.isinf(violation)] = np.inf
        after_outages = horizon.outage_violation(settings, task.steps)
        violation, excess = violation + after_outages, np.maximum(excess, after_outages)
        if task.boundary and len(ramps := horizon.ramps):
            power_mw = np.vstack([task.boundary.power_mw, ramps.power_mw(state)])
            beyond = ramps.excess(power_mw, np.append(task.boundary.previous_step, task.steps))[1:]
            beyond = np.where(beyond > SEARCH_TOLERANCE, beyond, 0.0)
            violation, excess = violation + beyond.sum(axis=1), np.maximum(excess, beyond.max(axis=1))
        return StepScores(objective, violation), excess

    def _has_moved(self, task: Task, settings: Array) -> Array:
        """Say for each step whether the answer is too far from the start for its controllers or tangents."""
        has_moved = np.zeros(len(settings), dtype=bool)
        if self.engine.kernels.control_loop:
            has_moved |= self._controllers_moved(task, settings)
        if not all(map(has_equation, self.horizon.model.limits)):
            space = self.horizon.space
            has_moved |= (np.abs(settings - task.settings) > _NO_MOVE * (space.upper - space.lower)).any(
                axis=1
            )
        return has_moved

    def _controllers_moved(self, task: Task, settings: Array) -> Array:
        """Say for each step whether the controllers settle elsewhere than the program took them to be."""
        cases = self.horizon.cases.take(task.steps)
        before, after = (
            self.engine.solve_each(each, cases).edits.settled for each in (task.settings, settings)
        )
        has_moved = np.zeros(len(settings), dtype=bool)
        for (key, _, old), (_, _, new) in zip(before, after, strict=True):
            if key[1] != "p_mw":  # which the schedule itself sets
                has_moved |= (np.abs(new - old) > _NO_MOVE * np.abs(new).max(initial=0.0) + 1e-9).any(axis=1)
        return has_moved

    def _window(self, task: Task, *, is_elastic: bool) -> Window:
        window = Window(self.horizon, self.engine, task, is_elastic, self.is_over)
        self.has_concave_costs |= bool(window.equations.concave_costs.parts)
        return window

    def _solved(self, task: Task) -> Found:
        """Solve within the limits, or else with the least violation."""
        window = self._window(task, is_elastic=False)
        if (answer := window.solve(window.bounds())).is_optimal:
            self._start_engine_at(window.equations.voltage_at(answer.point))
            return Found(window.settings_of(answer), np.zeros(len(task.steps), dtype=bool))
        return self._elastic(task)

    def _elastic(self, task: Task, *, is_trial: bool = False, may_split: bool = True) -> Found:
        """Find the least violation, and then the least objective at that."""
        unsolved = Found(task.settings, np.ones(len(task.steps), dtype=bool))
        if self.is_over():
            return unsolved
        window = self._window(task, is_elastic=True)
        if not (answer := window.solve(bounds := window.bounds())).is_optimal:
            return self._without_unsolvable(task, is_trial) if may_split and len(task.steps) > 1 else unsolved
        if task.boundary and (is_at_fault := window.is_at_fault(answer)).any():
            # The least sum may break limits at a sound step, to relieve another that stays at fault anyway.
            alone = self._elastic(self._at_rest(task.only(is_at_fault)), is_trial=True)
            if not alone.is_at_fault.all():
                is_at_fault[is_at_fault] = alone.is_at_fault
                if (again := window.solve(firm := window.firm_at(~is_at_fault))).is_optimal:
                    answer, bounds = again, firm
        is_at_fault = window.is_at_fault(answer)
        if not is_trial:
            answer = window.cheapest_within(answer, bounds)
        self._start_engine_at(window.equations.voltage_at(answer.point))
        return Found(window.settings_of(answer), is_at_fault)

    def _at_rest(self, task: Task) -> Task:
        """Return a task's steps as independent ones, in which storage rests."""
        settings, is_free = task.settings.copy(), task.is_free.copy()
        settings[:, self.horizon.storage_columns], is_free[:, self.horizon.storage_columns] = 0.0, False
        return task._replace(settings=settings, is_free=is_free, boundary=None)

    def _without_unsolvable(self, task: Task, is_trial: bool) -> Found:
        """Solve a task in which some steps have no power flow at all. Storage rests at those."""
        resting = self._at_rest(task)
        settings, is_at_fault = resting.settings.copy(), np.ones(len(task.steps), dtype=bool)
        is_solvable = np.isfinite(self.horizon.scores(settings, task.steps, with_outages=False).violation)
        for row in np.flatnonzero(~is_solvable):
            settings[row] = self._elastic(resting.only(slice(row, row + 1)), is_trial=True).settings[0]
        is_solvable = np.isfinite(self.horizon.scores(settings, task.steps, with_outages=False).violation)
        if is_solvable.any():
            rest = task._replace(settings=settings).only(is_solvable)
            found = self._elastic(rest, is_trial=is_trial, may_split=False)
            settings[is_solvable], is_at_fault[is_solvable] = found
        return Found(settings, is_at_fault)

    def _start_engine_at(self, voltage: Array) -> None:
        """If the net as given has no power flow to start from, start the kernels at a step's solution."""
        model = self.horizon.model
        if not model.solved_start.converged:
            self.engine = self.engine.starting_from(voltage[len(voltage) // 2])
            if model.compiled:
                model.engine = self.engine

"""Runs the search of a schedule from start to end, and says what a reader should know of how it went."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError
from ...controls.loops import Loops
from ...controls.taps import TapVariables
from ...elements.controllers import cells_of, feedback_controllers
from ...problem.scheduling.horizon import Horizon
from ...search.progress import progress_bar
from ..optimal_flow.interior_point import compiled_engine
from ..optimal_flow.program import held_interrupt, turn_at_solver
from ..options import SearchSettings
from .dispatch import Dispatch
from .outage_check import ScheduleOutages
from .scheduler import Scheduler
from .security import SecureSchedule
from .states import States
from .step_search import searched_step
from .task import merits

_SAMPLED_STEPS = 48  # that give the usual size of the objective
_MOST_SEARCHED_STEPS = 48  # that still break a limit; each takes as long as a dispatch without equations


class Scheduled(NamedTuple):
    """Holds what the search has found, before pandapower confirms it."""

    settings: Array
    changes: dict[str, Array]  # by step: the switch operations and the tap changes that lead to it
    after_outages: pd.DataFrame | None  # the violations, if there are outages to survive
    notes: list[str]


def find_schedule(
    horizon: Horizon,
    max_operations: int | None,
    max_tap_changes: int | None,
    options: SearchSettings,
    started: float,
) -> Scheduled:
    """Search for the best schedule. ``started`` is a time on ``time.monotonic()``."""
    switches, taps = (
        States(*offer, cap) if (offer := horizon.space.offer(kind)) and offer[0].dimension else None
        for kind, cap in ((Loops, max_operations), (TapVariables, max_tap_changes))
    )
    with progress_bar("schedule", None, " steps", options.progress) as bar:
        search = _Search(horizon, switches, taps, options, started, bar.update)
        settings = search.run()
        verdict = search.outages.verdict(settings) if search.outages else None
    if max_tap_changes is not None and _has_tap_controller(horizon):
        search.notes.append("max_tap_changes neither counts nor limits what controllers do to their taps.")
    groups = {"operations": switches, "tap_changes": taps}
    changes = {name: group.changes_by_step(settings) for name, group in groups.items() if group}
    if verdict is None:
        return Scheduled(settings, changes, None, search.notes)
    return Scheduled(settings, changes, verdict.violations, [*search.notes, *verdict.notes])


def _has_tap_controller(horizon: Horizon) -> bool:
    controllers = feedback_controllers(horizon.model.net)
    return any(column == "tap_pos" for each in controllers for _, column, _ in cells_of(each))


class _Search:
    """Runs one search, which the time limit or Ctrl-C ends with the best schedule so far."""

    def __init__(
        self,
        horizon: Horizon,
        switches: States | None,
        taps: States | None,
        options: SearchSettings,
        started: float,
        tick: Callable[[int], object],
    ) -> None:
        self._horizon, self._switches, self._taps = horizon, switches, taps
        self._options, self._started, self._tick = options, started, tick
        self._deadline = started + (options.time_limit_s or math.inf)
        self._is_interrupted: Callable[[], bool] = lambda: False
        self._usual_objective = _usual_objective(horizon)
        engine = compiled_engine(horizon.model)
        if engine is None and horizon.is_coupled:
            raise MetaoptError(
                "Storage and ramps need the equations of the grid, and this net has parts they lack. "
                f"{' '.join(horizon.model.notes[-1:])} Take them out of service, or schedule without "
                "controllable storage and ramps."
            )
        self._dispatch = (
            Dispatch(horizon, engine, self._usual_objective, self._is_over, tick) if engine else None
        )
        self.outages = ScheduleOutages(horizon, lambda: tick(0)) if horizon.model.study.security else None
        self.notes: list[str] = []

    def _is_over(self) -> bool:
        return self._is_interrupted() or time.monotonic() >= self._deadline

    def run(self) -> Array:
        """Return the settings of the best schedule that is found."""
        horizon, settings = self._horizon, self._horizon.start()
        if len(horizon) == 1 and not horizon.is_coupled and not self._switches:  # which is a single dispatch
            is_free = np.ones(horizon.space.dimension, dtype=bool)
            return searched_step(horizon, 0, settings[0], is_free, self._options, self._started)[None]
        with suppress(KeyboardInterrupt), turn_at_solver(self._is_over), held_interrupt() as is_interrupted:
            self._is_interrupted = is_interrupted
            settings = self._scheduled(settings, self._switches)
            settings = self._with_searched_steps(settings)
            settings = self._secured(settings)
        self.notes += _notes(horizon, self._dispatch)
        if self._is_over():
            cause = "an interrupt" if self._is_interrupted() else "the time limit"
            self.notes.append(f"The search was ended by {cause}, so some steps are not optimised.")
        return settings

    def _scheduled(self, start: Array, switches: States | None) -> Array:
        scheduler = Scheduler(self._horizon, self._dispatch, self._usual_objective, self._is_over, start)
        is_stepped = self._taps and not self._taps.variables.is_continuous.any()
        return scheduler.run(
            switches, self._taps if is_stepped else None, np.random.default_rng(self._options.seed)
        )

    def _redispatched(self, settings: Array, steps: Array) -> Array:
        """Return the schedule in the same switch states, after the limits of some steps have changed."""
        horizon, space = self._horizon, self._horizon.space
        if not self._dispatch or horizon.is_coupled or not space.is_continuous[horizon.is_value].all():
            return self._scheduled(settings, None)
        settings = settings.copy()
        settings[steps] = self._dispatch.apart(settings[steps], steps, space.is_continuous)
        return settings

    def _secured(self, settings: Array) -> Array:
        """Secure a schedule. If that fails in its switch states, try those of the net as given."""
        horizon, outages = self._horizon, self.outages
        if outages is None:
            return settings
        settings = SecureSchedule(horizon, outages, self._redispatched, self._is_over).run(settings)
        as_given = np.where(horizon.is_value, settings, horizon.start())
        if (as_given == settings).all() or self._is_over() or not outages.insecure(settings):
            return settings

        def failures(settings: Array) -> tuple[int, int]:
            violation = horizon.scores(settings, horizon.steps, with_ramps=True, with_outages=False).violation
            return int((violation > 0).sum()), sum(map(len, outages.insecure(settings).values()))

        own_failures = failures(settings)
        horizon.outage_limits.clear()
        as_given = self._scheduled(as_given, None)
        as_given = SecureSchedule(horizon, outages, self._redispatched, self._is_over).run(as_given)
        if failures(as_given) >= own_failures:
            return settings
        self.notes.append(
            "The best switch states were less secure than that of the net as given, so it stays."
        )
        return as_given

    def _with_searched_steps(self, settings: Array) -> Array:
        """Search some steps anew, and keep what is better. What couples them to the others is held."""
        horizon = self._horizon
        is_free = np.ones(horizon.space.dimension, dtype=bool)
        is_free[horizon.storage_columns] = False
        places, columns = horizon.variables_of(("gen", "p_mw"))
        is_free[columns[np.isin(places, horizon.ramps.places["gen"])]] = False
        if self._taps and self._taps.most_changes is not None:
            is_free[self._taps.columns] = False
        for step in _steps_to_search(horizon, self._dispatch, settings):
            if self._is_over():
                break
            near = horizon.steps[max(0, step - 1) : step + 2]
            other = settings[near]
            other[near == step] = searched_step(
                horizon, step, settings[step], is_free, self._options, self._started
            )
            before, after = (
                merits(horizon.scores(each, near, with_ramps=True), 1 / (self._usual_objective or 1.0)).sum()
                for each in (settings[near], other)
            )
            if after < before:
                settings[near] = other
            self._tick(1)
        return settings


def _usual_objective(horizon: Horizon) -> float:
    """Return the size of the objective by the hour, with all available power fed in and with none."""
    steps = np.unique(
        np.linspace(0, len(horizon) - 1, _SAMPLED_STEPS if horizon.model.compiled else 3).astype(int)
    )
    settings = horizon.uncurtailed(np.tile(horizon.space.start, (len(steps), 1)), steps)
    sizes = np.abs(horizon.scores(settings, steps).objective)
    if horizon.minimises_curtailment:
        sizes = horizon.timetable.available_mw[steps].sum(axis=1)
    return float(sizes[np.isfinite(sizes)].mean()) if np.isfinite(sizes).any() else 0.0


def _steps_to_search(horizon: Horizon, dispatch: Dispatch | None, settings: Array) -> Array:
    """Return the steps that need a search of their own, since the equations lack something."""
    space = horizon.space
    if not (space.is_continuous & (space.lower < space.upper)).any():
        return horizon.steps[:0]
    if dispatch is None:
        return horizon.steps
    if dispatch.states_everything:
        return horizon.steps[:0]
    violation = horizon.scores(settings, horizon.steps).violation
    broken = np.flatnonzero((violation > 0) & (violation < np.inf))
    return broken[np.argsort(violation[broken], kind="stable")][:_MOST_SEARCHED_STEPS]


def _notes(horizon: Horizon, dispatch: Dispatch | None) -> list[str]:
    """Return the notes on where the method may fall short of the best schedule."""
    notes = []
    if dispatch and dispatch.has_windows:
        notes.append(
            f"The {len(horizon):,} steps were solved in overlapping windows of {dispatch.window_steps:,}, of "
            f"which the last {dispatch.overlap_steps:,} only look ahead. A schedule that looks further ahead "
            "may be better, or keep a limit that this one breaks."
        )
    if dispatch and dispatch.has_concave_costs:
        notes.append("Some marginal costs fall as the power rises, so a cheaper schedule may exist.")
    if dispatch and dispatch.engine.kernels.control_loop:
        notes.append(
            "At each step the controllers start from the net's own positions. The schedule is the best for "
            "those at which they settle, which the settings hold. It does not steer them to others."
        )
    return notes

"""Runs the search of a schedule from start to end, and says what a reader should know of how it went."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError
from ...controls.loops import Loops
from ...controls.taps import TapVariables
from ...problem.scheduling.horizon import Horizon
from ...search.progress import progress_bar
from ..optimal_flow.interior_point import compiled_engine
from ..optimal_flow.program import turn_at_solver
from ..options import SearchSettings
from .dispatch import Dispatch
from .scheduler import Scheduler
from .states import States
from .step_search import searched_step
from .task import merits

_SAMPLED_STEPS = 48  # that give the usual size of the objective
_MOST_SEARCHED_STEPS = 48  # that still break a limit; each takes as long as a dispatch without equations


class Scheduled(NamedTuple):
    """What the search has found, before pandapower confirms it."""

    settings: Array
    changes: dict[str, Array]  # by step: the switch operations and the tap changes that lead to it
    notes: list[str]


def find_schedule(
    horizon: Horizon,
    max_operations: int | None,
    max_tap_changes: int | None,
    options: SearchSettings,
    started: float,
) -> Scheduled:
    """Search for the best schedule. ``started`` is a time on ``time.monotonic()``."""
    deadline, space = started + (options.time_limit_s or math.inf), horizon.space
    switches, taps = (
        States(*offer, cap) if (offer := space.offer(kind)) and offer[0].dimension else None
        for kind, cap in ((Loops, max_operations), (TapVariables, max_tap_changes))
    )

    def is_over() -> bool:
        return time.monotonic() >= deadline

    notes: list[str] = []
    if len(horizon) == 1 and not horizon.is_coupled and not switches:  # which is a single dispatch
        everything = np.ones(space.dimension, dtype=bool)
        settings = searched_step(horizon, 0, horizon.start()[0], everything, options, started)[None]
    else:
        with progress_bar("schedule", None, " steps", options.progress) as bar, turn_at_solver(is_over):
            usual = _usual_objective(horizon)
            engine = compiled_engine(horizon.model)
            dispatch = engine and Dispatch(horizon, engine, usual, is_over, bar.update)
            if dispatch is None and horizon.is_coupled:
                raise MetaoptError(
                    "Storage and ramps need the equations of the grid, and this net has parts they lack. "
                    f"{' '.join(horizon.model.notes[-1:])} Take them out of service, or schedule without "
                    "controllable storage and ramps."
                )
            stepped_taps = taps if taps and not taps.variables.is_continuous.any() else None
            scheduler = Scheduler(horizon, dispatch, usual, is_over)
            settings = scheduler.run(switches, stepped_taps, np.random.default_rng(options.seed))
            for step in _steps_to_search(horizon, dispatch, settings):
                if not is_over():
                    settings = _searched(horizon, settings, step, taps, usual, options, started)
                    bar.update(1)
        notes += _notes(horizon, dispatch)
    if is_over():
        notes.append("The search was ended by the time limit, so some steps are not optimised.")
    groups = {"operations": switches, "tap_changes": taps}
    changes = {name: group.changes_by_step(settings) for name, group in groups.items() if group}
    return Scheduled(settings, changes, notes)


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


def _searched(
    horizon: Horizon,
    settings: Array,
    step: int,
    taps: States | None,
    usual_objective: float,
    options: SearchSettings,
    started: float,
) -> Array:
    """Return the schedule with one step searched anew if that is better. Storage and ramps are held."""
    is_free = np.ones(horizon.space.dimension, dtype=bool)
    is_free[horizon.storage_columns] = False
    places, columns = horizon.variables_of(("gen", "p_mw"))
    is_free[columns[np.isin(places, horizon.ramps.places["gen"])]] = False
    if taps and taps.most_changes is not None:
        is_free[taps.columns] = False
    near = horizon.steps[max(0, step - 1) : step + 2]
    other = settings[near]
    other[near == step] = searched_step(horizon, step, settings[step], is_free, options, started)
    before, after = (
        merits(horizon.scores(each, near, with_ramps=True), 1 / (usual_objective or 1.0)).sum()
        for each in (settings[near], other)
    )
    if after < before:
        settings[near] = other
    return settings


def _notes(horizon: Horizon, dispatch: Dispatch | None) -> list[str]:
    """Return the notes on where the method may fall short of the best schedule."""
    notes = []
    if dispatch and dispatch.has_windows:
        notes.append(
            f"The {len(horizon):,} steps were solved in overlapping windows of {dispatch.window_steps:,}, of "
            f"which the last {dispatch.overlap_steps:,} only look ahead. A schedule that looks further ahead "
            "may be better."
        )
    if dispatch and dispatch.has_concave_costs:
        notes.append("Some marginal costs fall as the power rises, so a cheaper schedule may exist.")
    if dispatch and dispatch.engine.kernels.control_loop:
        notes.append(
            "The schedule is the best for the positions at which the controllers settle. It does not steer "
            "them to others."
        )
    return notes

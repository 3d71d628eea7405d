"""Runs the search of a study: start, search, polish, and undo what gains nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._utils.arrays import Array
from ..controls.operations import Operations
from ..problem.model import Model
from ..problem.objectives.generation_cost import fuel_cost
from ..problem.standing import widest
from ..search.ask_tell import drive
from ..search.run import Run
from ..search.scores import ROUNDING, Candidate
from .auto import auto, refine
from .base import Method, loops_alone
from .cases.reduction import search_over_time
from .optimal_flow.interior_point import interior_point
from .options import SearchSettings
from .q_repair import q_limit_repair
from .relief import Baseline, search_with_relief, spans_as_found, tolerant
from .restoration.single import restore

_SEARCH_SHARE = 0.8  # of a given budget; polishing gets the rest
_EVALUATIONS_PER_VARIABLE = 3000
_USUAL_EFFORT = 2e8  # in nodes solved by a kernel
_EFFORT_BEFORE_POLISH = 4e6  # of switches alone, where the polish gains faster than any algorithm
_PATIENCE = 10_000  # evaluations without a gain
_TIDYING_EFFORT = 2e6
_NO_GAIN = 1e-7


@dataclass(frozen=True)
class Outcome:
    run: Run
    model: Model  # as the search left it
    candidates: list[Array]  # the best settings, best first
    proven_optimal: bool
    baseline: Baseline
    stands_alone: bool = False  # the best has passed a check that the model knows nothing of


def search(model: Model, options: SearchSettings, started: float) -> Outcome:
    run = Run(
        model,
        max_evaluations=options.max_evaluations or math.inf,
        deadline=started + (options.time_limit_s or math.inf),
        callback=options.callback,
        progress=options.progress,
    )
    once = partial(_search_once, run=run, options=options, rng=np.random.default_rng(options.seed))
    polish = options.polish or isinstance(options.method, Method)
    over_time = partial(search_over_time, run=run, search=once, polish=polish)
    baseline = Baseline(model)
    if model.study.intact:
        # Only by leaving load dark could a restoration clear the limits that were broken before the outage.
        proven_optimal = over_time(
            tolerant(model, widest(baseline.spans, spans_as_found(model))) or model, []
        )
    else:
        proven_optimal = search_with_relief(model, run, baseline, over_time)
    assert isinstance(run.black_box, Model)
    candidates = [_without_idle_changes(run.black_box, run.best), *(each.setting for each in run.elite)]
    return Outcome(run, run.black_box, candidates, proven_optimal, baseline)


def _search_once(model: Model, run: Run, options: SearchSettings, rng: np.random.Generator) -> bool:
    """Return whether the best setting is proven optimal."""
    if not model.space.dimension:
        if model.space.controls and model.objective.consists_of(fuel_cost):
            with run.part():
                interior_point(model, run, model.space.start)  # for its prices
        return True
    if run.evaluations_left < 1:
        return False
    if offer := model.space.offer(Operations):
        is_enough = options.method == Method(auto) and offer[0].control.switches.operation_cost is None
        return restore(
            model,
            offer[0],
            run,
            None if is_enough else partial(_search_once, run=run, options=options, rng=rng),
        )
    if isinstance(options.method, Method):
        proven_optimal = False
        with run.phase("search"):
            proven_optimal = options.method.search(model, run, rng)
        return proven_optimal
    most = math.inf if options.max_evaluations else _usual_evaluations(model, options.polish)
    with run.phase("search", _SEARCH_SHARE if options.polish else 1.0, most):
        patience = _PATIENCE if options.polish and not options.max_evaluations else math.inf
        drive(
            run,
            options.method,
            rng,
            int(run.evaluations_left),
            options.constraint_handling,
            q_limit_repair(model),
            patience,
        )
    if options.polish:
        with run.phase("polish"):
            refine(model, run, rng)
    return False


def _usual_evaluations(model: Model, is_polished: bool) -> int:
    effort = _EFFORT_BEFORE_POLISH if is_polished and loops_alone(model) else _USUAL_EFFORT
    wanted = max(5000, _EVALUATIONS_PER_VARIABLE * model.space.dimension)
    return int(min(wanted, max(effort / model.work, 500)))


def _without_idle_changes(model: Model, best: Candidate) -> Array:
    """Undo each change that makes no difference. This is tidying, not search, and is not counted.

    Where there are too many changes to try them all, it ends with the first sample that holds no idle one.
    """
    setting, tolerance = best.setting, _NO_GAIN * abs(best.objective) + ROUNDING
    most, rng = max(64, int(_TIDYING_EFFORT / model.work)), np.random.default_rng(0)

    def is_idle(settings: Array) -> Array:
        return np.abs(model.score(settings).fitness - best.merit) <= tolerance

    while math.isfinite(tolerance) and len((moves := model.space.reversions(setting)).columns):
        before, moves = setting, moves.only(np.sort(rng.permutation(len(moves.columns))[:most]))
        for move in np.flatnonzero(is_idle(moves.applied(setting))):
            undone = moves.applied(setting, slice(move, move + 1))
            if model.space.is_valid(undone[0]) and is_idle(undone)[0]:
                setting = undone[0]
        if setting is before:
            break
    return model.space.canonical(setting[None])[0]

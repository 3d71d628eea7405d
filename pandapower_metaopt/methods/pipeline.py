"""Runs the search of a study from start to end, and undoes the changes that gain nothing.

The search is built in layers, each of which calls the next as often as it needs: security against outages,
relief of existing violations, the steps of a profile, and last the chosen algorithm with its polish.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from .._utils.arrays import Array
from .._utils.errors import MetaoptError
from ..problem.model import Model
from ..problem.objectives.generation_cost import fuel_cost
from ..search.ask_tell import drive
from ..search.run import Run
from ..search.scores import ROUNDING, Candidate
from . import effort
from .auto import auto, refine
from .base import Method, loops_alone
from .best_first import best_first
from .cases.binding import search_under_binding_cases
from .cases.reduction import search_over_time
from .cases.security import Security
from .optimal_flow.interior_point import interior_point
from .options import SearchSettings
from .q_repair import q_limit_repair
from .relief import Baseline, search_with_relief
from .restoration.single import Restored, restore

_SEARCH_SHARE = 0.8  # of a given budget; polishing gets the rest
_EVALUATIONS_PER_VARIABLE = 3000  # 60 generations of the usual 50 points; it keeps small studies quick
_PATIENCE = 10_000  # evaluations without a gain, or 200 usual generations, after which the polish takes over
_SECURITY_ROUNDS = 30  # each rules out a winner; mv_oberrhein takes four
_SECURITY_SHARE = 0.5  # of the budget that is left, for one round
_NO_GAIN = 1e-7  # a share of the objective that is too small to justify a change to the net


@dataclass(frozen=True)
class Outcome:
    """Holds what a search has found, before pandapower confirms it."""

    run: Run
    model: Model  # as the search left it
    candidates: list[Array]  # the best settings, best first
    proven_optimal: bool
    baseline: Baseline
    restored: Restored | None = None


def search(model: Model, options: SearchSettings, started: float) -> Outcome:
    """Search a study's model and return the best settings. ``started`` is a time on ``time.monotonic()``."""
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
    if failure := model.study.failure:
        is_enough = options.method == Method(auto) and not failure.prices_operations
        restored = restore(model, failure, run, None if is_enough else once)
        baseline = Baseline(restored.intact)
        return Outcome(
            run, cast(Model, run.black_box), restored.settings, restored.is_proven, baseline, restored
        )
    baseline = Baseline(model)
    within_limits = partial(search_with_relief, run=run, baseline=baseline, search=over_time)
    if model.study.security:
        return _search_securely(model, run, baseline, within_limits)
    proven_optimal = within_limits(model)
    model = cast(Model, run.black_box)
    candidates = [_without_idle_changes(model, run.best), *(each.setting for each in run.elite)]
    return Outcome(run, model, candidates, proven_optimal, baseline)


def _search_securely(model: Model, run: Run, baseline: Baseline, search: Callable[[Model], bool]) -> Outcome:
    """Search under the outages that bind. Only a setting that has passed all outages is handed on."""
    assert model.study.security is not None
    security = Security(model, model.study.security, run.check_time)
    secure: list[Array] = []
    proofs = []

    def search_once(few: Model) -> None:
        proofs.append(False)  # stays if the budget ends the search
        proofs[-1] = search(model.with_costly_limit(few.costly_limit))

    def tightened(few: Model) -> Model | None:
        if few.costly_limit and security.violation(run.best.setting):  # no state keeps the outages that bind
            return None
        tidied = _without_idle_changes(few.with_costly_limit(None), run.best)
        for setting in (tidied, run.best.setting):
            if security.holds(setting):
                secure.append(setting)
                return None
        return few.with_costly_limit(security)

    search_under_binding_cases(run, search_once, tightened, _SECURITY_ROUNDS, _SECURITY_SHARE)
    if not secure and model.space.changes(model.space.start):
        raise MetaoptError(
            "keep_secure found no radial state in which every outage is as harmless as in this meshed net. "
            "Name fewer switches= or lines=, so that its loops stay closed, or leave keep_secure out."
        )
    model = cast(Model, run.black_box).with_costly_limit(None)
    return Outcome(run, model, secure or [model.space.start], bool(secure) and proofs[-1], baseline)


def _search_once(model: Model, run: Run, options: SearchSettings, rng: np.random.Generator) -> bool:
    """Run the chosen algorithm and its polish, and return whether the best setting is proven optimal."""
    if not model.space.dimension:
        if model.space.controls and model.objective.consists_of(fuel_cost):
            with run.part():
                interior_point(model, run, model.space.start)  # for its prices
        return True
    if run.evaluations_left < 1:
        return False
    proven_optimal = False
    if model.costly_limit:
        with run.phase("security"):
            best_first(model, run)
        return False
    if isinstance(options.method, Method):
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
    """Return the budget of a named algorithm for which the user has set no ``max_evaluations``."""
    budget = effort.NAMED_ALGORITHM
    if is_polished and loops_alone(model):
        budget = effort.NAMED_ALGORITHM_BEFORE_EXCHANGES
    wanted = max(5000, _EVALUATIONS_PER_VARIABLE * model.space.dimension)
    return int(min(wanted, max(budget / model.work, 500)))


def _without_idle_changes(model: Model, best: Candidate) -> Array:
    """Return the best setting with each change undone that makes no difference to its score.

    These power flows do not count as evaluations. Where there are too many changes to try them all, it ends
    with the first sample in which none can be undone.
    """
    setting = best.setting
    tolerance = _NO_GAIN * abs(best.objective) + ROUNDING
    most = max(64, int(effort.TIDYING / model.work))
    rng = np.random.default_rng(0)

    def is_idle(settings: Array) -> Array:
        return np.abs(model.score(settings).fitness - best.merit) <= tolerance

    while math.isfinite(tolerance) and len((moves := model.space.reversions(setting)).columns):
        before = setting
        moves = moves.only(np.sort(rng.permutation(len(moves.columns))[:most]))
        for move in np.flatnonzero(is_idle(moves.applied(setting))):
            undone = moves.applied(setting, slice(move, move + 1))
            if model.space.is_valid(undone[0]) and is_idle(undone)[0]:
                setting = undone[0]
        if setting is before:
            break
    return model.space.canonical(setting[None])[0]

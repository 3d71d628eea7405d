"""Runs the search of a study from start to end.

The search is built in layers, each of which calls the next as often as it needs: security against outages,
relief of existing violations, the steps of a profile, and last the chosen algorithm with its polish.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from .._utils.arrays import Array
from ..problem.model import Model
from ..problem.objectives.generation_cost import fuel_cost
from ..search.ask_tell import drive
from ..search.run import Run
from . import effort
from .auto import auto, refine
from .base import Method, loops_alone
from .best_first import best_first
from .candidate_sets import must_decide_candidates_first, search_candidates
from .cases.reduction import search_over_time
from .optimal_flow.interior_point import interior_point
from .options import SearchSettings
from .outcome import Outcome
from .q_repair import q_limit_repair
from .relief import Baseline, search_with_relief
from .restoration.single import restore
from .security.search import SecureSearch
from .tidying import without_idle_changes

_SEARCH_SHARE = 0.8  # of a given budget; polishing gets the rest
_EVALUATIONS_PER_VARIABLE = 3000  # 60 generations of the usual 50 points; it keeps small studies quick
_PATIENCE = 10_000  # evaluations without a gain, or 200 usual generations, after which the polish takes over


def search(model: Model, options: SearchSettings, started: float) -> Outcome:
    """Search a study's model and return the best settings. ``started`` is a time on ``time.monotonic()``."""
    run = new_run(model, options, started)
    if must_decide_candidates_first(model):
        return search_candidates(model, run, partial(search_on, run=run, options=options))
    return search_on(model, run, options)


def new_run(model: Model, options: SearchSettings, started: float) -> Run:
    """Return a run with the budget, the callback and the progress bar that the options ask for."""
    return Run(
        model,
        max_evaluations=options.max_evaluations or math.inf,
        deadline=started + (options.time_limit_s or math.inf),
        callback=options.callback,
        progress=options.progress,
    )


def search_on(model: Model, run: Run, options: SearchSettings, seeds: Sequence[Array] = ()) -> Outcome:
    """Search a model with what is left of a run's budget, from the net as given and from any ``seeds``."""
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
    within_limits = partial(
        search_with_relief, run=run, baseline=baseline, search=over_time, seeds=seeds, polish=polish
    )
    if model.study.security:
        secured = SecureSearch(model, run, within_limits, over_time, options.method == Method(auto)).run()
        return Outcome(run, secured.model, [secured.setting], secured.is_proven, baseline, secured=secured)
    proven_optimal = within_limits(model)
    model = cast(Model, run.black_box)
    candidates = [without_idle_changes(model, run.best), *(each.setting for each in run.elite)]
    return Outcome(run, model, candidates, proven_optimal, baseline)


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
        with run.part():
            best_first(model, run)
        return False
    if isinstance(options.method, Method):
        with run.phase("search"):
            proven_optimal = options.method.search(model, run, rng)
        return proven_optimal
    most = math.inf if options.max_evaluations else usual_evaluations(model, options.polish)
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


def usual_evaluations(model: Model, is_polished: bool) -> int:
    """Return the budget of a named algorithm for which the user has set no ``max_evaluations``."""
    budget = effort.NAMED_ALGORITHM
    if is_polished and loops_alone(model):
        budget = effort.NAMED_ALGORITHM_BEFORE_EXCHANGES
    wanted = max(5000, _EVALUATIONS_PER_VARIABLE * model.space.dimension)
    return int(min(wanted, max(budget / model.work, 500)))

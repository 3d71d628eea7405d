"""Searches a long profile on a few of its steps, and checks the winner on all of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from ..._utils.arrays import Array
from ...controls.reinforcement.control import MeasureVariables
from ...problem.model import Model
from ...search.descent import descend
from ...search.run import Run
from ...search.scores import Scores
from .. import effort
from .binding import search_under_binding_cases
from .clusters import representative, thinned
from .time_series import TimeSeries

# By engine; more follow the profile better, but each costs a power flow for every candidate.
_CLUSTERS = {"compiled": 24, "pandapower": 4}
_ROUNDS = 8  # of search and check; it bounds the work where each winner breaks a limit at yet another step
_ROUNDS_OF_REINFORCEMENT = 30  # the cheapest plan meets many limits closely, each at a step of its own
_ROUND_SHARE = 0.7  # of the budget that is left: most of it, since the first round is often the only one
_STEPS_ADDED = 6  # in a round: the four extreme steps and two more, so that the search stays small
_SAMPLED_STEPS = 2048  # far more than the clusters, yet a small part of a year of quarter hours
_FINALISTS = 3  # the sample may still misjudge near ties, and each finalist costs a whole profile


def search_over_time(
    model: Model, seeds: Sequence[Array], run: Run, search: Callable[[Model], bool], *, polish: bool
) -> bool:
    """Run a search over the study's steps, from the seeds, and return whether its best is proven optimal.

    ``search`` works on the run, and returns the same. A long profile is condensed for it, so nothing is
    proven.
    """
    few = condensed(model, model.space.start)
    run.move_to(few, [model.space.start, *seeds])
    if few is model:
        return search(model)

    def on_all_steps(few: Model) -> Model:
        """Return the model on all steps, with any controls that the search has widened."""
        return model if few.space is model.space else few.on_cases(model.cases)

    def tightened(few: Model) -> Model | None:
        """Return the model with the steps added at which the winner does worse, or None if there are none."""
        series = TimeSeries.of(on_all_steps(few), run.best.setting)
        if series.scores.violation[0] <= run.best.violation * (1 + 1e-6):
            return None
        return with_critical_steps(few, series)

    rounds = _ROUNDS_OF_REINFORCEMENT if model.space.offer(MeasureVariables) else _ROUNDS
    search_under_binding_cases(run, search, tightened, rounds, _ROUND_SHARE)
    _settle_on_all_steps(on_all_steps(cast(Model, run.black_box)), run, polish)
    return False


def condensed(model: Model, setting: Array) -> Model:
    """Return the model on representative steps and a setting's critical ones, unless steps are few."""
    profiles = model.study.cases
    clusters = _CLUSTERS[model.engine.name]
    if profiles is None or len(profiles) <= 2 * clusters or not model.space.dimension:
        return model
    return with_critical_steps(
        model.on_cases(representative(model.net, profiles, clusters)), TimeSeries.of(model, setting)
    )


def with_critical_steps(model: Model, series: TimeSeries) -> Model:
    """Return the model with a few more steps at which the limits must hold: the worst of a series."""
    assert model.cases is not None
    assert model.study.cases is not None
    critical = dict.fromkeys([*series.unsolved[:1], *series.extreme_steps, *series.broken_steps])
    added = [number for number in critical if number not in model.cases.number][:_STEPS_ADDED]
    return model.on_cases(model.cases.guarded_by(model.study.cases.take(added)))


def _settle_on_all_steps(model: Model, run: Run, polish: bool) -> None:
    """Pick the winner on all steps, since the few may rank close settings wrongly.

    Of a long profile, a sample picks the finalists.
    """
    affordable = effort.CHECK_ON_ALL_STEPS / model.work
    few = cast(Model, run.black_box).cases
    is_hurried = run.stopped_by or run.seconds_left < 2 or model.space.is_continuous.all()
    contenders = [each.setting for each in run.elite[: 1 if is_hurried else max(1, int(affordable))]]
    neighbours = len(model.space.moves(run.best.setting, wide=False).columns)
    descent = affordable if polish and neighbours <= affordable else 0  # in evaluations
    assert model.cases is not None
    assert few is not None
    with run.phase("check"):
        if len(model.cases) < 4 * _SAMPLED_STEPS or is_hurried:
            _decide(model, run, contenders, descent)
            return
        sample = thinned(model.cases, _SAMPLED_STEPS).guarded_by(few.take(few.share == 0))
        _decide(model.on_cases(sample), run, contenders, descent)
        finalists = [each.setting for each in run.elite[: min(_FINALISTS, len(contenders))]]
        run.move_to(model, finalists, _scores_of_finalists(model, finalists))
        if run.best.violation > 0:  # at a step that the sample lacks
            _decide(model, run, [run.best.setting, *contenders], descent)


def _scores_of_finalists(model: Model, finalists: list[Array]) -> Scores | None:
    """Return the finalists' scores on all steps, or None if the model judges more than the steps.

    The first mostly wins, so it is scored by its series, which the result needs and a check may have made.
    """
    if model.outage_limit or model.costly_limit:
        return None
    first, others = TimeSeries.of(model, finalists[0]).scores, np.array(finalists)[1:]
    return Scores._joined([first, model.score(others)] if len(others) else [first], model.ranking)


def _decide(model: Model, run: Run, contenders: list[Array], descent: float) -> None:
    """Score the contenders on a model, and descend from the best for at most ``descent`` evaluations."""
    run.move_to(model, contenders)
    with run.part(most=np.ceil(descent)):
        descend(run, run.best, wide=False)

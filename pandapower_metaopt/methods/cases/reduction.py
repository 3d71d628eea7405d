"""Searches a long profile on a few of its steps, and checks the winner on all of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from ..._utils.arrays import Array
from ...problem.model import Model
from ...search.descent import descend
from ...search.run import Run
from .. import effort
from .binding import search_under_binding_cases
from .clusters import representative, thinned
from .time_series import TimeSeries

_CLUSTERS = {"compiled": 24, "pandapower": 4}
_ROUNDS = 8
_ROUND_SHARE = 0.7  # of the budget that is left
_STEPS_ADDED = 6  # in a round
_SAMPLED_STEPS, _FINALISTS = 2048, 3


def search_over_time(
    model: Model, seeds: Sequence[Array], run: Run, search: Callable[[Model], bool], *, polish: bool
) -> bool:
    """``search`` works on the run, and like this function returns whether it proved its best optimal."""
    few = condensed(model, model.space.start)
    run.move_to(few, [model.space.start, *seeds])
    if few is model:
        return search(model)

    def on_all_steps(few: Model) -> Model:
        """The search may have widened the controls."""
        return model if few.space is model.space else few.on_cases(model.cases)

    def tightened(few: Model) -> Model | None:
        series = TimeSeries.of(on_all_steps(few), run.best.setting)
        return (
            None if series.scores.violation[0] <= run.best.violation * (1 + 1e-6) else _guarded(few, series)
        )

    search_under_binding_cases(run, search, tightened, _ROUNDS, _ROUND_SHARE)
    _settle_on_all_steps(on_all_steps(cast(Model, run.black_box)), run, polish)
    return False


def condensed(model: Model, setting: Array) -> Model:
    """On representative steps, and the extreme ones of a setting, unless there are few steps anyway."""
    profiles, clusters = model.study.cases, _CLUSTERS[model.engine.name]
    if profiles is None or len(profiles) <= 2 * clusters or not model.space.dimension:
        return model
    return _guarded(
        model.on_cases(representative(model.net, profiles, clusters)), TimeSeries.of(model, setting)
    )


def _guarded(model: Model, series: TimeSeries) -> Model:
    assert model.cases is not None
    assert model.study.cases is not None
    telling = dict.fromkeys([*series.unsolved[:1], *series.extreme_steps, *series.broken_steps])
    fresh = [number for number in telling if number not in model.cases.number][:_STEPS_ADDED]
    return model.on_cases(model.cases.guarded_by(model.study.cases.take(fresh)))


def _settle_on_all_steps(model: Model, run: Run, polish: bool) -> None:
    """The few steps may rank close rivals wrongly, so all steps decide among them and their neighbours.

    Of a long profile, a sample picks the finalists.
    """
    affordable, few = effort.CHECK_ON_ALL_STEPS / model.work, cast(Model, run.black_box).cases
    is_hurried = run.stopped_by or run.seconds_left < 2 or model.space.is_continuous.all()
    runners_up = [each.setting for each in run.elite[: 1 if is_hurried else max(1, int(affordable))]]
    neighbours = len(model.space.moves(run.best.setting, wide=False).columns)
    descent = affordable if polish and neighbours <= affordable else 0  # in evaluations
    assert model.cases is not None
    assert few is not None
    with run.phase("check"):
        if len(model.cases) < 4 * _SAMPLED_STEPS or is_hurried:
            _decide(model, run, runners_up, descent)
            return
        sample = thinned(model.cases, _SAMPLED_STEPS).guarded_by(few.take(few.share == 0))
        _decide(model.on_cases(sample), run, runners_up, descent)
        finalists = [each.setting for each in run.elite[: min(_FINALISTS, len(runners_up))]]
        run.move_to(model, finalists)
        if run.best.violation > 0:  # at a step that the sample lacks
            _decide(model, run, [run.best.setting, *runners_up], descent)


def _decide(model: Model, run: Run, runners_up: list[Array], descent: float) -> None:
    run.move_to(model, runners_up)
    with run.part(most=np.ceil(descent)):
        descend(run, run.best, wide=False)

"""Sets aside the violations that no plan clears, so that a plan spends nothing on them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._utils.arrays import Array
from ...problem.limits.base import Limit
from ...problem.limits.spans import Span, Spans, spans_of, widest
from ...problem.model import Model
from ...search.run import Run
from ..cases.reduction import condensed
from ..cases.time_series import TimeSeries
from ..profile_walk import walk
from .planner import Planner

# These are judgements. They bound the work on a long profile whose limits break at ever other steps.
_MOST_ROUNDS = 12
_STEPS_ADDED = 24
_SHARE = 0.5  # of the budget that is left


def spans_with(model: Model, setting: Array) -> Spans:
    """Return the lowest and highest value of each limited quantity with a setting, over all steps."""
    if model.study.cases is None:
        return spans_of(model.study.limits, [model.solve(setting[None])])
    return spans_of(model.study.limits, (chunk.state for chunk in walk(model, setting)))


def count_broken(model: Model, setting: Array) -> float:
    """Return how many bounds a setting breaks at any step, or infinity if it has no power flow at any."""
    spans, count = spans_with(model, setting), 0
    for limit in (each for each in model.study.limits if each.key in spans):
        (lowest, highest), (low, high) = spans[limit.key], limit.tolerant()
        count += int(((lowest < low) | (highest > high)).sum())
    return count if spans else np.inf


def clearing_most(model: Model, run: Run) -> Array:
    """Return the plan that breaks the fewest bounds: in the switch state of the run's best, or as given.

    The run's best is not that plan, since it is ranked by its worst step and so may neglect the others.
    """
    plans = [run.best.setting]
    with run.phase("search", _SHARE):
        origins = np.array([run.best.setting, model.space.start])
        origins[:, Planner(model, run).span] = 0.0
        for origin in np.unique(origins, axis=0):
            plans.append(_nearest_at_all_steps(model, run, origin))
    return min(plans[::-1], key=partial(count_broken, model))


def _nearest_at_all_steps(model: Model, run: Run, origin: Array) -> Array:
    """Plan for a few steps, add the worst step of each limit that still breaks, and repeat."""
    few, profiles = condensed(model, origin), model.study.cases
    for _ in range(_MOST_ROUNDS):
        run.move_to(few, [origin])
        plan = Planner(few, run).nearest_to_limits(origin)
        if few is model or few.cases is None or profiles is None:
            break
        added = [step for step in TimeSeries.of(model, plan).broken_steps if step not in few.cases.number]
        if not added:
            break
        few = few.on_cases(few.cases.guarded_by(profiles.take(added[:_STEPS_ADDED])))
    return plan


def without_unclearable(model: Model, nearest: Array, as_given: Spans) -> Model:
    """Return a model without the bounds that even ``nearest``, the least violating setting, breaks.

    Each such bound moves to the value of the net as given, so that a plan may not make it much worse.
    """
    spans = spans_with(model, nearest)
    worst = widest(spans, as_given)
    return model.with_limits(
        [
            _widened(each, spans[each.key], worst[each.key]) if each.key in spans else each
            for each in model.study.limits
        ]
    )


def _widened(limit: Limit, span: Span, worst: Span) -> Limit:
    low, high = limit.tolerant()
    is_low, is_high, room = span[0] < low, span[1] > high, limit.marginal * limit.scale
    if not (is_low.any() or is_high.any()):
        return limit
    return replace(
        limit,
        low=np.where(is_low, worst[0] - room, limit.low),
        high=np.where(is_high, worst[1] + room, limit.high),
    )

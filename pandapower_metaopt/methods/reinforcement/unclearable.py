"""Sets aside the violations that no plan clears, so that a plan spends nothing on them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._utils.arrays import Array
from ...problem.limits.base import Limit
from ...problem.limits.spans import Span, Spans, spans_of, widest
from ...problem.model import Model
from ..profile_walk import walk


def spans_with(model: Model, setting: Array) -> Spans:
    """Return the lowest and highest value of each limited quantity with a setting, over all steps."""
    if model.study.cases is None:
        return spans_of(model.study.limits, [model.solve(setting[None])])
    return spans_of(model.study.limits, (chunk.state for chunk in walk(model, setting)))


def without_unclearable(model: Model, nearest: Array, as_given: Spans) -> Model:
    """Return a model without the bounds that even the ``nearest`` setting to the limits breaks.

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

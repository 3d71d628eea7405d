"""Finds the lowest and highest value that each limited quantity takes over many states.

These spans show which limits the net as given breaks at any step, and by how much.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..._utils.arrays import Array
from ...engine.state import State
from .base import Limit

Span = tuple[Array, Array]  # the lowest and the highest value of each element of a limit
Spans = Mapping[tuple[str, str], Span]  # by the limit's table and quantity


def spans_of(limits: Sequence[Limit], states: Iterable[State]) -> Spans:
    """Return each limit's span over all solved rows. It is NaN for an element without a value in any.

    Hard limits are left out.
    """
    spans: dict[tuple[str, str], Span] = {}
    for state in states:
        if (is_solved := np.isfinite(state.loss_mw)).any():
            solved = state._only(is_solved)
            values = {limit.key: limit.values(solved) for limit in limits if not limit.is_hard}
            spans = widest(
                spans, {key: (np.fmin.reduce(each), np.fmax.reduce(each)) for key, each in values.items()}
            )
    return spans


def widest(first: Spans, second: Spans) -> dict[tuple[str, str], Span]:
    """Return the spans that cover both of two sets of spans."""
    both = {
        key: (np.fmin(first[key][0], low), np.fmax(first[key][1], high))
        for key, (low, high) in second.items()
        if key in first
    }
    return {**first, **second, **both}

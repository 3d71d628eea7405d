"""Widens limits to what the net as given takes them to, so that only a worsening breaks them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...engine.state import State
from .base import Limit
from .contingency import LimitByStep
from .spans import Spans


def at_least_as_found(limit: Limit, spans: Spans) -> Limit:
    """Return the limit widened to the worst values of the net as given, at any step."""
    if limit.key not in spans:
        return limit
    lowest, highest = spans[limit.key]
    return replace(limit, low=np.fmin(limit.low, lowest), high=np.fmax(limit.high, highest))


def as_found_by_step(broken: Sequence[Limit], steps: Iterable[State]) -> Iterator[LimitByStep]:
    """Yield each of the ``broken`` limits, widened at each step to what that step of the net as given has.

    An overload at the peak thus excuses none at another step.
    """
    places = [np.flatnonzero(np.isfinite(limit.low) | np.isfinite(limit.high)) for limit in broken]
    chunks = [
        [limit.values(state)[:, own] for limit, own in zip(broken, places, strict=True)] for state in steps
    ]
    for limit, own, parts in zip(broken, places, zip(*chunks, strict=True), strict=True):
        values = np.vstack(parts)
        low, high = np.fmin(limit.low[own], values), np.fmax(limit.high[own], values)
        scale = np.broadcast_to(limit.scale, len(limit.index))[own]
        yield LimitByStep(
            *(limit.table, limit.index[own], limit.quantity, low.min(axis=0), high.max(axis=0), scale),
            whole=limit,
            places=own,
            intact_by_step=values,
            low_by_step=low,
            high_by_step=high,
        )

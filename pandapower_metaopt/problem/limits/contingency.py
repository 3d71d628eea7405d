"""Reads the limits and power flow options that hold after an outage."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.tables import Net, floats
from ...engine.state import RATED_TABLES, State, beyond
from .base import SEARCH_TOLERANCE, VERDICT_TOLERANCE, Limit
from .spans import Spans

_COLUMNS = {
    "min_vm_nminus1_pu": "min_vm_pu",
    "max_vm_nminus1_pu": "max_vm_pu",
    "max_loading_nminus1_percent": "max_loading_percent",
    "max_loading_percent_nminus1": "max_loading_percent",
}


def with_contingency_limits(net: Net) -> Net:
    """Return the net with pandapower's contingency limits, where they are filled, in the usual columns.

    Without any, it is the same object.
    """
    other = net
    for table in ("bus", *RATED_TABLES):
        for column, usual in _COLUMNS.items():
            if column in net[table] and not np.isnan(floats(net[table], column, name=table)).all():
                other = copy.copy(other)
                other[table] = other[table].assign(
                    **{usual: floats(net[table], column, floats(other[table], usual))}
                )
    return other


def with_stored_options(net: Net, name: str) -> Net:
    """Return the net with the options in force that it stores under ``name`` for ``run_contingency``."""
    stored = net.get("user_pf_options", {})
    if not stored.get(name):
        return net
    other = copy.copy(net)
    other["user_pf_options"] = stored | stored[name]
    return other


def beyond_limits(spans: Spans, limits: Sequence[Limit]) -> Spans:
    """Return the spans with only those values that break the limits, and NaN for the others."""
    broken = {}
    for limit in (each for each in limits if each.key in spans):
        (lowest, highest), (low, high) = spans[limit.key], _verdict_bounds(limit)
        broken[limit.key] = np.where(lowest < low, lowest, np.nan), np.where(highest > high, highest, np.nan)
    return broken


def _verdict_bounds(limit: Limit) -> tuple[Array, Array]:
    """Return the bounds beyond which a result reports a violation. One that it does not earns no room."""
    return limit.low - VERDICT_TOLERANCE * limit.scale, limit.high + VERDICT_TOLERANCE * limit.scale


def widened_for(limit: Limit, spans: Spans) -> Limit:
    """Return the limit with room for some violations, which ``beyond_limits`` has found.

    So an existing violation counts only where it deepens by more than the limit's ``marginal``.
    """
    if limit.key not in spans or limit.is_hard:
        return limit
    low, high = _allowed(limit, *spans[limit.key])
    is_same = (low == limit.low).all() and (high == limit.high).all()
    return limit if is_same else replace(limit, low=low, high=high)


def bounds_after_outage(limit: Limit, intact_limit: Limit, intact_values: Array) -> tuple[Array, Array]:
    """Return a limit's bounds as rows × elements, where each row has an intact state of its own."""
    low, high = _verdict_bounds(intact_limit)
    return _allowed(
        limit,
        np.where(intact_values < low, intact_values, np.nan),
        np.where(intact_values > high, intact_values, np.nan),
    )


def _allowed(limit: Limit, lowest: Array, highest: Array) -> tuple[Array, Array]:
    margin = limit.marginal * limit.scale
    return np.fmin(limit.low, lowest - margin), np.fmax(limit.high, highest + margin)


@dataclass(frozen=True, eq=False, kw_only=True)
class LimitByStep(Limit):
    """Holds the elements that the intact net takes past a limit to what it gives them at the same step.

    ``low`` and ``high`` are the widest bounds of all steps, and serve a case that is no step.
    """

    whole: Limit
    places: Array  # of its elements among those of the whole limit
    intact_by_step: Array  # steps × its elements
    low_by_step: Array
    high_by_step: Array

    @property
    def reads_net(self) -> bool:
        return self.whole.reads_net

    def values(self, state: State) -> Array:
        return self.whole.values(state)[:, self.places]

    def bounds(self, state: State) -> tuple[Array, Array]:
        step = state._read("step")
        is_step = (step >= 0)[:, None]
        return (
            np.where(is_step, self.low_by_step[step], self.low),
            np.where(is_step, self.high_by_step[step], self.high),
        )

    def violation(self, state: State) -> Array:
        excess = beyond(self.values(state), *self.bounds(state)) / self.scale
        return (excess - SEARCH_TOLERANCE).clip(0).sum(axis=1)


def limits_after_outage(
    limits: Sequence[Limit],
    intact_limits: Sequence[Limit],
    spans: Spans,
    intact_steps: Callable[[], Iterable[State]] | None,
) -> list[Limit]:
    """Return the limits by which an outage is judged, given the intact net's own limits and its spans.

    ``intact_steps`` solves the intact net at all steps of the profiles, if there are any.
    """
    existing = beyond_limits(spans, intact_limits)
    allowed = [widened_for(limit, existing) for limit in limits]
    widened = [(limit, each) for limit, each in zip(limits, allowed, strict=True) if each is not limit]
    if not widened or intact_steps is None:
        return allowed
    return [*allowed, *_by_step(widened, {limit.key: limit for limit in intact_limits}, intact_steps)]


def _by_step(
    widened: list[tuple[Limit, Limit]],
    intact_limits: dict[tuple[str, str], Limit],
    intact_steps: Callable[[], Iterable[State]],
) -> Iterator[LimitByStep]:
    """Yield a limit by step for each pair of a limit and its widened form, over the elements that differ."""
    places = [np.flatnonzero((wide.low != limit.low) | (wide.high != limit.high)) for limit, wide in widened]
    chunks = [
        [limit.values(state)[:, own] for (limit, _), own in zip(widened, places, strict=True)]
        for state in intact_steps()
    ]
    for (limit, wide), own, parts in zip(widened, places, zip(*chunks, strict=True), strict=True):
        low, high, scale = (
            np.broadcast_to(each, wide.low.shape)[own] for each in (limit.low, limit.high, limit.scale)
        )
        index, values = pd.Index([limit.index[at] for at in own.tolist()]), np.vstack(parts)
        part = Limit(limit.table, index, limit.quantity, low, high, scale)
        usual_low, usual_high = (
            np.broadcast_to(each, wide.low.shape)[own] for each in _verdict_bounds(intact_limits[limit.key])
        )
        low_by_step, high_by_step = _allowed(
            part, np.where(values < usual_low, values, np.nan), np.where(values > usual_high, values, np.nan)
        )
        yield LimitByStep(
            *(part.table, part.index, part.quantity, wide.low[own], wide.high[own], scale),
            whole=limit,
            places=own,
            intact_by_step=values,
            low_by_step=low_by_step,
            high_by_step=high_by_step,
        )

"""The limits and power flow options that hold after an outage."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import Net, floats
from ...engine.state import RATED_TABLES, State, beyond
from .base import SEARCH_TOLERANCE, Limit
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


def allowing(limit: Limit, spans: Spans) -> Limit:
    """Return the limit with each bound that the spans break moved to just beyond them.

    So an existing violation counts only where it deepens by more than the limit's ``marginal``.
    """
    if limit.key not in spans or limit.is_hard:
        return limit
    low, high = _allowed(limit, *spans[limit.key])
    is_same = (low == limit.low).all() and (high == limit.high).all()
    return limit if is_same else replace(limit, low=low, high=high)


def _allowed(limit: Limit, lowest: Array, highest: Array) -> tuple[Array, Array]:
    (low, high), margin = limit.tolerant(), limit.marginal * limit.scale
    return np.where(lowest < low, lowest - margin, limit.low), np.where(
        highest > high, highest + margin, limit.high
    )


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
    limits: Sequence[Limit], spans: Spans, intact_steps: Callable[[], Iterable[State]] | None
) -> list[Limit]:
    """Return the limits by which an outage is judged, given the spans of the intact net.

    ``intact_steps`` solves the intact net at all steps of the profiles, if there are any.
    """
    allowed = [allowing(limit, spans) for limit in limits]
    widened = [(limit, each) for limit, each in zip(limits, allowed, strict=True) if each is not limit]
    return [*allowed, *(_by_step(widened, intact_steps) if widened and intact_steps else ())]


def _by_step(
    widened: list[tuple[Limit, Limit]], intact_steps: Callable[[], Iterable[State]]
) -> Iterator[LimitByStep]:
    places = [np.flatnonzero((wide.low != limit.low) | (wide.high != limit.high)) for limit, wide in widened]
    chunks = [
        [limit.values(state)[:, own] for (limit, _), own in zip(widened, places, strict=True)]
        for state in intact_steps()
    ]
    for (limit, wide), own, parts in zip(widened, places, zip(*chunks, strict=True), strict=True):
        low, high, scale = (
            np.broadcast_to(each, wide.low.shape)[own] for each in (limit.low, limit.high, limit.scale)
        )
        part, values = (
            Limit(limit.table, limit.index[own], limit.quantity, low, high, scale),
            np.vstack(parts),
        )
        low_by_step, high_by_step = _allowed(part, values, values)
        yield LimitByStep(
            *(part.table, part.index, part.quantity, wide.low[own], wide.high[own], scale),
            whole=limit,
            places=own,
            intact_by_step=values,
            low_by_step=low_by_step,
            high_by_step=high_by_step,
        )

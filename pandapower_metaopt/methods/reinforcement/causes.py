"""Finds why a plan needs each of its measures: the worst violation that it has without that one."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ...engine.cases import MEAN, Cases
from ...engine.state import State
from ...problem.limits.base import Limit
from ...problem.model import Model
from ..cases.reduction import condensed


class Cause(NamedTuple):
    """Holds a violation in the columns of ``Result.violations``."""

    element_type: str
    element_index: Any
    quantity: str
    value: float = np.nan
    limit: float = np.nan
    step: Any = None
    outage_type: str | None = None
    outage_index: int | None = None


NO_SOLUTION = Cause("net", 0, "power_flow")


def causes_in_intact_net(model: Model, plan: Array, without: Array) -> Iterator[Cause | None]:
    """Yield the worst violation of each setting that lacks a measure of the plan, or None if it has none.

    Of a long profile, the plan's extreme steps are tried first, and mostly suffice.
    """
    profiles = model.study.cases
    few = condensed(model.on_cases(profiles), plan).cases if len(without) else None
    for setting in without:
        if profiles is None or few is None:
            yield _worst(model, setting, [None])
        elif few is profiles:
            yield _worst(model, setting, model.chunks(profiles))
        else:
            extremes = few.take(few.number != MEAN)
            yield _worst(model, setting, [extremes]) or _worst(model, setting, model.chunks(profiles))


def _worst(model: Model, setting: Array, chunks: list[Cases] | list[None]) -> Cause | None:
    worst, cause = 0.0, None
    for steps in chunks:
        state = model.solve(setting[None], steps)
        if len(unsolved := np.flatnonzero(np.isnan(state.loss_mw))):
            return NO_SOLUTION._replace(step=_label(steps, unsolved[0]))
        for limit in model.limits:
            # In steps that an operator would notice, so that voltages and loadings compare.
            if (excess := limit.excess(state) / limit.marginal).max(initial=0.0) > worst:
                row, at = np.unravel_index(excess.argmax(), excess.shape)
                worst, cause = excess.max(), _cause(limit, state, row, at)._replace(step=_label(steps, row))
    return cause


def _cause(limit: Limit, state: State, row: Any, at: Any) -> Cause:
    values = limit.reported(state)
    bound = values.clip(*limit.bounds(state))[row, at]
    return Cause(limit.table, limit.index[at], limit.quantity, float(values[row, at]), float(bound))


def _label(steps: Cases | None, row: Any) -> Any:
    return None if steps is None else steps.labels[steps.number[row]]

"""For how long a profile keeps a setting at each voltage and loading, and beyond each limit."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ...problem.limits.base import extremes
from ...problem.limits.spans import Spans, spans_of, widest
from ...problem.model import Model


class Durations(NamedTuple):
    """Over the steps that have a solution."""

    steps: pd.DataFrame  # the ``hours`` of each, its lowest and highest voltage, and its highest loading
    spans: Spans
    broken_h: dict[tuple[str, int, str], float]  # by table, row and quantity


def durations_of(model: Model, setting: Array | None) -> Durations:
    """Of a setting, or of the net as found."""
    if setting is None and not model.space.can_solve_as_found:
        model = model.with_controls([])
    cases, limits = model.study.cases, [each for each in model.study.limits if not each.is_hard]
    assert cases is not None
    spans: Spans = {}
    frames, broken_h = [], defaultdict[tuple[str, int, str], float](float)
    for steps in model.chunks(cases):
        state = model.solve(None if setting is None else setting[None], steps)
        if not (is_solved := np.isfinite(state.loss_mw)).any():
            continue
        state, hours = state._only(is_solved), cases.hours * steps.share[is_solved]
        frames.append(pd.DataFrame({"hours": hours, **extremes(state)}))
        spans = widest(spans, spans_of(limits, [state]))
        for limit in limits:
            each_h = hours @ (limit.excess(state) > 0)
            for at in np.flatnonzero(each_h):
                broken_h[limit.table, int(limit.index[at]), limit.quantity] += each_h[at]
    return Durations(pd.concat(frames) if frames else pd.DataFrame(), spans, dict(broken_h))

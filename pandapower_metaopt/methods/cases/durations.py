"""Finds for how long a setting stays at each voltage and loading over a profile, and beyond each limit."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ...problem.limits.base import extremes
from ...problem.limits.spans import Spans, spans_of, widest
from ...problem.model import Model
from ..profile_walk import walk


class Durations(NamedTuple):
    """Holds the data of a report's duration curves, for the steps whose power flow has a solution."""

    steps: pd.DataFrame  # the ``hours`` of each, its lowest and highest voltage, and its highest loading
    spans: Spans
    broken_h: dict[tuple[str, int, str], float]  # by table, row and quantity


def durations_of(model: Model, setting: Array | None) -> Durations:
    """Solve every step once, and return the durations of a setting, or of the net as given for None."""
    cases = model.study.cases
    limits = [each for each in model.study.limits if not each.is_hard]
    assert cases is not None
    spans: Spans = {}
    frames = []
    broken_h: dict[tuple[str, int, str], float] = defaultdict(float)
    for chunk in walk(model, setting):
        if (converged := chunk.converged()) is None:
            continue
        steps, state = converged
        hours = cases.hours * steps.share
        frames.append(pd.DataFrame({"hours": hours, **extremes(state)}))
        spans = widest(spans, spans_of(limits, [state]))
        for limit in limits:
            each_h = hours @ (limit.excess(state) > 0)
            for at in np.flatnonzero(each_h):
                broken_h[limit.table, int(limit.index[at]), limit.quantity] += each_h[at]
    return Durations(pd.concat(frames) if frames else pd.DataFrame(), spans, dict(broken_h))

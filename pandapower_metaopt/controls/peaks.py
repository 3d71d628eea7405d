"""Gives the highest powers over a study's steps, for the ranges that a user has left open."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._utils.arrays import Array
from .._utils.tables import Net
from ..elements.consumers import drawn_mw, filled_tables
from ..engine.cases import Cases

STEPS = "_steps"  # the key of the net under which controls find the study's profiles


def peak_load_mw(net: Net) -> float:
    """Return the net's whole load: its own, or that of the highest step if that is more."""
    tables = filled_tables(net)
    own_mw = sum(drawn_mw(net, table).sum() for table in tables)
    if STEPS not in net:
        return float(own_mw)
    by_step = sum(
        drawn_mw(net, table, partial(net[STEPS].column, net, table)).sum(axis=1) for table in tables
    )
    return float(np.max(by_step, initial=own_mw))


def peak_power_mw(net: Net, table: str) -> Array:
    """Return the largest active power, in either direction, that each row of a table has at any step."""
    steps = net.get(STEPS) or Cases.of_net()
    return np.abs(steps.column(net, table, "p_mw") * steps.column(net, table, "scaling")).max(axis=0)

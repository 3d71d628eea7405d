"""pandapower's own limits for the state after an outage."""

from __future__ import annotations

import copy

import numpy as np

from ..._utils.tables import Net, floats
from ...engine.state import RATED_TABLES

_COLUMNS = {
    "min_vm_nminus1_pu": "min_vm_pu",
    "max_vm_nminus1_pu": "max_vm_pu",
    "max_loading_nminus1_percent": "max_loading_percent",
    "max_loading_percent_nminus1": "max_loading_percent",
}


def with_contingency_limits(net: Net) -> Net:
    """A net in which those that are filled in stand in the usual limits' columns."""
    other = copy.copy(net)
    for table in ("bus", *RATED_TABLES):
        for column, usual in _COLUMNS.items():
            if not np.isnan(floats(net[table], column, name=table)).all():
                other[table] = other[table].assign(
                    **{usual: floats(net[table], column, floats(other[table], usual))}
                )
    return other

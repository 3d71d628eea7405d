"""Cheap copies of a net that is already our own."""

from __future__ import annotations

import copy

import pandas as pd

from .._utils.tables import Net


def copied(net: Net) -> Net:
    """Its tables and controllers are its own. What no power flow writes to, such as profiles, is shared."""
    other = copy.copy(net)
    for name, value in net.items():
        if (isinstance(value, pd.DataFrame) and not name.startswith("_")) or isinstance(value, dict):
            other[name] = value.copy()
    if len(controllers := net.controller.object):
        shared = {
            id(source): source for each in controllers if (source := getattr(each, "data_source", None))
        }
        other.controller["object"] = pd.Series(
            copy.deepcopy(list(controllers), shared | {id(net): other}), controllers.index
        )
    return other

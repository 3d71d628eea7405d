"""Copies a study's working net more cheaply than ``copy.deepcopy`` does."""

from __future__ import annotations

import copy

import pandas as pd

from .._utils.tables import Net


def copied(net: Net) -> Net:
    """Return a copy of the net with its own tables and controllers.

    Data that no power flow writes to, such as the controllers' profiles, is shared with the original.
    """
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

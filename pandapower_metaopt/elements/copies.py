"""Copies a study's working net more cheaply than ``copy.deepcopy`` does."""

from __future__ import annotations

import copy

import pandas as pd

from .._utils.tables import Net

_EXTENDED_BY_RUNPP = ("gen", "vsc", "controller")  # by stand-ins for DC lines, converters and UPFCs


def copied(net: Net, *, shares_empty_tables: bool = False) -> Net:
    """Return a copy of the net with its own tables and controllers.

    Data that no power flow writes to, such as the controllers' profiles, is shared with the original.
    ``shares_empty_tables`` saves most of the time, for a copy that is only solved and read.
    """
    other = copy.copy(net)
    for name, value in net.items():
        if (
            shares_empty_tables
            and name.removeprefix("res_") not in _EXTENDED_BY_RUNPP
            and _stays_empty(net, name)
        ):
            continue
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


def _stays_empty(net: Net, name: str) -> bool:
    """Say whether a table has no rows, and is not the result table of one that has."""
    tables = net[name], net.get(name.removeprefix("res_"), ())
    return isinstance(tables[0], pd.DataFrame) and not any(map(len, tables))

"""Changes to a net's tables: what a study proposes, and how they are written."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import pandapower as pp

from .._utils.tables import Net
from .upfc import create_upfc

_CREATE: dict[str, Callable[..., Any]] = {
    "shunt": pp.create_shunt,
    "sgen": pp.create_sgen,
    "load": pp.create_load,
    "upfc": create_upfc,
}


class Change(NamedTuple):
    """One cell's new value. If the row does not exist, its changes together create it."""

    table: str
    row: int
    column: str
    value: Any


def is_new(net: Net, table: str, row: int) -> bool:
    return table not in net or row not in net[table].index


def changed(net: Net, changes: Sequence[Change]) -> Net:
    """Return a net with some changes made, which shares its other tables with the given one."""
    other = copy.copy(net)
    other.update({table: net[table].copy() for table in {change.table for change in changes}})
    write(other, changes)
    return other


def write(net: Net, changes: Iterable[Change]) -> None:
    new_rows: dict[tuple[str, int], dict[str, Any]] = defaultdict(dict)
    for table, row, column, value in changes:
        if is_new(net, table, row):
            new_rows[table, row][column] = value
            continue
        if table == "controller":  # its set-points are attributes, and its object may be another net's too
            net.controller.at[row, "object"] = controller = copy.copy(net.controller.object.at[row])
            setattr(controller, column, value)
            continue
        if isinstance(value, float) and net[table][column].dtype.kind != "f":
            net[table][column] = net[table][column].astype(float)
        net[table].at[row, column] = value
    for (table, row), cells in new_rows.items():
        _CREATE[table](net, index=row, name="metaopt", **cells)

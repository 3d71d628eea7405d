"""Changes to a net's tables: what a study proposes, and how they are written."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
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


class ChangeKind(Enum):
    """Says what a change means to a planner."""

    SWITCHING = auto()  # opens or closes a switch, or takes an element out of service or back into it
    SET_POINT = auto()  # gives an existing element another number, such as a tap position
    NEW_UNIT = auto()  # is one cell of an element that the net does not have yet
    MEASURE = auto()  # is one cell of a branch that is reinforced, or built
    FAILURE = auto()  # is made by the outage under study, and so is not the study's choice


class Change(NamedTuple):
    """Holds one cell's new value. If the row does not exist, its changes together create it."""

    table: str
    row: int
    column: str
    value: Any

    @property
    def is_switching(self) -> bool:
        """Say whether the change turns something on or off, and does not set a number."""
        return isinstance(self.value, bool)

    @property
    def closes(self) -> bool:
        """Say whether the change closes a switch, or puts an element into service."""
        return self.is_switching and self.value

    @property
    def opens(self) -> bool:
        """Say whether the change opens a switch, or takes an element out of service."""
        return self.is_switching and not self.value

    def kind(self, net: Net, *, is_failure: bool = False) -> ChangeKind:
        """Return what the change means for ``net``, which is the net before it is made.

        A failed line and a line that is switched off have the same cell, so the caller says which it is.
        """
        if is_failure:
            return ChangeKind.FAILURE
        if is_new(net, self.table, self.row):
            return ChangeKind.NEW_UNIT
        return ChangeKind.SWITCHING if self.is_switching else ChangeKind.SET_POINT


def is_new(net: Net, table: str, row: int) -> bool:
    """Say whether the net lacks this row, so that a change to it creates an element."""
    return table not in net or row not in net[table].index


def changed(net: Net, changes: Sequence[Change]) -> Net:
    """Return a net with some changes made, which shares its other tables with the given one."""
    other = copy.copy(net)
    other.update({table: net[table].copy() for table in {change.table for change in changes}})
    write(other, changes)
    return other


def write(net: Net, changes: Iterable[Change]) -> None:
    """Make the changes in the net itself, and create the elements that it does not have yet."""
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
        if isinstance(value, str) and net[table][column].dtype != object:  # an empty column, or categories
            net[table][column] = net[table][column].astype(object)
        net[table].at[row, column] = value
    for (table, row), cells in new_rows.items():
        _CREATE[table](net, index=row, name="metaopt", **cells)

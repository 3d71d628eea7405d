"""Lists a result's changes as a table, and writes them to a user's net if that still matches the study."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.errors import MetaoptError, listing
from ..._utils.tables import BRANCH_ENDS, Net, floats
from ...elements.changes import Change, is_new, write
from ...elements.controllers import feedback_controllers
from ...elements.copies import copied
from ...elements.intake import take_in

# What must be as it was for a result to mean the same. Loads and generation may differ.
_WIRING = {
    "bus": ("in_service",),
    "ext_grid": ("bus", "in_service"),
    "switch": ("bus", "element", "et", "closed"),
    **{table: (*ends, "in_service") for table, ends in BRANCH_ENDS.items()},
}
_CONTROLLED_TABLES = ("trafo", "trafo3w", "shunt", "sgen", "storage", "load", "gen", "ext_grid")


def changes_table(net: Net, changes: list[Change]) -> pd.DataFrame:
    """Return the table of :attr:`Result.changes`, with the values before taken from ``net``."""
    rows = [(*change[:3], _cell(net, change), change.value) for change in changes]
    columns = ["element_type", "element_index", "column", "before", "after"]
    return pd.DataFrame(rows, columns=columns, dtype=object).astype({"element_index": "int64"})


def _cell(net: Net, change: Change) -> Any:
    """Return the value that a change would replace, or None if the element does not exist yet."""
    if is_new(net, change.table, change.row):
        return None
    if change.table == "controller":
        value = getattr(net.controller.object.at[change.row], change.column, None)
    else:
        value = net[change.table].at[change.row, change.column]
    return value.item() if isinstance(value, np.generic) else value


def controller_moves(found: Net, changes: list[Change], solved: Net) -> pd.DataFrame:
    """Return what the net's controllers moved, in the columns of :attr:`Result.changes`.

    These are the numbers in which the ``solved`` net differs from the net as ``found`` with the changes made.
    """
    moves: list[Change] = []
    if len(feedback_controllers(found)):
        write(found := copied(found), changes)
        for table in _CONTROLLED_TABLES:
            for column in found[table].select_dtypes("number"):
                before, after = floats(found[table], column), floats(solved[table], column)
                moved = np.flatnonzero(~np.isclose(after, before, rtol=0, atol=1e-9) & ~np.isnan(after))
                moves += [Change(table, found[table].index[at], column, float(after[at])) for at in moved]
    return changes_table(found, moves)


def apply_changes(net: Net, given: Net, changes: list[Change]) -> None:
    """Write the changes to ``net`` if it matches the net that was ``given`` to the study."""
    plain = take_in(net)
    if difference := _first_difference(plain, given) or _first_changed_cell(plain, given, changes):
        raise MetaoptError(
            f"The net no longer matches the one that was studied: {difference}. "
            "If the result is not already applied, run the study again. Nothing was changed."
        )
    names = {change.table for change in changes}
    names |= {"line", "controller"} if "upfc" in names else set()
    staged = copy.copy(net)
    staged.update({name: net[name].copy() for name in names if name in net})
    write(staged, changes)
    net.update({name: staged[name] for name in names})


def _first_changed_cell(net: Net, given: Net, changes: list[Change]) -> str | None:
    """Describe the first cell to be changed that is no longer as it was in the studied net, if any."""
    for change in changes:
        if (
            change.table == "upfc"
            and change.column == "line"
            and change.value in list(net.get("upfc", {}).get("line", []))
        ):
            return f"line {change.value} already has a UPFC"
        if is_new(given, change.table, change.row):
            if not is_new(net, change.table, change.row):
                return f"net.{change.table} already has a row {change.row}"
        elif not _is_same(_cell(net, change), _cell(given, change)):
            return f"net.{change.table}.{change.column} differs in row {change.row}"
    return None


def _is_same(now: Any, then: Any) -> bool:
    """Compare two cells. A file may have rounded a number, or turned one kind of empty cell into another."""
    if pd.isna(now) or pd.isna(then):
        return bool(pd.isna(now) and pd.isna(then))
    if isinstance(now, str) or isinstance(then, str):
        return str(now) == str(then)
    return bool(np.isclose(now, then, rtol=1e-9))


def _first_difference(net: Net, given: Net) -> str | None:
    """Describe the first difference between the wiring of two nets, if there is any."""
    for name, columns in _WIRING.items():
        if len(odd := net[name].index.symmetric_difference(given[name].index)):
            return f"{name} {listing(odd)} is in only one of them"
        for column in columns:
            differs = net[name][column].loc[given[name].index].to_numpy() != given[name][column].to_numpy()
            if differs.any():
                return f"net.{name}.{column} differs in row {listing(given[name].index[differs])}"
    return None

"""Reads which elements a user says have failed, whether they are given by index or by name."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, cast

import pandas as pd

from ..._utils.arguments import one_of, rows
from ..._utils.errors import MetaoptError
from ..._utils.tables import Net, active
from ...elements.names import by_name, rows_by_name
from ...engine.state import RATED_TABLES

Element: TypeAlias = int | str
Outages: TypeAlias = (
    Element | Iterable[Element | tuple[str, Element]] | Mapping[str, Element | Iterable[Element]]
)
_GRID_TABLES = ("line", "trafo", "trafo3w", "impedance", "bus", "ext_grid")
_UNIT_TABLES = ("gen", "sgen", "load", "storage", "shunt", "dcline")
OUTAGE_TABLES = (*_GRID_TABLES, *_UNIT_TABLES)


def all_branches(net: Net) -> list[tuple[str, int]]:
    """Return the lines and transformers in service."""
    return [(table, row) for table in RATED_TABLES for row in active(net, table).index.tolist()]


def outages_in_service(net: Net, outages: Any, argument: str) -> list[tuple[str, int]]:
    """Return the elements that an argument names, and refuse one that is out of service."""
    for table, row in (failed := failed_rows(net, outages, argument)):
        if not net[table].in_service.at[row]:
            raise MetaoptError(
                f"{argument} names {table} {row}, which is out of service. Leave it out, "
                "or restore it with reconfigure."
            )
    return failed


def failed_rows(net: Net, outages: Any, argument: str = "outages") -> list[tuple[str, int]]:
    """Return the elements that an argument names. A bare index is a line's.

    A bare name is looked for among the branches, buses and external grids, and only then among the units,
    which are often named after their bus.
    """
    if isinstance(outages, Mapping):
        pairs = list(outages.items())
    else:
        is_one = not pd.api.types.is_list_like(outages) or _names_table(outages)
        pairs = [each if _names_table(each) else (None, each) for each in ([outages] if is_one else outages)]
    failed: list[tuple[Any, ...]] = []
    for table, named in pairs:
        tables = OUTAGE_TABLES if table is None else [one_of(f"table in {argument}", table, OUTAGE_TABLES)]
        for each in named if pd.api.types.is_list_like(named) else [named]:
            if isinstance(each, str):
                searched = _GRID_TABLES if table is None and _is_in_grid(net, each) else tables
                failed.append(by_name(net, searched, each, argument))
            else:
                failed.append((tables[0], *rows(argument, [each], net, tables[0])))
    return list(dict.fromkeys(cast(list[tuple[str, int]], failed)))


def _is_in_grid(net: Net, name: str) -> bool:
    """Say whether a branch, a bus or an external grid has this name."""
    return any(name.strip() in rows_by_name(net, table) for table in _GRID_TABLES)


def _names_table(item: Any) -> bool:
    """Say whether an item is a pair of a table and its elements, rather than a list of two elements."""
    is_pair = isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[0], str)
    return is_pair and (
        item[0] in OUTAGE_TABLES or (isinstance(item, tuple) and not isinstance(item[1], str))
    )

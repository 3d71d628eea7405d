"""Reads which elements a user says have failed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, cast

import pandas as pd

from ..._utils.arguments import one_of, rows
from ..._utils.errors import MetaoptError
from ..._utils.tables import Net, active
from ...elements.names import by_name

Element: TypeAlias = int | str
Outages: TypeAlias = (
    Element | Iterable[Element | tuple[str, Element]] | Mapping[str, Element | Iterable[Element]]
)
OUTAGE_TABLES = ("line", "trafo", "trafo3w", "impedance", "bus", "ext_grid")


def failed_rows(net: Net, outages: Any) -> list[tuple[str, int]]:
    """A bare index is a line's, and a bare name is looked for in every table."""
    if isinstance(outages, Mapping):
        pairs = list(outages.items())
    else:
        is_one = not pd.api.types.is_list_like(outages) or _names_table(outages)
        pairs = [each if _names_table(each) else (None, each) for each in ([outages] if is_one else outages)]
    failed = []
    for table, named in pairs:
        tables = OUTAGE_TABLES if table is None else [one_of("table in outages", table, OUTAGE_TABLES)]
        for each in named if pd.api.types.is_list_like(named) else [named]:
            is_name = isinstance(each, str)
            failed.append(
                by_name(net, tables, each, "outages")
                if is_name
                else (tables[0], *rows("outages", [each], net, tables[0]))
            )
    if carrying := [row for row in active(net, "upfc").get("line", []) if ("line", row) in failed]:
        raise MetaoptError(f"outages names line {carrying[0]}, which has a UPFC. Take that out of service.")
    return list(dict.fromkeys(cast(list[tuple[str, int]], failed)))


def _names_table(item: Any) -> bool:
    is_pair = isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[0], str)
    return is_pair and (
        item[0] in OUTAGE_TABLES or (isinstance(item, tuple) and not isinstance(item[1], str))
    )

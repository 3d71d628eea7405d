"""Reads pandapower's tables, whatever dtypes and optional columns they come with."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .arrays import Array
from .errors import MetaoptError, listing

Net: TypeAlias = pandapowerNet

BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "tcsc": ("from_bus", "to_bus"),
}
SWITCHED_TABLE = {"l": "line", "t": "trafo", "t3": "trafo3w", "b": "bus"}


class Source(NamedTuple):
    """Names an element that sets the voltage magnitude and angle of its bus."""

    table: str
    row: int
    bus: int


def require_net(net: Any) -> None:
    if not isinstance(net, pandapowerNet):
        raise MetaoptError(
            f"net must be a pandapower net, not {type(net).__name__}. "
            "Load one with pandapower.from_json, or take one from pandapower.networks."
        )


def floats(table: pd.DataFrame, column: str, default: Any = np.nan, name: str | None = None) -> Array:
    """Return a column as floats, with ``default`` where it is empty or missing.

    A cell that is not a number raises an error, which calls the table ``name``.
    """
    if column not in table:
        return np.full(len(table), default, dtype=float)
    values = table[column]
    if values.dtype.kind not in "fiub":
        cells = values.astype(object)
        values = pd.to_numeric(cells, errors="coerce")
        if values.dtype.kind == "c":
            values = pd.to_numeric(cells.mask(cells.map(np.iscomplexobj)), errors="coerce")
        if (text := values.isna() & cells.notna()).any():
            place = f"Column {column}" if name is None else f"net.{name}.{column}"
            raise MetaoptError(
                f"{place} holds {cells[text].iloc[0]!r} in row {table.index[text][0]}. Make it a number."
            )
    is_plain = isinstance(values.dtype, np.dtype)  # then it holds no pd.NA, and need not be searched for one
    values = values.to_numpy(dtype=float) if is_plain else values.to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def flags(table: pd.DataFrame, column: str, default: Any) -> Array:
    """Return a column as booleans, with ``default`` where it is empty or missing."""
    try:
        return floats(table, column, default) != 0
    except MetaoptError as error:
        raise MetaoptError(str(error).replace("Make it a number", "Make it True or False")) from None


def sorted_rows(table: pd.DataFrame, *columns: str) -> list[tuple[Any, ...]]:
    """Return each row's index and its values in some columns, in the order of the indices."""
    if not len(table):
        return []
    return sorted(zip(table.index.tolist(), *(table[column].tolist() for column in columns), strict=True))


def active(net: Net, table: str) -> pd.DataFrame:
    """Return a table's rows in service, or none if the net lacks the table. Do not write to the result."""
    if (frame := net.get(table)) is None:
        return pd.DataFrame()
    return frame[is_on] if len(frame) and not (is_on := flags(frame, "in_service", True)).all() else frame


def buses_of(net: Net, tables: tuple[str, ...]) -> list[int]:
    """Return the bus of each element in service in these tables."""
    return [bus for table in tables for bus in active(net, table).get("bus", [])]


def sources(net: Net) -> list[Source]:
    """Return the external grids, slack generators and slack converters in service, at buses in service."""
    gens, converters = active(net, "gen"), active(net, "vsc")
    tables = {
        "ext_grid": active(net, "ext_grid"),
        "gen": gens[flags(gens, "slack", False)],
        "vsc": converters[converters.control_mode_ac == "slack"] if len(converters) else converters,
    }
    rows = ((table, row, bus) for table, frame in tables.items() for row, bus in frame.get("bus", {}).items())
    return [Source(table, row, int(bus)) for table, row, bus in rows if net.bus.in_service.at[bus]]


def source_buses(net: Net) -> list[int]:
    return [source.bus for source in sources(net)]


def refuse_rows(name: str, table: pd.DataFrame, bad: Any, fault: str, remedy: str) -> None:
    """Raise for the rows that ``bad`` marks, if any."""
    if np.any(bad):
        raise MetaoptError(f"net.{name} {fault} in row {listing(table.index[np.asarray(bad)])}. {remedy}")


def name_of(net: Net, table: str, row: int) -> str:
    """Return an element's name in printable characters, or "" if it has none."""
    name = net[table].at[row, "name"] if "name" in net[table] else None
    return "" if pd.isna(name) is True else "".join(c if c.isprintable() else " " for c in str(name))

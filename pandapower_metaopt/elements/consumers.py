"""Computes the power that a net's consumers draw, be they loads, motors, wards or negative sgens."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import Array
from .._utils.tables import Net, flags, floats

CONSUMER_TABLES = ("load", "asymmetric_load", "motor", "ward", "xward")
STATIC_GENERATOR_TABLES = ("sgen", "asymmetric_sgen")
LOAD_TABLES = (*CONSUMER_TABLES, *STATIC_GENERATOR_TABLES)  # an sgen may only draw, and is then a load
_PHASES_MW, _PHASES_MVAR = ("p_a_mw", "p_b_mw", "p_c_mw"), ("q_a_mvar", "q_b_mvar", "q_c_mvar")
# The columns that make an element's power, without a ward's part that follows the voltage.
CONSTANT_POWER_COLUMNS = {
    **dict.fromkeys(("load", "storage", "sgen"), ("p_mw", "q_mvar", "scaling")),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), (*_PHASES_MW, *_PHASES_MVAR, "scaling")),
    **dict.fromkeys(("ward", "xward"), ("ps_mw", "qs_mvar")),
    "motor": ("pn_mech_mw", "loading_percent", "scaling"),
}


def unscaled_power(table: str, frame: pd.DataFrame, columns: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return P and Q of the rows in ``frame`` before ``scaling``, from these values of their columns."""
    if table in ("ward", "xward"):
        return columns["ps_mw"], columns["qs_mvar"]
    if table.startswith("asymmetric"):
        return sum(columns[name] for name in _PHASES_MW), sum(columns[name] for name in _PHASES_MVAR)
    if table == "motor":
        p_mw = columns["pn_mech_mw"] * columns["loading_percent"] / floats(frame, "efficiency_percent", 100.0)
        return p_mw, abs(p_mw) * np.tan(np.arccos(floats(frame, "cos_phi", 1.0)))
    return columns["p_mw"], columns.get("q_mvar", 0.0)


def drawn_mw(net: Net, table: str, read: Callable[[str], Array] | None = None) -> Array:
    """Return what each row of a table draws at nominal voltage, as cases × rows.

    ``read`` gives a column by case; without it the net is the one case. A row that is out of service or
    feeds in draws 0, and so does an sgen that feeds in any case.
    """
    frame = net[table]
    columns = {
        name: read(name) if read else floats(frame, name, 1.0 if name == "scaling" else 0.0)[None]
        for name in CONSTANT_POWER_COLUMNS[table]
    }
    p_mw = unscaled_power(table, frame, columns)[0] * columns.get("scaling", 1.0)
    if table in ("ward", "xward"):
        p_mw = p_mw + floats(frame, "pz_mw", 0.0)
    if table in STATIC_GENERATOR_TABLES:
        p_mw = -p_mw * (p_mw <= 0).all(axis=0)
    return np.where(flags(frame, "in_service", True) & (p_mw > 0), p_mw, 0.0)


def filled_tables(net: Net, tables: Iterable[str] = LOAD_TABLES) -> list[str]:
    """Return those of the tables that have rows."""
    return [table for table in tables if len(net.get(table, ()))]


def load_mw_by_bus(net: Net, tables: Iterable[str] = LOAD_TABLES) -> Array:
    """Return what is drawn at nominal voltage, by ``net.bus``. A negative load counts as 0."""
    load_mw = np.zeros(len(net.bus))
    for table in filled_tables(net, tables):
        np.add.at(load_mw, net.bus.index.get_indexer(net[table].bus), drawn_mw(net, table)[0])
    return load_mw

"""Defines and checks ``net.upfc``, and keeps its rows tied to their lines when a net is renumbered."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._utils.tables import Net, active, flags, floats, refuse_rows

# pandapower does not renumber references in a table that it does not know, but a column of net.line moves
# with its row. So a UPFC's line is the one whose mark equals its ``line``.
MARK = "upfc_line"
SOURCES = ("vm_series_pu", "va_series_degree", "vm_shunt_pu")
SETPOINTS = ("p_mw", "q_mvar", "vm_pu")
# These are the defaults of ``create_upfc``; impedances are per unit of ``sn_mva``.
RATINGS = {
    "r_series_pu": 0.001,
    "x_series_pu": 0.2,
    "r_shunt_pu": 0.01,
    "x_shunt_pu": 0.1,
    "max_vm_series_pu": 0.2,
    "max_vm_shunt_pu": 1.1,
    "sn_mva": 100.0,
}


def follow_upfcs(net: Net) -> pd.DataFrame:
    """Check the UPFCs, bring their references up to date, and return those in service."""
    if "upfc" not in net:
        marked = np.isfinite(floats(net.line, MARK)) if MARK in net.line else False
        remedy = f"net.upfc was lost, as select_subnet does. Copy it over, or drop the column {MARK}."
        refuse_rows("line", net.line, marked, "is marked as having a UPFC", remedy)
        return pd.DataFrame()
    table = placed_upfcs(net)
    check_upfcs(net, table)
    store_upfcs(net, table)
    return active(net, "upfc").copy()


def placed_upfcs(net: Net) -> pd.DataFrame:
    """Return a copy of ``net.upfc`` with the present indices of its lines and buses."""
    table, marks = net.upfc.copy(), floats(net.line, MARK)
    matches = floats(table, "line")[:, None] == marks
    remedy = "Its line was dropped, copied or changed by hand. Remove it with drop_upfc, and create it again."
    refuse_rows("upfc", table, matches.sum(axis=1) != 1, "points to no single marked line", remedy)
    lines = net.line.iloc[matches.nonzero()[1]]
    is_from = (table.side == "from").to_numpy()
    bus = np.where(is_from, lines.from_bus, lines.to_bus)
    far = np.where(is_from, lines.to_bus, lines.from_bus)
    is_inconsistent = (floats(table, "bus") == far) | ~table.side.isin(["from", "to"])
    refuse_rows(
        "upfc",
        table,
        is_inconsistent,
        "has a bus and a side that disagree",
        "Set both to the end that you mean.",
    )
    numbers = {column: floats(table, column) for column in (*SOURCES, *SETPOINTS, *RATINGS)}
    switches = {column: flags(table, column, True) for column in ("in_service", "controllable")}
    return table.assign(line=lines.index, bus=bus.astype(np.int64), **numbers, **switches)


def store_upfcs(net: Net, table: pd.DataFrame) -> None:
    """Make ``table`` the net's UPFCs, and mark their lines in ``net.line``."""
    net["upfc"] = table
    net.line[MARK] = np.where(net.line.index.isin(table.line), net.line.index, np.nan)


def check_upfcs(net: Net, table: pd.DataFrame) -> None:
    """Refuse a UPFC whose place, ratings, source voltages or set-points cannot be used."""
    has = table[[*SOURCES, *SETPOINTS]].notna()
    opened = net.switch.element[(net.switch.et == "l") & ~flags(net.switch, "closed", True)]
    is_open = table.line.isin(opened) | ~table.line.isin(active(net, "line").index)
    sizes = table[["x_series_pu", "x_shunt_pu", "max_vm_series_pu", "max_vm_shunt_pu", "sn_mva"]]
    resistances = table.filter(regex="^r_")
    for bad, fault, remedy in [
        (table.line.duplicated(), "puts a second UPFC on one line", "Choose another line."),
        (
            is_open & table.in_service,
            "sits on an open line",
            "Close the line, or take the UPFC out of service.",
        ),
        (~(sizes > 0).all(axis=1), "has a reactance, limit or sn_mva that is not positive", "Correct it."),
        (~(resistances >= 0).all(axis=1), "has a negative or empty resistance", "Correct it."),
        (has.p_mw != has.q_mvar, "has only one of p_mw and q_mvar", "Give both."),
        (has.p_mw & (has.vm_series_pu | has.va_series_degree), "has p_mw and a series source", "Give one."),
        (has.vm_pu & has.vm_shunt_pu, "has both vm_pu and vm_shunt_pu", "Give one."),
        (table.vm_pu <= 0, "has a vm_pu that is not positive", "Correct it."),
        (
            (table.vm_series_pu < 0) | (table.vm_series_pu > table.max_vm_series_pu),
            "has a vm_series_pu outside 0 to max_vm_series_pu",
            "Lower it, or raise the limit.",
        ),
        (
            (table.vm_shunt_pu <= 0) | (table.vm_shunt_pu > table.max_vm_shunt_pu),
            "has a vm_shunt_pu outside 0 to max_vm_shunt_pu",
            "Lower it, or raise the limit.",
        ),
    ]:
        refuse_rows("upfc", table, bad, fault, remedy)


def own_controllers(net: Net) -> pd.Index:
    """Return the indices of the controllers that solve UPFCs."""
    return net.controller.index[[getattr(each, "solves_upfcs", False) for each in net.controller.object]]


def has_other_controllers(net: Net) -> bool:
    """Say whether a controller other than the UPFCs' own is in service."""
    return not active(net, "controller").index.isin(own_controllers(net)).all()

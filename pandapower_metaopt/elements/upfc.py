"""Adds unified power flow controllers (UPFCs) to a net, and removes them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._utils.arguments import Indices, flag, number, rows, whole_number
from .._utils.errors import MetaoptError
from .._utils.tables import Net, floats, require_net
from .upfc_control import UpfcControl
from .upfc_table import (
    MARK,
    RATINGS,
    SETPOINTS,
    SOURCES,
    check_upfcs,
    own_controllers,
    placed_upfcs,
    store_upfcs,
)


def create_upfc(
    net: Net,
    line: int,
    bus: int | None = None,
    *,
    vm_series_pu: float | None = None,
    va_series_degree: float | None = None,
    vm_shunt_pu: float | None = None,
    p_mw: float | None = None,
    q_mvar: float | None = None,
    vm_pu: float | None = None,
    r_series_pu: float = RATINGS["r_series_pu"],
    x_series_pu: float = RATINGS["x_series_pu"],
    r_shunt_pu: float = RATINGS["r_shunt_pu"],
    x_shunt_pu: float = RATINGS["x_shunt_pu"],
    max_vm_series_pu: float = RATINGS["max_vm_series_pu"],
    max_vm_shunt_pu: float = RATINGS["max_vm_shunt_pu"],
    sn_mva: float = RATINGS["sn_mva"],
    name: str | None = None,
    in_service: bool = True,
    controllable: bool = True,
    index: int | None = None,
) -> int:
    """Add a UPFC to ``net.upfc``: a series and a shunt voltage source that share a lossless DC link.

    Give each converter either its source value or its set-points. Solve with :func:`runpp`, or with
    ``pandapower.runpp(net, run_control=True)``; plain ``pandapower.runpp`` ignores UPFCs.

    Parameters
    ----------
    net
        A pandapower net, which is changed.
    line, bus
        The line, which takes one UPFC, and the end at which it sits; by default ``from_bus``.
    vm_series_pu, va_series_degree
        The series source, with its angle counted from the bus voltage. By default 0.
    vm_shunt_pu
        The shunt source's magnitude. Its angle follows from the DC link's balance.
    p_mw, q_mvar
        Set-points for the power that enters the line, in place of the series source.
    vm_pu
        A set-point for the bus voltage, in place of ``vm_shunt_pu``. With neither, the shunt converter
        exchanges no reactive power.
    r_series_pu, x_series_pu, r_shunt_pu, x_shunt_pu, sn_mva
        The converters' impedances, and their base.
    max_vm_series_pu, max_vm_shunt_pu
        The converters' limits.
    name, in_service, index
        As for pandapower's elements.
    controllable
        Whether a dispatch may tune it.

    Returns
    -------
    int
        Its index.
    """
    given = {key: value for key, value in locals().items() if key in (*SOURCES, *SETPOINTS, *RATINGS)}
    require_net(net)
    (line,) = rows("line", [line], net, "line")
    ends = net.line.loc[line, ["from_bus", "to_bus"]].tolist()
    if bus is not None and bus not in ends:
        raise MetaoptError(f"bus must be an end of line {line}, that is {ends[0]} or {ends[1]}, not {bus!r}.")
    table = placed_upfcs(net) if "upfc" in net else pd.DataFrame()
    index = max(table.index, default=-1) + 1 if index is None else whole_number("index", index)
    if index in table.index:
        raise MetaoptError(f"net.upfc already has a row {index}. Leave index out.")
    side = "from" if bus in (None, ends[0]) else "to"
    row: dict[str, Any] = {"name": name, "line": line, "side": side, "bus": int(ends[side == "to"])}
    row |= {key: np.nan if value is None else number(key, value) for key, value in given.items()}
    row |= {"in_service": flag("in_service", in_service), "controllable": flag("controllable", controllable)}
    added = pd.DataFrame([row], [index])
    table = pd.concat([table, added]) if len(table) else added
    check_upfcs(net, table)
    store_upfcs(net, table)
    if not len(own_controllers(net)):
        columns = net.controller.columns
        UpfcControl(net)
        net.controller = net.controller[columns].copy()  # pandapower adds a name column to an older table
    return int(index)


def drop_upfc(net: Net, index: Indices) -> None:
    """Remove UPFCs. Removing the last one also removes their tables, controller and column in ``net.line``.

    Parameters
    ----------
    net
        A pandapower net, which is changed.
    index
        One or more indices of ``net.upfc``.
    """
    require_net(net)
    if "upfc" not in net:
        raise MetaoptError("The net has no UPFC to drop.")
    dropped = rows("index", index, net, "upfc")
    net.line[MARK] = np.where(np.isin(marks := floats(net.line, MARK), net.upfc.line[dropped]), np.nan, marks)
    net.upfc = net.upfc.drop(dropped)
    if "res_upfc" in net:
        net.res_upfc = net.res_upfc.drop(dropped, errors="ignore")
    if not len(net.upfc):
        del net["upfc"], net.line[MARK]
        net.pop("res_upfc", None)
        net.controller = net.controller.drop(own_controllers(net))

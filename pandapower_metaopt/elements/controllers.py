"""Finds out which of a net's controllers react to a power flow, and which cells each of them writes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.control import ConstControl, DERController, DiscreteShuntController
from pandapower.control.controller.trafo_control import TrafoController

from .._utils.errors import listing
from .._utils.tables import Net, active

PROFILED = "_profiled_rows"  # the key of the net under which controls find what profiles set
Owners = dict[tuple[str, str], dict[int, int]]  # by table and column, then by row: the controller


class ControlledCells(NamedTuple):
    """Names the cells of one column that a controller writes."""

    table: str
    column: str
    rows: Any  # one index or several


def feedback_controllers(net: Net) -> pd.Series:
    """Return the controllers in service that react to the results of a power flow.

    That leaves out ``ConstControl``, which only writes a time series' values, and the UPFCs' own controller.
    """
    controllers = active(net, "controller").get("object", pd.Series(dtype=object))
    acts = [
        type(each) is not ConstControl and not getattr(each, "solves_upfcs", False) for each in controllers
    ]
    return controllers[np.array(acts, dtype=bool)]


def cells_of(controller: Any) -> list[ControlledCells]:
    """Return the cells that a controller writes, as far as its class and attributes reveal them."""
    if isinstance(controller, TrafoController):
        return [ControlledCells(controller.element, "tap_pos", controller.element_index)]
    if isinstance(controller, DiscreteShuntController):
        return [ControlledCells("shunt", "step", controller.shunt_index)]
    if isinstance(controller, DERController):
        columns = ["q_mvar"] if controller.p_profile is None else ["q_mvar", "p_mw"]
        return [ControlledCells(controller.element, column, controller.element_index) for column in columns]
    if type(controller) is ConstControl and controller.data_source is None:
        return []
    names = [
        [prefix + name for name in ("element", "variable", "element_index")] for prefix in ("", "output_")
    ]
    found = [[getattr(controller, name, None) for name in each] for each in names]
    return [
        ControlledCells(table, column, rows)
        for table, column, rows in found
        if isinstance(table, str) and isinstance(column, str) and rows is not None
    ]


def cell_owners(net: Net) -> Owners:
    """Return the index of the controller in service that writes each controlled cell.

    A ``ConstControl`` writes nothing in a single power flow, so it owns only cells that follow a profile.
    """
    owners: Owners = defaultdict(dict)
    for number, controller in active(net, "controller").get("object", {}).items():
        for table, column, rows in cells_of(controller):
            owned = np.atleast_1d(rows)
            if type(controller) is ConstControl:
                owned = owned[np.isin(owned, net.get(PROFILED, {}).get((table, column), ()))]
            owners[table, column] |= dict.fromkeys(owned.tolist(), number)
    return owners


def described(net: Net, numbers: Iterable[int]) -> str:
    """List controllers for a message, each by its index and its class."""
    return listing(f"{number} ({type(net.controller.object.at[number]).__name__})" for number in numbers)

"""What the net's controllers do, and which cells are theirs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import ConstControl, DERController, DiscreteShuntController
from pandapower.control.controller.trafo_control import TrafoController

from .._utils.errors import listing
from .._utils.tables import Net, active

Owners = dict[tuple[str, str], dict[int, int]]  # by table and column, then by row: the controller


def feedback_controllers(net: Net) -> pd.Series:
    """Those in service that act on a power flow. ``ConstControl`` only writes a time series' values."""
    controllers = active(net, "controller").get("object", pd.Series(dtype=object))
    acts = [
        type(each) is not ConstControl and not getattr(each, "solves_upfcs", False) for each in controllers
    ]
    return controllers[np.array(acts, dtype=bool)]


def cells_of(controller: Any) -> list[tuple[str, str, Any]]:
    """The tables, columns and rows that it writes, as far as its kind tells."""
    if isinstance(controller, TrafoController):
        return [(controller.element, "tap_pos", controller.element_index)]
    if isinstance(controller, DiscreteShuntController):
        return [("shunt", "step", controller.shunt_index)]
    if isinstance(controller, DERController):
        columns = ["q_mvar", *["p_mw"] * (controller.p_profile is not None)]
        return [(controller.element, column, controller.element_index) for column in columns]
    if type(controller) is ConstControl and controller.data_source is None:
        return []
    names = [
        [prefix + name for name in ("element", "variable", "element_index")] for prefix in ("", "output_")
    ]
    found = [[getattr(controller, name, None) for name in each] for each in names]
    return [
        (table, column, rows)
        for table, column, rows in found
        if isinstance(table, str) and isinstance(column, str) and rows is not None
    ]


def cell_owners(net: Net) -> Owners:
    owners: Owners = defaultdict(dict)
    for number, controller in active(net, "controller").get("object", {}).items():
        for table, column, rows in cells_of(controller):
            owners[table, column] |= dict.fromkeys(np.atleast_1d(rows).tolist(), number)
    return owners


def described(net: Net, numbers: Iterable[int]) -> str:
    return listing(f"{number} ({type(net.controller.object.at[number]).__name__})" for number in numbers)

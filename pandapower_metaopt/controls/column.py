"""Lets a study set any numeric column of the net, where no other control fits."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils.arguments import Indices, number, one_a_row, one_of, rows
from .._utils.arrays import Array, indices
from .._utils.errors import MetaoptError
from .._utils.tables import Net, buses_of, flags, floats, refuse_rows
from ..elements.controllers import cell_owners
from ..engine.edits.cells import Cells
from ..engine.state import MACHINE_TABLES
from ..topology.wiring import Wiring
from .base import Control
from .ranges import Ranges
from .shunts import least_tabled_step
from .taps import check_tabled_positions

# Columns that point to another row hold numbers, but cannot be varied.
_REFERENCES = re.compile(r"(^|_)bus(_dc)?$|^element$|^id_")


@dataclass(frozen=True, eq=False)
class Column(Control):
    """Sets any numeric column of the net, in each row on its own.

    metaopt's own power flow takes such columns as powers, scalings, voltage set-points, tap positions and
    shunt steps. With one that it does not take, pandapower solves every candidate, which is far slower, and
    the result has a note.

    Parameters
    ----------
    table, column
        Such as ``"storage"`` and ``"p_mw"``.
    lower, upper
        The range: one number, one for each row, or a Series by index.
    rows
        Indices of the table. By default, all rows in service that no controller sets.
    step
        Keep to ``lower`` plus whole multiples of this. By default any value in the range may be chosen.
    """

    table: str
    column: str
    lower: ArrayLike
    upper: ArrayLike
    rows: Indices | None = None
    step: float | None = None

    @property
    def _machine_limits(self) -> Collection[str]:
        if (self.table, self.column) == ("gen", "p_mw"):
            return "p_mw", "q_mvar"
        if self.column in ("vm_pu", "tap_pos", "step"):
            return ("q_mvar",)
        return ()

    def _bind(self, net: Net) -> ColumnVariables:
        return ColumnVariables(net, self)


class ColumnVariables(Ranges):
    """Holds one variable for each row: its value, or with steps their number from the lower bound."""

    def __init__(self, net: Net, control: Column) -> None:
        table, column = control.table, control.column
        frame = _chosen_rows(net, control)
        low, high = (_bound(name, getattr(control, name), frame.index) for name in ("lower", "upper"))
        refuse_rows(table, frame, low > high, "has a Column's lower above its upper", "Swap them.")
        step = 0.0 if control.step is None else number("step", control.step, above=0)
        is_tabled = _is_tabled(net, control, frame, low, high)
        steps = np.where(is_tabled, step or 1.0, step)
        self._unit = np.where(steps > 0, steps, 1.0)
        self._zero = np.where(steps > 0, low, 0.0)
        self._given = floats(frame, column, low)
        most, found = ((each - self._zero) / self._unit for each in (high, self._given))
        most, found = (np.where(steps > 0, each.round(9), each) for each in (most, found))
        super().__init__(low - self._zero, most, found, steps > 0, is_tabled)
        self.cells = [Cells(table, column, indices(frame.index), low, high)]

    def cell_slopes(self) -> tuple[Array, Array]:
        return np.arange(self.dimension), self._unit

    def cell_values(self, settings: Array) -> Array:
        values = self._zero + settings * self._unit
        # Three steps of 0.1 are 0.3, and a cell that stays keeps its last digit.
        return np.where(
            settings == self.found, self._given, np.where(self.is_continuous, values, values.round(12))
        )


def _chosen_rows(net: Net, control: Column) -> pd.DataFrame:
    """Check the control's table and column, and return the rows that it sets."""
    tables = [name for name, each in net.items() if isinstance(each, pd.DataFrame) and len(each)]
    inputs = [name for name in tables if not name.startswith(("res_", "_"))]
    frame = net[table := one_of("table of a Column", control.table, inputs)]
    numeric = [
        name
        for name, values in frame.items()
        if pd.api.types.infer_dtype(values) in ("floating", "integer", "mixed-integer-float")
        and not _REFERENCES.search(str(name))
    ]
    one_of(f"numeric column of net.{table}", control.column, map(str, numeric))
    if control.rows is None:
        chosen = frame[
            flags(frame, "in_service", True) & ~frame.index.isin(cell_owners(net)[table, control.column])
        ]
    else:
        chosen = frame.loc[rows("rows", control.rows, net, table)]
    if not len(chosen):
        raise MetaoptError(f"The Column has no row of net.{table} to set. Name some in rows.")
    if table in MACHINE_TABLES and control.column == "vm_pu":
        wiring = Wiring(net)
        held = Counter(wiring.busbars(bus for bus in buses_of(net, MACHINE_TABLES) if bus in wiring.vertex))
        is_shared = [bus in wiring.vertex and held[wiring.busbars([bus])[0]] > 1 for bus in chosen.bus]
        remedy = "Use controls.VoltageSetpoints, which moves them together."
        refuse_rows(table, chosen, is_shared, "shares its busbar with another machine", remedy)
    return chosen


def _bound(name: str, given: Any, index: pd.Index) -> Array:
    """Return the argument ``lower`` or ``upper`` as one number for each row."""
    if isinstance(given, pd.Series | Mapping):
        given = pd.Series(given).reindex(index)
    values = one_a_row(name, given, len(index))
    return np.array([number(f"{name} of row {row}", value) for row, value in zip(index, values, strict=True)])


def _is_tabled(net: Net, control: Column, frame: pd.DataFrame, low: Array, high: Array) -> Array:
    """Say for each row whether the column picks a line of a characteristic, and check the range if so."""
    flag_columns = {"tap_pos": "tap_dependency_table", "step": "step_dependency_table"}
    is_tabled = flags(frame, flag_columns.get(control.column, ""), False)
    is_between = is_tabled & ((low % 1 != 0) | ((control.step or 1) % 1 != 0))
    refuse_rows(control.table, frame, is_between, "has a characteristic", "Give a whole lower and step.")
    for row, least, most in zip(frame.index[is_tabled], low[is_tabled], high[is_tabled], strict=True):
        if control.column == "tap_pos":
            check_tabled_positions(net, control.table, row, least, most)
        elif least < (first := least_tabled_step(net, row, most)):
            raise MetaoptError(f"The characteristic of shunt {row} begins at step {first}. Raise lower.")
    return is_tabled

"""Writes columns, numbers and elements as a planner would.

Columns are named as pandapower's are, with the unit at the end, so a title, a unit and a fitting number of
decimals all follow from a name such as ``loss_mw``.
"""

from __future__ import annotations

import math
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.excel import as_text, is_number
from ..._utils.tables import BRANCH_ENDS, SWITCHED_TABLE, Net, name_of
from ..._utils.times import clock_time

_UNITS = {
    **{"mw": "MW", "mvar": "Mvar", "mva": "MVA", "mwh": "MWh", "kv": "kV", "ka": "kA", "km": "km"},
    **{"pu": "pu", "percent": "%", "degree": "°", "h": "h", "s": "s"},
}
_TITLES = {
    **{"vm_pu": "Voltage", "min_vm_pu": "Lowest voltage", "max_vm_pu": "Highest voltage"},
    **{"max_loading_percent": "Highest loading", "max_angle_degree": "Widest rotor swing"},
    **{"energy_loss_mwh": "Energy lost", "unsupplied_mw": "Load without supply", "i_ka": "Current"},
    **{"p_mw": "Active power", "q_mvar": "Reactive power", "vn_kv": "Nominal voltage"},
    **{"tap_pos": "Tap position", "tap2_pos": "Second tap position"},
    **{"vm_from_pu": "Voltage at the from end", "vm_to_pu": "Voltage at the to end", "va_degree": "Angle"},
    **{"vm_series_pu": "Series voltage", "va_series_degree": "Series angle", "vm_shunt_pu": "Shunt voltage"},
    **{"saifi": "SAIFI", "saidi_h": "SAIDI", "saidi": "SAIDI", "caidi_h": "CAIDI", "maifi": "MAIFI"},
    **{"ens_mwh": "Energy not supplied", "feasible": "Limits hold", "confirmed": "Solved by pandapower"},
    **{"reference": "In the net", "worst_step": "Worst step"},
    "min_vm_before_switching_pu": "Lowest voltage before switching",
    "max_loading_before_switching_percent": "Highest loading before switching",
}
_KINDS = {
    **{"trafo": "Transformer", "trafo3w": "Three-winding transformer", "ext_grid": "External grid"},
    **{"gen": "Generator", "sgen": "Static generator", "dcline": "DC line", "upfc": "UPFC", "tcsc": "TCSC"},
}
_FIXED_DECIMALS = {"pu": 3, "%": 1, "°": 1}
_DIGITS = 4  # significant ones: enough to compare two states, and few enough to read at a glance


def unit_of(column: str) -> str:
    """Return the unit with which a column's name ends, such as "MW" for ``loss_mw``, or else ""."""
    return _UNITS.get(column.rpartition("_")[2], "") if "_" in column else ""


def describe_branch(circuits: int, std_type: object) -> str:
    """Word what a line or transformer consists of, as in "2 × NAYY 4x150 SE"."""
    if not circuits:
        return "not built"
    name = std_type if isinstance(std_type, str) and std_type else "without a type"
    return name if circuits == 1 else f"{circuits} × {name}"


def title_of(column: str) -> str:
    """Return a column's name in words and without its unit, such as "Lowest voltage" for ``min_vm_pu``."""
    words = (column.rpartition("_")[0] if unit_of(column) else column).replace("_", " ")
    return _TITLES.get(column, words[:1].upper() + words[1:]).replace("max angle", "rotor swing")


def in_sentence(column: str) -> str:
    """Return a column's title for the middle of a sentence: in lower case, unless it is an abbreviation."""
    return title if (title := title_of(column))[:2].isupper() else title[:1].lower() + title[1:]


def header_of(column: str) -> str:
    """Return a column's title with its unit, such as "Loss (MW)"."""
    return f"{title_of(column)} ({unit})" if (unit := unit_of(column)) else title_of(column)


def decimals_of(column: str, cells: Any) -> int:
    """Return one number of decimals for all of a column's cells, so that they line up.

    Voltages, loadings and angles have a fixed number. Most others show four digits of the largest cell, and
    two of a small one.
    """
    if (unit := unit_of(column)) in _FIXED_DECIMALS and column != "gain_percent":
        return _FIXED_DECIMALS[unit]
    sizes = [abs(cell) for cell in cells if is_number(cell) and cell]
    if all(math.isclose(size, round(size), rel_tol=1e-12) for size in sizes):  # but for a sum's rounding
        return 0
    largest, usual = (math.floor(math.log10(each)) for each in (max(sizes), np.quantile(sizes, 0.2)))
    digits = 2 if unit == "%" else _DIGITS
    for_largest, for_usual = digits - 1 - largest, min(1 - usual, 3)
    fewest = 1 if unit == "%" else 0
    return int(np.clip(max(for_largest, for_usual), fewest, 6))


def written(cell: Any, decimals: int) -> str:
    """Return a cell as text: a number with these decimals, or a time to the minute."""
    if isinstance(cell, datetime) and cell is not pd.NaT:
        return clock_time(cell)
    return f"{round(cell, decimals) + 0:,.{decimals}f}" if is_number(cell) else as_text(cell)


def amount(column: str, value: Any, beside: Any = np.nan) -> str:
    """Write a value with its column's unit, and with enough digits to differ from the value ``beside`` it.

    Less than 1 MW, Mvar or MWh is written in kW, kvar or kWh.
    """
    unit, sizes = unit_of(column), [abs(each) for each in (value, beside) if is_number(each)]
    if not is_number(value):
        return as_text(value) or "unknown"
    if unit in ("MW", "Mvar", "MWh") and 0 < max(sizes) < 1:
        unit, value, beside = "k" + unit[1:], 1e3 * value, 1e3 * beside
    usual = decimals_of(column, [value, beside])
    distinct = (each for each in range(usual, usual + 3) if written(value, each) != written(beside, each))
    space = "" if unit in ("", "°") else " "
    return f"{written(value, next(distinct, usual))}{space}{unit}"


def counted(count: float, noun: str, plural: str = "") -> str:
    """Write a count with its noun, as in "1 outage" or "3 outages"."""
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


class Names:
    """Gives the words for an element of a net: its name or, if it has none, its kind and index."""

    def __init__(self, net: Net) -> None:
        self.net = net
        self._labels: dict[str, dict[int, str]] = {}

    def __call__(self, table: str, row: Any) -> str:
        if table not in self._labels:
            frame = self.net.get(table)
            rows = frame.index if isinstance(frame, pd.DataFrame) else ()
            self._labels[table] = {each: _label(table, each, name_of(self.net, table, each)) for each in rows}
        return self._labels[table].get(row) or _label(table, row)

    def place(self, table: str, row: int) -> str:
        """Say where an element is, by the names of the buses or the branch to which it is connected."""
        frame = self.net.get(table)
        if not isinstance(frame, pd.DataFrame) or row not in frame.index:
            return ""
        if table in BRANCH_ENDS:
            return " to ".join(self("bus", frame.at[row, end]) for end in BRANCH_ENDS[table])
        if table == "switch":
            other = SWITCHED_TABLE[frame.at[row, "et"]], frame.at[row, "element"]
            return (
                f"{self('bus', frame.at[row, 'bus'])}{' to' if other[0] == 'bus' else ', on'} {self(*other)}"
            )
        ends = [
            (name.rpartition("_")[2], name) for name in ("from_bus", "to_bus", "bus", "line") if name in frame
        ]
        joint = " to " if "to_bus" in frame else ", on "
        return joint.join(self(other, frame.at[row, name]) for other, name in ends)

    def in_table(self, table: pd.DataFrame, *, with_place: bool = False) -> pd.DataFrame:
        """Return a table in which one column, ``element``, replaces the type, index and name.

        If names hide the indices, the column ``reference`` keeps them. ``with_place`` adds the column
        ``where``.
        """
        pairs = list(zip(table.element_type, table.element_index, strict=True))
        at, labels = table.columns.get_loc("element_type"), [self(*pair) for pair in pairs]
        table = table.drop(columns=["element_type", "element_index", "name"], errors="ignore")
        if with_place:
            table.insert(at, "where", [self.place(*pair) for pair in pairs])
        if labels != [_label(*pair) for pair in pairs]:
            table.insert(at, "reference", [f"{kind} {row}" for kind, row in pairs])
        table.insert(at, "element", labels)
        return table


def _label(table: str, row: Any, name: str = "") -> str:
    """Return the words for one element. A name that is only a number gets the element's kind before it."""
    if table == "net":
        return "The whole grid"
    kind = _KINDS.get(table) or table.capitalize()
    text = name.strip()
    if not text or text == str(row):
        return f"{kind} {row}"
    return f"{kind} “{text}”" if text.isdecimal() else text

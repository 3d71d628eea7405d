"""Refuses tap changers, shunt steps and characteristic tables that pandapower's power flow cannot use."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._utils.arrays import Array
from .._utils.errors import MetaoptError
from .._utils.tables import Net, flags, floats, refuse_rows
from .columns import WINDING_VOLTAGES, refuse_gaps, refuse_infinite, require_columns, require_numbers


class Characteristic(NamedTuple):
    """Says where pandapower looks up an element's data for each tap position or step."""

    flag: str  # the element's column that turns the look-up on
    position: str  # the element's column that holds its tap position or step
    table: str
    columns: tuple[str, ...]  # those read from that table


_RATIO = ("voltage_ratio", "angle_deg")
_TAP_LOOKUP = ("tap_dependency_table", "tap_pos", "trafo_characteristic_table")
CHARACTERISTICS = {
    "trafo": Characteristic(*_TAP_LOOKUP, (*_RATIO, "vk_percent", "vkr_percent")),
    "trafo3w": Characteristic(*_TAP_LOOKUP, (*_RATIO, *WINDING_VOLTAGES)),
    "shunt": Characteristic("step_dependency_table", "step", "shunt_characteristic_table", ("q_mvar",)),
}


def check_positions(net: Net) -> None:
    """Refuse tap and step data that pandapower's power flow cannot use.

    It also repairs ids that are text, and fills in a shunt characteristic's empty ``p_mw``, in place.
    """
    for name, characteristic in CHARACTERISTICS.items():
        table = net[name]
        if not len(table):
            continue
        has_characteristic = flags(table, characteristic.flag, False)
        if has_characteristic.any():
            _check_characteristic(net, name, has_characteristic)
        if name != "shunt":
            _check_phase_shifters(name, table, "tap", ~has_characteristic)
            _check_phase_shifters(name, table, "tap2", np.ones_like(has_characteristic))


def _check_phase_shifters(name: str, table: pd.DataFrame, tap: str, rows: Array) -> None:
    """Refuse an ideal phase shifter whose data is incomplete or ambiguous.

    An empty cell turns any other tap changer off, but makes an ideal one's shift NaN.
    """
    if f"{tap}_changer_type" not in table or f"{tap}_side" not in table or f"{tap}_pos" not in table:
        return
    if not (rows := rows & (table[f"{tap}_changer_type"].to_numpy(na_value=None) == "Ideal")).any():
        return
    rows &= table[f"{tap}_side"].isin(["hv", "mv", "lv"]).to_numpy() & table.in_service.to_numpy()
    position, neutral, percent = (floats(table, f"{tap}_{end}") for end in ("pos", "neutral", "step_percent"))
    refuse_gaps(name, table, f"{tap}_pos", position, rows)
    refuse_gaps(name, table, f"{tap}_neutral", neutral, rows)
    in_degrees = floats(table, f"{tap}_step_degree", 0.0) != 0
    unclear = np.where(in_degrees, np.nan_to_num(percent) != 0, np.isnan(percent))
    fault = f"has an ideal phase shifter with both or neither of {tap}_step_degree and {tap}_step_percent"
    refuse_rows(name, table, rows & unclear, fault, "Give one.")


def _check_characteristic(net: Net, name: str, has_characteristic: Array) -> None:
    """Refuse a characteristic table that is missing, has gaps, or lacks an element's present position."""
    table, (flag, position, source, columns) = net[name], CHARACTERISTICS[name]
    known = net.get(source)
    if not isinstance(known, pd.DataFrame):
        row = table.index[has_characteristic][0]
        raise MetaoptError(f"net.{name} sets {flag} in row {row}, but net.{source} is not a table. Add it.")
    ids = floats(table, "id_characteristic_table", name=name)
    require_columns(name, table, ("id_characteristic_table", position))
    refuse_gaps(name, table, "id_characteristic_table", ids, has_characteristic)
    if table.id_characteristic_table.dtype.kind not in "iuf":
        table["id_characteristic_table"] = ids  # as text, it would match no row in pandapower
    known_ids = floats(known, "id_characteristic", name=source)
    is_used = np.isin(known_ids, ids[has_characteristic & table.in_service.to_numpy()])
    # A dispatch may move to any step, so all rows of a characteristic count.
    require_numbers(source, known, ("id_characteristic",), False)
    require_numbers(source, known, ("step", *columns), is_used)
    if name == "shunt":
        known["p_mw"] = floats(known, "p_mw", 0.0, source)
        refuse_infinite(source, known, "p_mw", known.p_mw.to_numpy(), is_used)
    steps = set(zip(known_ids, known.step, strict=True))
    is_listed = np.array([pair in steps for pair in zip(ids, floats(table, position), strict=True)])
    refuse_rows(
        name,
        table,
        has_characteristic & ~is_listed & table.in_service.to_numpy(),
        f"has an id_characteristic_table and a {position} that net.{source} lacks",
        "Correct them, or add a row with that id_characteristic and step there.",
    )

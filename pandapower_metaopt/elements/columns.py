"""Lists the columns that the power flow reads, and checks their cells.

pandapower turns a bad cell into NaN results or an obscure error. These checks name the table and row instead.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.arrays import Array
from .._utils.errors import MetaoptError
from .._utils.tables import BRANCH_ENDS, floats, refuse_rows
from .upfc_table import RATINGS, SETPOINTS, SOURCES
from .zip_loads import SHARE_COLUMNS

Names = tuple[str, ...]


class Columns(NamedTuple):
    """Groups a table's columns by the rows in which they must hold a finite number."""

    buses: Names = ("bus",)
    always: Names = ()  # pandapower multiplies by in_service, so a NaN spreads from any row
    in_service: Names = ()
    controllable: Names = ()  # in the rows that are in service and controllable
    present: Names = ("in_service",)  # must exist, but its cells may be empty
    optional: Names = ()  # wherever they are filled in


def _each(sides: Any, *patterns: str) -> Names:
    """Return the column names made by putting each side, such as "hv", into each pattern."""
    return tuple(pattern.format(side) for side in sides for pattern in patterns)


WINDING_VOLTAGES = _each(("hv", "mv", "lv"), "vk_{}_percent", "vkr_{}_percent")
_WINDING_RATINGS = _each(("hv", "mv", "lv"), "sn_{}_mva", "vn_{}_kv")
_TAPS = _each(("tap", "tap2"), "{}_pos", "{}_neutral", "{}_step_percent", "{}_step_degree")
_POWER = ("p_mw", "q_mvar")
_PHASES = _each("abc", "p_{}_mw", "q_{}_mvar")
_WARD = ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
_THYRISTOR = ("x_l_ohm", "x_cvar_ohm", "thyristor_firing_angle_degree")
_CONVERTER = ("r_ohm", "x_ohm", "r_dc_ohm", "pl_dc_mw", "control_value_ac", "control_value_dc")
_SCALED = ("in_service", "scaling")
_LINE = ("in_service", "g_us_per_km", "max_i_ka", "df", "parallel")
_FACTS = ("in_service", "controllable")

TABLES = {
    "bus": Columns((), ("vn_kv",)),
    "line": Columns(
        BRANCH_ENDS["line"], ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"), present=_LINE
    ),
    "trafo": Columns(
        BRANCH_ENDS["trafo"],
        ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"),
        present=("in_service", "shift_degree", "df", "parallel"),
        optional=_TAPS,
    ),
    "trafo3w": Columns(
        BRANCH_ENDS["trafo3w"],
        (*_WINDING_RATINGS, *WINDING_VOLTAGES, "pfe_kw", "i0_percent"),
        in_service=("shift_mv_degree", "shift_lv_degree"),
        present=("in_service", "tap_side", "tap_at_star_point"),
        optional=_TAPS,
    ),
    "impedance": Columns(
        BRANCH_ENDS["impedance"],
        ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu", "sn_mva"),
        in_service=("gf_pu", "bf_pu", "gt_pu", "bt_pu"),
    ),
    "load": Columns(always=_POWER, present=_SCALED),
    "sgen": Columns(always=_POWER, present=_SCALED),
    "storage": Columns(always=_POWER, present=_SCALED),
    "shunt": Columns(always=_POWER, present=("in_service", "step", "vn_kv"), optional=("vn_kv",)),
    "motor": Columns(
        always=("pn_mech_mw", "cos_phi", "efficiency_percent", "loading_percent"), present=_SCALED
    ),
    "asymmetric_load": Columns(always=_PHASES, present=_SCALED),
    "asymmetric_sgen": Columns(always=_PHASES, present=_SCALED),
    "ward": Columns(always=_WARD),
    "xward": Columns(always=(*_WARD, "r_ohm", "x_ohm", "vm_pu")),
    "gen": Columns(always=("p_mw", "vm_pu"), present=(*_SCALED, "slack")),
    "ext_grid": Columns(always=("vm_pu",), present=("in_service", "va_degree", "slack_weight")),
    "switch": Columns(present=("element", "et", "closed", "z_ohm")),
}
# A net may lack these, as one from an older pandapower does.
FURTHER_TABLES = {
    "dcline": Columns(
        ("from_bus", "to_bus"), in_service=("p_mw", "loss_percent", "loss_mw", "vm_from_pu", "vm_to_pu")
    ),
    "svc": Columns(in_service=_THYRISTOR, controllable=("set_vm_pu",), present=_FACTS),
    "tcsc": Columns(
        BRANCH_ENDS["tcsc"], in_service=_THYRISTOR, controllable=("set_p_to_mw",), present=_FACTS
    ),
    "ssc": Columns(
        in_service=("r_ohm", "x_ohm", "vm_internal_pu", "va_internal_degree"),
        controllable=("set_vm_pu",),
        present=_FACTS,
    ),
    "bus_dc": Columns((), in_service=("vn_kv",)),
    "line_dc": Columns(("from_bus_dc", "to_bus_dc"), in_service=("length_km", "r_ohm_per_km"), present=_LINE),
    "load_dc": Columns(("bus_dc",), ("p_dc_mw",)),
    "source_dc": Columns(("bus_dc",), ("vm_pu",)),
    "vsc": Columns(("bus", "bus_dc"), in_service=_CONVERTER, present=_FACTS, optional=("ref_bus",)),
    "vsc_stacked": Columns(("bus", "bus_dc_plus", "bus_dc_minus"), _CONVERTER),
    "upfc": Columns(
        (), present=(), optional=(*SOURCES, *SETPOINTS, *(name for name in RATINGS if "max_" not in name))
    ),
}
_POSITIVE = {
    *("vn_kv", "length_km", "sn_mva", "vn_hv_kv", "vn_lv_kv", "vm_pu", *_WINDING_RATINGS),
    *("efficiency_percent", "vm_from_pu", "vm_to_pu", "set_vm_pu"),
}
# An empty cell in these means pandapower's default.
_DEFAULTS = {
    **dict.fromkeys(("scaling", "df", "parallel", "step", "slack_weight"), 1.0),
    **dict.fromkeys(("g_us_per_km", "z_ohm", "va_degree", "shift_degree", *SHARE_COLUMNS), 0.0),
    **dict.fromkeys(("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"), 0.5),
}
_FLAGS = {
    "in_service": True,
    "closed": True,
    "slack": False,
    "tap_dependency_table": False,
    "tap_at_star_point": False,
    "step_dependency_table": False,
}
# Limits and ratings, each with the infinity that lifts it.
_LIMITS = {
    **dict.fromkeys(("max_i_ka", "in_ka", "df", "max_loading_percent", "tap_max", "max_step"), np.inf),
    **dict.fromkeys(_each(("p_mw", "q_mvar", "q_from_mvar", "q_to_mvar", "angle_degree"), "max_{}"), np.inf),
    **dict.fromkeys(_each(("p_mw", "q_mvar", "q_from_mvar", "q_to_mvar", "angle_degree"), "min_{}"), -np.inf),
    "tap_min": -np.inf,
}
_IDS = ("id_characteristic_table", "id_q_capability_characteristic")
_TEXT_COLUMNS = {"et", *_each(("tap", "tap2"), "{}_side", "{}_changer_type")}
NUMERIC_ENDINGS = ("_mw", "_mvar", "_mva", "_kv", "_ka", "_pu", "_percent", "_degree", "_pos", "_neutral")


def check_columns(name: str, table: pd.DataFrame, columns: Columns) -> None:
    """Give a table that has rows pandapower's dtypes and defaults, and refuse the cells that are unusable."""
    if not table.columns.is_unique:
        twice = table.columns[table.columns.duplicated()][0]
        raise MetaoptError(f"net.{name} has the column {twice} twice. Drop one.")
    needed = (*columns.always, *columns.in_service, *columns.controllable)
    require_columns(name, table, (*columns.buses, *needed, *columns.present))
    numbers = _plain_dtypes(name, table, columns, {*needed, *columns.optional})
    is_on = table.in_service.to_numpy() if "in_service" in table else True
    for column, values in numbers.items():
        if column in columns.always:
            refuse_gaps(name, table, column, values)
        elif column in needed:
            rows = is_on & table.controllable.to_numpy() if column in columns.controllable else is_on
            refuse_gaps(name, table, column, values, rows)
        elif column in _LIMITS:
            fault = f"has a {column} of {-_LIMITS[column]}"
            refuse_rows(name, table, values == -_LIMITS[column], fault, "Correct it, or leave it empty.")
            if name in ("gen", "dcline") and column.endswith("_mvar") and np.isinf(values).any():
                # pandapower shares Q by these ranges, and gets NaN from an infinite one.
                table[column] = np.where(np.isinf(values), np.nan, values)
        elif column == "z_ohm":  # only a bus-bus switch has an impedance
            refuse_infinite(name, table, column, values, table.get("et", "b") == "b")
        else:
            refuse_infinite(name, table, column, values)
        if column in _POSITIVE and name != "upfc":
            bad = (values <= 0) & (is_on | (name == "trafo"))
            refuse_rows(name, table, bad, f"has a {column} that is not positive", "Correct it.")


def _plain_dtypes(name: str, table: pd.DataFrame, columns: Columns, read: set[str]) -> dict[str, Array]:
    """Convert the columns in place, and return the numbers that are left to check."""
    flags = _FLAGS | {"controllable": True} if "controllable" in columns.present else _FLAGS
    numbers = {}
    for column, dtype in zip(table.columns, table.dtypes, strict=True):
        kind = dtype.kind if isinstance(dtype, np.dtype) else "O"
        if column in flags:
            if kind != "b":
                values = floats(table, column, flags[column], name)
                refuse_rows(name, table, np.isinf(values), f"has an infinite {column}", "Set True or False.")
                table[column] = values != 0
        elif column in columns.buses or column == "element":
            if kind not in "iu":
                table[column] = whole_numbers(name, table, column)
        elif column in _IDS:
            if dtype.kind not in "iu":
                numbers[column] = floats(table, column, name=name)
        elif column in read or column in _DEFAULTS or column in _LIMITS:
            if kind not in "fiub" or (column in _DEFAULTS and np.isnan(table[column].to_numpy()).any()):
                table[column] = floats(table, column, _DEFAULTS.get(column, np.nan), name)
            numbers[column] = table[column].to_numpy()
        elif kind not in "fiub" and str(column).endswith(NUMERIC_ENDINGS):
            table[column] = floats(table, column, name=name)
        elif column in _TEXT_COLUMNS and dtype != np.dtype(object):
            table[column] = table[column].astype(object).where(table[column].notna(), None)
    return numbers


def require_columns(name: str, table: pd.DataFrame, columns: Names) -> None:
    for column in columns:
        if column not in table:
            raise MetaoptError(f"net.{name} has no column {column}. Add it.")


def whole_numbers(name: str, table: pd.DataFrame, column: str) -> Array:
    """Return a column as integers, and refuse the rows that hold anything else."""
    values = floats(table, column, name=name)
    is_whole = (values == np.round(values)) & (np.abs(values) < 2.0**63)
    refuse_rows(name, table, ~is_whole, f"has no whole number as {column}", "Give it one.")
    return values.astype(np.int64)


def refuse_gaps(name: str, table: pd.DataFrame, column: str, values: Array, rows: Any = True) -> None:
    """Raise if a value is empty or infinite in one of the rows that the mask ``rows`` selects."""
    bad = ~np.isfinite(values) & rows
    refuse_rows(name, table, bad, f"has no finite {column}", "Fill it in or drop the row.")


def refuse_infinite(name: str, table: pd.DataFrame, column: str, values: Array, rows: Any = True) -> None:
    """Raise if a value is infinite in one of the rows that the mask ``rows`` selects."""
    bad = np.isinf(values) & rows
    refuse_rows(name, table, bad, f"has an infinite {column}", "Correct it, or leave it empty.")


def require_numbers(name: str, table: pd.DataFrame, columns: Names, rows: Any = True) -> None:
    """Make numbers of columns that only some nets need, and see that they are finite in ``rows``."""
    require_columns(name, table, columns)
    for column in columns:
        values = floats(table, column, name=name)
        refuse_gaps(name, table, column, values, rows)
        if table[column].dtype.kind not in "iu":
            table[column] = values

"""Takes a user's net in: a private copy with pandapower's dtypes, or an error that names the row."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandas as pd

from ..errors import MetaoptError
from ..tables import BRANCH_ENDS, SWITCHED_TABLE, Net, flags, floats, refuse_rows, require_net, source_buses
from .upfc_table import follow_upfcs
from .zip_loads import SHARE_COLUMNS, load_shares

MOST_BUSES = 200_000
_LARGEST_INDEX = 100_000_000  # pandapower allocates arrays of that length
_POWER = ("p_mw", "q_mvar")
_PHASES = tuple(name.format(phase) for phase in "abc" for name in ("p_{}_mw", "q_{}_mvar"))
_WARD = ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
_REQUIRED = {
    "bus": ("vn_kv",),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"),
    "trafo3w": (
        *(name.format(side) for side in ("hv", "mv", "lv") for name in ("sn_{}_mva", "vn_{}_kv")),
        *(f"{name}_{side}_percent" for side in ("hv", "mv", "lv") for name in ("vk", "vkr")),
    ),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu", "sn_mva"),
    "load": _POWER,
    "sgen": _POWER,
    "storage": _POWER,
    "shunt": _POWER,
    "motor": ("pn_mech_mw", "cos_phi", "efficiency_percent", "loading_percent"),
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "ward": _WARD,
    "xward": (*_WARD, "r_ohm", "x_ohm", "vm_pu"),
    "gen": ("p_mw", "vm_pu"),
    "ext_grid": ("vm_pu",),
    "switch": (),
}
_POSITIVE = {"vn_kv", "length_km", "sn_mva", "vn_hv_kv", "vn_lv_kv", "vm_pu"}
# An empty cell in these means pandapower's default.
_DEFAULTS = {
    **dict.fromkeys(("scaling", "df", "parallel", "step", "slack_weight"), 1.0),
    **dict.fromkeys(("g_us_per_km", "z_ohm", "va_degree", "shift_degree", *SHARE_COLUMNS), 0.0),
}
_FLAGS = {
    "in_service": True,
    "closed": True,
    "slack": False,
    "tap_dependency_table": False,
    "step_dependency_table": False,
}
_NUMERIC_ENDINGS = ("_mw", "_mvar", "_mva", "_kv", "_ka", "_pu", "_percent", "_degree", "_pos", "_neutral")


def take_in(net: Any) -> Net:
    """Return a checked copy of the net, on which a study may work."""
    require_net(net)
    if len(net.get("bus", ())) > MOST_BUSES:
        raise MetaoptError(
            f"net.bus has {len(net.bus):,} rows, and the limit is {MOST_BUSES:,}. "
            "Study its parts one by one; pandapower.toolbox.select_subnet cuts them out."
        )
    net = copy.deepcopy(net)
    for name in _REQUIRED:
        if not isinstance(net.get(name), pd.DataFrame):
            raise MetaoptError(f"net.{name} is not a table. Restore it, or load the net again.")
        net[name] = _plain_dtypes(name, net[name])
    for name in _REQUIRED:
        _check_references(net, name)
        _check_values(name, net[name])
    for name in ("bus", "gen", "ext_grid"):
        remedy = "Renumber with pandapower.toolbox.create_continuous_elements_index."
        is_outside = (net[name].index < 0) | (net[name].index > _LARGEST_INDEX)
        refuse_rows(name, net[name], is_outside, f"has an index outside 0 to {_LARGEST_INDEX:,}", remedy)
    _check_switches(net)
    _check_impedances(net)
    load_shares(net)
    follow_upfcs(net)
    if not source_buses(net):
        raise MetaoptError(
            "The net has no source in service. Add a row to net.ext_grid, or set slack=True in net.gen."
        )
    return net


def _plain_dtypes(name: str, table: pd.DataFrame) -> pd.DataFrame:
    if not len(table):
        return table
    refuse_rows(name, table, table.index.duplicated(), "repeats its index", "Give each row its own.")
    for column in _REQUIRED[name]:
        if column not in table:
            raise MetaoptError(f"net.{name} has no column {column}. Add it.")
    if table.index.dtype != np.int64:
        table.index = pd.Index(_integers(name, table.index.to_frame(name="index"), "index"))
    references = (*BRANCH_ENDS.get(name, ("bus",)), "element")
    for column, dtype in table.dtypes.items():
        is_plain = isinstance(dtype, np.dtype) and dtype.kind != "O"
        if column in _FLAGS and dtype != np.dtype(bool):
            table[column] = flags(table, column, _FLAGS[column])
        elif column in _DEFAULTS and (not is_plain or table[column].hasnans):
            table[column] = floats(table, column, _DEFAULTS[column])
        elif column in references and not (is_plain and dtype.kind in "iu"):
            table[column] = _integers(name, table, column)
        elif not is_plain and (column in _REQUIRED[name] or str(column).endswith(_NUMERIC_ENDINGS)):
            table[column] = floats(table, column)
        elif column in ("et", "tap_side", "tap_changer_type") and dtype != np.dtype(object):
            table[column] = table[column].astype(object).where(table[column].notna(), None)
    return table


def _integers(name: str, table: pd.DataFrame, column: str) -> Any:
    values = pd.to_numeric(table[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    refuse_rows(name, table, values != np.round(values), f"has no whole number as {column}", "Give it one.")
    return values.astype(np.int64)


def _check_references(net: Net, name: str) -> None:
    table = net[name]
    for column in BRANCH_ENDS.get(name, ("bus",)) if name != "bus" and len(table) else ():
        unknown = ~table[column].isin(net.bus.index)
        refuse_rows(
            name, table, unknown, f"has a {column} that is not in net.bus", "Correct or drop the row."
        )


def _check_values(name: str, table: pd.DataFrame) -> None:
    for column in _REQUIRED[name] if len(table) else ():
        values = table[column].to_numpy(dtype=float)
        # pandapower multiplies by in_service, so a NaN spreads from a row out of service too.
        refuse_rows(
            name, table, ~np.isfinite(values), f"has no finite {column}", "Fill it in or drop the row."
        )
        if column in _POSITIVE:
            bad = (values <= 0) & (table.in_service | (name == "trafo"))
            refuse_rows(name, table, bad, f"has a {column} that is not positive", "Correct it.")


def _check_switches(net: Net) -> None:
    known = net.switch.et.isin(SWITCHED_TABLE)
    refuse_rows("switch", net.switch, ~known, "has an unknown et", f"Use one of {', '.join(SWITCHED_TABLE)}.")
    for kind, switches in net.switch.groupby("et"):
        name = SWITCHED_TABLE[kind]
        unknown = ~switches.element.isin(net[name].index)
        refuse_rows("switch", switches, unknown, f"points to no {name}", "Correct or drop the row.")
        if name != "bus":
            ends = net[name].loc[switches.element, list(BRANCH_ENDS[name])].to_numpy()
            astray = (ends != switches.bus.to_numpy()[:, None]).all(axis=1)
            refuse_rows("switch", switches, astray, f"has a bus at no end of its {name}", "Correct it.")


def refuse_ideal_lines(line: pd.DataFrame) -> None:
    ideal = (np.hypot(line.r_ohm_per_km, line.x_ohm_per_km) * line.length_km) == 0
    refuse_rows("line", line, ideal, "has no impedance", "Give it one, or use a bus-bus switch.")


def _check_impedances(net: Net) -> None:
    refuse_ideal_lines(net.line[net.line.in_service])
    for name, (resistance, reactance) in {
        "impedance": ("rft_pu", "xft_pu"),
        "xward": ("r_ohm", "x_ohm"),
    }.items():
        ideal = (net[name][resistance] == 0) & (net[name][reactance] == 0) & net[name].in_service
        refuse_rows(name, net[name], ideal, "has no impedance", "Give it one.")
    for name in ("line", "trafo"):
        refuse_rows(name, net[name], net[name].parallel < 1, "has a parallel below 1", "Correct it.")
    trafo = net.trafo
    impossible = (trafo.vk_percent == 0) | (trafo.vkr_percent.abs() > trafo.vk_percent.abs())
    refuse_rows("trafo", trafo, impossible, "has a vk_percent of 0 or below vkr_percent", "Correct it.")

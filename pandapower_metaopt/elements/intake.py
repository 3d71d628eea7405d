"""Checks a user's net and copies it with pandapower's dtypes, so that a study never changes the original.

Data that the power flow cannot use raises an error that names the table and the row.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control.basic_controller import BasicCtrl

from .._utils.errors import MetaoptError
from .._utils.tables import (
    BRANCH_ENDS,
    SWITCHED_TABLE,
    Net,
    flags,
    floats,
    refuse_rows,
    require_net,
    source_buses,
)
from .columns import FURTHER_TABLES, TABLES, WINDING_VOLTAGES, check_columns, whole_numbers
from .positions import check_positions
from .settings import check_settings
from .upfc_table import follow_upfcs
from .zip_loads import load_shares

# Both limits are judgements: far above the usual net, and meant to refuse one before memory runs out.
MOST_BUSES = 200_000
_LARGEST_INDEX = 100_000_000  # pandapower allocates arrays of that length


def take_in(net: Any) -> Net:
    """Return a checked copy of the net, on which a study may work."""
    require_net(net)
    if len(net.get("bus", ())) > MOST_BUSES:
        raise MetaoptError(
            f"net.bus has {len(net.bus):,} rows, and the limit is {MOST_BUSES:,}. "
            "Study its parts one by one; pandapower.toolbox.select_subnet cuts them out."
        )
    net = copy.deepcopy(net)
    for name, columns in (TABLES | FURTHER_TABLES).items():
        table = net.get(name)
        if not isinstance(table, pd.DataFrame) and (name in TABLES or name in net):
            raise MetaoptError(f"net.{name} is not a table. Restore it, or load the net again.")
        if table is not None and len(table):
            _check_index(name, table)
            check_columns(name, table, columns)
            _check_references(net, name, columns.buses)
    check_settings(net)
    _number_controllers(net)
    for name in ("bus", "gen", "ext_grid"):
        remedy = "Renumber with pandapower.toolbox.create_continuous_elements_index."
        is_outside = (net[name].index < 0) | (net[name].index > _LARGEST_INDEX)
        refuse_rows(name, net[name], is_outside, f"has an index outside 0 to {_LARGEST_INDEX:,}", remedy)
    _check_switches(net)
    _check_impedances(net)
    _check_motors(net.motor)
    check_positions(net)
    load_shares(net)
    follow_upfcs(net)
    if not source_buses(net):
        raise MetaoptError(
            "The net has no source in service. Add a row to net.ext_grid, or set slack=True in net.gen."
        )
    return net


def _check_index(name: str, table: pd.DataFrame) -> None:
    """Make a table's index integers, and refuse one that repeats a value."""
    if table.index.dtype != np.int64:
        table.index = pd.Index(whole_numbers(name, table.index.to_frame(name="index"), "index"))
    refuse_rows(name, table, table.index.duplicated(), "repeats its index", "Give each row its own.")


def _number_controllers(net: Net) -> None:
    """Tell each controller its row, which pandapower's loop looks up and which renumbering leaves stale."""
    if len(net.controller):
        _check_index("controller", net.controller)
    for row, controller in net.controller.object.items():
        if isinstance(controller, BasicCtrl):
            controller.index = row


def _check_references(net: Net, name: str, columns: tuple[str, ...]) -> None:
    """Refuse the rows whose bus columns name a bus that the net does not have."""
    table = net[name]
    for column in columns:
        buses = "bus_dc" if "bus_dc" in column else "bus"
        unknown = net[buses].index.get_indexer(table[column].to_numpy(dtype=np.int64)) < 0
        refuse_rows(
            name, table, unknown, f"has a {column} that is not in net.{buses}", "Correct or drop the row."
        )


def _check_switches(net: Net) -> None:
    """Refuse a switch whose element does not exist, or whose bus is at no end of its branch."""
    switch = net.switch
    if not len(switch):
        return
    known = switch.et.isin(SWITCHED_TABLE)
    refuse_rows("switch", switch, ~known, "has an unknown et", f"Use one of {', '.join(SWITCHED_TABLE)}.")
    kinds, buses, elements = (switch[column].to_numpy() for column in ("et", "bus", "element"))
    for kind, name in SWITCHED_TABLE.items():
        if not (is_own := kinds == kind).any():
            continue
        rows = net[name].index.get_indexer(elements.astype(np.int64))
        refuse_rows("switch", switch, is_own & (rows < 0), f"points to no {name}", "Correct or drop the row.")
        if name != "bus":
            is_misplaced = np.all(
                [net[name][end].to_numpy()[rows] != buses for end in BRANCH_ENDS[name]], axis=0
            )
            refuse_rows(
                "switch", switch, is_own & is_misplaced, f"has a bus at no end of its {name}", "Correct it."
            )


def refuse_ideal_lines(line: pd.DataFrame, rows: Any = True) -> None:
    """Raise if one of the lines that the mask ``rows`` selects has no impedance."""
    r, x, length = (floats(line, column) for column in ("r_ohm_per_km", "x_ohm_per_km", "length_km"))
    ideal = (np.hypot(r, x) * length == 0) & rows
    refuse_rows("line", line, ideal, "has no impedance", "Give it one, or use a bus-bus switch.")


def _check_impedances(net: Net) -> None:
    """Refuse branch data from which pandapower cannot compute a finite admittance."""
    refuse_ideal_lines(net.line, flags(net.line, "in_service", True))
    for name, (resistance, reactance) in {
        "impedance": ("rft_pu", "xft_pu"),
        "xward": ("r_ohm", "x_ohm"),
    }.items():
        if len(table := net[name]):
            ideal = (table[resistance] == 0) & (table[reactance] == 0) & table.in_service
            refuse_rows(name, table, ideal, "has no impedance", "Give it one.")
    for name in ("line", "trafo"):
        if len(table := net[name]):
            refuse_rows(name, table, table.parallel.to_numpy() < 1, "has a parallel below 1", "Correct it.")
    if len(trafo := net.trafo):
        refuse_rows("trafo", trafo, trafo.df.to_numpy() <= 0, "has a df that is not positive", "Correct it.")
        _check_short_circuit_voltage("trafo", trafo, "vk_percent", "vkr_percent")
    if len(net.trafo3w):
        for vk_column, vkr_column in zip(WINDING_VOLTAGES[::2], WINDING_VOLTAGES[1::2], strict=True):
            _check_short_circuit_voltage("trafo3w", net.trafo3w, vk_column, vkr_column)


def _check_short_circuit_voltage(name: str, table: pd.DataFrame, vk_column: str, vkr_column: str) -> None:
    vk, vkr = np.abs(table[vk_column].to_numpy()), np.abs(table[vkr_column].to_numpy())
    refuse_rows(
        name, table, (vk == 0) | (vkr > vk), f"has a {vk_column} of 0 or below {vkr_column}", "Correct it."
    )


def _check_motors(motor: pd.DataFrame) -> None:
    if len(motor):
        cos_phi = np.abs(motor.cos_phi.to_numpy())
        bad = (cos_phi == 0) | (cos_phi > 1)
        refuse_rows("motor", motor, bad, "has a cos_phi of 0 or above 1", "Correct it.")

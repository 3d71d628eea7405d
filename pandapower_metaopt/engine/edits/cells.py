"""Turns new values in the net's tables (powers, shunts, voltage set-points and taps) into kernel edits.

Each kind of column has an editor. It is prepared once for a study, and then called for every batch.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.tables import flags
from ...elements.controllers import cell_owners
from ..snapshot import Snapshot
from .dclines import transfer_editor
from .edit_list import EditList, Editor, Unrepresentable
from .injections import POWER_COLUMNS, Injections
from .tap_curves import TapCurves

HELD_VOLTAGES = {  # each with the column of its bus
    ("ext_grid", "vm_pu"): "bus",
    ("gen", "vm_pu"): "bus",
    ("dcline", "vm_from_pu"): "from_bus",
    ("dcline", "vm_to_pu"): "to_bus",
}
TAP_POSITIONS = (("trafo", "tap_pos"), ("trafo3w", "tap_pos"), ("trafo", "tap2_pos"))


class Cells(NamedTuple):
    """Names some rows of one column, with the range of each."""

    table: str
    column: str
    rows: Array
    low: Array
    high: Array


def cell_editor(snapshot: Snapshot, groups: Sequence[Cells]) -> Callable[[list[Array], EditList], None]:
    """Return the function that adds these cells' values to a batch's edits.

    It takes one array of candidates × rows for each group. A column that has no editor raises
    ``Unrepresentable``.
    """
    places = [snapshot.net[cells.table].index.get_indexer(cells.rows) for cells in groups]
    keys = [(cells.table, cells.column) for cells in groups]
    by_kind: dict[Any, list[int]] = defaultdict(list)
    for at, (table, column, rows, *_) in enumerate(groups):
        if not len(rows):
            continue
        if column in POWER_COLUMNS.get(table, ()):
            by_kind[_power_editor, table].append(at)
        elif (table, column) in HELD_VOLTAGES:
            by_kind[_voltage_editor, ""].append(at)
        elif (table, column) in TAP_POSITIONS:
            by_kind[_tap_editor, ""].append(at)
        elif (table, column) == ("dcline", "p_mw"):
            by_kind[_dcline_editor, ""].append(at)
        elif (table, column) == ("ext_grid", "va_degree"):
            by_kind[_angle_editor, ""].append(at)
        else:
            raise Unrepresentable(f"metaopt's own power flow cannot vary net.{table}.{column}", chose=True)
    editors = [
        (make(snapshot, [groups[at] for at in own], [places[at] for at in own]), own)
        for (make, _), own in by_kind.items()
    ]

    def edit(values: list[Array], edits: EditList) -> None:
        edits.cells += zip(keys, places, values, strict=True)
        for editor, own in editors:
            editor(values[own[0]] if len(own) == 1 else np.hstack([values[at] for at in own]), edits)

    return edit


def _power_editor(snapshot: Snapshot, groups: list[Cells], places: list[Array]) -> Editor:
    """Return the editor that adds the change of some units' power to the demand at their nodes."""
    elements = Injections(snapshot, groups[0].table, np.unique(np.concatenate(places)))
    as_found = elements.power_mva(elements.columns(EditList(1)))

    def edit(values: Array, edits: EditList) -> None:
        before = elements.power_mva(elements.columns(edits, is_set=False)) if edits.cases else as_found
        edits.add_demand(
            elements.node, *elements.demand(elements.power_mva(elements.columns(edits)) - before)
        )

    return edit


def _dcline_editor(snapshot: Snapshot, groups: list[Cells], places: list[Array]) -> Editor:
    return transfer_editor(snapshot, np.concatenate(places))


def held_nodes(snapshot: Snapshot, cells: Cells) -> Array:
    """Return the node of each row whose voltage the cells set, or -1 if out of service or unsupplied."""
    frame = snapshot.net[cells.table].loc[cells.rows]
    buses = frame[HELD_VOLTAGES.get(cells[:2], "bus")]
    return np.where(flags(frame, "in_service", True), snapshot.nodes_of(buses), -1)


def _voltage_editor(snapshot: Snapshot, groups: list[Cells], places: list[Array]) -> Editor:
    """Return the editor of the voltage set-points of external grids, gens and DC lines."""
    node = np.concatenate([held_nodes(snapshot, cells) for cells in groups])
    live = np.flatnonzero(node >= 0)
    return lambda values, edits: edits.hold_voltages(node[live], values.take(live, axis=1))


def _angle_editor(snapshot: Snapshot, groups: list[Cells], places: list[Array]) -> Editor:
    """Return the editor of the external grids' angles, which a source keeps from its first guess."""
    node = np.concatenate([held_nodes(snapshot, cells) for cells in groups])
    live = np.flatnonzero((node >= 0) & bool(snapshot.options["calculate_voltage_angles"]))

    def edit(values: Array, edits: EditList) -> None:
        guess = snapshot.network.voltage if edits.engines_guess is None else edits.engines_guess
        voltage = np.tile(guess, (len(values), 1))
        voltage[:, node[live]] = np.abs(voltage[:, node[live]]) * np.exp(1j * np.radians(values[:, live]))
        edits.start_from(voltage)

    return edit


def tap_curves(snapshot: Snapshot, groups: Sequence[Cells]) -> TapCurves:
    """Return the curves of cells that are all of first tap changers, or all of second ones."""
    return snapshot.derived(_tap_curves, tuple((*cells[:2], *map(tuple, cells[2:])) for cells in groups))


def _tap_curves(snapshot: Snapshot, groups: tuple[Any, ...]) -> TapCurves:
    columns = ("table", "column", "row", "low", "high")
    return TapCurves(
        snapshot, pd.concat([pd.DataFrame(dict(zip(columns, each, strict=True))) for each in groups])
    )


def _tap_editor(snapshot: Snapshot, groups: list[Cells], places: list[Array]) -> Editor:
    """Return the editor that replaces the transformers' admittances by those at their tap positions."""
    is_second = np.concatenate([[cells.column == "tap2_pos"] * len(cells.rows) for cells in groups])
    if not is_second.any():
        curves = tap_curves(snapshot, groups)
        return lambda values, edits: edits.replace_branches(curves.branches, curves.admittances(values))
    seconds = [cells for cells in groups if cells.column == "tap2_pos"]
    if any(row in cell_owners(snapshot.net)["trafo", "tap_pos"] for cells in seconds for row in cells.rows):
        raise Unrepresentable(
            "the study moves the second tap changer of a transformer that has a tap controller", chose=True
        )
    kinds = [(tap_curves(snapshot, seconds), is_second)]
    if not is_second.all():
        kinds.append(
            (tap_curves(snapshot, [cells for cells in groups if cells.column == "tap_pos"]), ~is_second)
        )
    branches = np.unique(np.concatenate([curves.branches for curves, _ in kinds]))
    as_found = snapshot.network.admittance

    def edit(values: Array, edits: EditList) -> None:
        """Scale the admittances by the factors of the first tap changers, and of the second ones."""
        admittance = np.tile(as_found[branches], (len(values), 1, 1))
        for curves, is_own in kinds:
            factors = curves.admittances(values[:, is_own]) / as_found[curves.branches]
            admittance[:, branches.searchsorted(curves.branches)] *= factors
        edits.replace_branches(branches, admittance)

    return edit

"""Tells the kernels of new values in the net's tables: powers, shunts, voltage set-points and taps."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from .base import Editor, Unrepresentable
from .edits import EditList
from .injections import POWER_COLUMNS, Injections
from .snapshot import Snapshot
from .tap_curves import TapCurves


class Cells(NamedTuple):
    """Some rows of one column, with the range of each."""

    table: str
    column: str
    rows: Array
    low: Array
    high: Array


def cell_editor(snapshot: Snapshot, groups: Sequence[Cells]) -> Callable[[list[Array], EditList], None]:
    """The function takes each group's values, as candidates × rows."""
    places = [snapshot.net[cells.table].index.get_indexer(cells.rows) for cells in groups]
    keys = [(cells.table, cells.column) for cells in groups]
    by_kind: dict[Any, list[int]] = defaultdict(list)
    for at, (table, column, rows, *_) in enumerate(groups):
        if not len(rows):
            continue
        if column in POWER_COLUMNS.get(table, ()):
            by_kind[_power_editor, table].append(at)
        elif (table, column) in (("gen", "vm_pu"), ("ext_grid", "vm_pu")):
            by_kind[_voltage_editor, ""].append(at)
        elif (table, column) in (("trafo", "tap_pos"), ("trafo3w", "tap_pos")):
            by_kind[_tap_editor, ""].append(at)
        else:
            raise Unrepresentable(f"the kernels cannot vary net.{table}.{column}", chose=True)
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
    elements = Injections(snapshot, groups[0].table, np.unique(np.concatenate(places)))
    as_found = elements.power_mva(elements.columns(EditList(1)))

    def edit(values: Array, edits: EditList) -> None:
        before = elements.power_mva(elements.columns(edits, is_set=False)) if edits.cases else as_found
        edits.add_demand(
            elements.node, *elements.demand(elements.power_mva(elements.columns(edits)) - before)
        )

    return edit


def _voltage_editor(snapshot: Snapshot, groups: list[Cells], places: list[Array]) -> Editor:
    node = np.concatenate(
        [
            np.where(snapshot.is_live(cells.table), snapshot.nodes_of(snapshot.net[cells.table].bus), -1)[at]
            for cells, at in zip(groups, places, strict=True)
        ]
    )
    live = np.flatnonzero(node >= 0)
    return lambda values, edits: edits.hold_voltages(node[live], values.take(live, axis=1))


def _tap_editor(snapshot: Snapshot, groups: list[Cells], places: list[Array]) -> Editor:
    taps = [pd.DataFrame(cells._asdict()) for cells in groups]
    curves = TapCurves(snapshot, pd.concat(taps).rename(columns={"rows": "row"}))
    return lambda values, edits: edits.replace_branches(curves.branches, curves.admittances(values))

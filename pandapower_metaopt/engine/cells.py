"""Tells the kernels of new values in the net's tables: powers, shunts, voltage set-points and taps."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Array
from ..elements.zip_loads import load_shares
from ..tables import Net, flags, floats
from .base import Editor, Unrepresentable
from .cases import Key
from .edits import EditList
from .snapshot import Snapshot
from .tap_curves import TapCurves

_SIGN = {"load": 1, "storage": 1, "sgen": -1, "gen": -1, "shunt": 1}  # 1 where power is drawn from the bus
_FACTORS = {
    **dict.fromkeys(("load", "storage", "sgen"), ("p_mw", "q_mvar", "scaling")),
    "gen": ("p_mw", "scaling"),
    "shunt": ("p_mw", "q_mvar", "step"),
}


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
        if column in _FACTORS.get(table, ()):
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


def edited_column(snapshot: Snapshot, edits: EditList, key: Key, places: Array, is_set: bool = True) -> Array:
    """Rows × some rising places of a column: as the cases have it and, if it ``is_set``, the controls."""
    values = snapshot.column(*key)[None, places]
    if edits.cases and key in edits.cases.values:
        values = edits.cases.column(snapshot.net, *key)[:, places]
    values = np.tile(values, (edits.count // len(values), 1))
    for own_key, own_places, own_values in edits.cells if is_set else ():
        if own_key == key:
            values[:, places.searchsorted(own_places)] = own_values
    return values


def _power_editor(snapshot: Snapshot, groups: list[Cells], places_by_group: list[Array]) -> Editor:
    """An element's power is ``p_mw`` and ``q_mvar`` times its scaling or step. Any of these may change."""
    table, places = groups[0].table, np.unique(np.concatenate(places_by_group))
    frame, factor = snapshot.net[table].iloc[places], _FACTORS[table][-1]
    node = snapshot.nodes_of(frame.bus).clip(0)
    per_mva = (
        _SIGN[table] * (snapshot.is_live(table)[places] & ~flags(frame, "slack", False)) / snapshot.base_mva
    )
    shares = load_shares(snapshot.net)[places] if table == "load" else np.zeros(0)
    is_tabled = flags(frame, "step_dependency_table", False)
    tables = {at: shunt_characteristic(snapshot.net, frame.index[at]) for at in np.flatnonzero(is_tabled)}
    if table == "shunt":
        per_mva *= (snapshot.node_kv[node] / floats(frame, "vn_kv", snapshot.node_kv[node])) ** 2

    def power_mva(edits: EditList, is_set: bool) -> Array:
        of = {name: edited_column(snapshot, edits, (table, name), places, is_set) for name in _FACTORS[table]}
        power = (of["p_mw"] + 1j * of.get("q_mvar", 0.0)) * of[factor]
        for at, by_step in tables.items():
            power[:, at] = np.interp(of[factor][:, at], list(by_step), list(by_step.values()))
        return power

    def edit(values: Array, edits: EditList) -> None:
        change = (power_mva(edits, True) - (power_mva(edits, False) if edits.cases else as_found)) * per_mva
        if table == "shunt":
            edits.add_demand(node, shunt=change.conj())
        elif shares.any():
            current, impedance = (
                change.real * shares[:, at] + 1j * change.imag * shares[:, at + 2] for at in (0, 1)
            )
            edits.add_demand(node, change - current - impedance, current, impedance.conj())
        else:
            edits.add_demand(node, change)

    as_found = power_mva(EditList(1), False)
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


def shunt_characteristic(net: Net, shunt: int) -> dict[int, complex]:
    """What a shunt with a table draws at each of its steps, in MVA."""
    table = net.shunt_characteristic_table
    own = table[table.id_characteristic == net.shunt.id_characteristic_table.at[shunt]].sort_values("step")
    return {int(row.step): complex(row.p_mw, row.q_mvar) for row in own.itertuples()}

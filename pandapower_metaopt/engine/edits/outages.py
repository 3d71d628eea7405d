"""Tells the kernels which units and circuits a case takes out of service.

The switching of a case is left to the control that knows the switching zones.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import BRANCH_ENDS
from ...elements.changes import Change
from ...elements.controllers import cell_owners
from ..cases import Cases
from ..snapshot import Snapshot
from .edit_list import EditList
from .injections import POWER_COLUMNS, Injections

_SWITCHED_TABLES = ("switch", "bus", *BRANCH_ENDS)


def changes_needing_snapshot(snapshot: Snapshot, changes: Sequence[Change]) -> tuple[Change, ...]:
    """Return the changes that no edit can express, so that they need a snapshot of their own.

    They take out a source, a DC line, a UPFC, a ward, a gen that shares its busbar, or a controlled unit.
    """
    return tuple(each for each in changes if _has_effect(snapshot, each) and not _is_edit(snapshot, each))


def _place(snapshot: Snapshot, change: Change) -> int:
    return int(snapshot.net[change.table].index.get_loc(change.row))


def _has_effect(snapshot: Snapshot, change: Change) -> bool:
    """Say whether the change sets a number of circuits, or takes out a unit that the snapshot has."""
    if change.column == "parallel":
        return True
    if change.table in _SWITCHED_TABLES or change.table == "upfc":
        return change.table == "upfc"
    return bool(snapshot.is_live(change.table)[_place(snapshot, change)])


def _is_edit(snapshot: Snapshot, change: Change) -> bool:
    if change.column == "parallel":
        return True
    if change.table in ("ward", "xward") or change[:2] in snapshot.derived(_controlled_elements):
        return False
    if change.table == "gen":
        return bool(snapshot.derived(_is_lone_gen)[_place(snapshot, change)])
    return change.table in POWER_COLUMNS


def _controlled_elements(snapshot: Snapshot) -> set[tuple[str, int]]:
    return {(table, row) for (table, _), rows in cell_owners(snapshot.net).items() for row in rows}


def _is_lone_gen(snapshot: Snapshot) -> Array:
    """Return, by ``net.gen``, whether it is no slack and is the only machine that holds its voltage."""
    tables = {name: "dcline" if name.startswith("dcline") else name for name in snapshot.machines}
    held = np.concatenate(
        [each.held[snapshot.is_live(tables[name])] for name, each in snapshot.machines.items()]
    )
    machines = np.bincount(held, minlength=len(snapshot.network.held_nodes))
    return (machines[snapshot.machines["gen"].held] == 1) & (snapshot.column("gen", "slack") == 0)


def outage_editor(snapshot: Snapshot, cases: Cases) -> Callable[[EditList], None]:
    """Return the function that edits a batch whose rows run through the cases again and again.

    It must run after the controls' editors, since a unit that fails takes the power that they gave it.
    """
    count = len(cases.change_sets)
    is_out: dict[str, Array] = {}
    circuits = defaultdict(list)
    for number, changes in enumerate(cases.change_sets):
        for change in (each for each in changes if _has_effect(snapshot, each)):
            table, place = change.table, _place(snapshot, change)
            if change.column == "parallel":
                share = change.value / snapshot.column(table, "parallel")[place]
                circuits[number].append((snapshot.branches[table][place, 0], share))
            else:
                if table not in is_out:
                    is_out[table] = np.zeros((count, len(snapshot.net[table])), dtype=bool)
                is_out[table][number, place] = True
    width = max(map(len, circuits.values()), default=0)
    branch, share_left = np.full((count, width), -1), np.ones((count, width))
    for number, own in circuits.items():
        branch[number, : len(own)], share_left[number, : len(own)] = zip(*own, strict=True)
    units = [Injections(snapshot, table, np.flatnonzero(each.any(axis=0))) for table, each in is_out.items()]

    def edit(edits: EditList) -> None:
        rows = np.tile(cases.change_set, edits.count // len(cases))
        if width:
            edits.scale_circuits(branch[rows], share_left[rows], snapshot.network.admittance)
        for each in units:
            edits.is_out[each.table] = is_out[each.table][rows]
            lost_mva = each.power_mva(each.columns(edits)) * edits.is_out[each.table][:, each.places]
            edits.add_demand(each.node, *each.demand(-lost_mva))
        if "gen" in is_out:
            is_released = np.zeros((edits.count, len(snapshot.network.held_nodes)), dtype=bool)
            row, gen = np.nonzero(edits.is_out["gen"])
            is_released[row, snapshot.machines["gen"].held[gen]] = True
            edits.release_voltages(is_released)

    return edit

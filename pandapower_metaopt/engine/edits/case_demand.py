"""Turns the cases' loads, generation and voltage set-points into the kernels' demand and edits."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._utils.arrays import Array
from ..._utils.compilation import kernel
from ..cases import Cases
from ..kernels.arrays import Demand
from ..snapshot import Snapshot
from .edit_list import EditList
from .injections import POWER_COLUMNS, Injections

# The powers are worked out for a few cases at a time, so that they stay in the processor's cache.
_CELLS_AT_ONCE = 16_000
_LEAST_CASES = 16


def case_editor(snapshot: Snapshot, cases: Cases) -> Callable[[EditList], None]:
    """Return the function that edits a batch whose rows run through all cases, once for each setting."""
    net, demand = snapshot.net, _demand(snapshot, cases)
    held = []
    for table in (table for table, column in cases.values if column == "vm_pu"):
        rows = np.flatnonzero(snapshot.is_live(table))
        held.append((snapshot.nodes_of(net[table].bus)[rows], cases.column(net, table, "vm_pu")[:, rows]))

    def edit(edits: EditList) -> None:
        edits.demand, tiling = demand, (edits.count // len(cases), 1)
        for nodes, vm_pu in held:
            edits.hold_voltages(nodes, np.tile(vm_pu, tiling))

    return edit


def _demand(snapshot: Snapshot, cases: Cases) -> Demand:
    """Return each case's demand: the snapshot's own, plus each element's change in its ZIP shares."""
    net, own = snapshot.net, snapshot.demand
    zip_cases = len(cases) if own.follows_voltage else 1
    parts = [
        part.repeat(count, axis=0)
        for part, count in zip(own[:3], (len(cases), zip_cases, zip_cases), strict=True)
    ]
    for table in sorted({table for table, column in cases.values if column != "vm_pu"}):
        elements = snapshot.derived(Injections, table)
        columns = {name: cases.column(net, table, name) for name in POWER_COLUMNS[table]}
        given = elements.power_mva(elements.columns(EditList(1)))
        size = max(_LEAST_CASES, _CELLS_AT_ONCE // max(1, len(elements.node)))
        for rows in (slice(first, first + size) for first in range(0, len(cases), size)):
            power = elements.power_mva({name: values[rows] for name, values in columns.items()})
            power -= given
            constant, current, admittance = elements.demand(power)
            for part, change in zip(parts, (constant, current, np.conj(admittance)), strict=True):
                if np.ndim(change):
                    _add_at_nodes(part[rows], elements.node, np.ascontiguousarray(change))
    return Demand(parts[0], parts[1], parts[2], own.follows_voltage)


@kernel
def _add_at_nodes(by_node: Array, node: Array, by_element: Array) -> None:
    for case in range(len(by_element)):
        for element in range(len(node)):
            by_node[case, node[element]] += by_element[case, element]

"""Tells the kernels what changes from case to case."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix

from ..elements.zip_loads import load_shares
from ..tables import flags, floats
from .arrays import Demand
from .cases import Cases
from .edits import EditList
from .snapshot import Snapshot

# By table and column: 1 where the power is drawn from the bus, and -1 where it is fed in.
DRAWN = {
    (table, column): sign
    for table, sign in (("load", 1), ("storage", 1), ("sgen", -1), ("gen", -1))
    for column in ("p_mw", "q_mvar")
    if (table, column) != ("gen", "q_mvar")
}


def case_editor(snapshot: Snapshot, cases: Cases) -> Callable[[EditList], None]:
    """For a batch whose rows run through the cases again and again."""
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
    """The snapshot's own, plus each element's change, split into its ZIP shares."""
    net, own = snapshot.net, snapshot.demand
    follows_voltage = bool(load_shares(net).any())
    zip_cases = len(cases) if follows_voltage else 1
    parts = [
        part.repeat(count, axis=0)
        for part, count in zip(own[:3], (len(cases), zip_cases, zip_cases), strict=True)
    ]
    for (table, column), sign in DRAWN.items():
        if not cases.changes_power(table, column):
            continue
        frame = net[table]
        change = cases.output(net, table, column) - floats(frame, column) * floats(frame, "scaling")
        rows = np.flatnonzero(snapshot.is_live(table) & ~flags(frame, "slack", False))
        shares = [np.ones(len(frame))]
        if table == "load" and follows_voltage:
            current, impedance = load_shares(net).T[:2] if column == "p_mw" else load_shares(net).T[2:]
            shares = [1 - current - impedance, current, impedance]
        cells = snapshot.nodes_of(frame.bus)[rows], rows
        for part, share in zip(parts, shares, strict=False):
            at_nodes = csr_matrix((share[rows] / snapshot.base_mva, cells), (part.shape[1], len(frame)))
            component = part.real if column == "p_mw" else part.imag
            component += sign * (at_nodes @ change.T).T
    return Demand(parts[0], parts[1], parts[2], follows_voltage)

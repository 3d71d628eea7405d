"""Tells the kernels what changes from step to step."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix

from ..arrays import Array
from ..elements.zip_loads import load_shares
from ..tables import flags, floats
from .arrays import Demand
from .cases import Steps
from .edits import EditList
from .snapshot import Snapshot

# By table and column: 1 where the power is drawn from the bus, and -1 where it is fed in.
DRAWN = {
    (table, column): sign
    for table, sign in (("load", 1), ("storage", 1), ("sgen", -1), ("gen", -1))
    for column in ("p_mw", "q_mvar")
    if (table, column) != ("gen", "q_mvar")
}


def step_editor(snapshot: Snapshot, steps: Steps) -> Callable[[EditList], None]:
    """For a batch whose rows run through the steps again and again."""
    net, demand = snapshot.net, _demand(snapshot, steps)
    held = []
    for table in (table for table, column in steps.values if column == "vm_pu"):
        rows = np.flatnonzero(_is_live(snapshot, table))
        held.append((snapshot.nodes_of(net[table].bus)[rows], steps.column(net, table, "vm_pu")[:, rows]))
    gens = np.flatnonzero(_is_live(snapshot, "gen") & ~flags(net.gen, "slack", False))
    gen_p_mw = steps.output(net, "gen", "p_mw")[:, gens]

    def edit(edits: EditList) -> None:
        edits.demand, tiling = demand, (edits.count // len(steps), 1)
        for nodes, vm_pu in held:
            edits.hold_voltages(nodes, np.tile(vm_pu, tiling))
        edits.dispatched.append((gens, np.tile(gen_p_mw, tiling)))

    return edit


def _is_live(snapshot: Snapshot, table: str) -> Array:
    frame = snapshot.net[table]
    return flags(frame, "in_service", True) & (snapshot.nodes_of(frame.bus) >= 0)


def _demand(snapshot: Snapshot, steps: Steps) -> Demand:
    """The snapshot's own, plus each element's change, split into its ZIP shares."""
    net, own = snapshot.net, snapshot.demand
    follows_voltage = bool(load_shares(net).any())
    zip_steps = len(steps) if follows_voltage else 1
    parts = [
        part.repeat(count, axis=0)
        for part, count in zip(own[:3], (len(steps), zip_steps, zip_steps), strict=True)
    ]
    for (table, column), sign in DRAWN.items():
        if not steps.changes_power(table, column):
            continue
        frame = net[table]
        change = steps.output(net, table, column) - floats(frame, column) * floats(frame, "scaling")
        rows = np.flatnonzero(_is_live(snapshot, table) & ~flags(frame, "slack", False))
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

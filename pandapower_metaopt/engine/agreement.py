"""Checks that the kernels' solutions equal pandapower's, within what its own tolerance allows."""

from __future__ import annotations

import numpy as np

from .._utils.arrays import Array
from .base import Solution
from .coupled_machines import busbar_of_nodes
from .snapshot import Snapshot
from .state import MACHINE_TABLES, RATED_TABLES

# Each quantity's absolute and relative tolerance. pandapower's own is about a tenth of these.
_AGREEMENT = {
    "vm_pu": (1e-6, 0.0),
    "loss_mw": (1e-6, 1e-5),
    **{f"{table}_loading_percent": (1e-2, 1e-4) for table in RATED_TABLES},
    **{f"{table}_{column}": (1e-3, 1e-5) for table in MACHINE_TABLES for column in ("p_mw", "q_mvar")},
}


def first_disagreement(solved: Solution, expected: Solution, snapshot: Snapshot) -> str | None:
    """Return the first quantity in which two solutions of the same candidates differ, or None."""
    by_sum = _slacks_on_shared_busbars(snapshot)
    for quantity, (absolute, relative) in _AGREEMENT.items():
        ours, theirs = np.asarray(solved.read(quantity)), np.asarray(expected.read(quantity))
        if quantity in by_sum:
            ours, theirs = ours[:, ~by_sum[quantity]], theirs[:, ~by_sum[quantity]]
        if not np.allclose(ours, theirs, rtol=relative, atol=absolute, equal_nan=True):
            return quantity
    return None


def _slacks_on_shared_busbars(snapshot: Snapshot) -> dict[str, Array]:
    """Mark the slacks on a busbar that a slack gen shares with another, by the quantity of their power.

    pandapower's shares of it depend on how its power flow starts. Voltages and losses vouch for their sum.
    """
    busbar = snapshot.network.held_nodes
    # The current of a rated switch depends on the shares, so there they must agree.
    if not (snapshot.column("switch", "in_ka")[snapshot.net.switch.et == "b"] > 0).any():
        busbar = busbar_of_nodes(snapshot, snapshot.ideal_switches)[busbar]
    held = {table: busbar[snapshot.machines[table].held] for table in MACHINE_TABLES}
    is_slack = {table: snapshot.is_live(table) for table in MACHINE_TABLES}
    is_slack["gen"] = is_slack["gen"] & (snapshot.column("gen", "slack") > 0)
    slacks = np.bincount(np.hstack([held[table][is_slack[table]] for table in MACHINE_TABLES]))
    shared = np.intersect1d(np.flatnonzero(slacks > 1), held["gen"][is_slack["gen"]])
    return {f"{table}_p_mw": is_slack[table] & np.isin(held[table], shared) for table in MACHINE_TABLES}

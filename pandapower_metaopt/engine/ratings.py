"""Turns a study's limits on voltages, loadings, switch currents and sources into the kernels' arrays.

The kernels then sum each candidate's violation themselves, without returning every flow.
"""

from __future__ import annotations

import numpy as np

from .._utils.arrays import Array, indices
from .._utils.tables import BRANCH_ENDS, Net, floats
from .base import Bounds
from .kernels.arrays import Ratings
from .snapshot import Snapshot
from .state import MACHINE_TABLES, RATED_TABLES
from .switch_currents import switch_places


def ratings_of(snapshot: Snapshot, bounds: Bounds) -> Ratings:
    """Return the bounds in per unit, by node and branch of the snapshot."""
    max_loading = np.full(len(snapshot.network.admittance) + 1, np.inf)
    for table in (*RATED_TABLES, "impedance"):
        if bound := bounds.get(f"{table}_loading_percent"):
            max_loading[snapshot.branches[table]] = bound[1][:, None] / 100
    supplied, (min_vm_pu, max_vm_pu, _) = snapshot.bus_node >= 0, bounds["vm_pu"]
    return Ratings(
        indices(snapshot.bus_node[supplied]),
        min_vm_pu[supplied],
        max_vm_pu[supplied],
        snapshot.derived(_loading_per_current),
        max_loading[:-1],
        np.isin(np.arange(len(max_loading) - 1), _loaded_by_power(snapshot)),
        *_switch_ratings(snapshot, bounds),
        *_source_caps(snapshot, bounds),
    )


def _switch_ratings(snapshot: Snapshot, bounds: Bounds) -> tuple[Array, Array]:
    """Return each rated switch's branch, and the share of its rating that 1 pu of current is at each end."""
    if "switch_i_ka" not in bounds:
        return indices([]), np.zeros((0, 2))
    (branch, is_measured), in_ka = snapshot.derived(switch_places), bounds["switch_i_ka"][1]
    rated = np.isfinite(in_ka) & (branch >= 0)
    return branch[rated], (base_ka(snapshot)[branch] * is_measured / in_ka[:, None])[rated]


def _source_caps(snapshot: Snapshot, bounds: Bounds) -> tuple[Array, Array, Array]:
    """Return the node, gain and room of each source with a cap on its P, as ``Ratings`` defines them."""
    parts = [np.zeros((3, 0))]
    for table in (table for table in MACHINE_TABLES if f"{table}_p_mw" in bounds):
        (held, given_mva, share), (_, most, scale) = snapshot.machines[table], bounds[f"{table}_p_mw"]
        columns = (
            snapshot.network.held_nodes[held],
            share.real * snapshot.base_mva / scale,
            (most - given_mva.real) / scale,
        )
        parts.append(np.array(columns)[:, np.isfinite(most) & (share.real > 0)])
    node, gain, room = np.hstack(parts)
    return indices(node), np.array(gain), np.array(room)


def base_ka(snapshot: Snapshot) -> Array:
    """Return the current in kA that is one per unit, at each end of each branch."""
    return snapshot.base_mva / snapshot.node_kv[snapshot.network.entries[:, [0, 3]]] / np.sqrt(3)


def impedance_ratings_ka(net: Net) -> Array:
    """Return the current that is each impedance's ``sn_mva`` at the nominal voltage, as rows × ends."""
    vn_kv = np.column_stack([net.bus.vn_kv.loc[net.impedance[end]] for end in BRANCH_ENDS["impedance"]])
    return floats(net.impedance, "sn_mva")[:, None] / vn_kv / np.sqrt(3)


def _loaded_by_power(snapshot: Snapshot) -> list[int]:
    """Return the branches whose loading counts by power: the transformers, if ``trafo_loading`` says so."""
    tables = RATED_TABLES[1:] if snapshot.options["trafo_loading"] == "power" else ()
    return [branch for table in tables for branch in snapshot.branches[table].ravel()]


def _loading_per_current(snapshot: Snapshot) -> Array:
    """Return the share of its rating that one per unit of current is, at each end of each branch."""
    net, entries = snapshot.net, snapshot.network.entries
    rated_ka = np.full((len(entries) + 1, 2), np.inf)

    def winding_ka(table: str, side: str, rating: str) -> Array:
        bus_kv = net.bus.vn_kv.loc[net[table][f"{side}_bus"]].to_numpy()
        vn_kv = bus_kv if _loaded_by_power(snapshot) else floats(net[table], f"vn_{side}_kv")
        return floats(net[table], rating) / vn_kv / np.sqrt(3)

    def derating(table: str) -> Array:
        return floats(net[table], "df", 1.0) * floats(net[table], "parallel", 1.0)

    lines, trafos, windings = (snapshot.branches[table] for table in RATED_TABLES)
    for end, side in enumerate(("hv", "lv")):
        rated_ka[lines[:, 0], end] = floats(net.line, "max_i_ka") * derating("line")
        rated_ka[trafos[:, 0], end] = winding_ka("trafo", side, "sn_mva") * derating("trafo")
    for winding, side in enumerate(("hv", "mv", "lv")):
        outer_end = min(winding, 1)
        rated_ka[windings[:, winding], outer_end] = winding_ka("trafo3w", side, f"sn_{side}_mva")
    if len(net.impedance):
        rated_ka[snapshot.branches["impedance"][:, 0]] = impedance_ratings_ka(net)
    return np.ascontiguousarray(base_ka(snapshot) / np.where(rated_ka[:-1] > 0, rated_ka[:-1], np.inf))

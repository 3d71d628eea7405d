"""Finds the current in each switch, for both engines, so that switch ratings can be limits.

pandapower gives none for an ideal bus-bus switch, whose buses it fuses, so that one is worked out here.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_matrix, csgraph
from scipy.sparse.linalg import spsolve

from .._utils.arrays import Array
from .._utils.tables import BRANCH_ENDS, Net, floats
from ..topology.wiring import Wiring
from .edits.openings import branches_of
from .snapshot import Snapshot


class SwitchPlaces(NamedTuple):
    """Says where the kernels measure the current of each switch."""

    branch: Array  # -1 for none
    is_measured: Array  # switches × ends, of which the larger current counts; for a line, both


def switch_places(snapshot: Snapshot) -> SwitchPlaces:
    """Return the branch of each closed switch, and the ends at which its current is measured."""
    net = snapshot.net
    pairs = [
        (each, c)
        for each in Wiring(net).connections
        for c in each.contacts
        if c.table == "switch" and c.is_closed
    ]
    branch, is_measured = np.full(len(net.switch), -1), np.ones((len(net.switch), 2))
    places = net.switch.index.get_indexer([contact.row for _, contact in pairs])
    branch[places] = branches_of(snapshot, [connection for connection, _ in pairs])
    for place, (connection, contact) in zip(places, pairs, strict=True):
        if connection.is_transformer:
            is_measured[place] = np.arange(2) == contact.end
    return SwitchPlaces(branch, is_measured)


def switches_beside(net: Net, is_rated: Array) -> list[int]:
    """Return the closed bus-bus switches of each busbar that has a rated one. They must not be fused."""
    is_coupler = (
        (net.switch.et == "b") & net.switch.closed & net.switch.bus.isin(net.bus.index[net.bus.in_service])
    )
    if not (is_coupler & is_rated).any():
        return []
    busbar = Wiring(net).busbars(net.switch.bus[is_coupler])
    return net.switch.index[is_coupler][np.isin(busbar, busbar[is_rated[is_coupler]])].tolist()


def solved_switch_currents_ka(net: Net) -> Array:
    """Return the current in each switch of a net that pandapower has solved."""
    switch, current = net.switch, floats(net.res_switch.reindex(net.switch.index), "i_ka")
    for side in ("hv", "mv", "lv") if (switch.et == "t3").any() else ():
        is_there = (
            (switch.et == "t3")
            & (switch.bus == switch.element.map(net.trafo3w[f"{side}_bus"]))
            & switch.closed
        )
        current[is_there] = net.res_trafo3w[f"i_{side}_ka"].loc[switch.element[is_there]]
    is_ideal = ((switch.et == "b") & switch.closed & ~(switch.z_ohm > 0)).to_numpy()
    if is_ideal.any():
        current[is_ideal] = _ideal_currents_ka(net, switch[is_ideal])
    return np.nan_to_num(current)


def _ideal_currents_ka(net: Net, ideal: pd.DataFrame) -> Array:
    """Return the currents in closed ideal switches, by Kirchhoff's current law.

    Switches in a loop share the current as equal impedances would.
    """
    buses, solved = net.bus.index, net.res_bus.loc[net.bus.index]
    drawn_mva = np.nan_to_num(floats(solved, "p_mw") + 1j * floats(solved, "q_mvar"))
    ends = [(table, end, end.removesuffix("_bus")) for table, each in BRANCH_ENDS.items() for end in each]
    for table, end, side in [*ends, ("switch", "bus", "from"), ("switch", "element", "to")]:
        frame = net[table][net[table].et == "b"] if table == "switch" else net[table]
        flows = net[f"res_{table}"].reindex(frame.index)
        power = floats(flows, f"p_{side}_mw", 0.0) + 1j * floats(flows, f"q_{side}_mvar", 0.0)
        np.add.at(drawn_mva, buses.get_indexer(frame[end]), power)
    first, second = buses.get_indexer(ideal.bus), buses.get_indexer(ideal.element)
    vm_pu = floats(solved, "vm_pu")
    is_live = np.isfinite(vm_pu[first] + vm_pu[second])
    joined = coo_matrix(
        (np.ones(is_live.sum()), (first[is_live], second[is_live])), (len(buses),) * 2
    ).tocsr()
    # Each switch is a unit conductance, and one bus of each busbar is earthed to make the matrix regular.
    earthed = np.unique(csgraph.connected_components(joined, directed=False)[1], return_index=True)[1]
    matrix = csgraph.laplacian(joined + joined.T) + coo_matrix(
        (np.ones(len(earthed)), (earthed, earthed)), joined.shape
    )
    potential = spsolve(matrix.tocsc().astype(complex), drawn_mva)
    through_mva = np.abs(potential[first] - potential[second]) * is_live
    mva_per_ka = np.sqrt(3) * vm_pu * floats(net.bus, "vn_kv")
    return through_mva / mva_per_ka[first]

"""Computes loss sensitivity factors, by which the literature on placement shortlists buses."""

from __future__ import annotations

import networkx as nx
import numpy as np
import pandas as pd

from ..._utils.errors import MetaoptError
from ..._utils.tables import Net
from ...elements.intake import take_in
from ...engine.pandapower import reference
from ...engine.state import closed_lines
from ...topology.wiring import GRID, Wiring

_WEAK_VM_PU = 0.95 * 1.01  # the literature's filter: a bus is weak if V / 0.95 is below 1.01


def loss_sensitivity(net: Net) -> pd.DataFrame:
    """Return how each line's loss changes with the power that its far end takes.

    The factors are ``2 R P / V²`` and ``2 R Q / V²``, from pandapower's power flow of the net as given.

    Parameters
    ----------
    net
        A pandapower net. It is not changed.

    Returns
    -------
    pandas.DataFrame
        One row a closed and supplied line, by its index: ``bus``, the end further from the sources, or in a
        loop the end that takes active power; ``p_factor`` in MW per MW; ``q_factor`` in MW per Mvar; that
        bus's ``vm_pu``; and ``weak``, the papers' filter ``vm_pu / 0.95 < 1.01``.
    """
    net = take_in(net)
    if not reference.solve(net):
        raise MetaoptError(
            "Loss sensitivities need a power flow, and this net's does not converge. Name buses."
        )
    depth = _depths(Wiring(net))
    line = net.line[closed_lines(net)]
    from_depth, to_depth = (depth.reindex(line[end]).to_numpy() for end in ("from_bus", "to_bus"))
    flow = net.res_line.loc[line.index]
    is_forward = np.where(from_depth == to_depth, flow.p_from_mw >= 0, from_depth < to_depth)
    bus = np.where(is_forward, line.to_bus, line.from_bus)
    vm_pu = net.res_bus.vm_pu.loc[bus].to_numpy()
    resistance_ohm = line.r_ohm_per_km * line.length_km / line.parallel
    per_mva = -2 * resistance_ohm / (vm_pu * net.bus.vn_kv.loc[bus].to_numpy()) ** 2
    table = {
        "bus": bus.astype(np.int64),
        "p_factor": per_mva * np.where(is_forward, flow.p_to_mw, flow.p_from_mw),
        "q_factor": per_mva * np.where(is_forward, flow.q_to_mvar, flow.q_from_mvar),
        "vm_pu": vm_pu,
        "weak": vm_pu < _WEAK_VM_PU,
    }
    return (
        pd.DataFrame(table, line.index)[np.isfinite(from_depth + to_depth)].sort_index().rename_axis("line")
    )


def _depths(wiring: Wiring) -> pd.Series:
    """Return, by supplied bus, the number of branches that every path from the sources must pass.

    It is the same all around a loop, where a count of branches would depend on how the grid is modelled.
    """
    closed = [each for each in wiring.connections if each.is_closed]
    busbar = wiring.groups((each for each in closed if each.table == "switch"), wiring.sources).tolist()
    graph = nx.Graph([(busbar[each.ends[0]], busbar[each.ends[1]]) for each in closed])
    graph.add_node(busbar[GRID])
    nx.set_edge_attributes(graph, 0, "weight")
    nx.set_edge_attributes(graph, dict.fromkeys(nx.bridges(graph), 1), "weight")
    depth = nx.single_source_dijkstra_path_length(graph, busbar[GRID])
    return pd.Series({bus: depth.get(busbar[vertex], np.nan) for bus, vertex in wiring.vertex.items()})

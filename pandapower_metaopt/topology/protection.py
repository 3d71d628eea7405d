"""Finds what trips when an element fails: the nearest breakers and fuses, or else the sources."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse import coo_matrix, csgraph

from .._utils.arrays import Array
from .._utils.tables import Net
from ..elements.changes import Change
from .supply import unsupplied_zones
from .switch_types import TRIPPING_TYPES, switch_types
from .zones import Zones

NO_BREAKER = 'No switch has the type "CB" or "fuse", so each fault trips its source.'
MESHED = "The grid is meshed and its breakers are not modelled, so each branch is taken to have its own."


class Trip(NamedTuple):
    """Holds the state once protection has cleared a fault."""

    is_unsupplied: Array  # by zone
    breakers: dict[int, Change]  # by edge; those of the net's own breakers and fuses that fed the fault


class Protection:
    """Holds a net's breakers in one switch state. ``self_switching`` branches have no modelled switches."""

    def __init__(self, net: Net, zones: Zones, self_switching: Collection[tuple[str, int]] = ()) -> None:
        self._zones, graph = zones, zones.graph
        self._breakers = {
            zones.edge_of["switch", row]: row
            for row, kind in switch_types(net).items()
            if kind in TRIPPING_TYPES and ("switch", row) in zones.edge_of
        }
        has_own_breakers, is_meshed = _with_own_breakers(zones, self_switching)
        self.trips = has_own_breakers | (zones.connection[:-1] < 0)  # by edge
        self.trips[list(self._breakers)] = True
        self.notes = [MESHED] if is_meshed else [] if self._breakers else [NO_BREAKER]
        joins = ~(self.trips | zones.is_open)
        edges = coo_matrix(
            (np.ones(joins.sum()), (graph.tail[joins], graph.head[joins])), (graph.vertices,) * 2
        )
        self._area = csgraph.connected_components(edges, directed=False)[1]  # zones that trip together

    def trip(self, is_faulted: Array, boundary: Array) -> Trip:
        """Clear a fault in some zones, or on a branch that is an edge. The ``boundary`` edges enclose it."""
        zones, graph = self._zones, self._zones.graph
        reached = boundary[~self.trips[boundary]]
        is_hit = np.zeros(graph.vertices, dtype=bool)
        is_hit[
            self._area[np.concatenate([np.flatnonzero(is_faulted), graph.tail[reached], graph.head[reached]])]
        ] = True
        is_hit = is_hit[self._area]
        tripped = np.flatnonzero(self.trips & ~zones.is_open & (is_hit[graph.tail] != is_hit[graph.head]))
        is_open = zones.is_open.copy()
        is_open[tripped] = is_open[boundary[self.trips[boundary]]] = True
        is_unsupplied = unsupplied_zones(graph, is_open)
        feeding = tripped[~(is_unsupplied[graph.tail[tripped]] & is_unsupplied[graph.head[tripped]])].tolist()
        feeding = [edge for edge in feeding if edge in self._breakers]
        return Trip(
            is_unsupplied, {edge: Change("switch", self._breakers[edge], "closed", False) for edge in feeding}
        )


def _with_own_breakers(zones: Zones, self_switching: Collection[tuple[str, int]]) -> tuple[Array, bool]:
    """Return the edges that must have breakers which the net does not model, and whether it is meshed.

    Branches in parallel have, and so have all branches of a grid whose lines form a closed loop.
    """
    is_unmodelled = zones.marked(self_switching)
    if not is_unmodelled.any():
        return is_unmodelled, False
    wiring = zones.wiring
    closed = np.ones(len(wiring.connections) + 1, dtype=bool)
    closed[zones.connection[:-1][zones.is_open]] = False
    connections = [each for each, is_closed in zip(wiring.connections, closed, strict=False) if is_closed]
    busbar = wiring.groups((each for each in connections if each.table == "switch"), wiring.sources).tolist()
    between: dict[tuple[int, ...], list[tuple[str, int]]] = {}
    for each in connections:
        if each.table != "switch":
            between.setdefault(tuple(sorted(busbar[end] for end in each.ends)), []).append(each[:2])
    graph = nx.Graph(list(between))
    if len(between) > len(graph) - nx.number_connected_components(graph):
        bridges = {tuple(sorted(ends)) for ends in nx.bridges(graph)}
        on_loops = (cell for ends, cells in between.items() if ends not in bridges for cell in cells)
        if any(cell[0] == "line" and cell in self_switching for cell in on_loops):
            return is_unmodelled, True
    parallel = {cell for cells in between.values() if len(cells) > 1 for cell in cells}
    return is_unmodelled & zones.marked(parallel), False

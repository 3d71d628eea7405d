"""What trips when an element fails: the nearest breakers and fuses, or else the sources."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix, csgraph

from .._utils.arrays import Array, indices
from .._utils.tables import Net
from .supply import dark_parts
from .switch_types import switch_types
from .wiring import GRID
from .zones import Zones

NO_BREAKER = 'No switch has the type "CB" or "fuse", so each fault trips its source.'
_TRIPPING = ("cb", "fuse")


def tripping_edges(net: Net, zones: Zones) -> Array:
    """By edge. One that stands for several switches trips if any of them does."""
    trips = np.array([edge.connection < 0 for edge in zones.edges], dtype=bool)
    for row, kind in switch_types(net).items():
        if kind in _TRIPPING and (edge := zones.edge_of.get(("switch", row))) is not None:
            trips[edge] = True
    return trips


def protection_notes(net: Net) -> list[str]:
    return [NO_BREAKER] * set(switch_types(net).values()).isdisjoint(_TRIPPING)


class Protection:
    def __init__(self, net: Net, zones: Zones) -> None:
        self._zones, self._trips, graph = zones, tripping_edges(net, zones) & ~zones.is_open, zones.graph
        joins = ~(self._trips | zones.is_open)
        edges = coo_matrix(
            (np.ones(joins.sum()), (graph.tail[joins], graph.head[joins])), (graph.vertices,) * 2
        )
        self._area = csgraph.connected_components(edges, directed=False)[1]

    def dark_zones(self, failed: list[int]) -> Array:
        """By zone, once protection has cleared a fault in these."""
        graph = self._zones.graph
        is_hit = np.isin(self._area, self._area[[zone for zone in failed if zone != GRID]])
        tripped = np.flatnonzero(self._trips & (is_hit[graph.tail] | is_hit[graph.head]))
        is_dark, part = dark_parts(graph, self._zones.is_open, indices([tripped]))
        return is_dark[0, part]

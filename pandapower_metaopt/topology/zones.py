"""Reads a net as a graph of switching zones. A zone is all that no switch parts; an edge is one switch."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_matrix, csgraph

from .._utils.arrays import Array, indices
from .._utils.tables import Net, sources
from ..elements.changes import Change
from .switch_types import breaking_ranks
from .trees import graph_of
from .wiring import GRID, Connection, Contact, Flippable, Wiring


class Edge(NamedTuple):
    """Names a switch between two zones, or the ``in_service`` of a source or of a self-isolating branch."""

    contact: Contact
    connection: int  # its place among the wiring's; -1 for a source's own breaker


class Zones:
    """Holds the graph of a net's switching zones.

    Zone ``GRID`` lies behind the sources, and each source hangs from it by an edge, which is its
    ``in_service``. The ``self_switching`` branches have an edge of that kind too. Of several closed switches
    at one end of a branch, the ``movable`` one that best breaks a current stands for all.
    """

    def __init__(self, net: Net, wiring: Wiring, movable: Flippable, self_switching: Flippable) -> None:
        self.wiring, self.edges, self._size = wiring, list[Edge](), wiring.size + len(wiring.connections)
        self._ends: list[tuple[int, int]] = []
        self._joints: list[tuple[int, int]] = []
        rank = {row: (("switch", row) not in movable, rank) for row, rank in breaking_ranks(net).items()}
        for number, connection in enumerate(wiring.connections):
            self._add_connection(number, connection, self_switching, rank)
        for table, row, bus in sources(net):
            self._add_edge(Contact(table, row, True, None), -1, GRID, wiring.vertex[bus])
        a, b = indices(self._joints).reshape(-1, 2).T
        count, zone = csgraph.connected_components(
            coo_matrix((np.ones(len(a)), (a, b)), (self._size,) * 2), False
        )
        self.of_vertex, self.of_connection = (
            zone[: wiring.size],
            zone[wiring.size :][: len(wiring.connections)],
        )
        self.graph = graph_of(count, *zone[indices(self._ends).reshape(-1, 2).T])
        self.of_bus = self.of_vertex[
            [wiring.vertex.get(bus, GRID) for bus in net.bus.index]
        ]  # GRID: out of service
        self.is_open = np.array([not edge.contact.is_closed for edge in self.edges], dtype=bool)
        self.is_movable = self.marked(movable)
        self.connection = indices([*(edge.connection for edge in self.edges), -1])  # edge -1 has none

    def _add_connection(
        self, number: int, connection: Connection, self_switching: Flippable, rank: dict[int, Any]
    ) -> None:
        """Join a connection to the vertex at each of its ends, directly or through its switches there."""
        body, cell = self.wiring.size + number, (connection.table, connection.row)
        for end, vertex in enumerate(connection.ends):
            here = [contact for contact in connection.contacts if contact.end == end]
            chain = [each for each in here if not each.is_closed] or sorted(
                here, key=lambda each: rank[each.row]
            )[:1]
            if end == 0:
                whole = [contact for contact in connection.contacts if contact.end is None]
                if cell in self_switching:
                    chain += whole or [Contact(*cell, True, None)]
                else:
                    chain += [each for each in whole if each.table == "switch" or not each.is_closed]
            for contact in chain:
                self._add_edge(contact, number, vertex, vertex := self._size)
                self._size += 1
            self._joints.append((vertex, body))

    def _add_edge(self, contact: Contact, connection: int, tail: int, head: int) -> None:
        self.edges.append(Edge(contact, connection))
        self._ends.append((tail, head))

    def marked(self, cells: Collection[tuple[str, int]]) -> Array:
        """Return, by edge, whether its cell is one of these."""
        return np.array([edge.contact.cell in cells for edge in self.edges], dtype=bool)

    def by_zone(self, by_bus: Array) -> Array:
        """Return the sum over each zone of a quantity that is given by ``net.bus``."""
        return np.bincount(self.of_bus, by_bus * (self.of_bus != GRID), self.graph.vertices)

    def fault(self, table: str, row: int) -> tuple[set[int], list[int]]:
        """Return the zones that fail with an element, and the edges that part them from the rest.

        An element that is an edge itself takes no zone with it.
        """
        if table != "bus" and (own := self._edges_by_cell.get((table, row))):
            return set(), own
        zones = set(self._zones_by_element.get((table, row), ()))
        graph = self.graph
        at_zones = {
            edge
            for z in zones
            for edge in graph.edges[graph.first_edge[z] : graph.first_edge[z + 1]].tolist()
        }
        return zones, [edge for edge in sorted(at_zones) if not {graph.tail[edge], graph.head[edge]} <= zones]

    @cached_property
    def edge_of(self) -> dict[tuple[str, int], int]:
        """Return each cell's edge: its own, or the one for all switches at its end of a branch."""
        own = {edge.contact.cell: number for number, edge in enumerate(self.edges)}
        beside = {
            contact.cell: number
            for number, (chosen, connection) in enumerate(self.edges)
            if connection >= 0 and chosen.end is not None
            for contact in self.wiring.connections[connection].contacts
            if contact.end == chosen.end
        }
        return beside | own

    def edges_of(self, cell: tuple[str, int]) -> list[int]:
        """Return the edges that open with a cell. A three-winding transformer has one for each winding."""
        return self._edges_by_cell.get(cell) or ([self.edge_of[cell]] if cell in self.edge_of else [])

    @cached_property
    def _edges_by_cell(self) -> dict[tuple[str, int], list[int]]:
        edges = defaultdict(list)
        for number, edge in enumerate(self.edges):
            edges[edge.contact.cell].append(number)
        return edges

    @cached_property
    def _zones_by_element(self) -> dict[tuple[str, int], list[int]]:
        zones = defaultdict(
            list, {("bus", bus): [self.of_vertex[at]] for bus, at in self.wiring.vertex.items()}
        )
        for connection, zone in zip(self.wiring.connections, self.of_connection.tolist(), strict=True):
            zones[connection.table, connection.row].append(zone)
        return zones

    def switching(self, edges: Iterable[int], closes: bool) -> list[Change]:
        """Return the changes that close some edges, or that open them."""
        return [change._replace(value=closes) for change in self.changes(edges)]

    def changes(self, edges: Iterable[int]) -> list[Change]:
        """Return the changes that flip some edges from their state in the net as given."""
        return list(dict.fromkeys(self.edges[edge].contact.flipped for edge in edges))

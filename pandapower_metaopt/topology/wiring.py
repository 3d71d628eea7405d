"""Reads a net as a graph of connections, each with the table cells that can break it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix, csgraph

from .._utils.arrays import Array
from .._utils.tables import BRANCH_ENDS, SWITCHED_TABLE, Net, sorted_rows, source_buses
from ..elements.changes import Change

GRID = 0  # the vertex behind all sources
Flippable = set[tuple[str, int]]  # tables and rows
# The two ends of each winding, as places among its branch's buses. None is a transformer's star point.
_ONE_WINDING: list[tuple[int | None, int | None]] = [(0, 1)]
_STAR_WINDINGS: list[tuple[int | None, int | None]] = [(0, None), (None, 1), (None, 2)]


class Contact(NamedTuple):
    """Names a cell that is True while its connection conducts: a switch, or a line's ``in_service``."""

    table: str
    row: int
    is_closed: bool
    end: int | None  # of its connection; None where opening it takes the whole connection out

    @property
    def cell(self) -> tuple[str, int]:
        return self.table, self.row

    @property
    def parted_ends(self) -> int:
        """Return the connection's ends that it parts while open: bit 1 is the first, bit 2 the second."""
        return 3 if self.end is None else 1 + self.end

    @property
    def flipped(self) -> Change:
        """Return the change that opens it if it is closed, and closes it if it is open."""
        return Change(
            self.table, self.row, "closed" if self.table == "switch" else "in_service", not self.is_closed
        )


class Connection(NamedTuple):
    """Holds a line, a bus-bus switch, an impedance or a transformer's winding, between two vertices."""

    table: str
    row: int
    winding: int
    ends: tuple[int, int]
    contacts: tuple[Contact, ...]

    @property
    def is_closed(self) -> bool:
        for contact in self.contacts:  # noqa: SIM110 (it is asked so often that a generator's cost shows)
            if not contact.is_closed:
                return False
        return True

    @property
    def cells(self) -> set[tuple[str, int]]:
        return {contact.cell for contact in self.contacts}

    @property
    def is_transformer(self) -> bool:
        return self.table.startswith("trafo")


class Wiring:
    """Holds the graph of a net's connections.

    Its vertices are the buses in service and the star points of transformers. They are numbered in the order
    of their indices, so that the order of a table's rows does not matter.
    """

    def __init__(self, net: Net) -> None:
        self.buses = sorted(net.bus.index[net.bus.in_service].tolist())
        self.vertex = {bus: at for at, bus in enumerate(self.buses, start=1)}
        self.size = 1 + len(self.buses)
        self.sources = sorted({self.vertex[bus] for bus in source_buses(net)})
        self.connections: list[Connection] = []
        self._switches: dict[tuple[str, int], list[tuple[int, int, bool]]] = defaultdict(list)
        for row, bus, element, kind, is_closed in sorted_rows(net.switch, "bus", "element", "et", "closed"):
            if kind != "b":
                self._switches[SWITCHED_TABLE[kind], element].append((row, bus, is_closed))
            elif bus in self.vertex and element in self.vertex:
                ends = self.vertex[bus], self.vertex[element]
                contact = Contact("switch", row, is_closed, None)
                self.connections.append(Connection("switch", row, 0, ends, (contact,)))
        for table, end_columns in BRANCH_ENDS.items():
            for row, in_service, *buses in sorted_rows(net[table], "in_service", *end_columns):
                if in_service or table == "line":
                    self._add_branch(table, row, in_service, buses)

    def _add_branch(self, table: str, row: int, in_service: bool, buses: list[int]) -> None:
        windings = _STAR_WINDINGS if table == "trafo3w" else _ONE_WINDING
        self.size += table == "trafo3w"
        for winding, sides in enumerate(windings):
            a = self.size - 1 if sides[0] is None else self.vertex.get(buses[sides[0]])
            b = self.size - 1 if sides[1] is None else self.vertex.get(buses[sides[1]])
            contacts: tuple[Contact, ...] = ()
            for switch, bus, is_closed in self._switches.get((table, row), ()):
                if (side := buses.index(bus)) in sides:
                    contacts += (Contact("switch", switch, is_closed, sides.index(side)),)
            if table == "line":
                contacts += (Contact("line", row, in_service, None),)
            if a is not None and b is not None:
                self.connections.append(Connection(table, row, winding, (a, b), contacts))

    def groups(self, connections: Iterable[Connection], fed: Iterable[int] = ()) -> Array:
        """Return a label for each vertex, which those that the ``connections`` join have in common.

        The ``fed`` vertices are also joined to ``GRID``.
        """
        return csgraph.connected_components(self._graph(connections, fed), directed=False)[1]

    def _graph(self, connections: Iterable[Connection], fed: Iterable[int]) -> coo_matrix:
        pairs = [connection.ends for connection in connections] + [(GRID, vertex) for vertex in fed]
        a, b = np.array(pairs, dtype=np.int32).reshape(-1, 2).T
        return coo_matrix((np.ones(len(a)), (a, b)), shape=(self.size, self.size))

    def supplied(self) -> Array:
        """Return, by vertex, whether closed connections join it to a source."""
        return np.isfinite(self.hops())

    def hops(self) -> Array:
        """Return, by vertex, the fewest closed connections to a source, or infinity without supply."""
        graph = self._graph((each for each in self.connections if each.is_closed), self.sources)
        return csgraph.dijkstra(graph, directed=False, indices=GRID, unweighted=True)

    def supplied_buses(self) -> set[int]:
        return set(self._supplied_buses)

    @cached_property
    def _supplied_buses(self) -> set[int]:
        supplied = self.supplied()
        return {bus for bus, vertex in self.vertex.items() if supplied[vertex]}

    def mask(self, buses: Iterable[int]) -> Array:
        """Return, by vertex, whether it is one of these buses."""
        return np.isin(np.arange(self.size), [self.vertex[bus] for bus in buses])

    def busbars(self, buses: Iterable[int]) -> Array:
        """Return a label for each bus, which those that closed bus-bus switches join have in common."""
        return self._busbar[[self.vertex[bus] for bus in buses]]

    @cached_property
    def _busbar(self) -> Array:
        return self.groups(each for each in self.connections if each.table == "switch" and each.is_closed)

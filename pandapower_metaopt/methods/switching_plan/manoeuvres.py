"""Finds the operations that can come next on the way to a new switch state, keeping everyone supplied.

A manoeuvre is a few operations that belong together, such as closing a tie and opening the loop that this
makes. Only the topology and the phase shifts decide here; ``plan.py`` solves the states and chooses the
order. Buses that are joined by connections that do not change count as one section, which keeps the graph
small.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ..._utils.tables import Net, active, floats
from ...elements.changes import Change, changed
from ...topology.switch_types import WEAK_TYPES, switch_types
from ...topology.wiring import GRID, Connection, Wiring

Done = frozenset[Change]  # the operations that have been made, which identify a state on the way
# A loop must not close across a larger phase shift. Vector groups differ by multiples of 30°, so both bounds
# lie well below that. The solved angle also shows a phase shifter's taps; its bound allows for load.
_SHIFT_DEGREE = 5.0  # by the transformers' nameplates
_SOLVED_SHIFT_DEGREE = 15.0  # across the open tie


class Manoeuvre(NamedTuple):
    """Holds operations that follow each other directly, in this order."""

    operations: tuple[Change, ...]
    shift_degree: float = 0.0  # of a loop that must never be closed


class _Link(NamedTuple):
    """Holds a connection that changes, and the two sections that it joins.

    One whose open point moves to its other end has both closings and openings.
    """

    connection: Connection
    sections: tuple[int, int]
    closings: tuple[Change, ...]
    openings: tuple[Change, ...]

    def is_closed(self, done: Done) -> bool:
        return done.issuperset(self.closings) and done.isdisjoint(self.openings)


class Manoeuvres:
    """Lists the manoeuvres that can follow once some of a result's operations are done."""

    def __init__(self, net: Net, operations: list[Change]) -> None:
        # A transformer that is newly built is a connection only once it is in service.
        self.wiring = wiring = Wiring(
            changed(net, [c for c in operations if c.table == "trafo" and c.closes])
        )
        by_cell = {(change.table, change.row): change for change in operations}
        self._fixed = [
            each for each in wiring.connections if each.is_closed and _cells(each).isdisjoint(by_cell)
        ]
        section = wiring.groups(self._fixed, wiring.sources).tolist()
        self.links: list[_Link] = []
        types = switch_types(net)
        self._weak = {c for c in operations if c.table == "switch" and types[c.row] in WEAK_TYPES}
        for each in wiring.connections:
            if own := [by_cell[cell] for cell in sorted(_cells(each)) if cell in by_cell]:
                # A disconnector closes first and opens last, so that it switches no current.
                own.sort(key=lambda c: (c in self._weak) != c.closes)
                closings = tuple(c for c in own if c.closes)
                openings = tuple(c for c in own if c.opens)
                self.links.append(
                    _Link(each, (section[each.ends[0]], section[each.ends[1]]), closings, openings)
                )
        self._shift = _nameplate_shifts(net, wiring)

    def after(self, done: Done, va_degree: pd.Series, strained: Collection[int] = ()) -> Iterator[Manoeuvre]:
        """Yield the manoeuvres that can follow the operations that are ``done``.

        Switching between unsupplied sections comes first, and then the opening of loops that are closed.
        After that, ties close, either to resupply a section or to move an open point. Those come first whose
        loops run along the path of supply to the ``strained`` buses, where a limit is broken.
        """
        graph = nx.MultiGraph()
        graph.add_nodes_from([GRID, *(section for link in self.links for section in link.sections)])
        graph.add_edges_from((*link.sections, link, {}) for link in self.links if link.is_closed(done))
        supplied = nx.node_connected_component(graph, GRID)
        waiting = [link for link in self.links if not done.issuperset(link.closings + link.openings)]
        if unsupplied := [link for link in waiting if supplied.isdisjoint(link.sections)]:
            link = min(unsupplied, key=lambda link: not link.openings)
            link = link if link.openings else self._disconnector_before(link, waiting, supplied)
            yield Manoeuvre(link.openings + link.closings)
            return
        if surplus := [link for link in waiting if not link.closings and _is_on_a_loop(graph, link)]:
            yield from (Manoeuvre(link.openings) for link in surplus)
            return
        for tie in self._by_relief([link for link in waiting if link.closings], done, strained):
            if not supplied.issuperset(tie.sections):
                first = self._disconnector_before(tie, waiting, supplied)
                yield Manoeuvre(first.openings + first.closings)
                continue
            shift_degree = self._shift_across(tie, done, va_degree)
            links = [link for link in ([tie] if tie.openings else _path(graph, tie)) if link.openings]
            for link in links:
                yield Manoeuvre(
                    link.openings + tie.closings if shift_degree else tie.closings + link.openings,
                    shift_degree,
                )
            if not links:  # a standby transformer, which stays in parallel
                yield Manoeuvre(tie.closings)

    def _disconnector_before(self, link: _Link, waiting: list[_Link], supplied: set[int]) -> _Link:
        """Return a disconnector that should close before this link, or else the link itself.

        One that joins the same unsupplied section can then still close without load.
        """
        unsupplied = set(link.sections) - supplied
        weak = (each for each in waiting if each.closings and self._weak.issuperset(each.closings))
        if self._weak.issuperset(link.closings):
            return link
        return next((each for each in weak if not unsupplied.isdisjoint(each.sections)), link)

    def _closed(self, done: Done) -> nx.Graph:
        """Return the graph of all the connections that are closed, with the sources joined to ``GRID``."""
        closed = [*self._fixed, *(link.connection for link in self.links if link.is_closed(done))]
        return nx.Graph([each.ends for each in closed] + [(GRID, vertex) for vertex in self.wiring.sources])

    def _by_relief(self, ties: list[_Link], done: Done, strained: Collection[int]) -> list[_Link]:
        """Sort ties by how much of the supply path to the strained buses lies on their loops, most first."""
        if len(ties) < 2 or not strained:
            return ties
        parent, on_the_way = dict(nx.bfs_predecessors(self._closed(done), GRID)), set()
        for vertex in map(self.wiring.vertex.get, strained):
            while vertex in parent and vertex not in on_the_way:
                on_the_way.add(vertex)
                vertex = parent[vertex]
        shared = {GRID: 0}
        for vertex, above in parent.items():
            shared[vertex] = shared[above] + (vertex in on_the_way)
        return sorted(ties, key=lambda tie: -np.ptp([shared.get(end, 0) for end in tie.connection.ends]))

    def _shift_across(self, tie: _Link, done: Done, va_degree: pd.Series) -> float:
        """Return the phase shift around the loop that a tie would close, or 0 if it is harmless."""
        ends = tie.connection.ends
        nameplate = 0.0
        if self._shift:
            loop = [*nx.shortest_path(self._closed(done), *ends), ends[0]]
            nameplate = sum(
                self._shift.get((a, b), 0.0) - self._shift.get((b, a), 0.0)
                for a, b in itertools.pairwise(loop)
            )
        solved = 0.0
        if max(ends) <= len(self.wiring.buses) and not tie.connection.is_transformer:
            solved = np.subtract(*(va_degree[self.wiring.buses[end - 1]] for end in ends))
        nameplate, solved = (abs((angle + 180) % 360 - 180) for angle in (nameplate, solved))
        return nameplate if nameplate > _SHIFT_DEGREE else solved if solved > _SOLVED_SHIFT_DEGREE else 0.0


def _cells(connection: Connection) -> set[tuple[str, int]]:
    """Return the rows that may switch a connection: those of its contacts, and its own."""
    return connection.cells | {connection[:2]}


def _is_on_a_loop(graph: nx.MultiGraph, link: _Link) -> bool:
    """Say whether a closed link's sections stay joined without it."""
    graph.remove_edge(*link.sections, link)
    is_joined = nx.has_path(graph, *link.sections)
    graph.add_edge(*link.sections, link)
    return is_joined


def _path(graph: nx.MultiGraph, tie: _Link) -> list[_Link]:
    """Return the closed links on the loop that a tie would close."""
    return [
        link for a, b in itertools.pairwise(nx.shortest_path(graph, *tie.sections)) for link in graph[a][b]
    ]


def _nameplate_shifts(net: Net, wiring: Wiring) -> dict[tuple[int, int], float]:
    """Return the degrees by which the voltage lags across each transformer or source that shifts it."""
    columns = {
        ("trafo", 0): "shift_degree",
        ("trafo3w", 1): "shift_mv_degree",
        ("trafo3w", 2): "shift_lv_degree",
    }
    lags = {
        key: dict(zip(net[key[0]].index, floats(net[key[0]], c, 0.0), strict=True))
        for key, c in columns.items()
    }
    shifts = {
        c.ends: lags[c.table, c.winding][c.row] for c in wiring.connections if (c.table, c.winding) in lags
    }
    grids = active(net, "ext_grid")
    for bus, va_degree in zip(grids.get("bus", []), floats(grids, "va_degree", 0.0), strict=True):
        shifts[GRID, wiring.vertex.get(bus, GRID)] = -va_degree
    return {ends: lag for ends, lag in shifts.items() if lag}

"""Which operations can come next on the way to a new switch state, without anyone losing supply."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ..._utils.tables import Net, active, floats
from ...elements.changes import Change
from ...topology.switch_types import WEAK_TYPES, switch_types
from ...topology.wiring import GRID, Connection, Wiring

Done = frozenset[Change]
_SHIFT_DEGREE = 5.0  # by the transformers' nameplates
_SOLVED_SHIFT_DEGREE = 15.0  # across the open tie, which also shows a phase shifter's taps


class Manoeuvre(NamedTuple):
    operations: tuple[Change, ...]
    shift_degree: float = 0.0  # of a loop that must never be closed


class _Link(NamedTuple):
    """A connection that changes. One that opens at its other end has both kinds of operation."""

    connection: Connection
    sections: tuple[int, int]
    closings: tuple[Change, ...]
    openings: tuple[Change, ...]

    def is_closed(self, done: Done) -> bool:
        return done.issuperset(self.closings) and done.isdisjoint(self.openings)


class Manoeuvres:
    def __init__(self, net: Net, operations: list[Change]) -> None:
        self.wiring = wiring = Wiring(net)
        by_cell = {(change.table, change.row): change for change in operations}
        self._fixed = [
            each for each in wiring.connections if each.is_closed and each.cells.isdisjoint(by_cell)
        ]
        section = wiring.groups(self._fixed, wiring.sources).tolist()
        self.links, types = [], switch_types(net)
        self._weak = {c for c in operations if c.table == "switch" and types[c.row] in WEAK_TYPES}
        for each in wiring.connections:
            if own := [by_cell[cell] for cell in sorted(each.cells) if cell in by_cell]:
                # A disconnector closes first and opens last, so that it switches no current.
                own.sort(key=lambda c: (c in self._weak) != c.closes)
                closings = tuple(c for c in own if c.closes)
                openings = tuple(c for c in own if c.opens)
                self.links.append(
                    _Link(each, (section[each.ends[0]], section[each.ends[1]]), closings, openings)
                )
        self._shift = _nameplate_shifts(net, wiring)

    def after(self, done: Done, va_degree: pd.Series, strained: Collection[int] = ()) -> Iterator[Manoeuvre]:
        """Work on dead parts first; then open the loops that are closed; then resupply, and exchange.

        Ties come first whose loops run along the way to the ``strained`` buses.
        """
        graph = nx.MultiGraph()
        graph.add_nodes_from([GRID, *(section for link in self.links for section in link.sections)])
        graph.add_edges_from((*link.sections, link, {}) for link in self.links if link.is_closed(done))
        live = nx.node_connected_component(graph, GRID)
        waiting = [link for link in self.links if not done.issuperset(link.closings + link.openings)]
        if dead := [link for link in waiting if live.isdisjoint(link.sections)]:
            link = min(dead, key=lambda link: not link.openings)
            link = link if link.openings else self._disconnector_before(link, waiting, live)
            yield Manoeuvre(link.openings + link.closings)
            return
        if surplus := [link for link in waiting if not link.closings and _is_on_a_loop(graph, link)]:
            yield from (Manoeuvre(link.openings) for link in surplus)
            return
        for tie in self._by_relief([link for link in waiting if link.closings], done, strained):
            if not live.issuperset(tie.sections):
                first = self._disconnector_before(tie, waiting, live)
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

    def _disconnector_before(self, link: _Link, waiting: list[_Link], live: set[int]) -> _Link:
        """One that is to close onto the same dead section, and so can do that off load; else the link."""
        dead = set(link.sections) - live
        weak = (each for each in waiting if each.closings and self._weak.issuperset(each.closings))
        if self._weak.issuperset(link.closings):
            return link
        return next((each for each in weak if not dead.isdisjoint(each.sections)), link)

    def _closed(self, done: Done) -> nx.Graph:
        closed = [*self._fixed, *(link.connection for link in self.links if link.is_closed(done))]
        return nx.Graph([each.ends for each in closed] + [(GRID, vertex) for vertex in self.wiring.sources])

    def _by_relief(self, ties: list[_Link], done: Done, strained: Collection[int]) -> list[_Link]:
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


def _is_on_a_loop(graph: nx.MultiGraph, link: _Link) -> bool:
    graph.remove_edge(*link.sections, link)
    is_joined = nx.has_path(graph, *link.sections)
    graph.add_edge(*link.sections, link)
    return is_joined


def _path(graph: nx.MultiGraph, tie: _Link) -> list[_Link]:
    return [
        link for a, b in itertools.pairwise(nx.shortest_path(graph, *tie.sections)) for link in graph[a][b]
    ]


def _nameplate_shifts(net: Net, wiring: Wiring) -> dict[tuple[int, int], float]:
    """By how much the voltage lags from one vertex to the next, where it does."""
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

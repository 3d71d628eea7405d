"""Reduces a grid to the loops that its switches can open.

What no movable switch can split is one section, and spurs are dropped. What remains is a small graph of
junctions, joined by chains of places at which a loop can be opened.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import coo_matrix, csgraph

from .._utils.arrays import Array, indices
from .trees import Graph, graph_of
from .wiring import GRID, Connection, Contact, Flippable, Wiring


class Opening(NamedTuple):
    """Holds one way to open a connection. A line with a switch at each end has two, with different losses."""

    connection: Connection
    contacts: tuple[Contact, ...]  # those that are then open

    @property
    def is_as_found(self) -> bool:
        """Say whether the net as given is open here."""
        return not self.contacts[0].is_closed

    @property
    def operations(self) -> int:
        """Return how many more operations this opening takes than leaving the connection closed."""
        return sum(1 if contact.is_closed else -1 for contact in self.contacts)

    @property
    def parted_ends(self) -> int:
        """Return the connection's ends that are then open, as bits: 1 for the first, 2 for the second."""
        return reduce(int.__or__, (contact.parted_ends for contact in self.contacts))


class Chains(NamedTuple):
    """Holds the chains of openings between junctions.

    A radial state opens each chain outside a spanning tree at one place.
    """

    graph: Graph
    first: Array  # chain c has the openings first[c]:first[c + 1], in order from its tail to its head
    chain_of: Array  # by opening


class _Link(NamedTuple):
    """Holds a connection that can be opened, between two sections."""

    ends: tuple[int, int]  # sections: what no movable switch can split
    openings: list[Opening]


def find_loops(
    wiring: Wiring, movable: Flippable, wanted: Array
) -> tuple[Chains, list[Opening], set[Contact]]:
    """Return the loops among the ``wanted`` vertices that can have supply, their openings, and the open
    contacts.

    After an outage, an open contact may lie on no loop. Every state then closes it.
    """
    links = _links(wiring, movable, wanted)
    at: dict[int, list[int]] = defaultdict(list)
    for number, link in enumerate(links):
        for end in link.ends:
            at[end].append(number)
    _prune_spurs(links, at)
    junctions = [GRID, *(section for section in sorted(at) if len(at[section]) > 2 and section != GRID)]
    number_of = {section: number for number, section in enumerate(junctions)}
    ends, openings, first = [], [], [0]
    for tail, head, along in _walk_chains(links, at, number_of):
        ends.append((number_of[tail], number_of[head]))
        openings += along
        first.append(len(openings))
    graph = graph_of(len(junctions), *indices(ends).reshape(-1, 2).T)
    chains = Chains(graph, indices(first), indices(np.repeat(np.arange(len(ends)), np.diff(first))))
    found = (opening for link in links for opening in link.openings if opening.is_as_found)
    return chains, openings, {contact for opening in found for contact in opening.contacts}


def _links(wiring: Wiring, movable: Flippable, wanted: Array) -> list[_Link]:
    """Return the connections that can be opened, among the wanted vertices that a source can reach."""
    inside = (each for each in wiring.connections if wanted[each.ends[0]] and wanted[each.ends[1]])
    ways = [(each, _ways_to_open(each, movable)) for each in inside]
    section = wiring.groups(
        (each for each, openings in ways if each.is_closed and not openings), wiring.sources
    )
    island = wiring.groups((each for each, openings in ways if each.is_closed or openings), wiring.sources)
    is_reached, section_of = island == island[GRID], section.tolist()
    return [
        _Link((section_of[each.ends[0]], section_of[each.ends[1]]), openings)
        for each, openings in ways
        if openings and is_reached[each.ends[0]]
    ]


def _ways_to_open(connection: Connection, movable: Flippable) -> list[Opening]:
    """Return a connection's openings, from its first end to its second. It has none if it never changes."""
    if len(contacts := connection.contacts) == 1:  # the usual case, and the same answer as below
        return [Opening(connection, contacts)] if contacts[0].cell in movable else []
    found_open = tuple(contact for contact in contacts if not contact.is_closed)
    if any(contact.cell not in movable for contact in found_open):
        return []
    if len(found_open) > 1 or any(contact.end is None for contact in found_open):
        return [Opening(connection, found_open)]
    by_end = {each.end: each for each in (*reversed(contacts), *found_open) if each.cell in movable}
    ends = [0, 1] if 0 in by_end or 1 in by_end else [None]
    return [Opening(connection, (by_end[end],)) for end in ends if end in by_end]


def _prune_spurs(links: list[_Link], at: dict[int, list[int]]) -> None:
    """Drop the links that lead to a dead end, which can never open."""
    waiting = list(at)
    while waiting:
        section = waiting.pop()
        if len(at[section]) == 1 and section != GRID:
            link = at[section].pop()
            other = sum(links[link].ends) - section
            at[other].remove(link)
            waiting.append(other)


def _walk_chains(
    links: list[_Link], at: dict[int, list[int]], junctions: dict[int, int]
) -> Iterator[tuple[int, int, list[Opening]]]:
    """Yield each chain once: the junctions at its ends, and its openings in order."""
    walked: set[int] = set()
    for tail in junctions:
        for link in at[tail]:
            section, along = tail, []
            while link not in walked:
                walked.add(link)
                ends, openings = links[link]
                along += openings if ends[0] == section else openings[::-1]
                section = sum(ends) - section
                if section not in junctions:
                    link = sum(at[section]) - link
            if along:
                yield tail, section, along


def radial_start(chains: Chains, found: Array) -> Array:
    """Return the radial state that is nearest to the net as given.

    Kruskal's method builds it, and closes an open tie last. A loop that is closed as given opens far from the
    sources, in the middle of a chain.
    """
    graph, length = chains.graph, np.diff(chains.first)
    opening, rank = chains.first[:-1] + length // 2, np.ones(len(length))
    opening[chains.chain_of[found]], rank[chains.chain_of[found]] = found, 2
    rank[_shortest_path_tree(graph, length, np.flatnonzero(rank == 1))] = 0
    joined, order = DisjointSet(range(graph.vertices)), np.argsort(rank, kind="stable")
    return indices(sorted(opening[c] for c in order if not joined.merge(graph.tail[c], graph.head[c])))


def _shortest_path_tree(graph: Graph, length: Array, closed: Array) -> list[int]:
    """Return those of the closed chains that lie on the shortest paths from the sources."""
    shortest = {(graph.tail[c], graph.head[c]): c for c in closed[np.argsort(-length[closed], kind="stable")]}
    chain = indices(list(shortest.values()))
    ends = graph.tail[chain].astype(np.int32), graph.head[chain].astype(np.int32)
    parent = csgraph.dijkstra(coo_matrix((length[chain], ends), (graph.vertices,) * 2), False, 0, True)[1]
    return [c for (a, b), c in shortest.items() if parent[a] == b or parent[b] == a]

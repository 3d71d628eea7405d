"""Defines spanning trees of a graph, and the branch exchange that turns one into another."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array, indices
from .._utils.compilation import inlined, subroutine


class Graph(NamedTuple):
    """Vertex 0 is the root. Edges may be parallel, or have the same vertex at both ends."""

    vertices: int
    tail: Array
    head: Array
    first_edge: Array  # the edges at a vertex are edges[first_edge[vertex]:first_edge[vertex + 1]]
    edges: Array


class Tree(NamedTuple):
    """Holds a spanning tree that hangs from the root, with room to trace one cycle."""

    parent: Array  # by vertex; the root is its own
    parent_edge: Array  # -1 at the root
    order: Array  # the vertices, parents first, as of the last grow()
    is_open: Array  # by edge
    mark: Array  # by vertex: the last trace that passed it; then the number of traces
    cycle: Array  # the edges of the last cycle traced ...
    sense: Array  # ... and +1 or -1 as it runs along or against each


def graph_of(vertices: int, tail: Array, head: Array) -> Graph:
    """Return the graph whose edges join these tails and heads."""
    ends = np.concatenate([tail, head])
    first_edge = np.concatenate([[0], np.cumsum(np.bincount(ends, minlength=vertices))])
    edges = np.argsort(ends, kind="stable") % max(1, len(tail))
    return Graph(vertices, indices(tail), indices(head), indices(first_edge), indices(edges))


def new_tree(graph: Graph) -> Tree:
    parent_edge, order, mark = np.zeros((3, graph.vertices + 1), dtype=np.int64)
    sense = np.zeros(graph.vertices + 1)
    # These, and the vertices of a trace, are unsigned, which spares numba its test for a negative index.
    parent, cycle = np.zeros((2, graph.vertices + 1), dtype=np.uint32)
    return Tree(parent, parent_edge, order, np.zeros(len(graph.tail), dtype=np.bool_), mark, cycle, sense)


@inlined
def across(graph: Graph, edge: int, vertex: int) -> int:
    """Return the other end of an edge."""
    return graph.tail[edge] + graph.head[edge] - vertex


@subroutine
def grow(graph: Graph, tree: Tree) -> int:
    """Hang the vertices from the root along the closed edges, and return how many were reached."""
    for vertex in range(graph.vertices):
        tree.parent_edge[vertex] = -1
    tree.order[0], done, reached = 0, 0, 1
    while done < reached:
        vertex = tree.order[done]
        done += 1
        for at in range(graph.first_edge[vertex], graph.first_edge[vertex + 1]):
            edge = graph.edges[at]
            other = across(graph, edge, vertex)
            if not tree.is_open[edge] and other != 0 and tree.parent_edge[other] < 0:
                tree.parent[other], tree.parent_edge[other], tree.order[reached] = vertex, edge, other
                reached += 1
    return reached


@inlined
def trace_cycle(graph: Graph, tree: Tree, tie: int) -> tuple[int, int]:
    """List the cycle that an open edge would close: from its top down to the tie, and up the other side.

    Returns its length and the tie's place in it.
    """
    trace = tree.mark[graph.vertices] = tree.mark[graph.vertices] + 1
    vertex = np.uint32(graph.head[tie])
    while vertex != 0:
        tree.mark[vertex], vertex = trace, tree.parent[vertex]
    top, place = np.uint32(graph.tail[tie]), 0
    while top != 0 and tree.mark[top] != trace:
        top, place = tree.parent[top], place + 1
    vertex = np.uint32(graph.tail[tie])
    for at in range(place - 1, -1, -1):
        tree.cycle[at] = tree.parent_edge[vertex]
        tree.sense[at] = 1 if graph.head[tree.cycle[at]] == vertex else -1
        vertex = tree.parent[vertex]
    tree.cycle[place], tree.sense[place] = tie, 1
    vertex, length = np.uint32(graph.head[tie]), place + 1
    while vertex != top:
        tree.cycle[length] = tree.parent_edge[vertex]
        tree.sense[length] = 1 if graph.tail[tree.cycle[length]] == vertex else -1
        vertex, length = tree.parent[vertex], length + 1
    return length, place


@subroutine
def exchange(graph: Graph, tree: Tree, place: int, new_place: int) -> None:
    """Close the tie of the cycle just traced, and open the edge at ``new_place`` instead."""
    tie = tree.cycle[place]
    vertex, step = (graph.tail[tie], -1) if new_place < place else (graph.head[tie], 1)
    for at in range(place, new_place, step):
        tree.parent[vertex], tree.parent_edge[vertex] = across(graph, tree.cycle[at], vertex), tree.cycle[at]
        vertex = across(graph, tree.cycle[at + step], vertex)
    tree.is_open[tie] = False
    tree.is_open[tree.cycle[new_place]] = True

"""Finds which switching zones have supply, in one switch state or in a batch of them."""

from __future__ import annotations

import numpy as np

from .._utils.arrays import Array
from .._utils.compilation import kernel, subroutine
from .trees import Graph, across


@subroutine
def flip(is_open: Array, state: Array) -> None:
    """Open each of a state's edges that is closed, and close each that is open. An edge of -1 is none."""
    for edge in state:
        if edge >= 0:
            is_open[edge] = not is_open[edge]


@subroutine
def flood(graph: Graph, is_open: Array, start: int, label: Array, queue: Array) -> int:
    """Give the label ``start`` to all unlabelled zones that closed edges join to it, and count them.

    A zone without a label has -1.
    """
    label[start], queue[0], done, reached = start, start, 0, 1
    while done < reached:
        zone = queue[done]
        done += 1
        for at in range(graph.first_edge[zone], graph.first_edge[zone + 1]):
            other = across(graph, graph.edges[at], zone)
            if label[other] < 0 and not is_open[graph.edges[at]]:
                label[other], queue[reached] = start, other
                reached += 1
    return reached


def unsupplied_zones(graph: Graph, is_open: Array) -> Array:
    """Return, by zone, whether no closed edges join it to the sources."""
    label, queue = np.full((2, graph.vertices), -1)
    _flood_from_sources(graph, is_open, label, queue)
    return label < 0


@kernel
def _flood_from_sources(graph: Graph, is_open: Array, label: Array, queue: Array) -> None:
    flood(graph, is_open, 0, label, queue)


def unsupplied_parts(graph: Graph, is_open: Array, states: Array) -> tuple[Array, Array]:
    """Return whether each state leaves each part without supply, and the part of each zone.

    Each state is a row of the edges that it flips. A part is a group of zones that none of these edges
    splits, so the work for one state does not grow with the grid.
    """
    flipped = np.unique(states[states >= 0])
    part, island, queue = np.empty((3, graph.vertices), dtype=np.int64)
    is_unsupplied, root = (
        np.empty((len(states), 2 * len(flipped) + 2), dtype=bool),
        np.empty(2 * len(flipped) + 2, np.int64),
    )
    is_parted = is_open.copy()
    is_parted[flipped] = True
    _label_parts(graph, is_parted, flipped, part, island, queue)
    _mark_unsupplied(
        is_open.copy(),
        flipped,
        part[graph.tail[flipped]],
        part[graph.head[flipped]],
        states,
        root,
        is_unsupplied,
    )
    return is_unsupplied, part


@kernel
def _label_parts(
    graph: Graph, is_parted: Array, flipped: Array, part: Array, island: Array, queue: Array
) -> None:
    """Number the parts. Part 0 has the sources, and part 1 is all that no flipped edge touches."""
    for zone in range(graph.vertices):
        part[zone], island[zone] = 1, -1
    number = 0
    for at in range(-1, 2 * len(flipped)):
        zone = 0 if at < 0 else graph.tail[flipped[at // 2]] if at % 2 else graph.head[flipped[at // 2]]
        if island[zone] < 0:
            for place in range(flood(graph, is_parted, zone, island, queue)):
                part[queue[place]] = number
            number = max(2, number + 1)


@kernel
def _mark_unsupplied(
    is_open: Array, flipped: Array, tail: Array, head: Array, states: Array, root: Array, is_unsupplied: Array
) -> None:
    """Mark the parts that each state does not join to part 0, by union and find."""
    for row in range(len(states)):
        flip(is_open, states[row])
        for part in range(len(root)):
            root[part] = part
        for at in range(len(flipped)):
            if not is_open[flipped[at]]:
                a, b = tail[at], head[at]
                while root[a] != a or root[b] != b:
                    root[a], root[b] = root[root[a]], root[root[b]]
                    a, b = root[a], root[b]
                root[max(a, b)] = min(a, b)
        for part in range(len(root)):
            root[part] = root[root[part]]
            is_unsupplied[row, part] = root[part] != 0
        flip(is_open, states[row])

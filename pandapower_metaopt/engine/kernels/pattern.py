"""Orders the nodes and finds the sparsity pattern, once for all candidates.

A candidate changes only the values in the admittance matrix, so no kernel has to search for pivots.
"""

from __future__ import annotations

import heapq
import itertools
from typing import NamedTuple

from ..._utils.arrays import Array, indices


class Pattern(NamedTuple):
    """Says where the entries of the admittance matrix, and of its LU factors, are kept.

    Nodes are numbered in elimination order, sources last. Entry ``node`` is that node's diagonal. Each
    pair of joined nodes ``low < high`` has the entries (high, low) and (low, high), side by side. The
    pairs of the factors come first, sorted by ``low``; the pairs with a source follow.
    """

    nodes: int
    free: int  # how many nodes are not sources
    low: Array
    high: Array
    first_pair: Array  # the pairs of a free node are first_pair[node]:first_pair[node + 1]
    updated: Array  # the entries that elimination updates, in the order that it visits them
    wired: Array  # the pairs that a branch joins
    fill: Array  # the others


def analyse(from_node: Array, to_node: Array, is_source: Array) -> tuple[Pattern, Array, Array]:
    """Return the pattern, the new number of each node, and each branch's entries ff, ft, tf and tt."""
    later = _minimum_degree(from_node, to_node, is_source)
    nodes, free = len(is_source), len(later)
    number = {node: at for at, node in enumerate([*later, *is_source.nonzero()[0].tolist()])}
    columns = [sorted(number[node] for node in neighbours) for neighbours in later.values()]
    ends = [(number[f], number[t]) for f, t in zip(from_node.tolist(), to_node.tolist(), strict=True)]
    wired = {(min(pair), max(pair)) for pair in ends if pair[0] != pair[1]}
    pairs = [(low, high) for low, column in enumerate(columns) for high in column]
    pairs += sorted(pair for pair in wired if pair[1] >= free)

    entry = {(node, node): node for node in range(nodes)}
    for at, (low, high) in enumerate(pairs):
        entry[high, low], entry[low, high] = nodes + 2 * at, nodes + 2 * at + 1
    pattern = Pattern(
        nodes=nodes,
        free=free,
        low=indices([low for low, _ in pairs]),
        high=indices([high for _, high in pairs]),
        first_pair=indices([0, *itertools.accumulate(map(len, columns))]),
        updated=indices([entry[row, other] for column in columns for row in column for other in column]),
        wired=indices([at for at, pair in enumerate(pairs) if pair in wired]),
        fill=indices([at for at, pair in enumerate(pairs) if pair not in wired]),
    )
    entries = indices([[f, entry[f, t], entry[t, f], t] for f, t in ends]).reshape(-1, 4)
    return pattern, indices([number[node] for node in range(nodes)]), entries


def _minimum_degree(from_node: Array, to_node: Array, is_source: Array) -> dict[int, set[int]]:
    """Return the free nodes in elimination order, each with the neighbours it has when its turn comes.

    Ties go to the node that has waited longest. That interleaves feeders, so the processor can overlap them.
    """
    neighbours: dict[int, set[int]] = {node: set() for node in (~is_source).nonzero()[0].tolist()}
    for a, b in zip(from_node.tolist(), to_node.tolist(), strict=True):
        if a != b and a in neighbours and b in neighbours:
            neighbours[a].add(b)
            neighbours[b].add(a)
    clock = itertools.count()
    queue = sorted((len(others), next(clock), node) for node, others in neighbours.items())
    latest = {node: time for _, time, node in queue}
    eliminated = {}
    while queue:
        _, time, node = heapq.heappop(queue)
        if latest[node] != time:
            continue
        eliminated[node] = clique = neighbours.pop(node)
        for other in sorted(clique):
            neighbours[other] |= clique
            neighbours[other] -= {node, other}
            latest[other] = next(clock)
            heapq.heappush(queue, (len(neighbours[other]), latest[other], other))
    return eliminated

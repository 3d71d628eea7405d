"""Orders the nodes and finds the sparsity pattern, once for all candidates.

A candidate changes only the values in the admittance matrix, so no kernel has to search for pivots.
"""

from __future__ import annotations

import heapq
import itertools
from typing import NamedTuple

import numpy as np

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
    number = indices(np.argsort([*later, *is_source.nonzero()[0].tolist()]))
    ends = number[from_node], number[to_node]

    def key(a: Array, b: Array) -> Array:
        """Return a number for each pair of nodes. The numbers rise with ``low``, and then with ``high``."""
        return np.minimum(a, b) * nodes + np.maximum(a, b)

    sizes = indices([len(neighbours) for neighbours in later.values()])
    neighbours = number[indices(list(itertools.chain.from_iterable(later.values())))]
    wired = np.unique(key(*ends)[ends[0] != ends[1]])
    pairs = np.append(np.sort(key(np.arange(free).repeat(sizes), neighbours)), wired[wired % nodes >= free])
    by_key = np.argsort(pairs)

    def entry(row: Array, column: Array) -> Array:
        """Return where some entries of the matrix are kept."""
        found, is_off = row.copy(), row != column
        pair = by_key[pairs.searchsorted(key(row, column)[is_off], sorter=by_key)]
        found[is_off] = nodes + 2 * pair + (row < column)[is_off]
        return found

    low, high = np.divmod(pairs, nodes)
    first_pair = np.append(0, sizes.cumsum())
    # Eliminating a node updates the entry of each two of its neighbours.
    node = np.arange(free).repeat(sizes**2)
    row, column = np.divmod(np.arange(len(node)) - (np.cumsum(sizes**2) - sizes**2)[node], sizes[node])
    updated = entry(high[first_pair[node] + row], high[first_pair[node] + column])
    is_wired = np.isin(pairs, wired)
    arrays = low, high, first_pair, updated, np.flatnonzero(is_wired), np.flatnonzero(~is_wired)
    entries = np.column_stack([ends[0], entry(*ends), entry(*ends[::-1]), ends[1]])
    return Pattern(nodes, free, *map(indices, arrays)), number, indices(entries)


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

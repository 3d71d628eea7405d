"""Counts and lists all radial states of a grid, so that a small one can be searched exhaustively."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_matrix, csgraph
from scipy.sparse.linalg import splu

from .._utils.arrays import Array
from .loops import Chains

_BATCH = 8192  # states; enough to keep the kernels busy, and small in memory


def log10_count(chains: Chains) -> float:
    """Return the logarithm of the number of radial states.

    Kirchhoff's theorem counts the spanning trees. Each chain outside a tree is weighted by its number of
    openings.
    """
    graph, length = chains.graph, np.diff(chains.first)
    total = float(np.log10(length).sum())
    if graph.vertices == 1:
        return total
    matrix = coo_matrix((1.0 / length, (graph.tail, graph.head)), shape=(graph.vertices,) * 2).tocsr()
    laplacian = csgraph.laplacian(matrix + matrix.T).tocsc()
    return total + float(np.log10(np.abs(splu(laplacian[1:, 1:]).U.diagonal())).sum())


def all_states(chains: Chains, start: Array) -> Iterator[Array]:
    """Yield every radial state once, in batches. ``start`` is any one of them."""
    waiting: list[Array] = []
    size = 0
    for choices in _choices(chains, _fundamental_cycles(chains, start)):
        count = math.prod(map(len, choices))
        for begin in range(0, count, _BATCH):
            numbers = np.arange(begin, min(count, begin + _BATCH))
            states = np.empty((len(numbers), len(choices)))
            for loop, openings in enumerate(choices):
                numbers, digit = np.divmod(numbers, len(openings))
                states[:, loop] = openings[digit]
            waiting.append(states)
            if (size := size + len(states)) >= _BATCH:
                yield np.concatenate(waiting)
                waiting, size = [], 0
    if waiting:
        yield np.concatenate(waiting)


def _fundamental_cycles(chains: Chains, start: Array) -> list[int]:
    """Return the cycle that each tie of a state would close, as a set of chains in the bits of an integer."""
    graph, ties = chains.graph, chains.chain_of[start.astype(int)].tolist()
    path, waiting = {0: 0}, [0]
    for vertex in waiting:
        for chain in graph.edges[graph.first_edge[vertex] : graph.first_edge[vertex + 1]].tolist():
            other = graph.tail[chain] + graph.head[chain] - vertex
            if chain not in ties and other not in path:
                path[other] = path[vertex] | 1 << chain
                waiting.append(other)
    return [path[graph.tail[tie]] ^ path[graph.head[tie]] | 1 << tie for tie in ties]


def _choices(chains: Chains, cycles: list[int]) -> Iterator[list[Array]]:
    """Yield lists with some openings for each loop, whose products together hold each radial state once.

    Every state opens some first chain of the first cycle. Given which, the other cycles are rerouted round
    it.
    """
    stack: list[tuple[list[Array], list[int], int]] = [([], cycles, 0)]
    while stack:
        chosen, cycles, closed = stack.pop()
        if not cycles:
            yield chosen
            continue
        cycle, *others = cycles
        alike: dict[tuple[int, ...], list[int]] = {}
        for chain in _members(cycle & ~closed):
            alike.setdefault(tuple(other >> chain & 1 for other in others), []).append(chain)
        for crossings, group in alike.items():
            rerouted = [other ^ cycle * crosses for other, crosses in zip(others, crossings, strict=True)]
            openings = np.concatenate([np.arange(chains.first[c], chains.first[c + 1]) for c in group])
            closed |= sum(1 << chain for chain in group)
            stack.append(([*chosen, openings], rerouted, closed))


def _members(bits: int) -> list[int]:
    """Return the places of the bits that are set."""
    return [at for at in range(bits.bit_length()) if bits >> at & 1]

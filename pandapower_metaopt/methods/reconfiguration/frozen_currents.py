"""Anneals branch exchanges on frozen load currents, where the gain of each has a closed form.

With flows ``J`` counted round a loop of resistance ``R``, opening edge ``e`` instead of the tie sends
``−J_e`` round the loop and changes the loss by ``R |J_e|² − 2 J_e · Σ r_k J_k``. Only that loop is touched,
so a move costs the same in a grid of any size. A current is a short vector of real components.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ..._utils.compilation import inlined, kernel, subroutine
from ...topology.trees import Graph, Tree, exchange, grow, trace_cycle

_COOLING = 0.02  # the last temperature over the first; two sweeps at zero follow, so it need not be lower
_HOPELESS = 10.0  # in temperatures; a move that is worse than the best by more is not drawn


class Circuit(NamedTuple):
    """Holds the grid as a graph of resistances, with the frozen current that each vertex draws."""

    graph: Graph
    resistance: Array  # by edge
    price: Array  # by edge: the cost of its being open; infinite if it cannot open
    current: Array  # vertices × components


class Work(NamedTuple):
    """Holds the arrays that the kernels write to, since they cannot allocate their own."""

    flow: Array  # edges × components, from tail to head
    change: Array  # by place in the traced cycle
    along: Array  # likewise: one component of the flow round the cycle
    hopeful: Array  # the places that may be drawn ...
    summed_weight: Array  # ... and the sum of their weights up to each
    ties: Array  # those of the region being annealed
    first_ties: Array
    visited: Array  # by vertex or edge: the last region that reached it
    queue: Array
    random: Array  # the generator's one word


def new_work(circuit: Circuit, seed: int) -> Work:
    vertices, edges, components = circuit.graph.vertices, len(circuit.price), circuit.current.shape[1]
    hopeful, ties, first_ties, visited, queue = np.zeros((5, vertices + edges + 1), dtype=np.int64)
    flow, random = np.zeros((edges, components)), np.array([seed], dtype=np.uint64)
    change, along, summed_weight = np.zeros((3, vertices + 1))
    return Work(flow, change, along, hopeful, summed_weight, ties, first_ties, visited, queue, random)


@inlined
def _uniform(work: Work) -> float:
    """Draw a number in [0, 1) by SplitMix64, which neither shares nor disturbs numba's global generator."""
    word = work.random[0] = work.random[0] + np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((word ^ (word >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel
def anneal(
    circuit: Circuit, tree: Tree, work: Work, seeds: Array, sizes: Array, heats: Array, sweeps: int
) -> None:
    """Anneal one region after another, and keep each outcome that is no worse.

    Region ``i`` holds the ``sizes[i]`` ties nearest to edge ``seeds[i]``. It never spreads through a source,
    so parts of the grid that share no loop are solved apart. It starts at ``heats[i]`` times the mean loss
    of its loops.
    """
    _set_flows(circuit, tree, work)
    for region in range(len(seeds)):
        count = _gather_ties(circuit.graph, tree, work, seeds[region], sizes[region], region + 1)
        temperature = heats[region] * _mean_loop_loss(circuit, tree, work, count)
        change = 0.0
        for sweep in range(sweeps + 2):
            for slot in range(count):
                change += _move(circuit, tree, work, slot, temperature if sweep < sweeps else 0.0)
            temperature *= _COOLING ** (1 / sweeps)
        if change > 0:
            _restore(circuit, tree, work, count)


@kernel
def best_exchanges(circuit: Circuit, tree: Tree, work: Work, ties: Array, edge: Array, change: Array) -> None:
    """Write for each tie the best other edge at which to open its loop, and the change in cost."""
    _set_flows(circuit, tree, work)
    for slot in range(len(ties)):
        length, place = trace_cycle(circuit.graph, tree, ties[slot])
        _price_exchanges(circuit, tree, work, length, place)
        change[slot] = np.inf
        for at in range(length):
            if at != place and work.change[at] < change[slot]:
                edge[slot], change[slot] = tree.cycle[at], work.change[at]


@subroutine
def _set_flows(circuit: Circuit, tree: Tree, work: Work) -> None:
    """Grow the tree from the sources, and add each vertex's current to the edges that feed it."""
    graph, flow = circuit.graph, work.flow
    grow(graph, tree)
    for at in range(graph.vertices - 1, 0, -1):
        vertex = tree.order[at]
        edge, above = tree.parent_edge[vertex], tree.parent[vertex]
        sense = 1.0 if graph.head[edge] == vertex else -1.0
        for part in range(flow.shape[1]):
            flow[edge, part] += sense * circuit.current[vertex, part]
            if above != 0:
                upper = tree.parent_edge[above]
                flow[upper, part] += (sense if graph.head[upper] == above else -sense) * flow[edge, part]


@subroutine
def _gather_ties(graph: Graph, tree: Tree, work: Work, seed: int, most: int, region: int) -> int:
    """Collect up to ``most`` open edges nearest to the seed, breadth first, and return their number."""
    work.queue[0], work.visited[graph.vertices + seed] = seed, region
    done, reached, count = 0, 1, 0
    while done < reached and count < most:
        edge = work.queue[done]
        done += 1
        if tree.is_open[edge]:
            work.ties[count] = work.first_ties[count] = edge
            count += 1
        for vertex in (graph.tail[edge], graph.head[edge]):
            if vertex != 0 and work.visited[vertex] != region:
                work.visited[vertex] = region
                for at in range(graph.first_edge[vertex], graph.first_edge[vertex + 1]):
                    if work.visited[graph.vertices + graph.edges[at]] != region:
                        work.visited[graph.vertices + graph.edges[at]] = region
                        work.queue[reached] = graph.edges[at]
                        reached += 1
    return count


@subroutine
def _mean_loop_loss(circuit: Circuit, tree: Tree, work: Work, count: int) -> float:
    """Return the mean loss in the loops of the region's ties, which scales the temperature."""
    loss = 0.0
    for slot in range(count):
        for at in range(trace_cycle(circuit.graph, tree, work.ties[slot])[0]):
            for part in range(work.flow.shape[1]):
                loss += circuit.resistance[tree.cycle[at]] * work.flow[tree.cycle[at], part] ** 2
    return loss / max(1, count)


@inlined
def _move(circuit: Circuit, tree: Tree, work: Work, slot: int, temperature: float) -> float:
    """Reopen a tie's loop at an edge drawn by its Boltzmann weight, and return the change in cost."""
    length, place = trace_cycle(circuit.graph, tree, work.ties[slot])
    least = _price_exchanges(circuit, tree, work, length, place)
    chosen = _draw(work, length, least, temperature) if temperature > 0 or least < 0 else -1
    if chosen < 0:
        return 0.0
    _reopen(circuit, tree, work, length, place, chosen)
    work.ties[slot] = tree.cycle[chosen]
    return work.change[chosen]


@inlined
def _draw(work: Work, length: int, least: float, temperature: float) -> int:
    """Return a place of the priced cycle, drawn by its Boltzmann weight, or -1 if none has any.

    The loops count in place of an ``if``, whose outcome the processor could not predict.
    """
    count = 0
    for at in range(length):
        work.hopeful[count] = at
        count += work.change[at] - least <= _HOPELESS * temperature
    if count < 2:
        return work.hopeful[0] if count else -1
    total, coldness = 0.0, 1 / temperature if temperature > 0 else 0.0
    for at in range(count):
        total += np.exp((least - work.change[work.hopeful[at]]) * coldness)
        work.summed_weight[at] = total
    drawn, passed = _uniform(work) * total, 0
    for at in range(count - 1):
        passed += work.summed_weight[at] <= drawn
    return work.hopeful[passed]


@inlined
def _price_exchanges(circuit: Circuit, tree: Tree, work: Work, length: int, place: int) -> float:
    """Fill ``change`` for the traced cycle, and return its least value."""
    resistance, least, tie_price = 0.0, 0.0, circuit.price[tree.cycle[place]]
    for at in range(length):
        resistance += circuit.resistance[tree.cycle[at]]
        work.change[at] = circuit.price[tree.cycle[at]] - tie_price
    for part in range(work.flow.shape[1]):
        drop = 0.0
        for at in range(length):
            flow = work.along[at] = tree.sense[at] * work.flow[tree.cycle[at], part]
            drop += circuit.resistance[tree.cycle[at]] * flow
        for at in range(length):
            work.change[at] += work.along[at] * (resistance * work.along[at] - 2 * drop)
    for at in range(length):
        least = min(least, work.change[at])
    return least


@inlined
def _reopen(circuit: Circuit, tree: Tree, work: Work, length: int, place: int, new_place: int) -> None:
    """Move the open point of the traced cycle to ``new_place``, and update the flows round it."""
    if new_place == place:
        return
    for part in range(work.flow.shape[1]):
        circulating = tree.sense[new_place] * work.flow[tree.cycle[new_place], part]
        for at in range(length):
            work.flow[tree.cycle[at], part] -= tree.sense[at] * circulating
    exchange(circuit.graph, tree, place, new_place)


@subroutine
def _restore(circuit: Circuit, tree: Tree, work: Work, count: int) -> None:
    """Go back to the region's first ties. The cycle of any other tie holds one of them that is closed."""
    for slot in range(count):
        work.visited[circuit.graph.vertices + work.first_ties[slot]] = -1
    for slot in range(count):
        if work.visited[circuit.graph.vertices + work.ties[slot]] != -1:
            length, place = trace_cycle(circuit.graph, tree, work.ties[slot])
            at = 0
            while work.visited[circuit.graph.vertices + tree.cycle[at]] != -1:
                at += 1
            _reopen(circuit, tree, work, length, place, at)
    for slot in range(count):
        work.visited[circuit.graph.vertices + work.first_ties[slot]] = 0

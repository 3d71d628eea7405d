"""Decodes points into radial states, and steps from one radial state to the next.

A state is a row with one opening for each loop.
"""

from __future__ import annotations

from .._utils.arrays import Array
from .._utils.compilation import kernel, subroutine
from .loops import Chains
from .trees import Tree, exchange, grow, trace_cycle


@subroutine
def _build_tree(chains: Chains, tree: Tree, state: Array) -> int:
    """Build the spanning tree of a state, and return how many junctions it reaches."""
    for chain in range(len(tree.is_open)):
        tree.is_open[chain] = False
    for opening in state:
        tree.is_open[chains.chain_of[int(opening)]] = True
    return grow(chains.graph, tree)


@subroutine
def _count(chains: Chains, tree: Tree, length: int) -> int:
    """Return how many openings the first ``length`` chains of the traced cycle have."""
    total = 0
    for at in range(length):
        total += chains.first[tree.cycle[at] + 1] - chains.first[tree.cycle[at]]
    return total


@subroutine
def _locate(chains: Chains, tree: Tree, position: int) -> tuple[int, int]:
    """Return the opening at a position along the traced cycle, and the place of its chain in that cycle."""
    place = 0
    while True:
        begin, end = chains.first[tree.cycle[place]], chains.first[tree.cycle[place] + 1]
        if position < end - begin:
            return (begin + position if tree.sense[place] > 0 else end - 1 - position), place
        position -= end - begin
        place += 1


@subroutine
def _position(chains: Chains, tree: Tree, place: int, opening: int) -> int:
    """Return the position along the traced cycle at which its tie is open."""
    return _count(chains, tree, place) + opening - chains.first[tree.cycle[place]]


@kernel
def decode(
    chains: Chains,
    start_tree: Tree,
    tree: Tree,
    start: Array,
    operations: Array,
    spare: float,
    points: Array,
    states: Array,
) -> None:
    """Close each tie of the start in turn, and let its variable choose where the cycle opens again.

    Every step keeps the state radial and supplied, and by the exchange property of spanning trees, every
    radial state is the image of some point. A tie stays if its variable is negative, or if moving it would
    take more ``operations`` (by opening) than are ``spare``. Both trees are scratch.
    """
    _build_tree(chains, start_tree, start)
    for row in range(len(points)):
        for vertex in range(chains.graph.vertices):
            tree.parent[vertex], tree.parent_edge[vertex] = (
                start_tree.parent[vertex],
                start_tree.parent_edge[vertex],
            )
        left = spare
        for loop in range(len(start)):
            length, place = trace_cycle(chains.graph, tree, chains.chain_of[int(start[loop])])
            count = _count(chains, tree, length)
            position = min(int(max(points[row, loop], 0.0) * count), count - 1)
            opening, new_place = _locate(chains, tree, position)
            needed = operations[opening] - operations[int(start[loop])]
            if points[row, loop] < 0 or needed > left:
                states[row, loop] = start[loop]
            else:
                states[row, loop], left = opening, left - needed
                exchange(chains.graph, tree, place, new_place)


@kernel
def is_radial(chains: Chains, tree: Tree, state: Array) -> bool:
    """Say whether a state supplies everything. With one opening for each loop, none is then closed."""
    open_chains = 0
    reached = _build_tree(chains, tree, state)
    for chain in range(len(tree.is_open)):
        open_chains += tree.is_open[chain]
    return reached == chains.graph.vertices and open_chains == len(state)


@kernel
def list_exchanges(chains: Chains, tree: Tree, state: Array, reach: int, out: Array) -> int:
    """Count the exchanges that move an open point by at most ``reach`` openings.

    As many as fit are written to ``out``, as rows of loop and new opening.
    """
    _build_tree(chains, tree, state)
    total = 0
    for loop in range(len(state)):
        length, place = trace_cycle(chains.graph, tree, chains.chain_of[int(state[loop])])
        here = _position(chains, tree, place, int(state[loop]))
        for position in range(max(0, here - reach), min(_count(chains, tree, length), here + reach + 1)):
            if position != here:
                if total < len(out):
                    out[total, 0], out[total, 1] = loop, _locate(chains, tree, position)[0]
                total += 1
    return total


@kernel
def exchange_at_random(chains: Chains, tree: Tree, draws: Array, states: Array) -> None:
    """Move one open point in each state, more often near than far. ``draws`` has two uniforms a row."""
    for row in range(len(states)):
        _build_tree(chains, tree, states[row])
        loop = int(draws[row, 0] * states.shape[1])
        length, place = trace_cycle(chains.graph, tree, chains.chain_of[int(states[row, loop])])
        count, here = _count(chains, tree, length), _position(chains, tree, place, int(states[row, loop]))
        signed = 2 * draws[row, 1] - 1
        distance = int(count ** (signed * signed))
        position = (here + (distance if signed > 0 else -distance)) % count
        states[row, loop] = _locate(chains, tree, position)[0]

"""Estimates, without a power flow, how far beyond the limits a shedding or a transfer would leave a grid.

A move takes the power of one subtree off its path from the source and, if it is a transfer, puts it on the
path to the tie. Only those paths are walked, with the DistFlow equations applied to the change, so that the
estimate is exact for the solved state and close to it nearby. All else keeps its power, and shifts in voltage
with the node that it hangs from. Closed loops are cut open, so the estimate only orders the moves: the
kernels solve those that it ranks first.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ..._utils.compilation import inlined, kernel, subroutine
from ...engine.batch import Batch
from ...engine.ratings import base_ka
from ...engine.snapshot import Snapshot
from ...topology.trees import Graph, across, graph_of

_VOLTAGE_WEIGHT = 5.0  # 0.01 pu counts as 5 % of a rating, as in the rule for deepened violations
_UNDER, _OVER, _OVERLOAD = range(3)


class Grid(NamedTuple):
    """Holds the snapshot's nodes and branches, with their limits. Everything is in per unit."""

    graph: Graph
    first_source: int  # the nodes from here on are sources
    impedance: Array  # by branch
    min_vm: Array  # by node
    max_vm: Array
    source_gain: Array  # by node: a source's excess over its cap is gain × power − room
    source_room: Array


class Flows(NamedTuple):
    """Holds solved states, one a row."""

    vm: Array  # by node
    generation: Array  # by node: the active power of a source
    power: Array  # branches × ends: what enters there
    is_closed: Array  # by branch
    usage: Array  # by branch: its current as a share of the most that it may carry
    usage_per_current: Array


class BranchMoves(NamedTuple):
    """Holds moves in the order of their rows of the flows. A branch is -1 for none."""

    row: Array
    closes: Array
    opens: Array


class Tree(NamedTuple):
    """Holds one state as trees that are rooted at its sources. All arrays are by node."""

    order: Array
    parent: Array  # -1 at a source
    branch: Array  # to the parent
    depth: Array  # -1 without supply
    sent: Array  # the power that enters the branch at the parent
    worst: Array  # nodes × (undervoltage, overvoltage, overload): the largest in its subtree
    path: Array  # the nodes whose branch the move affects, the deepest first
    move: Array  # the last move that affected it
    change: Array  # of the power that is sent to it
    shift: Array  # of its squared voltage


def excess_after(batch: Batch, moves: BranchMoves) -> Array:
    """Return each move's estimated excess over the limits, in shares of a rating; NaN where it has none.

    A move that neither opens nor closes gives the excess of the state itself.
    """
    grid, nodes = batch.snapshot.derived(_topology), batch.snapshot.pattern.nodes
    order, parent, branch, depth, path, move = np.full((6, nodes), -1)
    sent, change = np.zeros((2, nodes), dtype=complex)
    tree = Tree(order, parent, branch, depth, sent, np.zeros((nodes, 3)), path, move, change, np.zeros(nodes))
    excess = np.empty(len(moves.row))
    _estimate(_with_limits(grid, batch), _flows(batch), moves, tree, excess)
    return np.where(np.isfinite(batch.solutions.loss[moves.row]), excess, np.nan)


def _topology(snapshot: Snapshot) -> tuple[Graph, int, Array]:
    network = snapshot.network
    graph = graph_of(snapshot.pattern.nodes, network.entries[:, 0], network.entries[:, 3])
    return graph, snapshot.pattern.free, 1 / network.admittance[:, 3]


def _with_limits(topology: tuple[Graph, int, Array], batch: Batch) -> Grid:
    ratings, nodes = batch.kernels.ratings, batch.snapshot.pattern.nodes
    min_vm, max_vm, gain, room = np.full(nodes, -np.inf), np.full(nodes, np.inf), *np.zeros((2, nodes))
    np.maximum.at(min_vm, ratings.bus_node, ratings.min_vm_pu)
    np.minimum.at(max_vm, ratings.bus_node, ratings.max_vm_pu)
    gain[ratings.source_node], room[ratings.source_node] = ratings.source_gain, ratings.source_room
    return Grid(*topology, min_vm, max_vm, gain, room)


def _flows(batch: Batch) -> Flows:
    snapshot, ratings, rows = batch.snapshot, batch.kernels.ratings, np.arange(batch.count)[:, None]
    power_mva, current_ka = batch.end_flows
    per_current = ratings.loading_per_current / ratings.max_loading[:, None]
    np.maximum.at(per_current, ratings.switch_branch, ratings.switch_per_current)
    rating_share = np.ones((batch.count, len(per_current) + 1))
    np.multiply.at(rating_share, (rows, batch.arrays.rerated), batch.arrays.rating_share)
    at_ends = current_ka[:, :-1] * (per_current / base_ka(snapshot))
    generation = np.zeros((batch.count, snapshot.pattern.nodes))
    generation[:, snapshot.network.held_nodes] = batch.field("generation").real
    return Flows(
        np.abs(batch.field("voltage")),
        generation,
        power_mva / snapshot.base_mva,
        batch.closed_branches(),
        np.maximum(at_ends[..., 0], at_ends[..., 1]) / rating_share[:, :-1],
        per_current.max(axis=1) / rating_share[:, :-1],
    )


@kernel
def _estimate(grid: Grid, flows: Flows, moves: BranchMoves, tree: Tree, excess: Array) -> None:
    for at in range(len(moves.row)):
        row = moves.row[at]
        if at == 0 or row != moves.row[at - 1]:
            _hang(grid, flows, row, tree)
        excess[at] = _after_move(grid, flows, row, tree, at, moves.closes[at], moves.opens[at])


@subroutine
def _hang(grid: Grid, flows: Flows, row: int, tree: Tree) -> None:
    """Hang the nodes from the sources along the closed branches, and find the worst of each subtree."""
    graph, done, reached = grid.graph, 0, 0
    for node in range(graph.vertices):
        tree.depth[node] = tree.parent[node] = tree.branch[node] = -1
        if node >= grid.first_source and flows.vm[row, node] > 0:
            tree.order[reached], tree.depth[node] = node, 0
            reached += 1
    while done < reached:
        node = tree.order[done]
        done += 1
        tree.worst[node, _UNDER] = grid.min_vm[node] - flows.vm[row, node]
        tree.worst[node, _OVER] = flows.vm[row, node] - grid.max_vm[node]
        tree.worst[node, _OVERLOAD] = _overload(grid, flows, row, tree, node, 0j, 0.0)
        for at in range(graph.first_edge[node], graph.first_edge[node + 1]):
            branch = graph.edges[at]
            other = across(graph, branch, node)
            if flows.is_closed[row, branch] and tree.depth[other] < 0:
                tree.parent[other], tree.branch[other], tree.depth[other] = node, branch, tree.depth[node] + 1
                tree.sent[other] = flows.power[row, branch, 0 if graph.tail[branch] == node else 1]
                tree.order[reached] = other
                reached += 1
    for at in range(reached - 1, -1, -1):
        node = tree.order[at]
        for kind in range(3 if tree.parent[node] >= 0 else 0):
            tree.worst[tree.parent[node], kind] = max(
                tree.worst[tree.parent[node], kind], tree.worst[node, kind]
            )


@inlined
def _squared(power: complex) -> float:
    return power.real**2 + power.imag**2


@inlined
def _overload(
    grid: Grid, flows: Flows, row: int, tree: Tree, node: int, change: complex, shift: float
) -> float:
    """Return the overload of a node's branch or source, after its power and sending voltage change."""
    branch = tree.branch[node]
    if branch < 0:
        return grid.source_gain[node] * (flows.generation[row, node] + change.real) - grid.source_room[node]
    squared_vm = flows.vm[row, tree.parent[node]] ** 2
    before = np.sqrt(_squared(tree.sent[node]) / squared_vm)
    after = np.sqrt(_squared(tree.sent[node] + change) / max(squared_vm + shift, 0.01))
    return flows.usage[row, branch] + flows.usage_per_current[row, branch] * (after - before) - 1.0


@inlined
def _with_loss(grid: Grid, flows: Flows, row: int, tree: Tree, node: int, change: complex) -> complex:
    """Return the change of the power that is sent to a node, given the change of what arrives there."""
    if tree.branch[node] < 0:
        return change
    growth = _squared(tree.sent[node] + change) - _squared(tree.sent[node])
    return change + grid.impedance[tree.branch[node]] * (growth / flows.vm[row, tree.parent[node]] ** 2)


@inlined
def _drop(impedance: complex, sent: complex, squared_vm: float) -> float:
    """Return the fall of the squared voltage along a branch."""
    along = impedance.real * sent.real + impedance.imag * sent.imag
    return 2 * along - _squared(impedance) * _squared(sent) / max(squared_vm, 0.01)


@inlined
def _around(
    grid: Grid, flows: Flows, row: int, tree: Tree, move: int, node: int, worst: tuple[float, float, float]
) -> tuple[float, float, float]:
    """Add a node on a path, and the subtrees off the paths that hang from it, to the worst so far."""
    graph, vm = grid.graph, flows.vm[row, node]
    rise = np.sqrt(max(vm**2 + tree.shift[node], 0.01)) - vm
    under, over, overload = grid.min_vm[node] - vm, vm - grid.max_vm[node], worst[_OVERLOAD]
    for at in range(graph.first_edge[node], graph.first_edge[node + 1]):
        other = across(graph, graph.edges[at], node)
        if tree.parent[other] == node and tree.move[other] != move:
            under, over = max(under, tree.worst[other, _UNDER]), max(over, tree.worst[other, _OVER])
            # The same power takes less current at a higher voltage, which decides near a rating.
            overload = max(overload, (1.0 + tree.worst[other, _OVERLOAD]) * vm / (vm + rise) - 1.0)
    return max(worst[_UNDER], under - rise), max(worst[_OVER], over + rise), overload


@inlined
def _after_move(grid: Grid, flows: Flows, row: int, tree: Tree, move: int, closes: int, opens: int) -> float:
    graph, top, inner, outer, moved, needed = grid.graph, -1, -1, -1, 0j, 0j
    if opens >= 0:
        top = graph.head[opens] if tree.branch[graph.head[opens]] == opens else graph.tail[opens]
        if tree.branch[top] != opens:
            return np.nan
        tree.move[top], moved = move, tree.sent[top]
    if closes >= 0:
        inner, outer = graph.tail[closes], graph.head[closes]
        if not _lies_below(tree, inner, top):
            inner, outer = outer, inner
        if not _lies_below(tree, inner, top) or tree.depth[outer] < 0 or _lies_below(tree, outer, top):
            return np.nan
        needed, node = moved, inner
        while node != top:  # these branches are fed from their other end
            tree.move[node], tree.change[node] = move, -moved
            needed += _with_loss(grid, flows, row, tree, node, -moved) + moved
            node = tree.parent[node]
        needed += grid.impedance[closes] * (_squared(needed) / flows.vm[row, outer] ** 2)
    length = _walk_up(
        grid, flows, row, tree, move, tree.parent[top] if top >= 0 else -1, -moved, outer, needed
    )
    worst = _walk_down(grid, flows, row, tree, move, length)
    if closes >= 0:
        worst = _walk_from_tie(grid, flows, row, tree, move, closes, outer, needed, top, worst)
    return _VOLTAGE_WEIGHT * (worst[_UNDER] + worst[_OVER]) + worst[_OVERLOAD]


@inlined
def _lies_below(tree: Tree, node: int, top: int) -> bool:
    while top >= 0 and tree.depth[node] > tree.depth[top]:
        node = tree.parent[node]
    return node == top


@inlined
def _walk_up(
    grid: Grid,
    flows: Flows,
    row: int,
    tree: Tree,
    move: int,
    first: int,
    change: complex,
    second: int,
    other_change: complex,
) -> int:
    """Carry the changes of power at two nodes up to the sources, and count the nodes on the way."""
    length = 0
    while first >= 0 or second >= 0:
        if first < 0 or (second >= 0 and tree.depth[second] > tree.depth[first]):
            first, change, second, other_change = second, other_change, first, change
        if first == second:
            change, second = change + other_change, -1
        change = _with_loss(grid, flows, row, tree, first, change)
        tree.path[length], tree.move[first], tree.change[first] = first, move, change
        first, length = tree.parent[first], length + 1
    return length


@inlined
def _walk_down(
    grid: Grid, flows: Flows, row: int, tree: Tree, move: int, length: int
) -> tuple[float, float, float]:
    """Shift the voltages along the paths, and return the worst of all but the subtree that moves."""
    under = over = overload = 0.0
    for source in range(grid.first_source, grid.graph.vertices):
        if tree.depth[source] == 0 and tree.move[source] != move:
            under, over = max(under, tree.worst[source, _UNDER]), max(over, tree.worst[source, _OVER])
            overload = max(overload, tree.worst[source, _OVERLOAD])
    for at in range(length - 1, -1, -1):
        node = tree.path[at]
        parent, above, tree.shift[node] = tree.parent[node], 0.0, 0.0
        if parent >= 0:
            impedance, squared_vm, above = (
                grid.impedance[tree.branch[node]],
                flows.vm[row, parent] ** 2,
                tree.shift[parent],
            )
            before = _drop(impedance, tree.sent[node], squared_vm)
            tree.shift[node] = (
                above + before - _drop(impedance, tree.sent[node] + tree.change[node], squared_vm + above)
            )
        overload = max(overload, _overload(grid, flows, row, tree, node, tree.change[node], above))
        under, over, overload = _around(grid, flows, row, tree, move, node, (under, over, overload))
    return under, over, overload


@inlined
def _walk_from_tie(
    grid: Grid,
    flows: Flows,
    row: int,
    tree: Tree,
    move: int,
    tie: int,
    outer: int,
    needed: complex,
    top: int,
    worst: tuple[float, float, float],
) -> tuple[float, float, float]:
    """Add the subtree that moves, from the tie up to its former top, to the worst so far."""
    branch, node, sent = tie, across(grid.graph, tie, outer), needed
    squared_vm = flows.vm[row, outer] ** 2 + tree.shift[outer]
    while True:
        current = np.sqrt(_squared(sent) / max(squared_vm, 0.01))
        overload = max(worst[_OVERLOAD], flows.usage_per_current[row, branch] * current - 1.0)
        squared_vm -= _drop(grid.impedance[branch], sent, squared_vm)
        tree.shift[node] = squared_vm - flows.vm[row, node] ** 2
        worst = _around(grid, flows, row, tree, move, node, (worst[_UNDER], worst[_OVER], overload))
        if node == top:
            return worst
        branch, sent, node = tree.branch[node], tree.sent[top] - tree.sent[node], tree.parent[node]

"""Lists the switching that can follow a state of a restoration: to pick up load, shed it, or transfer it.

A state is a row of the edges between switching zones that it flips, filled up with -1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .._utils.compilation import inlined, kernel, subroutine
from .supply import flip, flood
from .trees import Graph, across

# An approach closes onto a dead part that only leads on, and a parallel closes a loop for good.
PICK_UP, APPROACH, SHED, TRANSFER, PARALLEL = range(5)


class Rules(NamedTuple):
    """Holds what a restoration may do. The first four fields are by edge, and the next three by zone."""

    may_open: Array  # it may open, to shed or to transfer
    may_transfer: Array  # it may close a loop that then opens elsewhere
    may_parallel: Array  # it may close a loop for good
    key: Array  # random bits, whose exclusive or names a state
    worth: Array  # of its supply
    is_protected: Array  # it must keep its supply
    buses: Array  # how many it has
    ties: Array  # the open edges that may close


class Forest(NamedTuple):
    """Holds a depth-first tree of the zones that a state supplies. All fields but the first are by zone."""

    is_open: Array
    place: Array  # in ``order``; -1 without supply
    order: Array
    parent_edge: Array
    size: Array  # of its subtree
    low: Array  # the lowest place that its subtree reaches past its parent edge
    cursor: Array
    island: Array  # the first zone of its island without supply
    below: Array  # zones × (worth, protected zones, buses): of its subtree; for an island, (worth, ties, -)


class Successors(NamedTuple):
    """States that each follow from a parent state by one move, one a row."""

    state: Array
    operations: Array
    key: Array
    parent: Array
    kind: Array
    subject: Array  # the zone that an approach reaches
    closes: Array  # the edge that the move closes, or -1
    opens: Array
    worth: Array  # that a move picks up, sheds or transfers

    def only(self, rows: Array | slice) -> Successors:
        return Successors(*(each[rows] for each in self))


def new_forest(graph: Graph, is_open: Array) -> Forest:
    by_zone = np.zeros((7, graph.vertices), dtype=np.int64)
    return Forest(is_open.copy(), *by_zone, np.zeros((graph.vertices, 3)))  # type: ignore[call-arg]


def new_successors(count: int, slots: int) -> Successors:
    state = np.empty((count, slots), dtype=np.int64)
    return Successors(state, *np.empty((7, count), dtype=np.int64), np.empty(count))  # type: ignore[call-arg]


@kernel
def list_successors(
    graph: Graph, rules: Rules, forest: Forest, states: Array, intents: Array, most: int, out: Successors
) -> int:
    """Count the successors of at most ``most`` operations, and write as many as fit.

    A state's intents are whether to shed, whether to transfer, and the zone that an approach has just
    reached, or -1. After an approach, only the ties beyond it may close.
    """
    total = 0
    for row in range(len(states)):
        state, sheds, transfers, focus = states[row], intents[row, 0], intents[row, 1], intents[row, 2]
        flip(forest.is_open, state)
        reached = _grow(graph, rules, forest)
        _label_islands(graph, rules, forest, state)
        for at in range(len(rules.ties) + len(state)):
            tie = rules.ties[at] if at < len(rules.ties) else state[at - len(rules.ties)]
            if tie >= 0 and forest.is_open[tie] and (focus < 0 or _touches(graph, forest, tie, focus)):
                total = _close(graph, rules, forest, state, row, tie, transfers, most, out, total)
        for at in range(1, reached if sheds and focus < 0 else 0):
            zone = forest.order[at]
            if _may_cut(rules, forest, zone) and forest.below[zone, 1] == 0 and forest.below[zone, 2] > 0:
                move = -1, forest.parent_edge[zone], SHED, zone
                total = _emit(rules, forest, state, row, move, most, out, total)
        flip(forest.is_open, state)
    return total


@subroutine
def _close(
    graph: Graph,
    rules: Rules,
    forest: Forest,
    state: Array,
    row: int,
    tie: int,
    transfers: int,
    most: int,
    out: Successors,
    total: int,
) -> int:
    """Write the moves that close one tie, and return the new count of successors.

    A tie to an unsupplied island picks it up. One between supplied zones makes a loop, which opens at another
    of its edges or stays closed.
    """
    near, far = graph.tail[tie], graph.head[tie]
    if forest.place[near] < forest.place[far]:
        near, far = far, near
    if forest.place[near] < 0:
        return total
    if forest.place[far] < 0:
        worth, ties = forest.below[forest.island[far], 0], forest.below[forest.island[far], 1]
        if worth > 0 or ties > 1 or _holds(state, tie):
            kind = PICK_UP if worth > 0 or _holds(state, tie) else APPROACH
            total = _emit(rules, forest, state, row, (tie, -1, kind, far), most, out, total)
        return total
    if transfers and rules.may_parallel[tie] and not _holds(state, tie):
        total = _emit(rules, forest, state, row, (tie, -1, PARALLEL, far), most, out, total)
    while transfers and rules.may_transfer[tie] and near != far:
        if forest.place[near] < forest.place[far]:
            near, far = far, near
        if _may_cut(rules, forest, near) and forest.below[near, 2] > 0:
            move = tie, forest.parent_edge[near], TRANSFER, near
            total = _emit(rules, forest, state, row, move, most, out, total)
        near = across(graph, forest.parent_edge[near], near)
    return total


@inlined
def _may_cut(rules: Rules, forest: Forest, zone: int) -> bool:
    """Say whether a zone's parent edge may open, and is the only supply of its subtree."""
    return rules.may_open[forest.parent_edge[zone]] and forest.low[zone] >= forest.place[zone]


@inlined
def _touches(graph: Graph, forest: Forest, tie: int, top: int) -> bool:
    """Say whether a tie has an end in the subtree of a zone."""
    first, end = forest.place[top], forest.place[top] + forest.size[top]
    return first <= forest.place[graph.tail[tie]] < end or first <= forest.place[graph.head[tie]] < end


@subroutine
def _holds(state: Array, edge: int) -> bool:
    """Say whether a state flips an edge."""
    found = False
    for each in state:
        found |= each == edge
    return found


@subroutine
def _emit(
    rules: Rules,
    forest: Forest,
    state: Array,
    row: int,
    move: tuple[int, int, int, int],
    most: int,
    out: Successors,
    total: int,
) -> int:
    """Write the state after a move if it has few enough operations, and return the new count of successors.

    A move is the edge that closes, the edge that opens, its kind, and the zone that it concerns.
    """
    count, key, fits = 0, 0, total < len(out.key)
    for at in range(len(state) + 2):
        is_own = at < len(state)
        edge = state[at] if is_own else move[0] if at == len(state) else move[1]
        if edge >= 0 and not ((edge == move[0] or edge == move[1]) if is_own else _holds(state, edge)):
            if count == most:
                return total
            if fits:
                out.state[total, count] = edge
            count, key = count + 1, key ^ rules.key[edge]
    if fits:
        for slot in range(count, out.state.shape[1]):
            out.state[total, slot] = -1
        out.operations[total], out.key[total], out.parent[total] = count, key, row
        out.closes[total], out.opens[total], out.kind[total], out.subject[total] = move
        out.worth[total] = forest.below[forest.island[move[3]] if move[2] == PICK_UP else move[3], 0]
    return total + 1


@subroutine
def _grow(graph: Graph, rules: Rules, forest: Forest) -> int:
    """Walk the closed edges from the sources, and return how many zones they reach."""
    for zone in range(graph.vertices):
        forest.place[zone], forest.cursor[zone], forest.size[zone] = -1, graph.first_edge[zone], 1
        forest.below[zone, 0], forest.below[zone, 1] = rules.worth[zone], rules.is_protected[zone]
        forest.below[zone, 2] = rules.buses[zone]
    forest.place[0], forest.low[0], forest.order[0], forest.parent_edge[0] = 0, 0, 0, -1
    zone, reached = 0, 1
    while zone != 0 or forest.cursor[0] < graph.first_edge[1]:
        if forest.cursor[zone] == graph.first_edge[zone + 1]:
            above = across(graph, forest.parent_edge[zone], zone)
            forest.size[above] += forest.size[zone]
            forest.low[above] = min(forest.low[above], forest.low[zone])
            for part in range(3):
                forest.below[above, part] += forest.below[zone, part]
            zone = above
            continue
        edge = graph.edges[forest.cursor[zone]]
        forest.cursor[zone] += 1
        other = across(graph, edge, zone)
        if forest.is_open[edge] or edge == forest.parent_edge[zone]:
            continue
        if forest.place[other] >= 0:
            forest.low[zone] = min(forest.low[zone], forest.place[other])
        else:
            forest.place[other] = forest.low[other] = reached
            forest.order[reached], forest.parent_edge[other] = other, edge
            zone, reached = other, reached + 1
    return reached


@subroutine
def _label_islands(graph: Graph, rules: Rules, forest: Forest, state: Array) -> None:
    """Label each island without supply by its first zone, and sum up its worth and its ties there."""
    for zone in range(graph.vertices):
        forest.island[zone] = 0 if forest.place[zone] >= 0 else -1
    for zone in range(graph.vertices):
        if forest.island[zone] < 0:
            forest.below[zone, 1] = 0
            for at in range(1, flood(graph, forest.is_open, zone, forest.island, forest.cursor)):
                forest.below[zone, 0] += rules.worth[forest.cursor[at]]
    for at in range(len(rules.ties) + len(state)):
        tie = rules.ties[at] if at < len(rules.ties) else state[at - len(rules.ties)]
        if tie >= 0 and forest.is_open[tie]:
            for zone in (graph.tail[tie], graph.head[tie]):
                if forest.place[zone] < 0:
                    forest.below[forest.island[zone], 1] += 1

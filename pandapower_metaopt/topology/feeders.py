"""Finds which feeder supplies each bus, and how far the bus is from its source, for maps and plots."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_matrix, csgraph

from .._utils.arrays import Array, indices
from .._utils.tables import BRANCH_ENDS, SWITCHED_TABLE, Net, flags, floats, source_buses

_MESHED = 0.05  # closed loops for each bus; between distribution and transmission grids
_LOW_VOLTAGE_KV = 1.0  # the upper end of low voltage in IEC 60038


class Branches(NamedTuple):
    """Holds all elements that join two buses, in service or not. Their ends are places in ``net.bus``."""

    table: Array
    row: Array
    tail: Array
    head: Array
    length_km: Array
    is_closed: Array


class SupplyTree(NamedTuple):
    """Holds the path by which each bus is reached from a source."""

    order: list[int]  # the buses that it reaches: depth first, the longest way first
    parent: list[int]  # by bus; -1 at a root
    branch: list[int]  # to the parent


class Feeders(NamedTuple):
    """Holds the feeder of each bus, and its distance from the source."""

    tree: SupplyTree
    first_line: Array  # by bus: the branch at the head of its feeder; -1 in a substation, or without supply
    distance_km: Array  # NaN without supply
    is_meshed: bool  # so much that feeders mean little


def branches_of(net: Net) -> Branches:
    """Return the net's branches and bus-bus switches, with whether each conducts."""
    opened, parts = net.switch[~flags(net.switch, "closed", True)], list[Any]()
    cuts = set(zip(opened.et.map(SWITCHED_TABLE), opened.element, opened.bus, strict=True))
    for table, (first, *others) in (BRANCH_ENDS | {"switch": ("bus", "element")}).items():
        frame = net.switch[net.switch.et == "b"] if table == "switch" else net.get(table, ())
        for other in others if len(frame) or table == "line" else ():
            ends = [frame[end].tolist() for end in (first, other)]
            is_closed = flags(frame, "closed" if table == "switch" else "in_service", True)
            for buses in ends:
                is_cut = [(table, row, bus) in cuts for row, bus in zip(frame.index, buses, strict=True)]
                is_closed &= ~np.array(is_cut, dtype=bool)
            places = map(net.bus.index.get_indexer, ends)
            length_km = floats(frame, "length_km", 0.0)
            parts.append((np.full(len(frame), table), indices(frame.index), *places, length_km, is_closed))
    branches, is_on = (
        Branches(*map(np.concatenate, zip(*parts, strict=True))),
        flags(net.bus, "in_service", 1),
    )
    return branches._replace(is_closed=branches.is_closed & is_on[branches.tail] & is_on[branches.head])


def supply_tree(buses: int, branches: Branches, weight: Array, roots: Any) -> SupplyTree:
    """Return the paths of least weight from the roots, along the branches whose weight is finite."""
    usable = np.flatnonzero(np.isfinite(weight))
    usable = usable[np.argsort(-weight[usable], kind="stable")]
    pairs = np.sort(np.column_stack([branches.tail, branches.head])[usable])
    lightest = dict(zip(map(tuple, pairs.tolist()), usable.tolist(), strict=True))
    ends = np.array(list(lightest), dtype=np.int32).reshape(-1, 2).T
    graph = coo_matrix((weight[list(lightest.values())] + 1e-9, tuple(ends)), (buses, buses))
    roots, parent, order = sorted(set(roots)), [-1] * buses, list[int]()
    if roots:
        parent = csgraph.dijkstra(graph, False, roots, True, min_only=True)[1].clip(-1).tolist()
    children: list[list[int]] = [[] for _ in range(buses + 1)]
    for bus, above in enumerate(parent):
        children[above].append(bus)
    height, downwards = [0] * (buses + 1), list(roots)
    for bus in downwards:
        downwards += children[bus]
    for bus in reversed(downwards):
        height[parent[bus]] = max(height[parent[bus]], height[bus] + 1)
    stack = roots[::-1]
    while stack:
        order.append(bus := stack.pop())
        stack += sorted(children[bus], key=height.__getitem__)
    branch = [lightest.get((min(bus, above), max(bus, above)), -1) for bus, above in enumerate(parent)]
    return SupplyTree(order, parent, branch)


def feeders_of(net: Net, branches: Branches) -> Feeders:
    """Return the feeders. One begins with a line out of a substation, and includes the LV grids on it."""
    weight, sources = np.where(branches.is_closed, branches.length_km, np.inf), source_buses(net)
    tree = supply_tree(len(net.bus), branches, weight, net.bus.index.get_indexer(sources).tolist())
    first_line, distance_km = [-1] * len(net.bus), [np.nan] * len(net.bus)
    vn_kv, table, length_km = net.bus.vn_kv.tolist(), branches.table.tolist(), branches.length_km.tolist()
    for bus in tree.order:
        above, branch = tree.parent[bus], tree.branch[bus]
        distance_km[bus] = 0.0 if above < 0 else distance_km[above] + length_km[branch]
        if above < 0 or (table[branch].startswith("trafo") and _LOW_VOLTAGE_KV < vn_kv[bus] < vn_kv[above]):
            continue
        first_line[bus] = branch if first_line[above] < 0 and table[branch] == "line" else first_line[above]
    parent, is_live = np.array(tree.parent), np.isfinite(distance_km)[branches.tail] & branches.is_closed
    is_in_tree = (parent[branches.tail] == branches.head) | (parent[branches.head] == branches.tail)
    loops = (is_live & ~is_in_tree & (branches.table == "line")).sum()
    return Feeders(tree, indices(first_line), np.array(distance_km), bool(loops > _MESHED * len(net.bus)))

"""Works out where to draw each bus and branch.

Many nets have coordinates for only some buses, or for none. Missing ones are filled in from their neighbours,
and a net with too few is drawn as its tree of supply.
"""

from __future__ import annotations

import itertools
import json
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_matrix, csgraph
from scipy.sparse.linalg import splu

from ..._utils.arrays import Array
from ..._utils.tables import Net, source_buses
from ...topology.feeders import Branches, SupplyTree, supply_tree

SIZE = 1000.0  # the length of a layout's longer side
_LEAST_KNOWN = 0.05  # a judgement: with coordinates for a smaller share of buses, a map is mostly made up
_STANDBY_BUSES = 2  # a source that supplies no more buses than this is a standby, and drawn at its tie
_FAN = 0.9  # radians between the spurs that leave one bus


class Layout(NamedTuple):
    """Holds the positions of the buses and the routes of the branches, as complex numbers ``x + jy``."""

    buses: Array
    routes: dict[int, Array]  # by branch, from its tail to its head, where it is not straight
    note: str  # says which positions are made up

    @property
    def is_schematic(self) -> bool:
        return self.note == _SCHEMATIC


_SCHEMATIC = "The net has too few coordinates for a map, so this is its tree of supply."


def layout_of(net: Net, branches: Branches) -> Layout:
    """Return a layout from the net's own coordinates or, if it has too few, from its tree of supply."""
    points = np.array([_points(geo)[0] for geo in net.bus.get("geo", [None] * len(net.bus))])
    is_known = np.isfinite(points)
    note = ""
    if len(set(points[is_known])) < 2 or is_known.mean() < _LEAST_KNOWN:
        return _as_tree(net, branches)
    routes = _routes(net, branches, points)
    known = points[is_known]
    # A degree of longitude is shorter than one of latitude.
    squeeze = np.cos(np.radians(known.imag.mean())) if _are_degrees(known) else 1.0
    if not is_known.all():
        points = _filled(points, branches)
        note = f"Buses without coordinates ({(~is_known).sum():,}) are drawn near their neighbours."
    corner = points.real.min() + 1j * points.imag.min()
    scale = SIZE / max(np.ptp(points.real) * squeeze, np.ptp(points.imag))

    def fitted(each: Array) -> Array:
        return ((each - corner).real * squeeze + 1j * (each - corner).imag) * scale

    return Layout(fitted(points), {branch: fitted(route) for branch, route in routes.items()}, note)


def _are_degrees(points: Array) -> bool:
    """Say whether points are longitudes and latitudes, which a net does not record.

    Metres are too large for that, and a sketch lies around its origin. A real grid that is as near to 0°, 0°
    as it is wide lies by the equator, where both kinds of degree are about equally long.
    """
    x, y = points.real, points.imag
    middle = complex(x.min() + x.max(), y.min() + y.max()) / 2
    return bool(np.abs(x).max() <= 360 and np.abs(y).max() < 80 and abs(middle) > max(np.ptp(x), np.ptp(y)))


def _points(geo: Any) -> Array:
    """Return the points of a GeoJSON point or line, or one NaN for anything else."""
    try:
        given = np.array((json.loads(geo) if isinstance(geo, str) else geo)["coordinates"], float, ndmin=2)
        if given.ndim == 2 and np.isfinite(given[:, :2]).all():
            return given[:, 0] + 1j * given[:, 1]
    except (TypeError, ValueError, KeyError, IndexError):
        pass
    return np.array([np.nan], dtype=complex)


def _routes(net: Net, branches: Branches, points: Array) -> dict[int, Array]:
    """Return the lines' own routes by branch, where they do join their buses.

    Lines come first among the branches, so a line's position is also its branch's.
    """
    routes = {}
    for branch, geo in enumerate(net.line.get("geo", ())):
        if geo is not None and len(route := _points(geo)) > 2:
            tail, head = points[branches.tail[branch]], points[branches.head[branch]]
            route = min(route, route[::-1], key=lambda each: abs(each[0] - tail) + abs(each[-1] - head))
            if abs(route[0] - tail) + abs(route[-1] - head) <= np.abs(np.diff(route)).sum():
                routes[branch] = np.concatenate([[tail], route, [head]])
    return routes


def _forest(buses: int, branches: Branches, roots: list[int]) -> SupplyTree:
    """Return trees that reach every bus from the roots, along closed branches wherever they can.

    A part of the grid that has none of the roots gets one of its own.
    """
    joins = coo_matrix((np.ones(len(branches.tail)), (branches.tail, branches.head)), (buses, buses))
    part = csgraph.connected_components(joins, False)[1]
    firsts = np.unique(part, return_index=True)[1]
    roots = roots + firsts[~np.isin(part[firsts], part[roots])].tolist()
    return supply_tree(buses, branches, np.where(branches.is_closed, 1.0, buses), roots)


def _filled(points: Array, branches: Branches) -> Array:
    """Return the points, with a position for each bus that has none.

    Such a bus lies at the mean of its neighbours. A spur, which that would fold into one point, fans out
    instead. An island without any coordinates goes beneath the map.
    """
    points = points.copy()
    count = len(points)
    is_known = np.isfinite(points)
    known = points[is_known]
    lengths = np.abs(points[branches.tail] - points[branches.head])
    width = max(np.ptp(known.real), np.ptp(known.imag))
    step = float(np.median(lengths[lengths > 0])) / 2 if (lengths > 0).any() else width / 20
    tree = _forest(count, branches, np.flatnonzero(is_known).tolist())
    islands = [bus for bus in tree.order if tree.parent[bus] < 0 and not is_known[bus]]
    below = known.real.min() + 1j * (known.imag.min() - width / 15)
    points[islands] = below + width * (np.arange(len(islands)) + 0.5) / max(1, len(islands))
    is_free = np.isnan(points)
    means = points.copy()
    if is_free.any():
        joins = coo_matrix((np.ones(len(lengths)), (branches.tail, branches.head)), (count, count)).tocsr()
        grid = csgraph.laplacian(joins + joins.T).tocsr()[is_free].astype(complex)
        offsets = grid[:, ~is_free] @ (points[~is_free] - below)
        means[is_free] = below - splu(grid[:, is_free].tocsc()).solve(offsets)
    angle, spurs = np.zeros(count), Counter[int]()
    for bus in (bus for bus in tree.order if is_free[bus]):
        above = tree.parent[bus]
        points[bus] = means[bus]
        if abs(means[bus] - means[above]) < 1e-3 * step:
            angle[bus] = (angle[above] or -_FAN) + _FAN * spurs[above]
            spurs[above] += 1
            points[bus] = points[above] + step * np.exp(1j * angle[bus])
    return points


def _as_tree(net: Net, branches: Branches) -> Layout:
    """Return a schematic layout in which the distance from the source, in branches, runs to the right.

    The longest branch of the tree below a bus carries on in its row, and the others drop to free rows.
    """
    count, closed = len(net.bus), branches.is_closed
    joins = coo_matrix(
        (np.ones(closed.sum()), (branches.tail[closed], branches.head[closed])), (count, count)
    )
    part = csgraph.connected_components(joins, False)[1]
    sources = net.bus.index.get_indexer(source_buses(net))
    supplying = sources[np.bincount(part)[part[sources]] > _STANDBY_BUSES]
    tree = _forest(count, branches, (supplying if len(supplying) else sources).tolist())
    runs: list[list[int]] = []  # chains of buses, each of which is drawn in one row
    for last, bus in itertools.pairwise([-2, *tree.order]):
        if tree.parent[bus] != last:
            runs.append([])
        runs[-1].append(bus)
    depth, row, lowest = np.zeros((3, count + 1), dtype=int)  # the last is by depth: the lowest row in use
    for run in runs:
        above = tree.parent[run[0]]
        first = depth[above] + 1 if above >= 0 else 0
        depth[run] = first + np.arange(len(run))
        beneath = slice(first, first + len(run) + 1)
        row[run] = 1 + (max(row[above], lowest[beneath].max()) if above >= 0 else lowest.max())
        lowest[first : first + len(run)] = row[run[0]]
    rows = row.max()
    points = SIZE * (depth / max(1, depth.max()) + 1j * min(0.7, rows / 25) * (rows - row) / max(1, rows - 1))
    routes = {}
    for bus, above in ((run[0], tree.parent[run[0]]) for run in runs if tree.parent[run[0]] >= 0):
        elbow = np.array([points[above], points[above].real + 1j * points[bus].imag, points[bus]])
        routes[tree.branch[bus]] = elbow if branches.tail[tree.branch[bus]] == above else elbow[::-1]
    return Layout(points[:-1], routes, _SCHEMATIC)

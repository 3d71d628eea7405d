"""Chooses the buses at which units may be placed, and finds the neighbours of each for a local search."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, Literal, TypeAlias

import numpy as np

from ..._utils.arguments import Indices, rows
from ..._utils.arrays import Array, indices
from ..._utils.errors import MetaoptError, listing
from ..._utils.tables import Net
from ...topology.wiring import Wiring
from ..base import ABSENT
from .sensitivity import loss_sensitivity

Buses: TypeAlias = Indices | Literal["all", "sensitivity"]
_NEARBY = 6  # a judgement: a few buses each way along a feeder, which keeps a small neighbourhood quick


class Sites:
    """Lists the candidate buses depth first from the sources, so that close numbers are close buses."""

    def __init__(self, net: Net, buses: Any, count: int, factor: str, useless: list[int]) -> None:
        """Choose the sites that the argument ``buses`` asks for, which must be enough for ``count`` units.

        ``factor`` is the column of :func:`loss_sensitivity` that ranks them for ``"sensitivity"``. A busbar
        with a ``useless`` bus is left out, and any other takes one unit, unless its buses are named.
        """
        self.notes: list[str] = []
        wiring = Wiring(net)
        supplied = wiring.supplied_buses()
        is_barred = np.isin(wiring.busbars(supplied), wiring.busbars(supplied.intersection(useless)))
        sensible = {bus for bus, barred in zip(supplied, is_barred, strict=True) if not barred}
        busbar_of = dict(zip(supplied, wiring.busbars(supplied).tolist(), strict=True))
        if buses is None or (isinstance(buses, str) and buses == "all"):
            chosen = sensible
        elif not isinstance(buses, str):
            chosen = set(rows("buses", buses, net, "bus"))
            busbar_of = wiring.vertex
            if unsupplied := sorted(chosen - supplied):
                raise MetaoptError(
                    f"buses names bus {listing(unsupplied)}, which has no supply. Leave it out."
                )
        elif buses == "sensitivity":
            chosen = self._most_sensitive(net, {bus: busbar_of[bus] for bus in sensible}, count, factor)
        else:
            raise MetaoptError(f'buses must be indices of net.bus or "sensitivity", not {buses!r}.')
        if count > (room := len({busbar_of[bus] for bus in chosen})):
            raise MetaoptError(
                f"count is {count}, but there are {room} candidate buses and each takes one unit. "
                "Lower count, or name more buses."
            )
        adjacent = _adjacency(wiring)
        bus_at = {wiring.vertex[bus]: bus for bus in chosen}
        vertices = [vertex for vertex in _depth_first(adjacent, wiring.sources) if vertex in bus_at]
        self.buses = indices([bus_at[vertex] for vertex in vertices])
        self.nearby = _nearby(adjacent, vertices)
        self._busbar = indices([*(busbar_of[bus] for bus in self.buses), ABSENT])

    def __len__(self) -> int:
        return len(self.buses)

    def busbars(self, sites: Array) -> Array:
        """Return a label for each site, which is equal for those that take only one unit between them."""
        return self._busbar[indices(sites)]

    def apart_from(self, taken: Array, sites: Array) -> Array:
        """Return those of the ``sites`` that share no busbar with a ``taken`` one."""
        return sites[~np.isin(self.busbars(sites), self.busbars(taken))]

    def _most_sensitive(self, net: Net, busbar_of: dict[int, int], count: int, factor: str) -> set[int]:
        """Return the ``count`` buses with the highest factor, taking those with a weak voltage first."""
        table = loss_sensitivity(net).sort_values(["weak", factor], ascending=False, kind="stable")
        top = table.assign(busbar=table.bus.map(busbar_of)).dropna(subset="busbar")
        top = top.drop_duplicates("busbar").head(count)
        if not top.weak.all():
            self.notes.append(
                "Too few buses pass the voltage filter, so the most sensitive others were added."
            )
        return set(top.bus.tolist())


def _adjacency(wiring: Wiring) -> dict[int, list[int]]:
    """Return the neighbours of each vertex across closed connections."""
    adjacent = defaultdict(list)
    for a, b in sorted(sorted(each.ends) for each in wiring.connections if each.is_closed):
        adjacent[a].append(b)
        adjacent[b].append(a)
    return adjacent


def _depth_first(adjacent: dict[int, list[int]], roots: list[int]) -> dict[int, None]:
    """Return the vertices that the roots reach, in depth-first order, as the keys of a dict."""
    visited: dict[int, None] = {}
    stack = roots[::-1]
    while stack:
        if (vertex := stack.pop()) not in visited:
            visited[vertex] = None
            stack += adjacent[vertex][::-1]
    return visited


def _nearby(adjacent: dict[int, list[int]], vertices: list[int]) -> Array:
    """Return for each site the sites that are the fewest branches away, repeated to fill its row."""
    site_at = {vertex: site for site, vertex in enumerate(vertices)}
    table = []
    for start in vertices:
        queue = [start]
        seen = {start}
        found: list[int] = []
        for vertex in queue:
            fresh = [other for other in dict.fromkeys(adjacent[vertex]) if other not in seen]
            seen.update(fresh)
            queue += fresh
            found += [site_at[other] for other in fresh if other in site_at]
            if len(found) >= _NEARBY:
                break
        table.append(np.resize(found or [site_at[start]], _NEARBY))
    return indices(table)

"""Which switches and lines may move."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..arguments import rows
from ..arrays import Array
from ..elements.consumers import CONSUMER_TABLES
from ..errors import MetaoptError, listing
from ..tables import Net, active, buses_of, floats
from .wiring import GRID, Connection, Wiring

Flippable = set[tuple[str, int]]


def movable_cells(
    net: Net, wiring: Wiring, switches: Any, lines: Any, is_cut_off: Array
) -> tuple[Flippable, list[str]]:
    """The cells that a study may flip, and notes on those that the default rules keep.

    An open coupler may close where it leads to a vertex that an outage has cut off.
    """
    controllable = floats(net.switch, "controllable")
    usual: Flippable = set()
    if switches is None:
        usual |= _cells("switch", net.switch.index[net.switch.et.isin(["l", "b"]) & np.isnan(controllable)])
        named = _cells("switch", net.switch.index[controllable > 0])
    else:
        named = _named("switches", switches, net, "switch", net.switch.index[controllable != 0])
    if lines is not None:
        named |= _named("lines", lines, net, "line", net.line.index)
    elif switches is None and not (net.switch.et == "l").any():
        usual |= _cells("line", net.line.index)

    notes = []
    ties = (each for each in wiring.connections if each.table == "switch" and not each.is_closed)
    needed = _cells("switch", [each.row for each in ties if is_cut_off[list(each.ends)].any()])
    if couplers := usual & _substation_couplers(wiring) - needed:
        usual -= couplers
        notes.append(f"The couplers of a supplying substation stay ({_told(couplers)}) unless you name them.")
    if meshed := usual & _meshed_upper_levels(net, wiring, usual):
        usual -= meshed
        notes.append(f"A meshed level that feeds a lower one stays ({_told(meshed)}) unless you name them.")
    # A line with a UPFC stays closed.
    carrying = set(active(net, "upfc").get("line", []))
    held = [each.cells for each in wiring.connections if each.table == "line" and each.row in carrying]
    return (usual | named).difference(*held), notes


def _cells(table: str, index: Any) -> Flippable:
    return {(table, int(row)) for row in index}


def _named(argument: str, value: Any, net: Net, table: str, everything: Any) -> Flippable:
    if isinstance(value, str) and value != "all":
        raise MetaoptError(f'{argument} must be indices of net.{table} or "all", not {value!r}.')
    return _cells(table, everything if isinstance(value, str) else rows(argument, value, net, table))


def _told(cells: Flippable) -> str:
    tables = sorted({table for table, _ in cells})
    return "; ".join(
        f"{name} {listing(sorted(row for table, row in cells if table == name))}" for name in tables
    )


def _infeeds(wiring: Wiring) -> set[int]:
    return {*wiring.sources, *(each.ends[1] for each in wiring.connections if each.is_transformer)}


def _substation_couplers(wiring: Wiring) -> Flippable:
    """The bus-bus switches of stations with an infeed or several transformers, their feeder bays aside."""
    switches = [each for each in wiring.connections if each.table == "switch"]
    station = wiring.groups(switches)
    terminals = {end for each in wiring.connections if each.is_transformer for end in each.ends}
    supplying = {station[vertex] for vertex in _infeeds(wiring)}
    supplying |= {label for label, count in Counter(station[list(terminals)]).items() if count > 1}
    inside = [each for each in switches if station[each.ends[0]] in supplying]
    bays = _feeder_bays(wiring, inside, terminals | set(wiring.sources))
    return _cells("switch", {each.row for each in inside} - bays)


def _feeder_bays(wiring: Wiring, switches: list[Connection], terminals: set[int]) -> set[int]:
    """The switches behind which lies one line and nothing that supplies."""
    lines = Counter(end for each in wiring.connections if each.table == "line" for end in each.ends)
    at: dict[int, set[Connection]] = defaultdict(set)
    for switch in switches:
        for end in switch.ends:
            at[end].add(switch)
    bays, waiting = set(), list(at)
    while waiting:
        vertex = waiting.pop()
        if len(at[vertex]) == 1 and vertex not in terminals and lines[vertex] <= 1:
            switch = at[vertex].pop()
            other = sum(switch.ends) - vertex
            at[other].discard(switch)
            lines[other] += lines[vertex]
            bays.add(switch.row)
            waiting.append(other)
    return bays


def _meshed_upper_levels(net: Net, wiring: Wiring, movable: Flippable) -> Flippable:
    """The cells of each voltage level that feeds a lower one and has a loop that a switch could open."""
    within = [each for each in wiring.connections if not each.is_transformer]
    level = wiring.groups(within)
    transformers = [each.ends for each in wiring.connections if each.is_transformer and each.is_closed]
    # A generator's step-up transformer feeds nothing.
    takers = [wiring.vertex.get(bus, GRID) for bus in buses_of(net, CONSUMER_TABLES)]
    taking = set(level[[*takers, *(upper for upper, _ in transformers)]])
    feeding = {level[upper] for upper, lower in transformers if level[lower] in taking}
    closed = [each for each in within if each.is_closed and level[each.ends[0]] in feeding]
    can_open = {each: any(contact.cell in movable for contact in each.contacts) for each in closed}
    section = wiring.groups((each for each in closed if not can_open[each]), _infeeds(wiring))
    joined, meshed = DisjointSet(set(section)), set()
    for each in closed:
        if can_open[each] and not joined.merge(*section[list(each.ends)]):
            meshed.add(level[each.ends[0]])
    return {contact.cell for each in within if level[each.ends[0]] in meshed for contact in each.contacts}

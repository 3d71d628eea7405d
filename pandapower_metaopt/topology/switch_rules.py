"""Decides which switches and lines a study may move, and which branches isolate themselves."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from .._utils.arguments import rows
from .._utils.errors import MetaoptError, listing
from .._utils.tables import SWITCHED_TABLE, Net, active, buses_of, flags, floats
from ..elements.changes import Change
from ..elements.consumers import CONSUMER_TABLES
from .switch_types import needless_disconnectors
from .wiring import GRID, Connection, Flippable, Wiring

# The key under which a net lists the candidates of a reinforcement. No switching puts them into service.
DRAWN_BRANCHES = "_drawn_branches"
FEW_SWITCHES = (
    "Most lines have no switch between them and their source, so the net seems to leave its switches out. "
    "Each branch is taken to have switches of its own, which isolate it when it fails."
)


class _StationSwitches(NamedTuple):
    couplers: Flippable
    feeder_bays: Flippable


def movable_cells(net: Net, wiring: Wiring, switches: Any, lines: Any) -> tuple[Flippable, list[str]]:
    """Return the switches and lines that a study may move, and notes on those that stay by default."""
    controllable = floats(net.switch, "controllable")
    usual: Flippable = set()
    if switches is None:
        usual |= _cells("switch", net.switch.index[net.switch.et.isin(["l", "b"]) & np.isnan(controllable)])
        named = _cells("switch", net.switch.index[controllable > 0])
    else:
        named = _named("switches", switches, net, "switch", net.switch.index[controllable != 0])
    if lines is not None:
        named |= _named("lines", lines, net, "line", net.line.index)
    elif switches is None and lines_are_switches(net, wiring):
        usual |= _cells("line", net.line.index)

    notes = []
    if couplers := usual & _station_switches(wiring).couplers:
        usual -= couplers
        notes.append(
            f"The couplers of a supplying substation stay ({_listed(couplers)}) unless you name them."
        )
    if meshed := usual & _meshed_upper_levels(net, wiring, usual):
        usual -= meshed
        notes.append(f"A meshed level that feeds a lower one stays ({_listed(meshed)}) unless you name them.")
    # A line with a UPFC stays closed.
    carrying = set(active(net, "upfc").get("line", []))
    held = [each.cells for each in wiring.connections if each.table == "line" and each.row in carrying]
    movable = (usual | named).difference(*held, net.get(DRAWN_BRANCHES, ()))
    return movable - needless_disconnectors(net, wiring, movable), notes


def lines_are_switches(net: Net, wiring: Wiring) -> bool:
    """Say whether the net models its feeders' switches by ``line.in_service``, as the papers' do."""
    if not len(net.switch) or (net.switch.et == "l").any():
        return not len(net.switch)
    couplers, bays = _station_switches(wiring)
    if _cells("switch", net.switch.index[net.switch.et == "b"]) - couplers - bays:
        return False  # a node-breaker net
    if not net.line.in_service.all():
        return all(net.switch.closed.at[row] for _, row in bays)
    section = wiring.groups(
        (each for each in wiring.connections if each.table != "line" and each.is_closed), wiring.sources
    )
    joined, lines = DisjointSet(set(section)), (each for each in wiring.connections if each.table == "line")
    return not bays and not all(joined.merge(*section[list(each.ends)]) for each in lines)


def self_switching_branches(net: Net, wiring: Wiring, lines: Any) -> Flippable:
    """Return the branches whose own switches are not modelled. A fault on one takes out nothing else."""
    named = set() if lines is None else _named("lines", lines, net, "line", net.line.index)
    named |= _in_switchless_loops(wiring)
    if lines_are_switches(net, wiring):
        named |= _cells("line", net.line.index)
    elif has_few_switches(net, wiring):
        return named | _not_switched_at_each_end(wiring)
    elif (
        _cells("switch", net.switch.index[net.switch.et.isin(["l", "b"])])
        - _station_switches(wiring).couplers
    ):
        return named
    others = (each for each in wiring.connections if each.table not in ("line", "switch"))
    has_switch = {each[:2]: False for each in others} | {
        each[:2]: True for each in wiring.connections if each.contacts
    }
    return named | {cell for cell, has in has_switch.items() if not has}


def left_out_switches_note(net: Net, wiring: Wiring) -> str:
    """Return a note if the net models some switches but is taken to leave others out, else an empty text."""
    if has_few_switches(net, wiring):
        return FEW_SWITCHES
    if not lines_are_switches(net, wiring) and (in_loops := _in_switchless_loops(wiring)):
        return (
            f"Branches without a switch run in parallel or in a loop ({_listed(in_loops)}). Each is taken to "
            "have breakers of its own."
        )
    return ""


def _in_switchless_loops(wiring: Wiring) -> Flippable:
    """Return the branches without a switch that run in parallel, or that form a loop through an infeed.

    Such redundancy serves only if each branch can be switched off alone, so its breakers must be left out.
    """
    closed = [each for each in wiring.connections if each.is_closed]
    solid = [each for each in closed if each.table != "switch" and not _switched_ends(each)]
    if len(solid) < 2:
        return set()
    busbar = wiring.groups((each for each in closed if each.table == "switch"), wiring.sources).tolist()
    between = defaultdict(list)
    for each in solid:
        between[tuple(sorted(busbar[end] for end in each.ends))].append(each[:2])
    looped = [ends for ends, cells in between.items() if len(cells) > 1]
    joined = DisjointSet(set(busbar))
    if sum(joined.merge(*ends) for ends in between) < len(between):  # some close a loop
        graph, fed = nx.Graph(list(between)), {joined[busbar[vertex]] for vertex in _infeeds(wiring)}
        bridges = {tuple(sorted(ends)) for ends in nx.bridges(graph)}
        looped += [ends for ends in between if ends not in bridges and joined[ends[0]] in fed]
    return {cell for ends in looped for cell in between[ends]}


def has_few_switches(net: Net, wiring: Wiring) -> bool:
    """Say whether the net has some switches, but has clearly left out those of its lines.

    That is so where two thirds of the lines or more lie in a switching zone with the source or the
    transformer that feeds them, since no grid is built to lose all that with each fault.
    """
    lines = [each for each in wiring.connections if each.table == "line" and each.contacts[-1].is_closed]
    if not lines or lines_are_switches(net, wiring):
        return False
    solid = [
        each
        for each in wiring.connections
        if each.table != "switch" and each.is_closed and not _switched_ends(each)
    ]
    zone, level = wiring.groups(solid), wiring.groups(each for each in solid if not each.is_transformer)
    low_sides = [
        each.ends[1] for each in wiring.connections if each.is_transformer and 1 not in _switched_ends(each)
    ]
    is_fed = np.isin(zone, zone[wiring.sources]) | np.isin(level, level[low_sides])
    fed_ends = [[is_fed[each.ends[end]] for end in {0, 1} - _switched_ends(each)] for each in lines]
    in_fed_zone = sum(
        any(ends) if each.is_closed else is_fed[list(each.ends)].all()  # a tie counts if it joins such zones
        for each, ends in zip(lines, fed_ends, strict=True)
    )
    return bool(3 * in_fed_zone >= 2 * len(lines))


def _switched_ends(connection: Connection) -> set[int]:
    return {contact.end for contact in connection.contacts if contact.end is not None}


def _not_switched_at_each_end(wiring: Wiring) -> Flippable:
    """Return the branches that have an end without a switch. The star point of a transformer is no end."""
    needed = {"trafo3w": 1}
    return {
        each[:2]
        for each in wiring.connections
        if each.table != "switch" and len(_switched_ends(each)) < needed.get(each.table, 2)
    }


def reserve_switches(net: Net, switches: Any) -> Flippable:
    """Return the open switches that a restoration may close, even if a reconfiguration would not."""
    is_free = ~net.switch.closed & flags(net.switch, "controllable", True)
    return _cells("switch", net.switch.index[is_free]) if switches is None else set()


def closings_of(net: Net, branches: Collection[tuple[str, int]]) -> list[Change]:
    """Return the changes that close the open switches of some branches."""
    opened = net.switch[~net.switch.closed]
    return [
        Change("switch", int(row), "closed", True)
        for row, kind, element in zip(opened.index, opened.et, opened.element, strict=True)
        if (SWITCHED_TABLE.get(kind), element) in branches
    ]


def standby_transformers(net: Net, wiring: Wiring) -> Flippable:
    """Return the open transformers that would run beside a closed one of the same vector group."""
    trafos = [each for each in wiring.connections if each.table == "trafo"]
    if all(each.is_closed for each in trafos):
        return set()
    busbar = wiring.groups(each for each in wiring.connections if each.table == "switch" and each.is_closed)
    place = {
        each.row: (*busbar[list(each.ends)], net.trafo.shift_degree.at[each.row] % 360) for each in trafos
    }
    on_duty = {place[each.row] for each in trafos if each.is_closed}
    return _cells("trafo", [each.row for each in trafos if not each.is_closed and place[each.row] in on_duty])


def _cells(table: str, index: Any) -> Flippable:
    return {(table, int(row)) for row in index}


def _named(argument: str, value: Any, net: Net, table: str, everything: Any) -> Flippable:
    """Return the cells that an argument names by their indices, or all of them for ``"all"``."""
    if isinstance(value, str) and value != "all":
        raise MetaoptError(f'{argument} must be indices of net.{table} or "all", not {value!r}.')
    return _cells(table, everything if isinstance(value, str) else rows(argument, value, net, table))


def _listed(cells: Flippable) -> str:
    """Return some cells in words, table by table."""
    tables = sorted({table for table, _ in cells})
    return "; ".join(
        f"{name} {listing(sorted(row for table, row in cells if table == name))}" for name in tables
    )


def _infeeds(wiring: Wiring, without: Collection[tuple[str, int]] = ()) -> set[int]:
    """Return the vertices at which a source or the low side of a transformer feeds in."""
    transformers = (each for each in wiring.connections if each.is_transformer and each[:2] not in without)
    return {*wiring.sources, *(each.ends[1] for each in transformers)}


def _station_switches(wiring: Wiring) -> _StationSwitches:
    """Return the bus-bus switches of the stations that have an infeed or several transformers."""
    switches = [each for each in wiring.connections if each.table == "switch"]
    station = wiring.groups(switches)
    terminals = {end for each in wiring.connections if each.is_transformer for end in each.ends}
    supplying = {station[vertex] for vertex in _infeeds(wiring)}
    supplying |= {label for label, count in Counter(station[list(terminals)]).items() if count > 1}
    inside = [each for each in switches if station[each.ends[0]] in supplying]
    bays = _feeder_bays(wiring, inside, terminals | set(wiring.sources))
    return _StationSwitches(_cells("switch", {each.row for each in inside} - bays), _cells("switch", bays))


def _feeder_bays(wiring: Wiring, switches: list[Connection], terminals: set[int]) -> set[int]:
    """Return those of some bus-bus switches behind which lies one line, and nothing that supplies."""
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
    """Return the cells of each voltage level that feeds a lower one, and has a loop that could open.

    A loop that only a candidate of a reinforcement closes does not make a level meshed.
    """
    drawn = net.get(DRAWN_BRANCHES, ())
    within = [each for each in wiring.connections if not each.is_transformer]
    level = wiring.groups(within)
    transformers = [each.ends for each in wiring.connections if each.is_transformer and each.is_closed]
    # A generator's step-up transformer feeds nothing.
    takers = [wiring.vertex.get(bus, GRID) for bus in buses_of(net, CONSUMER_TABLES)]
    taking = set(level[[*takers, *(upper for upper, _ in transformers)]])
    feeding = {level[upper] for upper, lower in transformers if level[lower] in taking}
    existing = [each for each in within if each[:2] not in drawn]
    closed = [each for each in existing if each.is_closed and level[each.ends[0]] in feeding]
    can_open = {each: any(contact.cell in movable for contact in each.contacts) for each in closed}
    section = wiring.groups((each for each in closed if not can_open[each]), _infeeds(wiring, drawn))
    joined, meshed = DisjointSet(set(section)), set()
    for each in closed:
        if can_open[each] and not joined.merge(*section[list(each.ends)]):
            meshed.add(level[each.ends[0]])
    return {contact.cell for each in within if level[each.ends[0]] in meshed for contact in each.contacts}

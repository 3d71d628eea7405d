"""Works out the state before a fault, for a net that is given after protection or an operator has acted."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from .._utils.arrays import Array
from .._utils.tables import BRANCH_ENDS, Net
from ..elements.changes import Change
from .switch_types import switch_types
from .wiring import GRID, Connection
from .zones import Edge, Zones


def undoing_isolation(
    given: Net, zones: Zones, failed: Collection[tuple[str, int]], boundary: Sequence[Edge]
) -> list[Change]:
    """Return the changes that put the failed elements back under voltage without closing a loop.

    ``zones`` are those of the net with these elements in service. Of several ways to feed them, one through a
    breaker is taken.
    """
    wiring, types = zones.wiring, switch_types(given)
    is_out = {cell for cell in failed if not given[cell[0]].in_service.at[cell[1]]}
    conducts = {each for each in wiring.connections if each.is_closed and each[:2] not in is_out}
    group, hops = wiring.groups(conducts, wiring.sources), wiring.hops()
    joined = DisjointSet(set(group))
    changes = [Change(*cell, "in_service", True) for cell in is_out if cell[0] not in BRANCH_ENDS]

    def close(each: Connection) -> None:
        if joined.merge(*group[list(each.ends)]):
            changes.extend(contact.flipped for contact in each.contacts if not contact.is_closed)
            if each[:2] in is_out:
                changes.append(Change(each.table, each.row, "in_service", True))

    def is_breaker(each: Connection) -> bool:
        return any(c.table == "switch" and not c.is_closed and types[c.row] == "cb" for c in each.contacts)

    def first_choice(each: Connection) -> tuple[bool, float]:
        return not is_breaker(each), hops[list(each.ends)].min()

    own = [each for each in wiring.connections if each[:2] in failed]
    at_fault = [end for each in own for end in each.ends]
    at_fault += [wiring.vertex[row] for table, row in failed if table == "bus"]
    for each in own:
        close(each)
    dead = [group[vertex] for vertex in at_fault if not joined.connected(group[vertex], group[GRID])]
    if dead:
        for each in sorted((wiring.connections[at] for _, at in boundary if at >= 0), key=first_choice):
            close(each)
        for each in sorted(filter(is_breaker, wiring.connections), key=first_choice):
            ends = {joined[group[end]] for end in each.ends}
            if any(ends == {joined[group[GRID]], joined[fault]} for fault in dead):
                close(each)
    return changes


def earlier_faults(
    zones: Zones, self_switching: Collection[tuple[str, int]], was_supplied: Array
) -> dict[int, list[int]]:
    """Return the lines out of service that no switch parts from an unsupplied zone, with its open edges."""
    graph, found = zones.graph, dict[int, list[int]]()
    for each in zones.wiring.connections:
        if each.table == "line" and each[:2] not in self_switching and not each.contacts[-1].is_closed:
            for end, zone in enumerate(zones.of_vertex[list(each.ends)]):
                if not was_supplied[zone] and all(contact.end != end for contact in each.contacts):
                    at_zone = np.flatnonzero(zones.is_open & ((graph.tail == zone) | (graph.head == zone)))
                    found.setdefault(each.row, []).extend(at_zone.tolist())
    return found

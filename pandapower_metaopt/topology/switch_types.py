"""Says what current a switch can break, by its ``type``."""

from __future__ import annotations

from collections import defaultdict

from scipy.cluster.hierarchy import DisjointSet

from .._utils.tables import Net, buses_of
from ..elements.consumers import CONSUMER_TABLES
from .wiring import Flippable, Wiring

BREAKS_LOAD, UNKNOWN, BREAKS_NOTHING = range(3)
WEAK_TYPES = {"ds": "disconnector", "fuse": "fuse"}
TRIPPING_TYPES = ("cb", "fuse")
_RANKS = dict.fromkeys(("cb", "lbs", "ls"), BREAKS_LOAD) | dict.fromkeys(WEAK_TYPES, BREAKS_NOTHING)
_INJECTING = (
    *CONSUMER_TABLES,
    "sgen",
    "asymmetric_sgen",
    "gen",
    "ext_grid",
    "storage",
    "shunt",
    "svc",
    "ssc",
    "vsc",
)


def switch_types(net: Net) -> dict[int, str]:
    """Return each switch's type in lower case, by its row."""
    types = net.switch.get("type", [""] * len(net.switch))
    return {row: str(kind).strip().lower() for row, kind in zip(net.switch.index, types, strict=True)}


def breaking_ranks(net: Net) -> dict[int, int]:
    """Return a rank for each switch, by its row. The lowest is the first choice to open under load."""
    return {row: _RANKS.get(kind, UNKNOWN) for row, kind in switch_types(net).items()}


def needless_disconnectors(net: Net, wiring: Wiring, movable: Flippable) -> Flippable:
    """Return the closed disconnectors and fuses that need never open.

    Each is in series with a movable switch that can break load, with nothing connected in between.
    """
    rank = breaking_ranks(net)
    if BREAKS_NOTHING not in rank.values():
        return set()
    at_vertex, series = defaultdict(list), DisjointSet(range(len(wiring.connections)))
    for number, connection in enumerate(wiring.connections):
        for vertex in connection.ends:
            at_vertex[vertex].append(number)
    busy = {wiring.vertex.get(bus) for bus in buses_of(net, _INJECTING)}
    for vertex, pair in at_vertex.items():
        if (
            len(pair) == 2
            and vertex not in busy
            and not any(wiring.connections[at].is_transformer for at in pair)
        ):
            series.merge(*pair)
    switches = [
        (series[number], contact)
        for number, connection in enumerate(wiring.connections)
        for contact in connection.contacts
        if contact.table == "switch" and contact.cell in movable
    ]
    can_break = {group for group, contact in switches if rank[contact.row] < BREAKS_NOTHING}
    return {
        c.cell
        for group, c in switches
        if group in can_break and c.is_closed and rank[c.row] == BREAKS_NOTHING
    }

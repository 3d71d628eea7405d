"""Single operations on a net's switches, by which a restoration is searched."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._utils.arrays import Array, indices
from .._utils.compilation import kernel
from .._utils.tables import Net
from ..elements.changes import Change, write
from ..elements.intake import refuse_ideal_lines
from ..engine.edits.edit_list import EditList, Editor
from ..engine.edits.openings import branches_of, open_admittances
from ..engine.snapshot import Snapshot
from ..topology.supply import dark_parts, flip
from ..topology.switch_rules import movable_cells, reserve_switches, standby_transformers
from ..topology.wiring import Wiring
from ..topology.zones import Edge, Zones
from .base import ABSENT, Control, Variables
from .flips import flips_of
from .switches import Switches

_SPARE_SLOTS, _SLOTS_PER_ISLAND = 16, 3


@dataclass(frozen=True)
class Resupply(Control):
    """Switches after an outage. A state may leave any part dark, and may close what is held in reserve."""

    switches: Switches
    worth: Array  # by ``net.bus``: of getting back the supply that the outage cut off
    locked: Collection[tuple[str, int]] = ()
    slots: int = 0  # the least number of operations that a state can hold
    # To hold the isolation of any fault as well: the branches that isolate themselves.
    self_switching: Collection[tuple[str, int]] | None = None

    def _bind(self, net: Net) -> Operations:
        return Operations(net, self)


class Operations(Variables):
    """Each variable is an edge of ``zones`` that flips, or ``ABSENT``."""

    figures = ("operations",)
    is_always_told = True

    def __init__(self, net: Net, control: Resupply) -> None:
        self.control, wiring, switches = control, Wiring(net), control.switches
        movable, self.notes = movable_cells(net, wiring, switches.switches, switches.lines)
        self.movable = movable = movable - set(control.locked)
        reserve = reserve_switches(net, switches.switches) - set(control.locked)
        whole = {cell for cell in movable if cell[0] == "line"}.union(control.self_switching or ())
        self.zones = zones = Zones(net, wiring, movable, whole)
        cells = [edge.contact.cell for edge in zones.edges]
        may_close = zones.is_open & (
            zones.is_movable | np.array([cell in reserve for cell in cells], dtype=bool)
        )
        self._connection = indices([*(edge.connection for edge in zones.edges), ABSENT])
        # It is no use to close one switch of a branch that another keeps open.
        may_close &= ~np.isin(self._connection[:-1], self._connection[:-1][zones.is_open & ~may_close])
        if self.notes and reserve - movable:
            self.notes.append("Of those that stay, a restoration may close the open ones.")
        self.is_out_of_reach = self.dark_zones(np.flatnonzero(may_close))
        self.may_close = may_close & ~self.is_out_of_reach[zones.graph.tail]
        self._standby = standby_transformers(net, wiring)
        refuse_ideal_lines(net.line.loc[[row for table, row, *_ in self._closings() if table == "line"]])

        is_dark = self.dark_zones([])
        islands = (self.may_close & (is_dark[zones.graph.tail] | is_dark[zones.graph.head])).sum()
        most = math.inf if switches.max_operations is None else switches.max_operations
        slots = max(control.slots, min(most, _SPARE_SLOTS + _SLOTS_PER_ISLAND * islands, len(cells)))
        if control.self_switching is not None:
            slots += max(3, np.diff(zones.graph.first_edge)[1:].max(initial=0))
        self._net = net
        self.lower = self.found = np.full(int(slots), float(ABSENT))
        self.upper, self.is_continuous = self.lower + len(cells), np.zeros(int(slots), dtype=bool)

    @cached_property
    def may_parallel(self) -> Array:
        """By edge: whether it brings in a transformer beside its like."""
        connections = self.zones.wiring.connections
        return np.array(
            [at >= 0 and connections[at][:2] in self._standby for at in self._connection[:-1]], dtype=bool
        )

    @cached_property
    def twin(self) -> Array:
        """By edge: the other switch of its branch, if both are closed and may open; else ``ABSENT``."""
        edges = np.flatnonzero(self.zones.is_movable & ~self.zones.is_open)
        pairs = np.flatnonzero(np.diff(self._connection[edges]) == 0)
        twin = np.full(len(self._connection), ABSENT)
        twin[edges[pairs]], twin[edges[pairs + 1]] = edges[pairs + 1], edges[pairs]
        return twin

    @cached_property
    def keys(self) -> Array:
        return np.random.default_rng(0).integers(2**62, size=len(self.zones.edges))

    @cached_property
    def buses(self) -> Array:
        """How many each zone has."""
        return self.zones.by_zone(np.ones(len(self.zones.of_bus)))

    def dark_zones(self, edges: Any) -> Array:
        """By zone, with these edges flipped."""
        is_dark, part = dark_parts(self.zones.graph, self.zones.is_open, indices([edges]))
        return is_dark[0, part]

    def after(self, edges: Array) -> Operations:
        """As if the net had been given with these edges flipped."""
        other, is_flipped = copy.copy(self), np.isin(np.arange(len(self.may_close)), edges)
        other.zones = copy.copy(self.zones)
        other.zones.is_open, other.may_close = self.zones.is_open ^ is_flipped, self.may_close ^ is_flipped
        vars(other).pop("twin", None)
        return other

    def decode(self, points: Array) -> Array:
        """One closing each, since no algorithm searches these variables: a method walks them."""
        settings, ties = (
            np.tile(self.found, (len(points), 1)),
            np.append(np.flatnonzero(self.may_close), ABSENT),
        )
        settings[:, :1] = ties[(points[:, :1] * (len(ties) - 1)).round().astype(int)]
        return settings

    def canonical(self, settings: Array) -> Array:
        return np.sort(settings, axis=1)

    def kinds(self, settings: Array) -> Array:
        """It makes no new kind of state to open a line at its other end."""
        return np.sort(self._connection.take(settings.astype(np.intp)), axis=1).astype(float)

    def adds(self, quantity: str, settings: Array) -> Array | float:
        if quantity == "flips":
            cells = [edge.contact.cell for edge in self.zones.edges]
            return flips_of(self._net, [[cell] for cell in cells], settings)
        return (settings != ABSENT).sum(axis=1) if quantity == "operations" else 0.0

    def changes(self, setting: Array) -> list[Change]:
        return sorted(self.zones.changes(indices(setting[setting != ABSENT])))

    def _closings(self) -> list[Change]:
        return self.zones.changes(np.flatnonzero(self.may_close))

    def prepare(self, net: Net) -> list[int]:
        write(net, self._closings())
        return [
            edge.contact.row for edge in self._flippable_edges().values() if self._table(edge) == "switch"
        ]

    def _table(self, edge: Edge) -> str:
        return self.zones.wiring.connections[edge.connection].table if edge.connection >= 0 else ""

    def _flippable_edges(self) -> dict[int, Edge]:
        zones = self.zones
        is_flippable = self.may_close | (
            (zones.is_movable | (self.control.self_switching is not None))
            & ~zones.is_open
            & ~self.is_out_of_reach[zones.graph.tail]
        )
        return {at: zones.edges[at] for at in np.flatnonzero(is_flippable).tolist()}

    def editor(self, snapshot: Snapshot) -> Editor:
        zones, connections = self.zones, self.zones.wiring.connections
        branch_of = np.append(branches_of(snapshot, connections), ABSENT)
        admittance, node_zone = open_admittances(snapshot), _node_zones(snapshot, zones, branch_of[:-1])
        parts = indices([*(edge.contact.parted_ends for edge in zones.edges), 0])
        branch, ties = branch_of[self._connection], indices(np.flatnonzero(self.may_close))

        def edit(settings: Array, edits: EditList) -> None:
            states = indices(settings)
            opened, how = np.empty((2, len(states), len(ties) + states.shape[1]), dtype=np.int64)
            _list_open_branches(zones.is_open.copy(), ties, branch, parts, states, opened, how)
            edits.replace_branches(opened, admittance[opened, how])
            is_dark, part = dark_parts(zones.graph, zones.is_open, states)
            edits.darken(is_dark.take(part[node_zone], axis=1))

        return edit


@kernel
def _list_open_branches(
    is_open: Array, ties: Array, branch: Array, parts: Array, states: Array, opened: Array, how: Array
) -> None:
    """Each once. The edges of a branch have consecutive numbers."""
    for row in range(len(states)):
        flip(is_open, states[row])
        for at in range(opened.shape[1]):
            edge = ties[at] if at < len(ties) else states[row, at - len(ties)]
            opened[row, at], how[row, at] = -1, 0
            if edge >= 0 and is_open[edge] and branch[edge] >= 0:
                opened[row, at], other = branch[edge], edge
                while other > 0 and branch[other - 1] == branch[edge]:
                    other -= 1
                while branch[other] == branch[edge]:
                    how[row, at] |= parts[other] * is_open[other]
                    other += 1
                for earlier in range(
                    at if branch[edge - 1] == branch[edge] or branch[edge + 1] == branch[edge] else 0
                ):
                    if opened[row, earlier] == branch[edge]:
                        opened[row, earlier] = -1
        flip(is_open, states[row])


def _node_zones(snapshot: Snapshot, zones: Zones, branch: Array) -> Array:
    """A node that is no bus, such as a star point or the open end of a line, goes with its branch."""
    ends, zone = snapshot.network.entries[:, [0, 3]], np.full(snapshot.pattern.nodes + 1, -1)
    zone[ends[branch[branch >= 0]]] = zones.of_connection[branch >= 0, None]
    zone[snapshot.bus_node] = zones.of_bus
    for near, far in (ends.T, ends.T[::-1]):
        zone[far[zone[far] < 0]] = zone[near[zone[far] < 0]]
    return zone[:-1].clip(0)

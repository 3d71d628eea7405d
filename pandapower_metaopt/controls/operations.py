"""Describes a restoration as single switch operations, so that its search may leave any part unsupplied.

The control ``Switches`` cannot do that, since each of its states supplies the same buses.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import Array, indices
from .._utils.tables import Net
from ..elements.changes import Change, write
from ..elements.intake import refuse_ideal_lines
from ..engine.edits.edit_list import Editor
from ..engine.edits.switching import ZoneSwitching
from ..engine.snapshot import Snapshot
from ..topology.outages import Switchboard
from .base import ABSENT, Control, Variables
from .flips import flips_of


@dataclass(frozen=True)
class Resupply(Control):
    """Moves switches after an outage. It may leave any part unsupplied, and close what is held in reserve."""

    switchboard: Switchboard
    slots: int  # the most operations that a state can hold

    def _bind(self, net: Net) -> Operations:
        return Operations(net, self)


class Operations(Variables):
    """Holds one variable for each operation: the edge between switching zones that flips, or ``ABSENT``.

    Two flips of the same edge cancel.
    """

    figures = ("operations",)
    always_needs_edits = True

    def __init__(self, net: Net, control: Resupply) -> None:
        self._net = net
        self.switchboard = control.switchboard
        self.zones = control.switchboard.zones
        self.notes = control.switchboard.notes
        self._ties = np.flatnonzero(self.switchboard.may_close)
        closings = self.zones.changes(self._ties)
        refuse_ideal_lines(net.line.loc[[row for table, row, *_ in closings if table == "line"]])
        self.lower = self.found = np.full(control.slots, float(ABSENT))
        self.upper = self.lower + len(self.zones.edges)
        self.is_continuous = np.zeros(control.slots, dtype=bool)

    def setting_of(self, edges: Array) -> Array:
        """Return the setting that flips these edges."""
        return np.append(edges, self.found[len(edges) :])

    def decode(self, points: Array) -> Array:
        """Return settings that each close one tie.

        They serve as samples only, since no algorithm searches here.
        """
        settings = np.tile(self.found, (len(points), 1))
        ties = np.append(self._ties, ABSENT)
        settings[:, :1] = ties[(points[:, :1] * (len(ties) - 1)).round().astype(int)]
        return settings

    def canonical(self, settings: Array) -> Array:
        return np.sort(settings, axis=1)

    def kinds(self, settings: Array) -> Array:
        """Return the branches that are switched, since it matters little at which end a line is open."""
        return np.sort(self.zones.connection.take(settings.astype(np.intp)), axis=1).astype(float)

    def adds(self, quantity: str, settings: Array) -> Array | float:
        if quantity == "flips":
            return flips_of(self._net, [[edge.contact.cell] for edge in self.zones.edges], settings)
        return (settings != ABSENT).sum(axis=1) if quantity == "operations" else 0.0

    def changes(self, setting: Array) -> list[Change]:
        edges, flips = np.unique(indices(setting[setting != ABSENT]), return_counts=True)
        return sorted(self.zones.changes(edges[flips % 2 == 1]))

    def prepare(self, net: Net) -> list[int]:
        """Close the ties. Any closed bus-bus switch may have to open, if only to isolate a fault."""
        zones, board = self.zones, self.switchboard
        write(net, zones.changes(self._ties))
        may_move = (board.may_close | ~zones.is_open) & ~board.is_out_of_reach[zones.graph.tail]
        edges = (zones.edges[edge] for edge in np.flatnonzero(may_move))
        return [contact.row for contact, _ in edges if contact.table == "switch" and contact.end is None]

    def editor(self, snapshot: Snapshot) -> Editor:
        return ZoneSwitching(snapshot, self.zones, self._ties)

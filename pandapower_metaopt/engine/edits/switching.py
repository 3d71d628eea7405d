"""Tells the kernels which switches between switching zones are open, and which nodes then have no supply."""

from __future__ import annotations

import functools

import numpy as np

from ..._utils.arrays import Array, indices
from ..._utils.compilation import kernel
from ...topology.supply import flip, unsupplied_parts
from ...topology.zones import Zones
from ..cases import Cases
from ..snapshot import Snapshot
from .edit_list import EditList
from .openings import branches_of, open_admittances


class ZoneSwitching:
    """Edits switch states. The ``ties`` are open edges of ``zones`` that the snapshot has closed."""

    def __init__(self, snapshot: Snapshot, zones: Zones, ties: Array) -> None:
        self._zones, self._ties, self._admittance = zones, indices(ties), open_admittances(snapshot)
        self._branch = edge_branches(snapshot, zones)
        self._node_zone = _node_zones(snapshot, zones)
        self._parted_ends = indices([*(edge.contact.parted_ends for edge in zones.edges), 0])
        self._switching_of = functools.lru_cache(4)(self._switching)

    def __call__(self, settings: Array, edits: EditList) -> None:
        """Edit a batch whose settings list the edges that they flip. A case's own switching prevails."""
        zones, flips = self._zones, indices(settings)
        if edits.cases and edits.cases.change_sets:
            rows = np.tile(edits.cases.change_set, edits.count // len(edits.cases))
            edge, opens = (each[rows] for each in self._switching_of(edits.cases))
            is_flipped = np.logical_xor.reduce(flips[:, :, None] == edge[:, None], axis=1)
            flips = np.hstack([flips, np.where((zones.is_open[edge] ^ is_flipped) == opens, -1, edge)])
        opened, ends = np.empty((2, len(flips), len(self._ties) + flips.shape[1]), dtype=np.int64)
        listed_in = np.full(len(self._admittance), -1)
        _list_open_branches(
            zones.is_open.copy(), self._ties, self._branch, self._parted_ends, flips, listed_in, opened, ends
        )
        edits.open_branches(opened, self._admittance[opened, ends], lambda: ends)
        is_unsupplied, part = unsupplied_parts(zones.graph, zones.is_open, flips)
        edits.mark_unsupplied(is_unsupplied.take(part[self._node_zone], axis=1))

    def _switching(self, cases: Cases) -> tuple[Array, Array]:
        """Return, for each set of changes, the edges that it sets, and whether it opens each."""
        each_set = [
            {
                edge: not change.value
                for change in changes
                if change.column != "parallel"
                for edge in self._zones.edges_of(change[:2])
            }
            for changes in cases.change_sets
        ]
        edge = np.full((len(each_set), max(map(len, each_set))), -1)
        opens = np.zeros(edge.shape, dtype=bool)
        for number, own in enumerate(each_set):
            edge[number, : len(own)], opens[number, : len(own)] = list(own), list(own.values())
        return edge, opens


def edge_branches(snapshot: Snapshot, zones: Zones) -> Array:
    """Return the snapshot's branch of each edge, or -1. The last entry is -1 too, for the edge -1."""
    of_connection = np.append(branches_of(snapshot, zones.wiring.connections), -1)
    return of_connection[zones.connection]


@kernel
def _list_open_branches(
    is_open: Array,
    ties: Array,
    branch: Array,
    parted_ends: Array,
    flips: Array,
    listed_in: Array,
    opened: Array,
    ends: Array,
) -> None:
    """List each open branch of each row once, with its open ends. A branch's edges are consecutive."""
    for row in range(len(flips)):
        flip(is_open, flips[row])
        for at in range(opened.shape[1]):
            edge = ties[at] if at < len(ties) else flips[row, at - len(ties)]
            opened[row, at], ends[row, at] = -1, 0
            if edge >= 0 and is_open[edge] and branch[edge] >= 0 and listed_in[branch[edge]] != row:
                opened[row, at], listed_in[branch[edge]], other = branch[edge], row, edge
                while other > 0 and branch[other - 1] == branch[edge]:
                    other -= 1
                while branch[other] == branch[edge]:
                    ends[row, at] |= parted_ends[other] * is_open[other]
                    other += 1
        flip(is_open, flips[row])


def _node_zones(snapshot: Snapshot, zones: Zones) -> Array:
    """Return each node's zone. One that is no bus, such as a star point, goes with its branch."""
    branch = branches_of(snapshot, zones.wiring.connections)
    ends, zone = snapshot.network.entries[:, [0, 3]], np.full(snapshot.pattern.nodes + 1, -1)
    zone[ends[branch[branch >= 0]]] = zones.of_connection[branch >= 0, None]
    zone[snapshot.bus_node] = zones.of_bus
    for near, far in (ends.T, ends.T[::-1]):
        zone[far[zone[far] < 0]] = zone[near[zone[far] < 0]]
    return zone[:-1].clip(0)

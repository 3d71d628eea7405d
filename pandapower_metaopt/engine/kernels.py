"""Runs the power flow kernel that suits a snapshot over a batch of candidates."""

from __future__ import annotations

import threading
from collections.abc import Collection
from typing import Any

import numpy as np

from ..arrays import Array, indices
from ..tables import floats
from ..threads import in_threads
from . import meshed, radial
from .arrays import Block, Demand, Edits, Network, Ratings, Solutions, new_block
from .base import Bounds
from .lanes import LANES
from .snapshot import Snapshot
from .state import RATED_TABLES


class Kernels:
    def __init__(self, snapshot: Snapshot, bounds: Bounds) -> None:
        self.snapshot = snapshot
        self.wanted: set[str] = set()  # what has been read of earlier batches, and so will be of later ones
        self._blocks: dict[tuple[str, int], Block] = {}
        self._ties_phases = _largest_angle_degree(snapshot.network) > 10
        max_loading = np.full(len(snapshot.network.admittance) + 1, np.inf)
        for table in RATED_TABLES:
            max_loading[snapshot.branches[table]] = bounds[table][1][:, None] / 100
        supplied = snapshot.bus_node >= 0
        self.ratings = Ratings(
            indices(snapshot.bus_node[supplied]),
            bounds["bus"][0][supplied],
            bounds["bus"][1][supplied],
            snapshot.derived(_loading_per_current),
            max_loading[:-1],
        )

    def solve(self, edits: Edits, demand: Demand, wanted: Collection[str] = ()) -> Solutions:
        """Solve a batch. Beyond loss and violation, only the ``wanted`` fields are filled."""
        if not self.snapshot.holds_voltages:
            return self._run(radial, demand, edits, wanted)
        if self._ties_phases and not edits.first_guess.size and not edits.admittance[:, :, 1].all():
            # Buses that change their source turn by tens of degrees, which is too far for Newton.
            idle = np.zeros_like(demand.power)
            voltage = self._run(radial, Demand(idle, idle, idle, False), edits, {"voltage"}).voltage
            edits = edits._replace(
                first_guess=np.exp(1j * np.angle(voltage)) * np.abs(self.snapshot.network.voltage)
            )
        return self._run(meshed, demand, edits, wanted)

    def _run(self, method: Any, demand: Demand, edits: Edits, wanted: Collection[str]) -> Solutions:
        pattern, network, count = self.snapshot.pattern, self.snapshot.network, len(edits.step)
        out = Solutions(
            loss=np.empty(count),
            violation=np.empty(count),
            generation=np.empty((count, len(network.held_nodes) * ("generation" in wanted)), dtype=complex),
            voltage=np.empty((count, pattern.nodes * ("voltage" in wanted)), dtype=complex),
            loading=np.empty((count, len(network.admittance) * ("loading" in wanted))),
        )

        def solve_rows(start: int, stop: int) -> None:
            if (block := self._blocks.get(key := (method.__name__, threading.get_ident()))) is None:
                block = self._blocks[key] = new_block(pattern, network, method.spare_rows(pattern))
            method.solve(pattern, network, demand, self.ratings, edits, start, stop, block, out)

        in_threads(solve_rows, count, pattern.nodes, LANES)
        return out


def _largest_angle_degree(network: Network) -> float:
    """Across any branch in the first guess, beyond the branch's own shift."""
    at_from, at_to = network.voltage[network.entries[:, [0, 3]]].T
    idle_to = -at_from * network.admittance[:, 2] / network.admittance[:, 3]
    return float(np.abs(np.angle(at_to / idle_to, deg=True)).max(initial=0))


def _loading_per_current(snapshot: Snapshot) -> Array:
    """The share of its rating that one per unit of current is, at each end of each branch."""
    net, entries = snapshot.net, snapshot.network.entries
    rated_ka = np.full((len(entries) + 1, 2), np.inf)

    def winding_ka(table: str, side: str, rating: str) -> Array:
        return floats(net[table], rating) / floats(net[table], f"vn_{side}_kv") / np.sqrt(3)

    def derating(table: str) -> Array:
        return floats(net[table], "df", 1.0) * floats(net[table], "parallel", 1.0)

    lines, trafos, windings = (snapshot.branches[table] for table in RATED_TABLES)
    for end, side in enumerate(("hv", "lv")):
        rated_ka[lines[:, 0], end] = floats(net.line, "max_i_ka") * derating("line")
        rated_ka[trafos[:, 0], end] = winding_ka("trafo", side, "sn_mva") * derating("trafo")
    for winding, side in enumerate(("hv", "mv", "lv")):
        outer_end = min(winding, 1)
        rated_ka[windings[:, winding], outer_end] = winding_ka("trafo3w", side, f"sn_{side}_mva")
    base_ka = snapshot.base_mva / snapshot.node_kv[entries[:, [0, 3]]] / np.sqrt(3)
    return np.ascontiguousarray(base_ka / np.where(rated_ka[:-1] > 0, rated_ka[:-1], np.inf))

"""Runs the power flow kernel that suits a snapshot over a batch of candidates."""

from __future__ import annotations

import threading
from collections.abc import Collection
from typing import Any

import numpy as np

from .._utils.threads import in_threads
from ..elements.controllers import feedback_controllers
from .base import Bounds
from .controllers.loop import ControlLoop
from .kernels import meshed, radial
from .kernels.arrays import Block, Demand, Edits, Network, Solutions, new_block
from .kernels.lanes import LANES
from .kernels.rounds import rows_of
from .q_limits import QLimits
from .ratings import ratings_of
from .snapshot import Snapshot


class Kernels:
    def __init__(self, snapshot: Snapshot, bounds: Bounds) -> None:
        self.snapshot = snapshot
        self.wanted: set[str] = set()  # what has been read of earlier batches, and so will be of later ones
        self._blocks: dict[tuple[str, int], Block] = {}
        self._ties_phases = _largest_angle_degree(snapshot.network) > 10
        self.ratings = ratings_of(snapshot, bounds)
        self.control_loop: ControlLoop | None = snapshot.derived(_control_loop)
        enforces = snapshot.net._options["enforce_q_lims"] and snapshot.is_live("gen").any()
        self.q_limits: QLimits | None = snapshot.derived(QLimits) if enforces else None

    def solve(self, edits: Edits, demand: Demand, wanted: Collection[str] = ()) -> Solutions:
        """Solve a batch. Beyond loss and violation, only the ``wanted`` fields are filled."""
        if not self.snapshot.holds_voltages:
            return self._run(radial, demand, edits, wanted)
        if (
            self._ties_phases
            and not edits.first_guess.size
            and (edits.is_dark.size or not edits.admittance[:, :, 1].all())
        ):
            # Buses that change their source turn by tens of degrees, which is too far for Newton.
            idle = np.zeros_like(demand.power)
            voltage = self._run(radial, Demand(idle, idle, idle, False), edits, {"voltage"}).voltage
            turned = np.exp(1j * np.angle(voltage)) * np.abs(self.snapshot.network.voltage)
            out = self._run(meshed, demand, edits._replace(first_guess=turned), wanted)
            # On a heavily loaded grid, the solution as given is the nearer start.
            if len(rows := np.flatnonzero(np.isnan(out.loss))):
                for whole, part in zip(
                    out, self._run(meshed, demand, rows_of(edits, rows), wanted), strict=True
                ):
                    whole[rows] = part
            return out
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


def _control_loop(snapshot: Snapshot) -> ControlLoop | None:
    return ControlLoop(snapshot) if len(feedback_controllers(snapshot.net)) else None


def _largest_angle_degree(network: Network) -> float:
    """Across any branch in the first guess, beyond the branch's own shift."""
    at_from, at_to = network.voltage[network.entries[:, [0, 3]]].T
    idle_to = -at_from * network.admittance[:, 2] / network.admittance[:, 3]
    return float(np.abs(np.angle(at_to / idle_to, deg=True)).max(initial=0))

"""Runs the power flow kernel that suits a snapshot over a batch of candidates.

The radial kernel is the faster, but serves only where no generator holds a voltage. Else Newton's runs.
"""

from __future__ import annotations

import threading
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from .._utils.threads import in_threads
from ..elements.controllers import feedback_controllers
from .base import Bounds
from .controllers.loop import ControlLoop
from .coupled_machines import CoupledMachines, coupled_machines
from .kernels import radial
from .kernels.arrays import Block, Demand, Edits, Solutions, new_block
from .kernels.lanes import LANES
from .newton import solve_by_newton
from .q_limits import QLimits
from .ratings import ratings_of
from .snapshot import Snapshot


class Kernels:
    """Solves the power flow of one snapshot under one set of bounds, and keeps each thread's memory."""

    def __init__(self, snapshot: Snapshot, bounds: Bounds) -> None:
        self.snapshot = snapshot
        self.wanted: set[str] = set()  # what has been read of earlier batches, and so will be of later ones
        self._blocks: dict[tuple[str, int], Block] = {}
        self._coupled_machines: CoupledMachines | None = snapshot.derived(coupled_machines)
        self.ratings = ratings_of(snapshot, bounds)
        self.control_loop: ControlLoop | None = snapshot.derived(_control_loop)
        enforces_q_limits = snapshot.options["enforce_q_lims"] and snapshot.is_live("gen").any()
        self.q_limits: QLimits | None = snapshot.derived(QLimits) if enforces_q_limits else None

    def solve(self, edits: Edits, demand: Demand, wanted: Collection[str] = ()) -> Solutions:
        """Solve a batch. Beyond loss and violation, only the ``wanted`` fields are filled."""
        if self._coupled_machines is None:
            return self._solve(demand, edits, wanted)
        return self._coupled_machines.solve(partial(self._solve, demand), edits, wanted)

    def _solve(self, demand: Demand, edits: Edits, wanted: Collection[str]) -> Solutions:
        if self.snapshot.holds_voltages:
            return solve_by_newton(self.snapshot, self._run, edits, demand, wanted)
        return self._run(radial, demand, edits, wanted)

    def _run(
        self, method: Any, demand: Demand, edits: Edits, wanted: Collection[str], *more: Any
    ) -> Solutions:
        """Run the kernel of the module ``method`` over all rows, on several threads if that pays."""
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
            method.solve(pattern, network, demand, self.ratings, edits, start, stop, block, out, *more)

        in_threads(solve_rows, count, pattern.nodes, LANES)
        return out


def _control_loop(snapshot: Snapshot) -> ControlLoop | None:
    return ControlLoop(snapshot) if len(feedback_controllers(snapshot.net)) else None

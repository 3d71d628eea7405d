"""The rotor angle limit, as one more limit on a candidate."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...arguments import number
from ...arrays import Array
from ...engine.batch import Batch
from ...engine.snapshot import Snapshot
from ...engine.state import Reader, State
from ...errors import MetaoptError
from ...tables import Net
from ...transient.fault import Fault
from ...transient.simulation import OUT_OF_STEP_DEGREE
from ...transient.swing import Swings
from ...transient.system import SolvedSystem, System
from ..limits import Limit

_WINDOWS = 5  # the peak of each is a margin of its own, which keeps them smooth where two swings tie
_FINER = 10
_SAFETY_DEGREE = 0.1  # the search's coarser step can miss the top of a swing by about a third of this


class Stability:
    """Swings candidates: on the kernels at the given step, and from pandapower's solution at a finer one."""

    def __init__(
        self, solved_net: Net, faults: Any, max_angle_degree: float, duration_s: float, step_s: float
    ) -> None:
        self.faults = list(faults) if pd.api.types.is_list_like(faults) else [faults]
        self.limit_degree = number("max_angle_degree", max_angle_degree, above=1)
        self._lost_degree = max(OUT_OF_STEP_DEGREE, self.limit_degree + 10)
        self._duration_s, self._step_s = duration_s, step_s
        system = SolvedSystem(solved_net)
        for fault in self.faults:
            system.event(fault, duration_s, step_s, self._lost_degree)
        self._width = _WINDOWS * len(system.machines)
        self.work = int(len(self.faults) * system.work * duration_s / step_s / 1000)

    def limit(self) -> AngleLimit:
        count = len(self.faults)
        bounds = np.full(count, -np.inf), np.full(count, self.limit_degree)
        return AngleLimit("fault", pd.RangeIndex(count), "max_angle_degree", *bounds, 100.0)

    def compile_on(self, snapshot: Snapshot) -> None:
        self._system = System(snapshot)
        self._events = [
            self._system.event(f, self._duration_s, self._step_s, self._lost_degree) for f in self.faults
        ]

    def of_batch(self, batch: Batch) -> Array:
        """Candidates × faults × margins: peak angles, or a grade for a candidate that is lost."""
        arguments = batch.arrays, batch.field("voltage"), batch.read, _WINDOWS
        return np.stack(
            [self._graded(self._system.swing(event, *arguments)) for event in self._events], axis=1
        )

    def of_nets(self, read: Reader) -> Array:
        return np.array([self._of_net(net) for net in read("solved_nets")])

    def _of_net(self, net: Net) -> Array:
        if not net.converged:
            return np.full((len(self.faults), self._width), np.nan)
        system = SolvedSystem(net)
        return np.concatenate([self._of_fault(system, fault) for fault in self.faults])

    def _of_fault(self, system: SolvedSystem, fault: Fault) -> Array:
        try:
            event = system.event(fault, self._duration_s, self._step_s / _FINER, self._lost_degree)
        except MetaoptError:  # this candidate's switches make the trip split the grid
            return np.full((1, self._width), 10 * self._lost_degree)
        return self._graded(system.run(event, _WINDOWS))

    def _graded(self, swings: Swings) -> Array:
        """The sooner a candidate is lost the higher its grade, so that a search can climb out."""
        lost_at = swings.lost_at.clip(1e-3 * self._duration_s, self._duration_s)[:, None]
        grade = self._lost_degree * (1 + np.log(self._duration_s / lost_at))
        return np.where(np.isfinite(swings.lost_at)[:, None], grade, np.degrees(swings.peaks))

    def figures(self, state: State) -> dict[str, Array]:
        """An angle is infinite where synchronism is lost."""
        angles = self.limit().reported(state).T
        each = {f"fault_{at}_max_angle_degree": angle for at, angle in enumerate(angles)}
        return {"max_angle_degree": angles.max(axis=0), **each}


class AngleLimit(Limit):
    def values(self, state: State) -> Array:
        return state._read("swings").max(axis=2)

    def reported(self, state: State) -> Array:
        angles = self.values(state)
        return np.where(angles >= np.maximum(OUT_OF_STEP_DEGREE, self.high + 10), np.inf, angles)

    def tolerant(self) -> tuple[Array, Array]:
        return self.low, self.high - _SAFETY_DEGREE + 1e-4

    def margins(self, state: State) -> Array:
        room = (self.high - _SAFETY_DEGREE)[:, None] - state._read("swings")
        return room.reshape(len(room), -1) / self.scale

"""Faults that each candidate must survive with its rotors within a limit."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.arguments import number
from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError
from ..._utils.tables import Net
from ...controls.loops import Loops
from ...controls.space import ControlSpace
from ...elements.copies import copied
from ...engine.base import Solution
from ...engine.batch import Batch
from ...engine.pandapower import reference
from ...engine.snapshot import Snapshot
from ...engine.state import State
from ...transient.fault import Fault
from ...transient.simulation import OUT_OF_STEP_DEGREE, Simulation, simulate_fault
from ...transient.swing import Event, Swings
from ...transient.system import SolvedSystem, System
from ..limits.base import Limit
from ..study import Scenario, Study

_WINDOWS = 5  # the peak of each is a margin of its own, which keeps them smooth where two swings tie
_FINER = 10
_SAFETY_DEGREE = 0.1  # the search's coarser step can miss the top of a swing by about a third of this


class Faults(Scenario):
    """Swings candidates: on the kernels at the given step, and from pandapower's solution at a finer one."""

    holds_after_outages = False  # a fault on top of an outage would be a second contingency

    def __init__(
        self, net: Net, faults: Any, max_angle_degree: float, duration_s: float, step_s: float
    ) -> None:
        self.faults = list(faults) if pd.api.types.is_list_like(faults) else [faults]
        limit_degree = number("max_angle_degree", max_angle_degree, above=1)
        self._lost_degree = max(OUT_OF_STEP_DEGREE, limit_degree + 10)
        self._duration_s, self._step_s = duration_s, step_s
        reference.solve(net := copied(net))
        system = self._events(SolvedSystem(net).snapshot)[0]
        self._width, count = _WINDOWS * len(system.machines), len(self.faults)
        self.work = int(count * system.work * duration_s / step_s / 1000)
        bounds = np.full(count, -np.inf), np.full(count, limit_degree)
        self._limit = AngleLimit("fault", pd.RangeIndex(count), "max_angle_degree", *bounds, 100.0)

    def restate(self, study: Study) -> Study:
        if study.cases:
            raise MetaoptError("faults cannot be simulated over profiles. Study one step at a time.")
        return replace(study, limits=[*study.limits, self._limit])

    def obstacle(self, space: ControlSpace) -> str | None:
        return "faults are simulated while switches move" if space.offer(Loops) else None

    def quantities(self) -> dict[str, Callable[[Solution], Array]]:
        return {"swings": self._swings}

    def _events(self, snapshot: Snapshot) -> tuple[System, list[Event]]:
        system = System(snapshot)
        return system, [
            system.event(f, self._duration_s, self._step_s, self._lost_degree) for f in self.faults
        ]

    def _swings(self, solution: Solution) -> Array:
        """Candidates × faults × margins: peak angles, or a grade for a candidate that is lost."""
        if not isinstance(solution, Batch):
            return np.array([self._of_net(net) for net in solution.read("solved_nets")])
        system, events = solution.snapshot.derived(self._events)
        arguments = solution.arrays, solution.field("voltage"), solution.read, _WINDOWS
        return np.stack([self._graded(system.swing(event, *arguments)) for event in events], axis=1)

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

    def simulation(self, net: Net, fault: Fault) -> Simulation | None:
        """At the verdict's step. None without a power flow, or if the trip splits the grid."""
        run = {"duration_s": self._duration_s, "step_s": self._step_s / _FINER}
        with suppress(MetaoptError):
            return simulate_fault(net, fault, **run, max_angle_degree=float(self._limit.high[0]))
        return None

    def _graded(self, swings: Swings) -> Array:
        """The sooner a candidate is lost the higher its grade, so that a search can climb out."""
        lost_at = swings.lost_at.clip(1e-3 * self._duration_s, self._duration_s)[:, None]
        grade = self._lost_degree * (1 + np.log(self._duration_s / lost_at))
        return np.where(np.isfinite(swings.lost_at)[:, None], grade, np.degrees(swings.peaks))

    def figures(self, state: State) -> dict[str, Array]:
        """An angle is infinite where synchronism is lost."""
        angles = self._limit.reported(state).T
        each = {f"fault_{at}_max_angle_degree": angle for at, angle in enumerate(angles)}
        return {"max_angle_degree": angles.max(axis=0), **each}

    def notes(self, violations: pd.DataFrame) -> list[str]:
        lost = violations.element_index[violations.element_type == "fault"]
        return [f"Nothing found keeps the rotors within their limit after {self.faults[at]}." for at in lost]


class AngleLimit(Limit):
    is_smooth = False  # where synchronism is lost there is little gradient
    holds_while_switching = False

    def values(self, state: State) -> Array:
        return state._read("swings").max(axis=2)

    def reported(self, state: State) -> Array:
        angles = self.values(state)
        return np.where(angles >= np.maximum(OUT_OF_STEP_DEGREE, self.high + 10), np.inf, angles)

    def tolerant(self) -> tuple[Array, Array]:
        return self.low, self.high - _SAFETY_DEGREE + 1e-4

    def margins(self, state: State) -> Array:
        room = (self.high - _SAFETY_DEGREE)[:, None] - state._read("swings")
        return (
            room[:, np.isfinite(self.high)].reshape(len(room), np.isfinite(self.high).sum() * room.shape[2])
            / self.scale
        )

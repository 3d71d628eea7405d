"""Demands transient stability: after each given fault, every rotor must stay within an angle limit.

The search simulates the swings at the given time step. The verdict simulates them from pandapower's power
flow, at a finer step.
"""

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
from ...controls.reinforcement.control import MeasureVariables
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

# The simulated time is split into windows. The peak of each is a margin of its own, so that the margins stay
# smooth where two swings are equally high. The count is a judgement: about one a second, by default.
_WINDOWS = 5
_FINER = 10  # the verdict's steps for each of the search's; enough to make its own error negligible
_LOST_ABOVE_LIMIT_DEGREE = 10  # so that a search still sees real angles just beyond a high limit
_SAFETY_DEGREE = 0.1  # the search's coarser step can miss the top of a swing by about a third of this


class Faults(Scenario):
    """Simulates each fault on each candidate, and adds a limit on the rotor angles to the study."""

    holds_after_outages = False  # a fault on top of an outage would be a second contingency

    def __init__(
        self, net: Net, faults: Any, max_angle_degree: float, duration_s: float, step_s: float
    ) -> None:
        self.faults = list(faults) if pd.api.types.is_list_like(faults) else [faults]
        limit_degree = number("max_angle_degree", max_angle_degree, above=1)
        self._lost_degree = max(OUT_OF_STEP_DEGREE, limit_degree + _LOST_ABOVE_LIMIT_DEGREE)
        self._duration_s, self._step_s = duration_s, step_s
        reference.solve(net := copied(net))
        system = self._events(SolvedSystem(net).snapshot)[0]
        self._width = _WINDOWS * len(system.machines)
        count = len(self.faults)
        self.work = int(count * system.work * duration_s / step_s / 1000)
        bounds = np.full(count, -np.inf), np.full(count, limit_degree)
        self._limit = AngleLimit("fault", pd.RangeIndex(count), "max_angle_degree", *bounds, 100.0)

    def restate(self, study: Study) -> Study:
        if study.cases:
            raise MetaoptError("faults cannot be simulated over profiles. Study one step at a time.")
        return replace(study, limits=[*study.limits, self._limit])

    def obstacle(self, space: ControlSpace) -> str | None:
        if space.offer(MeasureVariables):
            return "faults are simulated while branches are reinforced"
        return "faults are simulated while switches move" if space.offer(Loops) else None

    def quantities(self) -> dict[str, Callable[[Solution], Array]]:
        return {"swings": self._swings}

    def _events(self, snapshot: Snapshot) -> tuple[System, list[Event]]:
        """Return the net's dynamic model, and each fault as an event in it."""
        system = System(snapshot)
        return system, [
            system.event(f, self._duration_s, self._step_s, self._lost_degree) for f in self.faults
        ]

    def _swings(self, solution: Solution) -> Array:
        """Return candidates × faults × margins: the peak angles, or a grade where synchronism is lost."""
        if not isinstance(solution, Batch):
            return np.array([self._of_net(net) for net in solution.read("solved_nets")])
        system, events = solution.snapshot.derived(self._events)
        arguments = solution.arrays, solution.field("voltage"), solution.read, _WINDOWS
        return np.stack([self._graded(system.swing(event, *arguments)) for event in events], axis=1)

    def _of_net(self, net: Net) -> Array:
        """Return faults × margins for a net that pandapower has solved, at the verdict's finer step."""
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
        """Simulate a fault at the verdict's step, or return None if the net is unsolved or the trip splits
        it.
        """
        run = {"duration_s": self._duration_s, "step_s": self._step_s / _FINER}
        with suppress(MetaoptError):
            return simulate_fault(net, fault, **run, max_angle_degree=float(self._limit.high[0]))
        return None

    def _graded(self, swings: Swings) -> Array:
        """Return the peak angles in degrees, or a grade above them all where synchronism is lost.

        The sooner it is lost the higher the grade, which leads a search towards stable candidates.
        """
        lost_at = swings.lost_at.clip(1e-3 * self._duration_s, self._duration_s)[:, None]
        grade = self._lost_degree * (1 + np.log(self._duration_s / lost_at))
        return np.where(np.isfinite(swings.lost_at)[:, None], grade, np.degrees(swings.peaks))

    def figures(self, state: State) -> dict[str, Array]:
        """Return the largest angle after each fault and after any. It is infinite if synchronism is lost."""
        angles = self._limit.reported(state).T
        each = {f"fault_{at}_max_angle_degree": angle for at, angle in enumerate(angles)}
        return {"max_angle_degree": angles.max(axis=0), **each}

    def notes(self, violations: pd.DataFrame) -> list[str]:
        lost = violations.element_index[violations.element_type == "fault"]
        return [f"Nothing found keeps the rotors within their limit after {self.faults[at]}." for at in lost]


class AngleLimit(Limit):
    """Limits the largest rotor angle after each fault. A search keeps a small safety margin from it."""

    is_smooth = False  # where synchronism is lost there is little gradient
    holds_while_switching = False

    def values(self, state: State) -> Array:
        return state._read("swings").max(axis=2)

    def reported(self, state: State) -> Array:
        angles = self.values(state)
        return np.where(
            angles >= np.maximum(OUT_OF_STEP_DEGREE, self.high + _LOST_ABOVE_LIMIT_DEGREE), np.inf, angles
        )

    def tolerant(self) -> tuple[Array, Array]:
        return self.low, self.high - _SAFETY_DEGREE + 1e-4

    def margins(self, state: State) -> Array:
        room = (self.high - _SAFETY_DEGREE)[:, None] - state._read("swings")
        is_limited = np.isfinite(self.high)
        return room[:, is_limited].reshape(len(room), is_limited.sum() * room.shape[2]) / self.scale

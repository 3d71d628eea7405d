"""A net with its variables, objective and limits: what a search scores its settings on."""

from __future__ import annotations

import copy
import functools
import warnings
from collections.abc import Sized
from typing import Any

import numpy as np

from ..arguments import flag, one_of
from ..arrays import Array
from ..controls.base import Combined, Control, Unrepresentable
from ..controls.switches import Switches, SwitchVariables
from ..elements.intake import take_in
from ..engine import reference
from ..engine.cases import MEAN, Steps
from ..engine.state import Reader, State
from ..errors import MetaoptError, MetaoptWarning
from ..search.black_box import Measures
from ..search.scores import ROUNDING, FeasibilityFirst, Scores
from ..tables import Net
from ..transient.fault import DURATION_S, STEP_S
from .binding import bind, listed, refuse_profiled_cells
from .limits import Limit, generation_limits, loading_limits, voltage_limit
from .objective import Objective
from .scenarios.faults import Stability
from .scenarios.outage import Outage
from .scenarios.profiles import read_profiles
from .solver import Solver

BREACH = 1e4  # the violation of a rule that no result may break, which outweighs any of the limits
_NODES_PER_BATCH = 4_000_000  # about a tenth of a second
_MOST_STEPS_ON_PANDAPOWER = 1000


class Model:
    """``net`` is the net as it is found, which is the ``given`` one with any failed branches taken out."""

    def __init__(
        self,
        net: Net,
        controls: Any,
        objective: Any = "loss",
        *,
        min_vm_pu: float | None = None,
        max_vm_pu: float | None = None,
        max_loading_percent: float | None = None,
        q_limits: bool | None = None,
        profiles: Any = None,
        step_hours: Any = None,
        outages: Any = None,
        faults: Any = (),
        max_angle_degree: float = 100.0,
        duration_s: float = DURATION_S,
        step_s: float = STEP_S,
        engine: str = "auto",
    ) -> None:
        self._engine = one_of("engine", engine, ("auto", "compiled", "pandapower"))
        self.given, self.controls = take_in(net), listed(controls)
        self.switches = next((each for each in self.controls if isinstance(each, Switches)), None)
        _refuse_mixes(self.controls, profiles, step_hours, outages, faults)
        self.outage = Outage(self.given, outages) if _holds_any(outages) else None
        self.net = self.outage.net if self.outage else self.given
        self.profiles = None if profiles is None else read_profiles(self.net, profiles, step_hours)
        self._chunks = functools.lru_cache(2)(Steps.chunks)
        self.steps = self.profiles  # those that candidates are scored on

        limits = [
            voltage_limit(self.net, min_vm_pu, max_vm_pu),
            *loading_limits(self.net, max_loading_percent),
        ]
        limits += self._generation_limits(q_limits)
        self.solved_start = copy.deepcopy(self.net)
        reference.solve(self.solved_start)
        space = bind(self.controls, self.net, self.solved_start, limits[0], self.outage)
        if self.profiles:
            refuse_profiled_cells(self.net, space, self.profiles)
        self.stability = None
        if _holds_any(faults):
            self.stability = Stability(self.solved_start, faults, max_angle_degree, duration_s, step_s)
            limits.append(self.stability.limit())
        self.stated_limits = limits  # the verdict's, whatever a search is allowed
        self.solver = Solver(self.net, space, limits, self.stability)

        self.before = State(self.net, self.solver.read_nets([self.solved_start], None)[0])
        hours = self.profiles.hours if self.profiles else None
        self.goal = Objective(
            objective, self.before, hours, self.switches.operation_cost if self.switches else None
        )
        size = abs(self.goal(self.before)[0]) if self.solved_start.converged else 0.0
        self._objective_size = size if 100 * ROUNDING < size < np.inf else 1.0
        self.ranking = FeasibilityFirst(1.0 if self.outage else self._objective_size)
        self.notes = [note for part in space.parts for note in (*part.warnings, *part.notes)]
        self._choose_engine()

    def _generation_limits(self, q_limits: bool | None) -> list[Limit]:
        limited = {quantity for control in self.controls for quantity in control._limits_generation}
        if q_limits is not None:
            limited = limited | {"q_mvar"} if flag("q_limits", q_limits) else limited - {"q_mvar"}
        return [limit for quantity in sorted(limited) for limit in generation_limits(self.net, quantity)]

    def _choose_engine(self) -> None:
        if self.goal.needs_nets and self._engine == "auto":
            self.notes.append("Every candidate is solved by pandapower, since the objective reads a net.")
        elif self._engine != "pandapower":
            self._try_to_compile()
        if not self.solver.scout and self.profiles and len(self.profiles) > _MOST_STEPS_ON_PANDAPOWER:
            raise MetaoptError(
                f"profiles have {len(self.profiles):,} steps, and the pandapower engine takes at most "
                f"{_MOST_STEPS_ON_PANDAPOWER:,}. Give fewer, with step_hours, or let the kernels run."
            )

    def _try_to_compile(self) -> None:
        try:
            if self.goal.needs_nets:
                raise Unrepresentable("the objective is a function of a solved net")
            self.solver.compile(self.solved_start, self.profiles)
        except Unrepresentable as cause:
            if self._engine == "compiled":
                raise MetaoptError(
                    f'The compiled engine cannot run this study: {cause}. Use engine="auto".'
                ) from None
            self._engine = "pandapower"
            self.notes.append(f"Every candidate is solved by pandapower, which is slow, because {cause}.")
            warnings.warn(self.notes[-1], MetaoptWarning, stacklevel=6)

    def on_steps(self, steps: Steps) -> Model:
        other = copy.copy(self)
        other.steps = steps
        return other

    def rebound(self, controls: list[Control], limits: list[Limit], *, sheds: bool = False) -> Model:
        """With other controls or limits. A restoration that ``sheds`` may leave some load dark."""
        other = copy.copy(self)
        space = bind(controls, self.net, self.solved_start, limits[0], self.outage, sheds)
        other.solver = Solver(self.net, space, limits, self.stability)
        if self.solver.scout:
            other._try_to_compile()
        return other

    @property
    def space(self) -> Combined:
        return self.solver.space

    @property
    def engine(self) -> str:
        return "compiled" if self.solver.scout else "pandapower"

    @property
    def work(self) -> int:
        """What scoring one candidate costs, in nodes solved by a kernel."""
        return self.solver.work * (len(self.steps) if self.steps else 1)

    @property
    def rows_per_batch(self) -> int:
        return max(8, _NODES_PER_BATCH // self.solver.work) if self.solver.scout else 1

    @property
    def batch_size(self) -> int:
        return max(1, self.rows_per_batch // (len(self.steps) if self.steps else 1))

    @property
    def switch_variables(self) -> SwitchVariables | None:
        """Those of the switches, if nothing else moves."""
        parts = [part for part in self.space.parts if part.dimension]
        return parts[0] if len(parts) == 1 and isinstance(parts[0], SwitchVariables) else None

    def chunks(self, steps: Steps) -> list[Steps]:
        """The same objects each time, so that the solver recognises them."""
        return self._chunks(steps, max(8, self.rows_per_batch // 4))

    def state(self, read: Reader) -> State:
        return State(self.net, read, self.before)

    def score(self, settings: Array) -> Scores:
        objective, violation = np.zeros((2, len(settings)))
        if not len(settings):
            return Scores(objective, violation, self.ranking)
        if self.steps is None:
            return self.judge(*self.solver.solve(settings))
        for steps in self.chunks(self.steps):
            size = max(1, self.rows_per_batch // len(steps))
            for rows in (slice(at, at + size) for at in range(0, len(settings), size)):
                scores = self.over_time(self.judge(*self.solver.solve(settings[rows], steps)), steps)
                objective[rows] += scores.objective
                violation[rows] = np.maximum(violation[rows], scores.violation)
        return Scores(objective, violation, self.ranking)

    def measure(self, settings: Array) -> Measures:
        read, violation = self.solver.solve(settings, self.steps)
        state, scores = self.state(read), self.judge(read, violation)
        absolute_terms = self.goal.absolute_terms(state)
        margins = np.hstack([limit.margins(state) for limit in self.solver.limits])
        if self.steps is None:
            return Measures(scores, absolute_terms, margins)
        absolute_terms = absolute_terms * np.tile(self.steps.share, len(settings))[:, None]
        by_setting = (
            values.reshape(len(settings), values.shape[1] * len(self.steps))
            for values in (absolute_terms, margins)
        )
        return Measures(self.over_time(scores, self.steps), *by_setting)

    def judge(self, read: Reader, violation: Array) -> Scores:
        """Score each row. The objective sees solved ones only."""
        is_solved = np.isfinite(read("loss_mw"))
        objective = np.full(len(is_solved), np.inf)
        if is_solved.any():
            state = self.state(read if is_solved.all() else lambda quantity: read(quantity)[is_solved])
            objective[is_solved] = self.goal(state)
        if self.switches and self.switches.max_operations is not None:
            violation = violation + BREACH * (read("operations") - self.switches.max_operations).clip(0)
        if self.outage:
            state = self.state(read)
            objective = self.outage.priority(
                state, objective / self._objective_size, self.puts_operations_first
            )
            violation = violation + BREACH * self.outage.darkened(state)
        return Scores(objective, np.where(objective < np.inf, violation, np.inf), self.ranking)

    @property
    def puts_operations_first(self) -> bool:
        return bool(self.outage and self.switches and self.switches.operation_cost is None)

    def over_time(self, rows: Scores, steps: Steps) -> Scores:
        """Each setting's mean objective, and the violation of its worst step."""
        objective, violation = (each.reshape(-1, len(steps)) for each in (rows.objective, rows.violation))
        is_solved = np.isfinite(objective).all(axis=1)
        mean = (np.nan_to_num(objective, posinf=0.0) * steps.share).sum(axis=1)
        worst = violation.max(axis=1, where=steps.number != MEAN, initial=0.0)
        return Scores(np.where(is_solved, mean, np.inf), np.where(is_solved, worst, np.inf), self.ranking)

    def figures(self, state: State) -> dict[str, Array]:
        """What a result reports of solved rows, beside their voltages and loadings."""
        figures = {"objective": self.goal(state)}
        if self.profiles:
            figures["energy_loss_mwh"] = self.profiles.hours * state.loss_mw
        figures |= self.goal.figures(state)
        if self.outage:
            figures["unsupplied_mw"] = self.outage.unsupplied_mw(state)
        if self.switches:
            figures["operations"] = state.operations
        return figures | (self.stability.figures(state) if self.stability else {})


def _holds_any(items: Any) -> bool:
    return items is not None and (not isinstance(items, Sized) or len(items) > 0)


def _refuse_mixes(controls: list[Any], profiles: Any, step_hours: Any, outages: Any, faults: Any) -> None:
    if profiles is None and step_hours is not None:
        raise MetaoptError("step_hours belongs to profiles. Give those too, or leave it out.")
    if profiles is not None and _holds_any(faults):
        raise MetaoptError("faults cannot be simulated over profiles. Study one step at a time.")
    if _holds_any(outages) and [type(control) for control in controls] != [Switches]:
        raise MetaoptError("outages are restored by switching alone. Use reconfigure(net, outages=...).")

"""The most power that each bus takes: a ramp and a bisection, for all buses side by side."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import floats
from ...elements.controllers import feedback_controllers
from ...engine.cases import Cases
from ...engine.state import State, beyond
from ...problem.existing_violations import ExistingViolations
from ...problem.limits.base import Limit
from ...problem.limits.spans import Spans
from ...problem.model import Model
from ..cases.time_series import TimeSeries
from ..relief import FEW_CASES, spans_as_found

Cause = tuple[str, float, str]  # the table, row and quantity of what limits a bus
_ENDLESS_MW = 1e7
_FIRST_MW_PER_KV = 0.03
_RAMP = 3.0
_PRECISION, _RESOLUTION_MW = 5e-5, 1e-7
_OVERSHOOT = 1.001  # at which the limit that binds stands out
_STEPS_TOGETHER = 4


class Hosting:
    """Buses are known by their places in ``net.bus``."""

    def __init__(self, model: Model, most_change_pu: float | None) -> None:
        spans = spans_as_found(model)
        self.breaks_limits = bool(ExistingViolations(model.study.limits, spans).total)
        self.model = model.with_limits([_at_least_as_found(limit, spans) for limit in model.study.limits])
        self._most_change_pu, cases = most_change_pu, model.cases
        if most_change_pu is not None:
            chunks = model.chunks(cases) if cases else [None]
            self._vm_before = np.vstack([np.asarray(model.solve(None, each).vm_pu) for each in chunks])

    def capacities(self, buses: Array, tick: Callable[[int], object]) -> tuple[Array, Array]:
        """Each bus's power, and the step that binds it."""
        cases = self.model.cases
        few = (
            cases
            if not cases or len(cases) <= FEW_CASES
            else cases.take(TimeSeries.of(self.model, None).extreme_steps)
        )
        p_mw, steps = np.zeros(len(buses)), np.zeros(len(buses), dtype=int)
        size = 1 if few is not cases else max(1, self.model.on_cases(few).batch_size // 2)
        if few is not cases:
            p_mw = self._largest(buses, few, np.full(len(buses), np.inf))
        for own in (slice(at, at + size) for at in range(0, len(buses), size)):
            binding = few
            if few is cases:
                p_mw[own] = self._largest(buses[own], few, np.full(len(buses[own]), np.inf))
            else:
                p_mw[own], binding = self._at_all_steps(buses[own], p_mw[own], few)
            if binding:
                steps[own] = binding.number[
                    self._violations(buses[own], _beyond(p_mw[own]), binding).argmax(axis=1)
                ]
            tick(len(buses[own]))
        return p_mw, steps

    def _largest(self, buses: Array, cases: Cases | None, high: Array) -> Array:
        """``high`` is known to be too much. The ramp finds the first crossing, not a later one."""
        low, first = np.zeros(len(buses)), _FIRST_MW_PER_KV * floats(self.model.net.bus, "vn_kv")[buses]
        high = high.copy()
        while len(
            at := np.flatnonzero((high - low > _PRECISION * low + _RESOLUTION_MW) & (low < _ENDLESS_MW))
        ):
            trial = np.where(np.isinf(high[at]), np.maximum(_RAMP * low[at], first[at]), (low + high)[at] / 2)
            holds = ~self._violations(buses[at], trial, cases).any(axis=1)
            low[at[holds]], high[at[~holds]] = trial[holds], trial[~holds]
        return np.where(low < _ENDLESS_MW, low, np.inf)

    def _at_all_steps(self, bus: Array, p_mw: Array, binding: Cases | None) -> tuple[Array, Cases | None]:
        """Less power is tried only at the steps that the last one broke."""
        steps = self.model.cases
        assert steps is not None
        while 0 < p_mw[0] < np.inf and (violation := self._violations(bus, p_mw, steps)[0]).any():
            binding = steps.take(np.argsort(-violation, kind="stable")[:_STEPS_TOGETHER])
            p_mw, steps = self._largest(bus, binding, p_mw), steps.take(violation > 0)
        return p_mw, binding

    def _violations(self, buses: Array, p_mw: Array, cases: Cases | None) -> Array:
        """Buses × cases."""
        settings, parts = np.column_stack([buses, p_mw]), []
        for chunk in self.model.chunks(cases) if cases else [None]:
            size = self.model.on_cases(chunk).batch_size
            batches = (self.model.solve(settings[at : at + size], chunk) for at in range(0, len(buses), size))
            parts.append(np.hstack([self.violation(each, chunk) for each in batches]).reshape(len(buses), -1))
        return np.hstack(parts)

    def violation(self, state: State, cases: Cases | None) -> Array:
        return self.model.judge(state)[1] + self._excess_change(state, cases).sum(axis=1)

    def _excess_change(self, state: State, cases: Cases | None) -> Array:
        if self._most_change_pu is None:
            return np.zeros((len(state.loss_mw), 1))
        before = self._vm_before[cases.number] if cases else self._vm_before
        change = np.abs(np.asarray(state.vm_pu).reshape(-1, *before.shape) - before).reshape(
            len(state.loss_mw), -1
        )
        return np.fmax(0.0, change - self._most_change_pu)

    def causes(self, buses: Array, p_mw: Array, case: Cases | None) -> list[Cause]:
        """What is broken most, just beyond each capacity."""
        settings, size, found = (
            np.column_stack([buses, _beyond(p_mw)]),
            self.model.on_cases(case).batch_size // 2 + 1,
            [],
        )
        for at in range(0, len(buses), size):
            state = self.model.solve(settings[at : at + size], case)
            excess = {
                ("bus", "voltage_change_percent"): (
                    self._excess_change(state, case),
                    self.model.net.bus.index,
                )
            }
            for limit in self.model.limits:
                excess[limit.key] = (
                    beyond(limit.values(state), *limit.bounds(state)) / limit.scale,
                    limit.index,
                )
            for row, is_solved in enumerate(np.isfinite(state.loss_mw)):
                table, quantity = key = max(excess, key=lambda key: excess[key][0][row].max(initial=-1))
                element = excess[key][1][excess[key][0][row].argmax()]
                collapse = "bus", self.model.net.bus.index[buses[at + row]], self._unsolved
                found.append((table, element, quantity) if is_solved else collapse)
        return found

    @property
    def _unsolved(self) -> str:
        return "no_solution" if len(feedback_controllers(self.model.net)) else "voltage_collapse"

    def is_confirmed(self, bus: int, p_mw: float, case: Cases | None) -> bool:
        """By pandapower, which may differ in the last digits."""
        state = self.model.state(self.model.pandapower.solve(np.array([[bus, p_mw]]), case))
        return bool(self.violation(state, case)[0] < 1e-5)


def _beyond(p_mw: Array) -> Array:
    return np.minimum(p_mw, _ENDLESS_MW) * _OVERSHOOT + 10 * _RESOLUTION_MW


def _at_least_as_found(limit: Limit, spans: Spans) -> Limit:
    """A bound that is broken as given moves to that value, so that only a change for the worse breaks it."""
    if limit.key not in spans:
        return limit
    return replace(
        limit, low=np.fmin(limit.low, spans[limit.key][0]), high=np.fmax(limit.high, spans[limit.key][1])
    )

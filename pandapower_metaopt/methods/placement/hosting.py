"""Finds the hosting capacity: the most power that each bus alone can take within the limits.

The power grows until a limit breaks, and a bisection then finds the crossing. Many buses are solved in one
batch.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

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
from ..profile_walk import walk
from ..relief import FEW_CASES, spans_as_found

_ENDLESS_MW = 1e7  # more than any grid carries, so a bus that takes it has no limit
_FIRST_MW_PER_KV = 0.03  # the first trial, about 17 A, which nearly any line carries
_RAMP = 3.0  # the growth from trial to trial; a larger one is quicker, but may leap over a violation
_PRECISION = 5e-5  # the share of a capacity at which the bisection ends: four good digits
_RESOLUTION_MW = 1e-7  # ends the bisection where the capacity is zero
_OVERSHOOT = 1.001  # well beyond the precision, so that the limit that binds stands out
_STEPS_TOGETHER = 4  # the worst steps in one bisection; more cost time, and fewer need more passes over all
_CONFIRMED_VIOLATION = 1e-5  # allows for the last digits, in which pandapower's solution may differ


class Cause(NamedTuple):
    """Names the element and quantity that limit a bus's capacity."""

    element_type: str
    element_index: float
    quantity: str


class Capacities(NamedTuple):
    """Holds the most power that each bus takes, and the position of the step that limits it."""

    p_mw: Array
    steps: Array


class Hosting:
    """Finds the capacities of buses, and what limits them. A bus is known by its position in ``net.bus``.

    A limit that the net already breaks may get no worse. ``most_change_pu`` also limits the change of any
    voltage.
    """

    def __init__(self, model: Model, most_change_pu: float | None) -> None:
        spans = spans_as_found(model)
        self.breaks_limits = bool(ExistingViolations(model.study.limits, spans).total)
        self.model = model.with_limits([_at_least_as_found(limit, spans) for limit in model.study.limits])
        self._most_change_pu = most_change_pu
        if most_change_pu is not None:
            states = (chunk.state for chunk in walk(model, None)) if model.cases else [model.solve(None)]
            self._vm_before = np.vstack([np.asarray(state.vm_pu) for state in states])

    def capacities(self, buses: Array, tick: Callable[[int], object]) -> Capacities:
        """Return the capacities of the buses, and call ``tick`` with the number of each group that is done.

        With a long profile, the extreme steps give an upper bound, which each bus then checks at all steps.
        """
        cases = self.model.cases
        if cases and len(cases) > FEW_CASES:
            few: Cases | None = cases.take(TimeSeries.of(self.model, None).extreme_steps)
            p_mw = self._largest(buses, few, np.full(len(buses), np.inf))
            size = 1
        else:
            few = cases
            p_mw = np.zeros(len(buses))
            size = max(1, self.model.batch_size // 2)
        steps = np.zeros(len(buses), dtype=int)
        for first in range(0, len(buses), size):
            group = slice(first, first + size)
            binding = few
            if few is cases:
                p_mw[group] = self._largest(buses[group], few, np.full(len(buses[group]), np.inf))
            else:
                p_mw[group], binding = self._at_all_steps(buses[group], p_mw[group], few)
            if binding:
                violations = self._violations(buses[group], _beyond(p_mw[group]), binding)
                steps[group] = binding.number[violations.argmax(axis=1)]
            tick(len(buses[group]))
        return Capacities(p_mw, steps)

    def _largest(self, buses: Array, cases: Cases | None, high: Array) -> Array:
        """Return the most power that each bus takes in the cases, below ``high``, which is known to be too
        much.

        The power grows from a small value, so as to find the first violation and not a later one.
        """
        low = np.zeros(len(buses))
        first = _FIRST_MW_PER_KV * floats(self.model.net.bus, "vn_kv")[buses]
        high = high.copy()
        while len(
            at := np.flatnonzero((high - low > _PRECISION * low + _RESOLUTION_MW) & (low < _ENDLESS_MW))
        ):
            trial = np.where(np.isinf(high[at]), np.maximum(_RAMP * low[at], first[at]), (low + high)[at] / 2)
            holds = ~self._violations(buses[at], trial, cases).any(axis=1)
            low[at[holds]], high[at[~holds]] = trial[holds], trial[~holds]
        return np.where(low < _ENDLESS_MW, low, np.inf)

    def _at_all_steps(self, bus: Array, p_mw: Array, binding: Cases | None) -> tuple[Array, Cases | None]:
        """Lower one bus's power until it holds at all steps, and return it with the steps that limit it.

        Each lower power is checked only at the steps that the one before it broke.
        """
        steps = self.model.cases
        assert steps is not None
        while 0 < p_mw[0] < np.inf and (violation := self._violations(bus, p_mw, steps)[0]).any():
            binding = steps.take(np.argsort(-violation, kind="stable")[:_STEPS_TOGETHER])
            p_mw, steps = self._largest(bus, binding, p_mw), steps.take(violation > 0)
        return p_mw, binding

    def _violations(self, buses: Array, p_mw: Array, cases: Cases | None) -> Array:
        """Return the violation with each bus alone at its power, as buses × cases."""
        settings = np.column_stack([buses, p_mw])
        parts = []
        for chunk in self.model.chunks(cases) if cases else [None]:
            size = self.model.on_cases(chunk).batch_size
            batches = (self.model.solve(settings[at : at + size], chunk) for at in range(0, len(buses), size))
            parts.append(np.hstack([self.violation(each, chunk) for each in batches]).reshape(len(buses), -1))
        return np.hstack(parts)

    def violation(self, state: State, cases: Cases | None) -> Array:
        """Return each row's summed excess over the limits, that on the voltage change included."""
        return self.model.judge(state).violation + self._excess_change(state, cases).sum(axis=1)

    def _excess_change(self, state: State, cases: Cases | None) -> Array:
        """Return by how much each voltage changes more than it may, as rows × buses."""
        if self._most_change_pu is None:
            return np.zeros((len(state.loss_mw), 1))
        before = self._vm_before[cases.number] if cases else self._vm_before
        change = np.abs(np.asarray(state.vm_pu).reshape(-1, *before.shape) - before)
        return np.fmax(0.0, change.reshape(len(state.loss_mw), -1) - self._most_change_pu)

    def causes(self, buses: Array, p_mw: Array, case: Cases | None) -> list[Cause]:
        """Return for each bus what is broken most at a power just beyond its capacity."""
        settings = np.column_stack([buses, _beyond(p_mw)])
        size = self.model.on_cases(case).batch_size // 2 + 1
        bus_index = self.model.net.bus.index
        found = []
        for first in range(0, len(buses), size):
            state = self.model.solve(settings[first : first + size], case)
            change = ("bus", "voltage_change_percent")
            excess = {change: self._excess_change(state, case)}
            elements = {change: bus_index}
            for limit in self.model.limits:
                excess[limit.key] = beyond(limit.values(state), *limit.bounds(state)) / limit.scale
                elements[limit.key] = limit.index
            for row, is_solved in enumerate(np.isfinite(state.loss_mw)):
                if is_solved:
                    table, quantity = key = max(excess, key=lambda key: excess[key][row].max(initial=-1))
                    found.append(Cause(table, elements[key][excess[key][row].argmax()], quantity))
                else:
                    found.append(Cause("bus", bus_index[buses[first + row]], self._unsolved))
        return found

    @property
    def _unsolved(self) -> str:
        """Return the cause to give where the power flow fails, which controllers may also bring about."""
        return "no_solution" if len(feedback_controllers(self.model.net)) else "voltage_collapse"

    def is_confirmed(self, bus: int, p_mw: float, case: Cases | None) -> bool:
        """Say whether pandapower finds that the limits hold with this power at the bus."""
        state = self.model.state(self.model.pandapower.solve(np.array([[bus, p_mw]]), case))
        return bool(self.violation(state, case)[0] < _CONFIRMED_VIOLATION)


def _beyond(p_mw: Array) -> Array:
    """Return a finite power just above each capacity."""
    return np.minimum(p_mw, _ENDLESS_MW) * _OVERSHOOT + 10 * _RESOLUTION_MW


def _at_least_as_found(limit: Limit, spans: Spans) -> Limit:
    """Return the limit widened to the values in the net as given, so that only a worsening breaks it."""
    if limit.key not in spans:
        return limit
    lowest, highest = spans[limit.key]
    return replace(limit, low=np.fmin(limit.low, lowest), high=np.fmax(limit.high, highest))

"""Finds the hosting capacity: the most power that each bus alone can take within the limits.

The power grows until a limit breaks, and a bisection then finds the crossing. Many buses are solved in one
batch.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.tables import Net, floats
from ...elements.controllers import feedback_controllers
from ...engine.cases import Cases
from ...engine.state import State, beyond
from ...problem.existing_violations import ExistingViolations
from ...problem.limits.as_found import as_found_by_step, at_least_as_found
from ...problem.limits.base import SEARCH_TOLERANCE
from ...problem.model import Model
from ..cases.time_series import TimeSeries
from ..profile_walk import walk
from ..relief import MOST_PANDAPOWER_STEPS, spans_as_found

ENDLESS_MW = 1e7  # more than any grid carries, so a bus that takes it has no limit
_FIRST_MW_PER_KV = 0.03  # the first trial, about 17 A, which nearly any line carries
_RAMP = 3.0  # the growth from trial to trial; a larger one is quicker, but may leap over a violation
PRECISION = 5e-5  # the share of a capacity at which the bisection ends: four good digits
RESOLUTION_MW = 1e-9  # ends the bisection where the capacity is zero; four good digits down to 20 W
_OVERSHOOT = 1.001  # well beyond the precision, so that the limit that binds stands out
_STEPS_TOGETHER = 4  # the worst steps in one bisection; more cost time, and fewer need more passes over all
CONFIRMED_VIOLATION = 1e-5  # allows for the last digits, in which pandapower's solution may differ


class Cause(NamedTuple):
    """Names the element and quantity that limit a bus's capacity."""

    element_type: str
    element_index: float
    quantity: str


class Excess(NamedTuple):
    """Says by how much the elements of a table break a limit."""

    table: str
    rows: pd.Index
    quantity: str
    in_scales: Array  # rows of a state × elements


class Capacities(NamedTuple):
    """Holds the most power that each bus takes, and the position of the step that limits it."""

    p_mw: Array
    steps: Array


class Hosting:
    """Finds the capacities of buses, and what limits them. A bus is known by its position in ``net.bus``.

    A limit that the net already breaks may get no worse at any step, and once the new power has cleared the
    violation, it may not return. ``most_change_pu`` also limits the change of any voltage.
    """

    def __init__(self, model: Model, most_change_pu: float | None) -> None:
        spans = spans_as_found(model)
        self._broken = ExistingViolations(model.study.limits, spans).broken_limits()
        self.breaks_limits = bool(self._broken)
        limits = [at_least_as_found(limit, spans) for limit in model.study.limits]
        if self._broken and model.cases:
            limits += as_found_by_step(self._broken, (chunk.state for chunk in walk(model, None)))
        self.model = model.with_limits(limits)
        self._most_change_pu = most_change_pu
        if most_change_pu is not None:
            states = (chunk.state for chunk in walk(model, None)) if model.cases else [model.solve(None)]
            self._vm_before = np.vstack([np.asarray(state.vm_pu) for state in states])

    def capacities(self, buses: Array, tick: Callable[[int], object]) -> Capacities:
        """Return the capacities of the buses, and call ``tick`` with the number of each group that is done.

        With a long profile, the extreme steps give an upper bound, which each bus then checks at all steps.
        """
        cases = self.model.cases
        if cases and len(cases) > MOST_PANDAPOWER_STEPS:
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
                violations = self._violations(buses[group], just_beyond(p_mw[group]), binding)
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
        while len(at := np.flatnonzero((high - low > PRECISION * low + RESOLUTION_MW) & (low < ENDLESS_MW))):
            trial = np.where(np.isinf(high[at]), np.maximum(_RAMP * low[at], first[at]), (low + high)[at] / 2)
            holds = ~self._violations(buses[at], trial, cases).any(axis=1)
            low[at[holds]], high[at[~holds]] = trial[holds], trial[~holds]
        return np.where(low < ENDLESS_MW, low, np.inf)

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
            batches = [self._judged(settings[at : at + size], chunk) for at in range(0, len(buses), size)]
            parts.append(np.hstack(batches).reshape(len(buses), -1))
        return np.hstack(parts)

    def _judged(self, settings: Array, cases: Cases | None) -> Array:
        """Solve one batch, and return the violation of each row."""
        state = self.model.solve(settings, cases)
        relapses = (each.in_scales.sum(axis=1) for each in self._relapses(settings, cases, state))
        return sum(relapses, self.violation(state, cases))

    def _relapses(self, settings: Array, cases: Cases | None, state: State) -> list[Excess]:
        """Return the existing violations that half the power clears and the whole brings back.

        So a transformer that is overloaded by import may not be overloaded by export instead.
        """
        if not self._broken:
            return []
        halfway, relapses = self.model.solve(settings * [1, 0.5], cases), []
        for limit in self._broken:
            half, whole = (
                beyond(limit.values(each), *limit.bounds(each)) / limit.scale for each in (halfway, state)
            )
            excess = (whole - SEARCH_TOLERANCE).clip(0) * (half == 0)
            relapses.append(Excess(limit.table, limit.index, limit.quantity, excess))
        return relapses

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
        settings = np.column_stack([buses, just_beyond(p_mw)])
        size = self.model.on_cases(case).batch_size // 2 + 1
        bus_index = self.model.net.bus.index
        found = []
        for first in range(0, len(buses), size):
            batch = settings[first : first + size]
            state = self.model.solve(batch, case)
            excesses = [Excess("bus", bus_index, "voltage_change_percent", self._excess_change(state, case))]
            for limit in self.model.limits:
                excess = beyond(limit.values(state), *limit.bounds(state)) / limit.scale
                excesses.append(Excess(limit.table, limit.index, limit.quantity, excess))
            excesses += self._relapses(batch, case, state)
            found += [
                most_broken(excesses, row) if is_solved else unsolved(self.model.net, buses[first + row])
                for row, is_solved in enumerate(np.isfinite(state.loss_mw))
            ]
        return found

    def is_confirmed(self, bus: int, p_mw: float, case: Cases | None) -> bool:
        """Say whether pandapower finds that the limits hold with this power at the bus."""
        state = self.model.state(self.model.pandapower.solve(np.array([[bus, p_mw]]), case))
        return bool(self.violation(state, case)[0] < CONFIRMED_VIOLATION)


def most_broken(excesses: Sequence[Excess], row: int) -> Cause:
    """Return the limit that one row of a state breaks most."""
    worst = max(excesses, key=lambda each: each.in_scales[row].max(initial=-1))
    return Cause(worst.table, worst.rows[worst.in_scales[row].argmax()], worst.quantity)


def unsolved(net: Net, bus: int) -> Cause:
    """Return the cause to give where the power flow fails, which controllers may also bring about."""
    quantity = "no_solution" if len(feedback_controllers(net)) else "voltage_collapse"
    return Cause("bus", net.bus.index[bus], quantity)


def just_beyond(p_mw: Array) -> Array:
    """Return a finite power just above each capacity."""
    return np.minimum(p_mw, ENDLESS_MW) * _OVERSHOOT + 10 * RESOLUTION_MW

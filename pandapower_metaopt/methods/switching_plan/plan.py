"""The order in which to switch, with pandapower's solution of each state on the way."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError, listing
from ..._utils.tables import BRANCH_ENDS, Net, name_of
from ...elements.changes import Change, write
from ...elements.controllers import feedback_controllers
from ...elements.copies import copied
from ...engine.pandapower import reference
from ...engine.pandapower.reference import SolvedNets
from ...engine.state import State
from ...problem.limits.base import Limit, extremes, violations
from ...topology.switch_types import WEAK_TYPES, switch_types
from .manoeuvres import Done, Manoeuvre, Manoeuvres

COLUMNS = [
    *("element_type", "element_index", "action", "name"),
    *("loss_mw", "min_vm_pu", "max_vm_pu", "max_loading_percent", "feasible", "warning", "isolates"),
]
_SPARE_SOLVES = 150  # to look for a better order, beyond two a step
_TRIES_WHEN_HURRIED = 2
_INTERRUPTION, _NO_SOLUTION = 10.0, 100.0  # as violations
_LINGERING = 0.1  # what an old violation weighs for each further manoeuvre, against a new one
_NO_CURRENT_KA = 1e-4


class _Solved(NamedTuple):
    figures: list[float]
    excess: Array | None  # by element of each limit; None without a solution
    warning: str
    strained_buses: list[int]
    dark_buses: frozenset[int]
    va_degree: pd.Series
    switch_ka: pd.Series


def switching_plan(
    found: Net, changes: list[Change], limits: Sequence[Limit], isolation: Sequence[Change]
) -> pd.DataFrame:
    """``changes`` that are no operations, such as new capacitors, are taken as made beforehand."""
    net, types = copied(found), switch_types(found)
    write(net, [change for change in changes if not isinstance(change.value, bool)])
    operations = [
        c for c in changes if isinstance(c.value, bool) and net[c.table].at[c.row, c.column] != c.value
    ]
    has_weak = any(c.table == "switch" and types[c.row] in WEAK_TYPES for c in operations)
    rows, done = [], Done()

    def add(change: Change, state: _Solved, warning: str, duty: str = "", isolates: bool = False) -> None:
        step = (
            change.table,
            change.row,
            "close" if change.value else "open",
            name_of(net, change.table, change.row),
        )
        rows.append((*step, *state.figures, not warning, " ".join(filter(None, [warning, duty])), isolates))

    for at, change in enumerate(isolation, start=1):
        write(net, [each._replace(value=each not in isolation[:at]) for each in isolation])
        add(change, state := _solve(net, limits), state.warning, isolates=True)
    planner = _Planner(net, operations, partial(_solve, limits=limits, with_currents=has_weak))
    for manoeuvre in planner.best_order():
        dark_at_first = planner.solved(done).dark_buses
        for change in manoeuvre.operations:
            before, state = planner.solved(done), planner.solved(done := done | {change})
            warnings = [_phase_warning(manoeuvre, sorted(state.dark_buses - dark_at_first)), state.warning]
            add(change, state, " ".join(filter(None, warnings)), _duty_warning(change, types, before))
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="step"), COLUMNS)


def _duty_warning(change: Change, types: dict[int, str], before: _Solved) -> str:
    if change.table != "switch" or change.value or types[change.row] not in WEAK_TYPES:
        return ""
    current_ka = before.switch_ka.get(change.row, 0.0)
    text = f"This {WEAK_TYPES[types[change.row]]} must break {1e3 * current_ka:.3g} A: unload it first."
    return text if current_ka > _NO_CURRENT_KA else ""


def _phase_warning(manoeuvre: Manoeuvre, interrupted: list[int]) -> str:
    if not manoeuvre.shift_degree:
        return ""
    text = f"Never close this loop, which spans a phase shift of {manoeuvre.shift_degree:.0f}°: open first."
    return text + f" That interrupts bus {listing(interrupted)}." * bool(interrupted)


class _Planner:
    def __init__(self, net: Net, operations: list[Change], solve: Callable[[Net], _Solved]) -> None:
        self.net, self.operations, self._solve = net, operations, solve
        self.manoeuvres = Manoeuvres(net, operations)
        self._solved: dict[Done, _Solved] = {}

    def best_order(self) -> list[Manoeuvre]:
        """Best first, by the violations that an order causes, and by how late it clears others."""
        everything, clock = Done(self.operations), itertools.count()
        if not everything:
            return []
        first, last = (self.solved(each).excess for each in (Done(), everything))
        # What is still broken at the end may waver on the way.
        self._lasting = 0.0 if last is None else np.where(last > 0, 1.1 * last + 0.01, 0.0)
        self._borne = np.maximum(self._lasting, 0.0 if first is None else first)
        queue: list[Any] = [(0.0, 0, next(clock), Done(), [], None)]
        reached: set[Done] = set()
        while True:
            cost, depth, _, done, order, untried = heapq.heappop(queue)
            if untried is None:
                if done == everything:
                    return order
                if done in reached:
                    continue
                reached.add(done)
                untried = self._next(done)
                if len(self._solved) > 2 * len(everything) + _SPARE_SOLVES:
                    return order + list(self._hurried(done))
            if (manoeuvre := next(untried, None)) is not None:
                heapq.heappush(queue, (cost, depth, next(clock), done, order, untried))
                after, harm = done.union(manoeuvre.operations), self._harm(done, manoeuvre)
                heapq.heappush(
                    queue, (cost + harm, -len(after), next(clock), after, [*order, manoeuvre], None)
                )

    def _hurried(self, done: Done) -> Iterator[Manoeuvre]:
        while len(done) < len(self.operations):
            harms = {}
            for each in itertools.islice(self._next(done), _TRIES_WHEN_HURRIED):
                harms[each] = self._harm(done, each)
                if not harms[each]:
                    break
            yield (chosen := min(harms, key=harms.__getitem__))
            done = done.union(chosen.operations)

    def _next(self, done: Done) -> Iterator[Manoeuvre]:
        state = self.solved(done)
        lingers = state.excess is not None and (state.excess > self._lasting).any()
        return self.manoeuvres.after(done, state.va_degree, state.strained_buses if lingers else ())

    def _harm(self, done: Done, manoeuvre: Manoeuvre) -> float:
        harm = _INTERRUPTION * bool(manoeuvre.shift_degree)
        for change in manoeuvre.operations:
            excess = self.solved(done := done | {change}).excess
            harm += _NO_SOLUTION if excess is None else (excess - self._borne).clip(0).sum()
        return harm + (0.0 if excess is None else _LINGERING * (excess - self._lasting).clip(0).sum())

    def solved(self, done: Done) -> _Solved:
        if done not in self._solved:
            write(self.net, [each._replace(value=each.value == (each in done)) for each in self.operations])
            self._solved[done] = self._solve(self.net)
        return self._solved[done]


def _solve(net: Net, limits: Sequence[Limit], with_currents: bool = False) -> _Solved:
    if len(feedback_controllers(net)):  # they start from their own positions at each step
        net = copied(net)
    with suppress(MetaoptError):
        reference.solve(net)
    if not net.converged:
        nowhere = pd.Series(np.nan, net.bus.index)
        return _Solved(
            [np.nan] * 4, None, "The power flow does not converge.", [], frozenset(), nowhere, pd.Series()
        )
    state, limits = (
        State(net, SolvedNets([net]).read),
        [each for each in limits if each.holds_while_switching],
    )
    broken = list(violations(limits, state).itertuples(index=False))
    told = listing(
        (f"{row.element_type} {row.element_index} at {row.value:.4g} {row.quantity}" for row in broken), 3
    )
    return _Solved(
        [state.loss_mw[0], *(values[0] for values in extremes(state).values())],
        np.concatenate([limit.excess(state)[0] for limit in limits]),
        f"Beyond the limits: {told}." * bool(broken),
        [bus for table, row, *_ in broken for bus in _buses_of(net, table, row)],
        frozenset(net.res_bus.index[net.res_bus.vm_pu.isna()]),
        net.res_bus.va_degree.copy(),
        pd.Series(state._read("switch_i_ka")[0], net.switch.index) if with_currents else pd.Series(),
    )


def _buses_of(net: Net, table: str, row: int) -> list[int]:
    return [row] if table == "bus" else [net[table].at[row, end] for end in BRANCH_ENDS.get(table, ("bus",))]

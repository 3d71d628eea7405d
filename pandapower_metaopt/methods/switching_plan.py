"""The order in which to switch, with pandapower's solution of each state on the way."""

from __future__ import annotations

import copy
import heapq
import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..elements.changes import Change, write
from ..engine import reference
from ..engine.reference import SolvedNets
from ..engine.state import State
from ..errors import MetaoptError, listing
from ..problem.limits.base import Limit, extremes, violations
from ..tables import Net, name_of
from .manoeuvres import Done, Manoeuvre, Manoeuvres

COLUMNS = [
    *("element_type", "element_index", "action", "name"),
    *("loss_mw", "min_vm_pu", "max_vm_pu", "max_loading_percent", "feasible", "warning"),
]
_SPARE_SOLVES = 150  # to look for a better order, beyond two a step
_TRIES_WHEN_HURRIED = 2
_INTERRUPTION, _NO_SOLUTION = 10.0, 100.0  # as violations


class _Solved(NamedTuple):
    figures: list[float]
    violation: float
    warning: str
    dark_buses: frozenset[int]
    va_degree: pd.Series


def switching_plan(found: Net, changes: list[Change], limits: Sequence[Limit]) -> pd.DataFrame:
    """``changes`` that are no operations, such as new capacitors, are taken as made beforehand."""
    net = copy.deepcopy(found)
    write(net, [change for change in changes if not isinstance(change.value, bool)])
    operations = [
        c for c in changes if isinstance(c.value, bool) and net[c.table].at[c.row, c.column] != c.value
    ]
    planner, rows, done = _Planner(net, operations, limits), [], Done()
    for manoeuvre in planner.best_order():
        dark_at_first = planner.solved(done).dark_buses
        for change in manoeuvre.operations:
            state = planner.solved(done := done | {change})
            warnings = [_phase_warning(manoeuvre, sorted(state.dark_buses - dark_at_first)), state.warning]
            warning = " ".join(filter(None, warnings))
            action, name = "close" if change.value else "open", name_of(net, change.table, change.row)
            rows.append((change.table, change.row, action, name, *state.figures, not warning, warning))
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="step"), COLUMNS)


def _phase_warning(manoeuvre: Manoeuvre, interrupted: list[int]) -> str:
    if not manoeuvre.shift_degree:
        return ""
    text = f"Never close this loop, which spans a phase shift of {manoeuvre.shift_degree:.0f}°: open first."
    return text + f" That interrupts bus {listing(interrupted)}." * bool(interrupted)


class _Planner:
    def __init__(self, net: Net, operations: list[Change], limits: Sequence[Limit]) -> None:
        self.net, self.operations = net, operations
        self.limits = [limit for limit in limits if limit.holds_while_switching]
        self.manoeuvres = Manoeuvres(net, operations)
        self._solved: dict[Done, _Solved] = {}

    def best_order(self) -> list[Manoeuvre]:
        """Best first, by how much more an order violates than the first and the last state do."""
        everything, clock = Done(self.operations), itertools.count()
        if not everything:
            return []
        borne = max(self.solved(each).violation % _NO_SOLUTION for each in (Done(), everything))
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
                untried = self.manoeuvres.after(done, self.solved(done).va_degree)
                if len(self._solved) > 2 * len(everything) + _SPARE_SOLVES:
                    return order + list(self._hurried(done, borne))
            if (manoeuvre := next(untried, None)) is not None:
                heapq.heappush(queue, (cost, depth, next(clock), done, order, untried))
                after, harm = done.union(manoeuvre.operations), self._harm(done, manoeuvre, borne)
                heapq.heappush(
                    queue, (cost + harm, -len(after), next(clock), after, [*order, manoeuvre], None)
                )

    def _hurried(self, done: Done, borne: float) -> Iterator[Manoeuvre]:
        while len(done) < len(self.operations):
            harms = {}
            for each in itertools.islice(
                self.manoeuvres.after(done, self.solved(done).va_degree), _TRIES_WHEN_HURRIED
            ):
                harms[each] = self._harm(done, each, borne)
                if not harms[each]:
                    break
            yield (chosen := min(harms, key=harms.__getitem__))
            done = done.union(chosen.operations)

    def _harm(self, done: Done, manoeuvre: Manoeuvre, borne: float) -> float:
        states = (done.union(manoeuvre.operations[: at + 1]) for at in range(len(manoeuvre.operations)))
        excess = sum(max(0.0, self.solved(state).violation - borne) for state in states)
        return excess + _INTERRUPTION * bool(manoeuvre.shift_degree)

    def solved(self, done: Done) -> _Solved:
        if done not in self._solved:
            write(self.net, [each._replace(value=each.value == (each in done)) for each in self.operations])
            with suppress(MetaoptError):
                reference.solve(self.net)
            self._solved[done] = self._judged()
        return self._solved[done]

    def _judged(self) -> _Solved:
        net = self.net
        if not net.converged:
            nowhere = pd.Series(np.nan, net.bus.index)
            return _Solved(
                [np.nan] * 4, _NO_SOLUTION, "The power flow does not converge.", frozenset(), nowhere
            )
        state, limits = State(net, SolvedNets([net]).read), self.limits
        broken = [
            f"{row.element_type} {row.element_index} at {row.value:.4g} {row.quantity}"
            for row in violations(limits, state).itertuples()
        ]
        return _Solved(
            [state.loss_mw[0], *(values[0] for values in extremes(state).values())],
            min(sum(limit.excess(state).sum() for limit in limits), _NO_SOLUTION - 1),
            f"Beyond the limits: {listing(broken, 3)}." * bool(broken),
            frozenset(net.res_bus.index[net.res_bus.vm_pu.isna()]),
            net.res_bus.va_degree.copy(),
        )

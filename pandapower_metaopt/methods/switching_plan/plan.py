"""Finds the order in which to switch, with pandapower's solution of each state on the way.

A good final state may be reached through overloads, since load moves one transfer at a time. A best-first
search over the manoeuvres looks for the order that breaks the limits least, and takes a greedy one for the
rest if that needs too many power flows.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError
from ..._utils.tables import BRANCH_ENDS, Net
from ...elements.changes import Change, write
from ...elements.controllers import feedback_controllers
from ...elements.copies import copied
from ...engine.pandapower import reference
from ...engine.pandapower.reference import SolvedNets
from ...engine.state import State
from ...problem.limits.base import VIOLATION_COLUMNS, Limit, extremes, violations
from ...topology.switch_types import TRIPPING_TYPES, WEAK_TYPES, switch_types
from .manoeuvres import Done, Manoeuvre, Manoeuvres
from .steps import Figures, Overduty, Purpose, Step

# These are judgements. The first two trade a better order against the time of pandapower's power flows.
_SPARE_SOLVES = 150  # power flows to look for a better order, beyond two for each operation
_TRIES_WHEN_HURRIED = 2  # manoeuvres that are compared at each point, once those are spent
# The next three are weights against a new violation, so that any usual overload beats an interruption.
_INTERRUPTION = 10.0
_NO_SOLUTION = 100.0
_LINGERING = 0.1  # for each manoeuvre after which a violation that the result clears is still there
_NO_CURRENT_KA = 1e-4  # up to 0.1 A, a switch counts as carrying no current


class _Solved(NamedTuple):
    """Holds what the plan needs of pandapower's solution of one switch state."""

    figures: Figures
    excess: Array | None  # by element of each limit; None without a solution
    violations: pd.DataFrame
    strained_buses: list[int]  # those of the elements that break a limit
    unsupplied_buses: frozenset[int]
    va_degree: pd.Series
    switch_ka: pd.Series


def switching_plan(
    found: Net,
    changes: list[Change],
    limits: Sequence[Limit],
    isolation: Sequence[Change] = (),
    tripped_breakers: Sequence[Change] = (),
    tripped_generation: Sequence[Change] = (),
) -> list[Step]:
    """Return the steps that isolate any fault, reclose the breakers that tripped, and make the changes.

    ``found`` has the fault isolated. Changes that are no operations, such as new capacitors, are taken as
    made beforehand. The tripped generation is off at every step.
    """
    net = copied(found)
    types = switch_types(found)
    operations = [c for c in changes if c.is_switching and net[c.table].at[c.row, c.column] != c.value]
    write(net, [*(change for change in changes if not change.is_switching), *tripped_generation])
    solve = partial(_solve, limits=limits, tripped={change[:2] for change in tripped_generation})
    # To reclose a breaker that the restoration opens would only bring back what made it open it.
    left_open = [each for each in tripped_breakers if each in operations]
    steps = list(_fault_clearing(net, isolation, tripped_breakers, left_open, solve))
    operations = [each for each in operations if each not in left_open]
    has_weak = any(c.table == "switch" and types[c.row] in WEAK_TYPES for c in operations)
    planner = _Planner(net, operations, partial(solve, with_currents=has_weak))
    done = Done()
    for manoeuvre in planner.best_order():
        unsupplied = planner.solved(done).unsupplied_buses
        for change in manoeuvre.operations:
            before = planner.solved(done)
            done |= {change}
            state = planner.solved(done)
            steps.append(
                Step(
                    change,
                    Purpose.OPERATE,
                    state.figures,
                    state.violations,
                    manoeuvre.shift_degree,
                    sorted(state.unsupplied_buses - unsupplied) if manoeuvre.shift_degree else (),
                    _overduty(change, types, before),
                )
            )
    return steps


def _fault_clearing(
    net: Net,
    isolation: Sequence[Change],
    tripped_breakers: Sequence[Change],
    left_open: Sequence[Change],
    solve: Callable[[Net], _Solved],
) -> Iterator[Step]:
    """Yield the steps that isolate the fault and reclose the breakers, and make them in ``net``.

    The net is first taken back to the moment after the trip.
    """
    types = switch_types(net)
    # A breaker or fuse at the edge of the fault's zone has tripped too.
    by_hand = [c for c in isolation if c.table != "switch" or types[c.row] not in TRIPPING_TYPES]
    write(net, [*tripped_breakers, *(each._replace(value=True) for each in by_hand)])
    order = [
        *((each, Purpose.ISOLATE) for each in sorted(isolation, key=by_hand.__contains__)),
        *((each._replace(value=True), Purpose.RECLOSE) for each in tripped_breakers if each not in left_open),
        *((each, Purpose.LEAVE_OPEN) for each in left_open),
    ]
    for change, purpose in order:
        write(net, [change])
        state = solve(net)
        yield Step(change, purpose, state.figures, state.violations)


def _overduty(change: Change, types: dict[int, str], before: _Solved) -> Overduty | None:
    """Return the current that a step breaks with a switch that is not made for it, if it does so."""
    if change.table != "switch" or change.closes or types[change.row] not in WEAK_TYPES:
        return None
    current_ka = before.switch_ka.get(change.row, 0.0)
    return Overduty(WEAK_TYPES[types[change.row]], current_ka) if current_ka > _NO_CURRENT_KA else None


class _Entry(NamedTuple):
    """Holds a partial order in the search's queue. The first three fields rank it."""

    harm: float
    minus_done: int  # of equally harmful orders, the one that is furthest along comes first
    arrival: int
    done: Done
    order: list[Manoeuvre]
    untried: Iterator[Manoeuvre] | None  # None until the search has gone on from here


class _Planner:
    """Searches for the least harmful order of some operations, and solves each state only once."""

    def __init__(self, net: Net, operations: list[Change], solve: Callable[[Net], _Solved]) -> None:
        self.net = net
        self.operations = operations
        self._solve = solve
        self.manoeuvres = Manoeuvres(net, operations)
        self._solved: dict[Done, _Solved] = {}

    def best_order(self) -> list[Manoeuvre]:
        """Return the order that causes the least new violation, and clears existing ones soonest."""
        everything = Done(self.operations)
        clock = itertools.count()
        if not everything:
            return []
        first, last = (self.solved(each).excess for each in (Done(), everything))
        # A violation that the final state still has may be a little larger on the way, at no cost.
        self._lasting = 0.0 if last is None else np.where(last > 0, 1.1 * last + 0.01, 0.0)
        # Only what exceeds both that and the violation at the start counts as new.
        self._tolerated = np.maximum(self._lasting, 0.0 if first is None else first)
        queue = [_Entry(0.0, 0, next(clock), Done(), [], None)]
        reached: set[Done] = set()
        while True:
            cost, minus_done, _, done, order, untried = heapq.heappop(queue)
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
                heapq.heappush(queue, _Entry(cost, minus_done, next(clock), done, order, untried))
                after = done.union(manoeuvre.operations)
                harm = self._harm(done, manoeuvre)
                heapq.heappush(
                    queue, _Entry(cost + harm, -len(after), next(clock), after, [*order, manoeuvre], None)
                )

    def _hurried(self, done: Done) -> Iterator[Manoeuvre]:
        """Yield the remaining manoeuvres greedily: each is the least harmful of the first few that can
        follow.
        """
        while len(done) < len(self.operations):
            harms = {}
            for each in itertools.islice(self._next(done), _TRIES_WHEN_HURRIED):
                harms[each] = self._harm(done, each)
                if not harms[each]:
                    break
            yield (chosen := min(harms, key=harms.__getitem__))
            done = done.union(chosen.operations)

    def _next(self, done: Done) -> Iterator[Manoeuvre]:
        """Yield the manoeuvres that can follow, with those first that may clear a violation."""
        state = self.solved(done)
        lingers = state.excess is not None and (state.excess > self._lasting).any()
        return self.manoeuvres.after(done, state.va_degree, state.strained_buses if lingers else ())

    def _harm(self, done: Done, manoeuvre: Manoeuvre) -> float:
        """Return the cost of a manoeuvre, as a violation.

        It counts any interruption, the new violation after each operation, and a share of what is left to
        clear.
        """
        harm = _INTERRUPTION if manoeuvre.shift_degree else 0.0
        for change in manoeuvre.operations:
            excess = self.solved(done := done | {change}).excess
            harm += _NO_SOLUTION if excess is None else (excess - self._tolerated).clip(0).sum()
        return harm + (0.0 if excess is None else _LINGERING * (excess - self._lasting).clip(0).sum())

    def solved(self, done: Done) -> _Solved:
        """Return the solution of the state in which just these operations are done."""
        if done not in self._solved:
            write(self.net, [each._replace(value=each.value == (each in done)) for each in self.operations])
            self._solved[done] = self._solve(self.net)
        return self._solved[done]


def _solve(
    net: Net, limits: Sequence[Limit], tripped: Collection[tuple[str, int]], with_currents: bool = False
) -> _Solved:
    """Solve a switch state with pandapower, and check it against the limits that hold while switching."""
    if len(feedback_controllers(net)):  # they start from their own positions at each step
        net = copied(net)
    with suppress(MetaoptError):
        reference.solve(net)
    if not net.converged:
        nowhere = pd.Series(np.nan, net.bus.index)
        no_solution = pd.DataFrame([("net", 0, "power_flow", np.nan, np.nan)], columns=VIOLATION_COLUMNS)
        return _Solved(Figures(*[np.nan] * 4), None, no_solution, [], frozenset(), nowhere, pd.Series())
    state = State(net, SolvedNets([net]).read)
    limits = [each for each in limits if each.holds_while_switching]
    broken = violations(limits, state)
    elements = list(zip(broken.element_type, broken.element_index, strict=True))
    return _Solved(
        Figures(state.loss_mw[0], **{name: values[0] for name, values in extremes(state).items()}),
        np.concatenate([limit.excess(state)[0] for limit in limits]),
        broken.loc[[each not in tripped for each in elements]],  # a unit that is off has no least output
        [bus for table, row in elements for bus in _buses_of(net, table, row)],
        frozenset(net.res_bus.index[net.res_bus.vm_pu.isna()]),
        net.res_bus.va_degree.copy(),
        pd.Series(state._read("switch_i_ka")[0], net.switch.index) if with_currents else pd.Series(),
    )


def _buses_of(net: Net, table: str, row: int) -> list[int]:
    return [row] if table == "bus" else [net[table].at[row, end] for end in BRANCH_ENDS.get(table, ("bus",))]

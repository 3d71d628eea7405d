"""Keeps the limits after more outages than one program can hold the equations of.

The kernels solve each outage's AC equations, and the program gets the tangents of the limits that are near.
That is repeated at each new optimum, until the power flows keep the limits and the cost has settled. The
tangents may give way at a high price, so the same solves show which outages cannot be secured.

When the budget is nearly spent, the last few solves hurry: they no longer seek the least cost, but only a
setting nearby that keeps the limits after most outages.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ...problem.limits.base import SEARCH_TOLERANCE
from ...problem.limits.outages import OutageLimit
from .equations import Equations
from .extended_program import Extension, solve_extended
from .grids import Grids
from .hopeless import Hopeless
from .program import Answer
from .tangent_choice import TangentChoice
from .tangents import Margins, OutageMargins

# These were tuned on the PGLib cases of 118 and 1,354 buses. Margins are in units of their limit's scale.
_MOST_SOLVES = 60
_AIM = 2e-5  # the tangents aim this far inside the limits, which leaves room for their last error
_SETTLED = 5e-5  # the share of the objective by which the last solve may change it
# Long steps have a cost, since tangents know no curvature. This is the range of what it costs to move all
# variables over their whole range, as a share of the objective. It rises for a variable that turns back.
_STIFFNESS, _STIFFENING, _SOFTENING = (0.1, 1e4), 5.0, 0.5
_LEAST_PRICE = 1e-4  # in sizes of the objective: a tangent with a lower multiplier does not bind
_WARM_EXCESS = 0.05  # below this excess, IPOPT starts from its last multipliers
_CROWDED_COST = 3  # in the budget, of a solve while most outages fail: it has more tangents, and gains less
_HURRIED_SOLVES = 8
_HURRIED_AIM = 5e-4  # room for a larger error of the tangents, so that fewer solves must correct it
_HURRIED_STIFFENING = 3.0  # in each solve, of the least stiffness


class _Step(NamedTuple):
    """One solve under tangents."""

    answer: Answer
    excess: Array  # by outage: the most by which one of its tangents has given way
    multipliers: Array  # by margin


class ManyOutages:
    """Solves the program of the ``intact`` equations under the outages of a limit.

    ``first_case`` solves that program's first case with a setting. ``size`` is that of its objective, and
    ``price`` is what an excess of 1 after an outage costs, in such sizes.
    """

    def __init__(
        self,
        limit: OutageLimit,
        intact: Equations,
        first_case: Callable[[Array], Grids],
        size: float,
        price: float,
    ) -> None:
        self._limit, self._intact, self._first_case = limit, intact, first_case
        self._variables, self._program = intact.variables, intact.program
        self._size, self._price = size, price * size

    def solve(self, low: Array, high: Array, near: Answer | None, is_over: Callable[[], bool]) -> Answer:
        """Solve like ``Program.solve``, and give up the outages that cannot be secured.

        If the limit lets none be given up, the first such outage ends the search, near the least violation.
        """
        point = (self._program.start if near is None else near.point).clip(low, high)
        cases = self._limit.cases(self._setting(point))
        if cases is None or (low > high + 1e-9).any():
            return self._program.solve(low, high, near, is_over)
        self._bounds, self._is_over, self._outage = (low, high), is_over, cases.outage
        self._margins = OutageMargins(cases, self._intact)
        self._choice = choice = TangentChoice(self._margins.bounds)
        hopeless, may_give_up = Hopeless(cases.outage.max() + 1, _AIM), self._limit.may_give_up
        answer, change, move, stiffness = None, np.inf, np.zeros(len(point)), np.zeros(len(point))
        self._aim, started, solves, hurried = _AIM, time.monotonic(), 0, 0
        while True:
            found, unsolved = self._scan(point, ~hopeless.is_given_up)
            has_other_outages = hopeless.judge(self._by_outage(found, -found.room), hurried > 0)
            if has_other_outages and not may_give_up:
                break
            if answer and not hurried and hopeless.deserve_retrial() and self._retry(hopeless, point, found):
                has_other_outages, (found, unsolved) = True, self._scan(point, ~hopeless.is_given_up)
            found = found.only(~hopeless.is_given_up[self._outage[found.case]])
            excess = -found.room.min(initial=0.0)
            is_settled = change < _SETTLED and not has_other_outages
            if (excess < SEARCH_TOLERANCE / 2 and (is_settled or hurried)) or hurried == _HURRIED_SOLVES:
                break

            if hurried or self._must_hurry(solves, time.monotonic() - started):
                self._limit.budget.has_run_out, self._aim, hurried = True, _HURRIED_AIM, hurried + 1
                stiffness = stiffness.clip(_HURRIED_STIFFENING**hurried)
            elif has_other_outages:  # the optimum has moved, so long steps are due again
                stiffness = (stiffness / _STIFFENING).clip(max=_STIFFENING)
            elif is_settled:  # only the limits are left to meet, so shorten all steps
                stiffness = stiffness * _STIFFENING
            stiffness = stiffness.clip(*_STIFFNESS)
            unforeseen = -found.room - hopeless.expected[self._outage[found.case]]
            chosen = choice.of(found, unforeseen)
            weights = hopeless.weights(hopeless.recent_excess * may_give_up)
            is_near = excess < _WARM_EXCESS and not has_other_outages
            step = self._step(point, chosen, weights, stiffness, answer if is_near else None)
            is_crowded = len(np.unique(found.case[found.room < 0])) > len(self._outage) / 2
            self._limit.budget.solves_left -= _CROWDED_COST if is_crowded else 1
            solves += 1
            if not step.answer.is_optimal:
                if answer is None:
                    return step.answer
                if is_over():
                    self._limit.budget.has_run_out = True
                    break
                # The tangents may give way, so only IPOPT's arithmetic has failed. Try a shorter step.
                stiffness, change, hopeless.expected = stiffness * _STIFFENING, np.inf, 0 * hopeless.expected
                continue
            answer, hopeless.expected = step.answer, step.excess
            binds = step.multipliers > _LEAST_PRICE * self._size
            gives_way = step.excess[self._outage[chosen.case]] > _AIM
            choice.note(chosen, step.multipliers, binds, gives_way)
            change = abs(answer.objective - self._program.objective_at(point)) / self._size
            turns_back = (answer.point - point) * move < 0
            stiffness = stiffness * np.where(turns_back, _STIFFENING, _SOFTENING)
            move, point = answer.point - point, answer.point
        if may_give_up:
            failing = self._outage[np.append(unsolved, found.case[found.room < -SEARCH_TOLERANCE])]
            self._limit.give_up(np.union1d(np.flatnonzero(hopeless.is_given_up), failing))
        assert answer is not None
        return answer

    def _must_hurry(self, solves: int, elapsed_s: float) -> bool:
        """Say whether the budget is nearly spent, after so many solves of this search have taken so long."""
        budget = self._limit.budget
        is_late = solves > 0 and budget.seconds_left() < _HURRIED_SOLVES * elapsed_s / solves
        return is_late or budget.solves_left <= 0 or solves >= _MOST_SOLVES

    def _setting(self, point: Array) -> Array:
        return self._variables.settings_at(point)[0]

    def _scan(self, point: Array, is_wanted: Array) -> tuple[Margins, Array]:
        """Return the small margins of some outages at a point, and their cases without a solution."""
        cases = np.flatnonzero(is_wanted[self._outage])
        return self._margins.scan(self._setting(point), cases, self._choice.kept)

    def _by_outage(self, margins: Margins, values: Array) -> Array:
        """Return the largest of each outage's values, and at least 0."""
        largest = np.zeros(self._outage.max() + 1)
        np.maximum.at(largest, self._outage[margins.case], values)
        return largest

    def _retry(self, hopeless: Hopeless, point: Array, found: Margins) -> bool:
        """Take back the outages that conflict only with others that are given up, and say if any does."""
        failing, unsolved = self._scan(point, hopeless.is_given_up)
        failing = failing.only(failing.room < 0)
        found = found.only(~hopeless.is_given_up[self._outage[found.case]])
        secured = self._choice.of(found, -found.room)
        chosen = Margins(*map(np.concatenate, zip(secured, failing.worst_by_case(), strict=True)))
        weights = hopeless.weights(self._by_outage(failing, -failing.room) + 0.1 * hopeless.is_given_up)
        step = self._step(point, chosen, weights, _STIFFNESS[0], None)
        is_securable = (step.excess <= _AIM) & step.answer.is_optimal
        is_securable[self._outage[unsolved]] = False
        return hopeless.take_back(is_securable)

    def _step(
        self, point: Array, chosen: Margins, weights: Array, stiffness: Array | float, near: Answer | None
    ) -> _Step:
        """Solve under the tangents of some margins at a point. ``weights`` are by outage."""
        (low, high), setting = self._bounds, self._setting(point)
        intact = self._first_case(setting)
        tangents = self._margins.tangents(setting, chosen, intact)
        # A limit that holds, and that no variable moves, would only be in the way.
        rows = np.flatnonzero(
            (abs(tangents.slopes) @ (low < high) > 0) | (tangents.room < -SEARCH_TOLERANCE / 2)
        )
        slopes, margin = tangents.slopes[rows], tangents.margin[rows]
        aim = np.minimum(self._aim, self._margins.range[chosen.bound[margin]] / 4)
        most = slopes @ self._as_solved(point, intact) + tangents.room[rows] - aim
        price = self._price * weights[self._outage[chosen.case[margin]]]
        more = Extension(slopes, most, price, stiffness * self._stiffness(), point)
        solved = None
        if near:
            ends = np.bincount(margin, minlength=len(chosen.case)).clip(1)  # share a loading's multiplier
            known = (self._choice.multipliers(chosen) / ends)[margin]
            solved = solve_extended(self._program, more, self._bounds, (near, known), self._is_over)
        if solved is None or not (solved.answer.is_optimal or self._is_over()):
            solved = solve_extended(self._program, more, self._bounds, None, self._is_over)
        return _Step(
            solved.answer._replace(of_load=np.tensordot(solved.multipliers, tangents.by_load[rows], 1)),
            self._by_outage(chosen.only(margin), solved.excess),
            np.bincount(margin, solved.multipliers, len(chosen.case)),
        )

    def _stiffness(self) -> Array:
        """Return each variable's curvature at which a step over all ranges costs about the objective."""
        variables, (low, high) = self._variables, self._bounds
        width = np.zeros(len(low))
        width[variables.numbers[0]] = (variables.space.upper - variables.space.lower) / variables.unit
        is_free = (width > 0) & (low < high)
        return is_free * self._size / max(is_free.sum(), 1) / width.clip(1e-9) ** 2

    def _as_solved(self, point: Array, intact: Grids) -> Array:
        """Return the point with the voltages and the generation of the intact net's power flow."""
        point, generation = point.copy(), np.zeros(intact.snapshot.pattern.nodes, dtype=complex)
        generation[intact.snapshot.network.held_nodes] = intact.batch.field("generation")[0]
        solved = {"vm": np.abs(intact.batch.field("voltage")[0]), "p": generation.real, "q": generation.imag}
        for name, values in solved.items():
            variable, gain, offset = (each[0] for each in self._intact.by_node(name))
            at = (gain != 0) & np.isfinite(values)
            point[variable[at]] = (values - offset)[at] / gain[at]
        return point

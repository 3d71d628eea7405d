"""Finds a local optimum of the continuous variables within the limits, by SciPy's SLSQP.

Gradients are finite differences, all solved in one batch, so any objective and limit will do.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from .._utils.arrays import Array
from .._utils.process import silenced
from .run import Run

_DIFFERENCE = 1e-4  # of a variable's range: above the power flow's noise, yet close to the tangent
_MOST_VARIABLES = 120  # SLSQP is dense, so larger problems go block by block
_MOST_LIMITS = 400  # only the nearest become constraints, since each slows SLSQP's dense algebra
_MAX_ITERATIONS = 150  # bounds one run of SLSQP; the next round can go on from where it ended
_MOST_TRIALS_PER_ITERATION = 4  # a line search that needs more on average has stalled
_OBJECTIVE_SIZE = 30.0  # makes the unit Hessian that SLSQP starts with a fair guess
_REPAIR_SHARE = 1e-3  # of the objective's size, while broken limits come first
_LEAST_REACH = 0.002  # the reach is quartered at each failure, so the fifth failure ends the search
_ROUNDS = 12  # leaves room for those failures, and for as many rounds that gain


def gradient_search(run: Run, setting: Array, is_free: Array, rng: np.random.Generator) -> Array:
    """Return the local optimum over the free variables. Stepped ones among them may end between steps.

    After a failure it tries again within a shorter reach, and mends broken limits before anything else.
    """
    columns = np.flatnonzero(is_free & (run.space.upper > run.space.lower))
    if not len(columns):
        return setting
    merit = _merit(run, setting)
    reach = 1.0  # the share of its range by which a variable may move
    repairs = False  # whether broken limits come before the objective
    noise = 1e-6 * run.ranking.scale
    for _ in range(_ROUNDS):
        before = merit
        blocks = np.array_split(rng.permutation(columns), -(-len(columns) // _MOST_VARIABLES))
        for block in blocks:
            local = _LocalProblem(run, setting, np.sort(block), repairs)
            moved = local.solve(reach)
            if (moved_merit := _merit(run, moved)) < merit:
                setting, merit = moved, moved_merit
        has_gained = before - merit > noise
        is_feasible = merit < run.ranking.ceiling
        could_gain_more = has_gained and (reach < 1 or len(blocks) > 1)
        is_best = moved_merit <= merit + noise
        if local.has_converged and repairs != is_feasible and is_best and not could_gain_more:
            break
        if not has_gained and (is_feasible or repairs):
            reach /= 4
            if reach < _LEAST_REACH:
                break
        repairs = not is_feasible
    return setting


def _merit(run: Run, setting: Array) -> float:
    return float(run.measure(setting[None]).scores.fitness[0])


class _Stalled(Exception):
    """Ends a stalled run of SLSQP, and carries the point that it had reached."""


def _slsqp(objective: Callable[[Array], float], start: Array, **problem: Any) -> tuple[Array, bool]:
    """Return SLSQP's last point, and whether it converged. Give up where the line search keeps failing."""
    spare_trials = 10 * _MOST_TRIALS_PER_ITERATION

    def counted(point: Array) -> float:
        nonlocal spare_trials
        spare_trials -= 1
        return objective(point)

    def after_iteration(point: Array) -> None:
        nonlocal spare_trials
        spare_trials += _MOST_TRIALS_PER_ITERATION
        if spare_trials < 0:
            raise _Stalled(point)

    options = {"maxiter": _MAX_ITERATIONS, "ftol": 1e-8}
    try:
        with silenced(RuntimeWarning):  # SLSQP's own steps past its bounds
            found = minimize(
                counted, start, method="SLSQP", callback=after_iteration, options=options, **problem
            )
    except _Stalled as stall:
        return stall.args[0], False
    return found.x, bool(found.success)


class _LocalProblem:
    """States the problem for SLSQP: the variables scaled to the unit box, then slack variables.

    A slack stands for each absolute term of the objective, which keeps the problem smooth. With ``repairs``,
    one also stands for each broken limit, so there is a solution even where the limits cannot all hold.
    """

    def __init__(self, run: Run, setting: Array, columns: Array, repairs: bool) -> None:
        self.run, self.setting, self.columns, self.repairs = run, setting, columns, repairs
        self.lower, self.range = run.space.lower[columns], (run.space.upper - run.space.lower)[columns]
        self.start = ((setting[columns] - self.lower) / self.range).clip(0, 1)
        self.has_converged = False
        self._values: tuple[bytes, Array] = (b"", np.empty(0))
        self._slopes: tuple[bytes, Array] = (b"", np.empty(0))

    def solve(self, reach: float) -> Array:
        """Return the optimum within ``reach`` of the start."""
        count = len(self.start)
        values, slopes = self.values(self.start), self.slopes(self.start)
        if not np.isfinite(values).all():
            self.has_converged = True
            return self.setting
        first_margin = 1 + self.term_count
        terms = np.arange(1, first_margin)
        # Only the limits that the variables can reach become constraints.
        sensitivity = np.abs(slopes[first_margin:]).sum(axis=1)
        distance = np.where(sensitivity > 1e-6, values[first_margin:] / (sensitivity + 1e-12), np.inf)
        nearest = np.argsort(distance, kind="stable")[:_MOST_LIMITS]
        margins = first_margin + np.sort(nearest[distance[nearest] < 2 * reach])
        broken = np.flatnonzero((values[margins] < 0) & self.repairs)

        # Each constraint is sign * values[row] + coupling @ slacks >= 0.
        rows = np.concatenate([margins, terms, terms])
        sign = np.concatenate([np.ones(len(margins) + len(terms)), -np.ones(len(terms))])
        coupling = np.zeros((len(rows), len(terms) + len(broken)))
        coupling[len(margins) :, : len(terms)] = np.tile(np.eye(len(terms)), (2, 1))
        coupling[broken, len(terms) + np.arange(len(broken))] = 1
        prices = np.concatenate([np.ones(len(terms)), np.full(len(broken), _OBJECTIVE_SIZE)])
        constraint = {
            "type": "ineq",
            "fun": lambda x: (
                np.nan_to_num(sign * self.values(x[:count])[rows], nan=-1.0) + coupling @ x[count:]
            ),
            "jac": lambda x: np.hstack([sign[:, None] * self.slopes(x[:count])[rows], coupling]),
        }
        point, self.has_converged = _slsqp(
            lambda x: np.nan_to_num(self.values(x[:count])[0], nan=1e9) + prices @ x[count:],
            np.concatenate([self.start, np.abs(values[terms]), -values[margins[broken]]]),
            jac=lambda x: np.concatenate([self.slopes(x[:count])[0], prices]),
            bounds=[(max(0, x - reach), min(1, x + reach)) for x in self.start] + [(0, None)] * len(prices),
            constraints=[constraint] if len(rows) else [],
        )
        return self._settings(np.nan_to_num(point[None, :count]))[0]

    def values(self, point: Array) -> Array:
        """Return the objective less its absolute terms, those terms, and the margins; NaN if unsolved."""
        if self._values[0] != point.tobytes():
            self._values = point.tobytes(), self._measure(point[None])[0]
        return self._values[1]

    def slopes(self, point: Array) -> Array:
        """Return the derivatives of ``values`` by central differences, one-sided at a bound."""
        if self._slopes[0] != point.tobytes():
            step = _DIFFERENCE * np.eye(len(point))
            above, below = (point + step).clip(0, 1), (point - step).clip(0, 1)
            high, low = np.split(self._measure(np.vstack([above, below])), 2)
            self._slopes = point.tobytes(), np.nan_to_num((high - low).T / np.diag(above - below))
        return self._slopes[1]

    def _settings(self, points: Array) -> Array:
        settings = np.tile(self.setting, (len(points), 1))
        settings[:, self.columns] = self.lower + points.clip(0, 1) * self.range
        return settings

    def _measure(self, points: Array) -> Array:
        scores, terms, margins = self.run.measure(self._settings(points))
        self.term_count = terms.shape[1]
        size = _OBJECTIVE_SIZE * (_REPAIR_SHARE if self.repairs else 1) / self.run.ranking.scale
        values = np.column_stack(
            [size * (scores.objective - np.abs(terms).sum(axis=1)), size * terms, margins]
        )
        values[~np.isfinite(scores.objective)] = np.nan
        return values

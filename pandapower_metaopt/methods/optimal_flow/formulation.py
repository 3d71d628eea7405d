"""States a study's objective and limits as a nonlinear program, as far as they have equations.

It also reads IPOPT's multipliers as nodal prices, and as the limits that stand in the way of a feasible
setting.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import casadi
import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import floats
from ...elements.capability import Curve
from ...engine.compiled import CompiledEngine
from ...engine.state import INVERTER_TABLES, MACHINE_TABLES, RATED_TABLES
from ...problem.limits.base import Limit
from ...problem.model import Model
from ...problem.objectives.symbols import Expression
from ...problem.optimum import Optimum
from ...search.scores import Candidate
from .directions import solve_either_way
from .equations import Equations, Linear
from .fixed_units import helpful_generators, voltage_holders
from .program import Answer, Program, replaced, taken

# A rating above this many mean nodal loads is a placeholder. It is left out, as it would spoil the scaling.
_HUGE_PU = 1e4
# The objective's weight beside a violation of 1. It is small, so that it only breaks ties.
_ELASTIC_OBJECTIVE_WEIGHT = 1e-4
# This is added under a square root, which has no finite slope at 0.
_ROOT_SMOOTHING = 1e-4
# A limit is named as an obstacle if its multiplier exceeds this share of the price of a violation. Those of
# limits that do not bind are small, but never 0, in an interior-point method.
_LEAST_WORTH = 1e-3
_LOADINGS = {  # the limits on the magnitude of a current or a power
    *((table, "loading_percent") for table in (*RATED_TABLES, "impedance", *INVERTER_TABLES)),
    ("switch", "i_ka"),
}
_WITH_EQUATIONS = {
    *_LOADINGS,
    *((table, column) for table in (*MACHINE_TABLES, "sgen") for column in ("p_mw", "q_mvar")),
    *(("dcline", f"q_{end}_mvar") for end in ("from", "to")),
}


class _Watched(NamedTuple):
    """Bounds of the program that stand for some rows of a table."""

    table: str
    quantity: str
    rows: Array
    is_constraint: bool
    numbers: Array
    worth: Array  # of a violation of 1, for each unit of the multiplier; its sign gives the side


def has_equation(limit: Limit) -> bool:
    """Say whether the program can state this limit."""
    return limit.state_quantity == "vm_pu" or limit.key in _WITH_EQUATIONS


class Formulation:
    """The program of a model, around one setting and with ``voltage`` as the nodes' first guess.

    An ``is_elastic`` one lets each limit give way, and finds the least violation. If no term of the objective
    has an equation, the loss is minimised in its place.
    """

    def __init__(
        self,
        model: Model,
        engine: CompiledEngine,
        setting: Array,
        is_free: Array,
        voltage: Array,
        is_elastic: bool,
    ) -> None:
        self.model, self.engine, self.program = model, engine, Program()
        self.is_elastic = is_elastic
        self.equations = equations = Equations(
            self.program, engine.snapshot, model.space, setting, is_free, voltage
        )
        self._watched = [
            _Watched(
                *each.cells[:3], False, equations.of_setting[each.variable], np.full(len(each.given), np.nan)
            )
            for each in equations.groups
        ]
        stated = [
            (w, each)
            for w, term in model.objective.terms
            if w > 0 and (each := getattr(term.function, "_equation", None))
        ]
        objective = sum(w * each(equations) for w, each in stated) if stated else equations.read("loss_mw")
        self.size = (
            max(abs(float(self.program.value(objective)[0])), model.objective_size * model.has_size) or 1.0
        )
        self.violation = sum(
            (self._add(limit, is_elastic) for limit in model.limits if has_equation(limit)), casadi.MX(0)
        )
        if is_elastic:
            objective = _ELASTIC_OBJECTIVE_WEIGHT * objective + self.size * self.violation
        self._price = self.size
        if model.penalty:
            self._price = model.penalty.price
            existing = (limit for limit in model.penalty.existing.broken_limits() if has_equation(limit))
            objective += self._price * sum(self._add(limit, True) for limit in existing)
        # Each node and each limit then weighs about the same in IPOPT's tolerances.
        self.per_objective = max(10, engine.snapshot.pattern.nodes) / self.size
        self.program.objective = objective * self.per_objective

    def _add(self, limit: Limit, gives_way: bool) -> Expression:
        """Add a limit to the program, and return its violation, which is 0 unless it ``gives_way``."""
        scale = np.broadcast_to(limit.scale, len(limit.index))
        violation = casadi.MX(0)
        for sign, bound in ((-1.0, limit.low), (1.0, limit.high)):
            if not len(rows := np.flatnonzero(np.isfinite(bound) & self._is_supplied(limit))):
                continue
            excess = casadi.MX.zeros(len(bound))
            if gives_way:
                slack = self.program.variables(np.zeros(len(rows)), 0.0)[0]
                violation = violation + casadi.sum1(slack)
                excess = replaced(excess, rows, slack * scale[rows])
            if limit.key in _LOADINGS:
                self._add_loadings(limit, rows, excess, gives_way)
            elif not gives_way and (place := self.equations.linear(limit.state_quantity)):
                self._narrow(limit, rows[place.gain[rows] != 0], place, sign, bound)
            else:
                values = sign * (
                    self.equations.read(limit.state_quantity) - np.nan_to_num(bound, posinf=0, neginf=0)
                )
                self._cap(limit, rows, taken((values - excess) / scale, rows), np.ones(len(rows)))
            for at, curves in getattr(limit, "curves", {}).items():
                if at in rows:
                    beyond = self._beyond_curve(limit.table, at, curves[int(sign > 0)], sign) - excess[at]
                    self._cap(limit, np.array([at]), beyond / scale[at], np.ones(1))
        return violation

    def _is_supplied(self, limit: Limit) -> Array | bool:
        return self.equations.is_supplied() if limit.table == "bus" else True

    def _cap(self, limit: Limit, rows: Array, values: Expression, worth: Array) -> None:
        """Constrain values to at most 0, and remember which rows of the limit they stand for."""
        numbers = self.program.constrain(values, -np.inf, 0.0)
        self._watched.append(_Watched(*limit.key, limit.index[rows].to_numpy(), True, numbers, worth))

    def _narrow(self, limit: Limit, rows: Array, place: Linear, sign: float, bound: Array) -> None:
        """State a limit as bounds of the variables that it is linear in, which needs no constraint."""
        variable, gain, offset = (each[rows] for each in place)
        value, is_upper = (bound[rows] - offset) / gain, sign * gain > 0
        np.minimum.at(self.program.high, variable[is_upper], value[is_upper])
        np.maximum.at(self.program.low, variable[~is_upper], value[~is_upper])
        worth = sign * np.broadcast_to(limit.scale, len(bound))[rows] / gain
        self._watched.append(_Watched(*limit.key, limit.index[rows].to_numpy(), False, variable, worth))

    def _add_loadings(self, limit: Limit, wanted: Array, excess: Expression, gives_way: bool) -> None:
        """Limit the current at both ends of the ``wanted`` branches, allowing them an ``excess``."""
        for squared, rows, percent in self.equations.squared_loadings(
            limit.table, self.engine.kernels.ratings
        ):
            at = np.flatnonzero(
                np.isin(rows, wanted) & (limit.high[rows] / percent < _HUGE_PU * self.equations.power_pu)
            )
            rows, most = rows[at], limit.high[rows[at]]
            scale = np.broadcast_to(limit.scale, len(limit.index))[rows]
            share = taken(squared, at) * (percent[at] / most) ** 2
            if not gives_way:
                self._cap(limit, rows, share - 1, 2 * scale / most)
            else:  # the root keeps it convex
                beyond = (
                    casadi.sqrt(share + _ROOT_SMOOTHING)
                    - np.sqrt(1 + _ROOT_SMOOTHING)
                    - taken(excess, rows) / most
                )
                self._cap(limit, rows, beyond, scale / most)

    def _beyond_curve(self, table: str, at: int, curve: Curve, sign: float) -> Expression:
        """Return how far a unit's Q lies beyond one of its capability curves.

        The curve is a polyline, stated as a line plus a sum of absolute values. It is level beyond its ends.
        """
        p_mw, q_mvar = (self.equations.read(f"{table}_{column}")[at] for column in ("p_mw", "q_mvar"))
        knots, values = curve
        slopes = np.diff(values) / np.diff(knots).clip(1e-9)
        frame = self.engine.snapshot.net[table].iloc[[at]]
        reach = [floats(frame, name, floats(frame, "p_mw"))[0] for name in ("min_p_mw", "p_mw", "max_p_mw")]
        # A corner at an end of the unit's range would only trouble the solver.
        if len(slopes):
            before = slopes[0] if min(reach) >= knots[0] else 0.0
            after = slopes[-1] if max(reach) <= knots[-1] else 0.0
            slopes = np.concatenate([[before], slopes, [after]])
        else:
            slopes = np.zeros(2)
        weights, slope = np.diff(slopes) / 2, (slopes[0] + slopes[-1]) / 2
        line = values[0] - weights @ (knots - knots[0]) + slope * (p_mw - knots[0])
        return sign * (q_mvar - line) + self.equations.absolute(p_mw - knots, -sign * weights)

    def solve(
        self, setting: Array, is_held: Array, near: Answer | None, is_over: Callable[[], bool]
    ) -> Answer:
        """Solve the program, with the variables that ``is_held`` marks fixed at their values in a setting."""
        low, high = self.program.low.copy(), self.program.high.copy()
        held = self.equations.of_setting[is_held]
        low[held] = high[held] = (setting / self.equations.unit)[is_held]
        return solve_either_way(self.equations, setting, (low, high), near, is_over)

    def setting_of(self, answer: Answer) -> Array:
        """Return the setting of an answer, within the controls' ranges."""
        space = self.model.space
        return (answer.point[self.equations.of_setting] * self.equations.unit).clip(space.lower, space.upper)

    def voltage_of(self, answer: Answer) -> Array:
        """Return the complex node voltages of an answer."""
        voltage = self.equations.voltage
        real, imaginary = self.program.value(
            casadi.vertcat(voltage.real, voltage.imag), answer.point
        ).reshape(2, -1)
        return real + 1j * imaginary

    def optimum(self, candidate: Candidate, answer: Answer) -> Optimum:
        """Return what an answer's multipliers say of its candidate. Elastic ones price no power."""
        prices, snapshot = self.prices(answer), self.engine.snapshot
        worth = np.abs(answer.of_bounds[self.equations.of_setpoints]) / (self._price * self.per_objective)
        violation = self._price * candidate.violation if self.is_elastic else 0.0
        if penalty := self.model.penalty:
            violation += penalty.price * penalty.existing.total
        return Optimum(
            candidate,
            None if self.is_elastic else prices,
            self.obstacles(answer),
            list(voltage_holders(snapshot, snapshot.network.held_nodes[worth > _LEAST_WORTH])),
            list(helpful_generators(snapshot.net, prices[0] / violation)) if violation else [],
        )

    def prices(self, answer: Answer) -> Array:
        """Return what one more MW, and one more Mvar, of load adds to the objective, as 2 × ``net.bus``."""
        snapshot = self.engine.snapshot
        by_node = answer.of_constraints[np.array(self.equations.balances)]
        by_node = by_node / (self.per_objective * self.equations.power_pu * snapshot.base_mva)
        return np.where(snapshot.bus_node >= 0, by_node[:, snapshot.bus_node], np.nan)

    def obstacles(self, answer: Answer) -> list[tuple[str, int, str]]:
        """Return the limits and ranges whose easing would lessen the violation, the most effective first."""
        worth = dict(self._worths(answer))
        return sorted(worth, key=lambda each: -worth[each])

    def _worths(self, answer: Answer) -> Iterator[tuple[tuple[str, int, str], float]]:
        """Yield the table, row and quantity of each binding limit or range, with what easing it is worth."""
        for table, quantity, rows, is_constraint, numbers, worth in self._watched:
            multipliers = (answer.of_constraints if is_constraint else answer.of_bounds)[numbers]
            values = np.where(np.isnan(worth), np.abs(multipliers), multipliers * worth) / (
                self._price * self.per_objective
            )
            for at in np.flatnonzero(values > _LEAST_WORTH):
                yield (table, int(rows[at]), quantity), values[at]

"""States a study's objective and limits as a nonlinear program, as far as they have equations.

One setting serves all its cases: the steps of its profiles, and the outages that bind. IPOPT's multipliers
are read as nodal prices, and as the limits that stand in the way of a feasible setting.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence

import casadi
import numpy as np

from ..._utils.arrays import Array
from ...engine.compiled import CompiledEngine
from ...problem.limits.base import Limit
from ...problem.model import Model
from ...problem.objectives.power_flow import loss
from ...problem.objectives.symbols import Expression
from ...problem.optimum import Optimum
from ...search.scores import Candidate
from .directions import solve_either_way
from .equations import Equations
from .fixed_units import helpful_generators, voltage_holders
from .grids import Grids
from .limits import LimitEquations, Watched, has_equation
from .many_outages import ManyOutages
from .outages import OutageEquations
from .program import Answer, Program
from .shares import add_shares
from .size import needs_tangents
from .variables import SettingVariables

# The objective's weight beside a violation of 1. It is small, so that it only breaks ties.
_ELASTIC_OBJECTIVE_WEIGHT = 1e-4
# A limit is named as an obstacle if its multiplier exceeds this share of the price of a violation. Those of
# limits that do not bind are small, but never 0, in an interior-point method.
_LEAST_WORTH = 1e-3
# What a violation of 1 after an outage costs in tangents, in sizes of the objective: far more than security
# ever does, but in an elastic program less than a violation in the intact net.
_OUTAGE_PRICES = {False: 30.0, True: 0.1}


class Formulation:
    """The program of a model, around one setting and with ``voltage`` (cases × nodes) as the first guess.

    An ``is_elastic`` one lets each limit give way, and finds the least violation. If no term of the objective
    has an equation, the loss is minimised in its place.
    """

    def __init__(
        self,
        model: Model,
        engine: CompiledEngine,
        setting: Array,
        is_free: Array,
        voltage: Array | None,
        is_elastic: bool,
    ) -> None:
        self.model, self.engine, self.program, self.is_elastic = model, engine, Program(), is_elastic
        self.variables = SettingVariables(self.program, engine.snapshot, model.space, setting[None], is_free)
        grids = Grids(engine.solve(setting[None], model.cases, {"voltage"}))
        self.equations = equations = Equations(self.variables, grids, voltage)
        add_shares(equations, model)
        self._limits = LimitEquations(equations)
        stated = [
            (w, each)
            for w, term in model.objective.terms
            if w > 0 and (each := getattr(term.function, "_equation", None))
        ] or [(1.0, vars(loss)["_equation"])]
        objective = sum(w * each(equations) for w, each in stated)
        self.size = (
            max(abs(float(self.program.value(objective)[0])), model.objective_size * model.has_size) or 1.0
        )
        self.violation = self._add_limits(model.limits, is_elastic)
        outages = model.outage_limit
        self.has_tangents = bool(outages and needs_tangents(model, engine, outages.count))
        self._outages = None
        if outages and not self.has_tangents:
            self._outages = OutageEquations(model, self.variables, outages, is_elastic)
        cases = grids.count + (self._outages.count if self._outages else 0)
        if self._outages:
            self.violation += self._outages.violation
            self._limits.watched += self._outages.watched
        if is_elastic:
            objective = _ELASTIC_OBJECTIVE_WEIGHT * objective + self.size * self.violation
        self._price = self.size
        if model.penalty:
            self._price = model.penalty.price
            objective += self._price * self._add_limits(model.penalty.existing.broken_limits(), True)
        # Each node and each limit then weighs about the same in IPOPT's tolerances.
        self.per_objective = max(10, engine.snapshot.pattern.nodes * cases) / self.size
        self.program.objective = objective * self.per_objective
        self._solve = self.program.solve
        if outages and self.has_tangents:
            size, price = self.size * self.per_objective, _OUTAGE_PRICES[is_elastic]
            self._solve = ManyOutages(outages, equations, self._first_case, size, price).solve

    def _first_case(self, setting: Array) -> Grids:
        """Return the intact net with a setting, solved at the first step."""
        first = self.model.cases and self.model.cases.take([0])
        return Grids(self.engine.solve(setting[None], first, {"voltage", "generation"}))

    def _add_limits(self, limits: Sequence[Limit], gives_way: bool) -> Expression:
        """Add limits to the intact net, and return the violation at its worst step, if they may give way."""
        by_step = [self._limits.add(limit, gives_way) for limit in limits if has_equation(limit)]
        if not gives_way or not by_step:
            return casadi.MX(0)
        if self.equations.grids.count == 1:
            return sum(by_step)
        worst = self.program.variables(np.zeros(1), 0.0)[0]
        self.program.constrain(sum(by_step) - worst, -np.inf, 0.0)
        return worst

    def solve(
        self, setting: Array, is_held: Array, near: Answer | None, is_over: Callable[[], bool]
    ) -> Answer:
        """Solve the program, with the variables that ``is_held`` marks fixed at their values in a setting."""
        low, high = self.program.low.copy(), self.program.high.copy()
        held = self.variables.numbers[0, is_held]
        low[held] = high[held] = (setting / self.variables.unit)[is_held]
        return solve_either_way(self.variables, setting[None], (low, high), near, is_over, self._solve)

    def setting_of(self, answer: Answer) -> Array:
        """Return the setting of an answer, within the controls' ranges."""
        return self.variables.settings_at(answer.point)[0]

    def voltage_of(self, answer: Answer) -> Array:
        """Return the intact net's complex voltages in an answer, as steps × nodes."""
        return self.equations.voltage_at(answer.point)

    def optimum(self, candidate: Candidate, answer: Answer) -> Optimum:
        """Return what an answer's multipliers say of its candidate.

        Elastic ones price no power. Nor do those of a profile, in which only the slack can serve one step, or
        those of tangents that have not settled.
        """
        outages = self.model.outage_limit
        is_unsettled = self.has_tangents and outages and outages.budget.has_run_out
        prices, snapshot = self.prices(answer), self.engine.snapshot
        worth = np.abs(answer.of_bounds[self.equations.of_setpoints].sum(axis=0))
        nodes = snapshot.network.held_nodes[worth > _LEAST_WORTH * self._price * self.per_objective]
        violation = self._price * candidate.violation if self.is_elastic else 0.0
        if penalty := self.model.penalty:
            violation += penalty.price * penalty.existing.total
        return Optimum(
            candidate,
            None if self.is_elastic or self.model.cases or is_unsettled else prices,
            self.obstacles(answer),
            list(voltage_holders(snapshot, nodes)),
            list(helpful_generators(snapshot.net, prices[0] / violation)) if violation else [],
        )

    def prices(self, answer: Answer) -> Array:
        """Return what one more MW, and one more Mvar, of load adds to the objective, as 2 × ``net.bus``."""
        prices = self.equations.prices(answer.of_constraints).sum(axis=1) + answer.of_load
        if self._outages:  # the load is there after each outage too
            prices += self._outages.prices(answer.of_constraints)
        return prices / self.per_objective

    def obstacles(self, answer: Answer) -> list[tuple[str, int, str]]:
        """Return the limits and ranges whose easing would lessen the violation, the most effective first."""
        ranges = [
            Watched(*each.cells[:3], False, self.variables.numbers[0, each.variable], np.array(np.nan))
            for each in self.variables.groups
        ]
        worth: dict[tuple[str, int, str], float] = defaultdict(float)
        for each in (*ranges, *self._limits.watched):
            values = each.worths(answer) / (self._price * self.per_objective)
            for at in np.flatnonzero(values > _LEAST_WORTH):
                key = each.table, int(each.rows[at]), each.quantity
                worth[key] = max(worth[key], values[at])
        return sorted(worth, key=lambda each: -worth[each])

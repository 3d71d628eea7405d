"""Adds the outages that bind to a program, each with its own AC equations.

They share the variables of the setting with the intact net. So set-points stay as they are after an outage,
and the slack takes the change.
"""

from __future__ import annotations

import casadi
import numpy as np

from ..._utils.arrays import Array
from ...engine.batch import Batch
from ...problem.limits.outages import OutageLimit
from ...problem.model import Model
from ...problem.objectives.symbols import Expression
from .equations import Equations
from .grids import Grids
from .limits import LimitEquations, Watched, has_equation
from .shares import add_shares
from .variables import SettingVariables


class OutageEquations:
    """The equations and limits after some outages, which add themselves to the program of the ``variables``.

    ``violation`` is the sum over all their cases, and is 0 unless the limits may give way.
    """

    def __init__(
        self, model: Model, variables: SettingVariables, limit: OutageLimit, gives_way: bool
    ) -> None:
        setting = variables.settings[0]
        cases = limit.cases(setting)
        parts = cases.solve(setting, np.arange(len(cases.outage)))[0].parts() if cases else []
        # A case that only pandapower can solve has no equations.
        self._equations = [Equations(variables, Grids(each)) for _, each in parts if isinstance(each, Batch)]
        self.count = sum(each.grids.count for each in self._equations)
        self.violation: Expression = casadi.MX(0)
        self.watched: list[Watched] = []
        for equations in self._equations:
            add_shares(equations, model)
            limits = LimitEquations(equations)
            for each in filter(has_equation, limit.limits):
                self.violation += casadi.sum1(limits.add(each, gives_way))
            self.watched += limits.watched

    def prices(self, of_constraints: Array) -> Array:
        """Return what one more MW, and Mvar, of load adds to the cost of security, as 2 × buses."""
        by_snapshot = [np.nansum(each.prices(of_constraints), axis=1) for each in self._equations]
        return np.sum(by_snapshot, axis=0)

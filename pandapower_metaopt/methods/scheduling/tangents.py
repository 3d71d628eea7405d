"""States the limits that have no equation, such as a user's constraints, by their tangents.

The tangents come from the engine, by small moves of each variable. They hold only near the settings at which
they are taken, so the program is solved again from its own answer until that stays.
"""

from __future__ import annotations

import casadi
import numpy as np
from scipy.sparse import csc_matrix

from ..._utils.arrays import Array
from ...problem.objectives.symbols import Expression
from ...problem.scheduling.horizon import Horizon
from ..optimal_flow.limits import has_equation
from ..optimal_flow.matrices import constant, scattered
from ..optimal_flow.variables import SettingVariables
from .task import Task

_PROBE = 1e-4  # of a variable's unit: far above the rounding of a power flow, and still on the tangent


def add_tangents(
    horizon: Horizon, task: Task, variables: SettingVariables, ranges: tuple[Array, Array], gives_way: bool
) -> Expression:
    """Add the tangents at a task's settings, and return a column of the steps' violations."""
    program, (count, dimension), (low, high) = variables.program, task.settings.shape, ranges
    limits = [each for each in horizon.model.limits if not has_equation(each)]
    if not limits:
        return casadi.MX.zeros(count)

    def margins_at(settings: Array) -> Array:
        state = horizon.solve(settings, task.steps)
        margins = np.hstack([limit.margins(state) for limit in limits])
        return np.where(np.isfinite(state.loss_mw)[:, None], margins, np.nan)

    margins = margins_at(task.settings)
    slopes = np.zeros((*margins.shape, dimension))
    moves = _PROBE * variables.unit * np.where(task.settings > (low + high) / 2, -1, 1)
    for column in np.flatnonzero((low < high).any(axis=0)):
        probes = task.settings.copy()
        probes[:, column] += moves[:, column]
        slopes[:, :, column] = np.nan_to_num(margins_at(probes) - margins) / moves[:, [column]]
    reach = np.einsum("smv,sv->sm", np.abs(slopes), high - low)
    step, place = np.nonzero((margins < reach) & (reach > 0))
    if not len(step):
        return casadi.MX.zeros(count)
    row, variable = np.nonzero(own := slopes[step, place])
    matrix = csc_matrix((own[row, variable], (row, step[row] * dimension + variable)), (len(step), low.size))
    room = casadi.mtimes(casadi.DM(matrix), casadi.vec(variables.values - constant(task.settings)))
    slack = program.variables(np.zeros(len(step)), 0.0)[0] if gives_way else casadi.MX.zeros(len(step))
    program.constrain(room + slack, task.margin[step] - margins[step, place], np.inf)
    return scattered(slack, step, count)

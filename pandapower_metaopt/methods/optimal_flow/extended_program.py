"""Solves a program together with linear constraints that change from one solve to the next.

The program's own derivatives are slow to build, so they are kept, and the constant rows are put beside them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import casadi
import numpy as np
from scipy.sparse import csc_matrix, csr_matrix, hstack, identity

from ..._utils.arrays import Array
from .program import Answer, Program

# The new rows are denser than a grid's. On 1,354 buses, ordering by least fill and not checking each step's
# residual halve the time. The tolerance is looser, since the high prices make IPOPT scale the objective down.
_OPTIONS = {"ipopt.mumps_pivot_order": 2, "ipopt.fast_step_computation": "yes", "ipopt.tol": 1e-6}
# From a cold start, an adaptive barrier saves a quarter of the iterations there.
_COLD_START = {"ipopt.mu_strategy": "adaptive"}
_WARM_START = {"ipopt.mu_init": 1e-4}


class Extension(NamedTuple):
    """Adds the constraints ``matrix @ x - excess <= most``, in which no excess is below 0.

    The objective gains ``price @ excess + stiffness @ (x - centre)² / 2``.
    """

    matrix: csr_matrix
    most: Array
    price: Array
    stiffness: Array
    centre: Array


class Extended(NamedTuple):
    """The answer of a program with an extension."""

    answer: Answer  # of the program itself, with its own objective
    excess: Array  # this and the multipliers are by row of the extension
    multipliers: Array


def solve_extended(
    program: Program,
    more: Extension,
    bounds: tuple[Array, Array],
    near: tuple[Answer, Array] | None,
    is_over: Callable[[], bool],
) -> Extended:
    """Solve from the extension's centre. ``near`` is an answer there, with multipliers for the new rows."""
    own, size, rows = program.functions, len(more.centre), len(more.most)
    least, most = program.constraint_bounds
    matrix = casadi.DM(csc_matrix(hstack([more.matrix, -identity(rows)])))
    whole, none = casadi.MX.sym("x", size + rows), casadi.MX.sym("p", 0)
    of_objective, of_constraints = casadi.MX.sym("lam_f"), casadi.MX.sym("lam_g", len(most) + rows)
    x, excess = casadi.vertsplit(whole, [0, size, size + rows])
    pull = (x - more.centre) * more.stiffness
    added = casadi.dot(excess, casadi.DM(more.price)) + casadi.dot(pull, x - more.centre) / 2
    linear = casadi.mtimes(matrix, whole)

    value, gradient = own["grad_f"](x, none)
    values, jacobian = own["jac_g"](x, none)
    jacobian = casadi.vertcat(casadi.horzcat(jacobian, casadi.MX(len(most), rows)), matrix)
    hessian = own["hess_l"](x, none, of_objective, of_constraints[: len(most)])
    hessian += of_objective * casadi.diag(casadi.sparsify(casadi.DM(more.stiffness)))
    derivatives = {
        "grad_f": casadi.Function(
            "grad_f", [whole, none], [value + added, casadi.vertcat(gradient + pull, more.price)]
        ),
        "jac_g": casadi.Function("jac_g", [whole, none], [casadi.vertcat(values, linear), jacobian]),
        "hess_lag": casadi.Function(
            "hess_l",
            [whole, none, of_objective, of_constraints],
            [casadi.diagcat(hessian, casadi.MX(rows, rows))],
        ),
    }
    problem = {"x": whole, "f": own["f"](x, none) + added, "g": casadi.vertcat(own["g"](x, none), linear)}

    given = {
        "x0": np.append(more.centre, (more.matrix @ more.centre - more.most).clip(0)),
        "lbx": np.append(np.minimum(*bounds), np.zeros(rows)),
        "ubx": np.append(bounds[1], np.full(rows, np.inf)),
        "lbg": np.append(least, np.full(rows, -np.inf)),
        "ubg": np.append(most, more.most),
    }
    if near:
        given["lam_x0"] = np.append(near[0].of_bounds, (near[1] - more.price).clip(max=0))
        given["lam_g0"] = np.append(near[0].of_constraints, near[1])
    found = program.run(
        program.solver_of(
            problem, derivatives | _OPTIONS | (_WARM_START if near else _COLD_START), is_warm=near is not None
        ),
        given,
        is_over,
    )
    point = found.point[:size]
    objective = program.objective_at(point)
    answer = Answer(
        point, objective, found.of_bounds[:size], found.of_constraints[: len(most)], found.is_optimal
    )
    return Extended(answer, found.point[size:], found.of_constraints[len(most) :])

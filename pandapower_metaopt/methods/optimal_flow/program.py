"""Collects a sparse nonlinear program, and solves it with IPOPT through CasADi. It knows nothing of grids."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np

from ..._utils.arrays import Array
from ..._utils.process import limit_solver_threads
from ...problem.objectives.symbols import Expression

# IPOPT is silent and reads no options file. Its constraints hold far more tightly than by default, and its
# bounds are not relaxed, so that an answer still keeps the limits when a power flow checks it.
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "inputs_check": False,  # it would print a warning where equalities outnumber the variables
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.option_file_name": "",
    "ipopt.max_iter": 400,
    "ipopt.tol": 1e-7,
    "ipopt.constr_viol_tol": 1e-9,
    "ipopt.acceptable_tol": 1e-5,
    "ipopt.acceptable_constr_viol_tol": 1e-7,
    "ipopt.acceptable_iter": 5,
    "ipopt.bound_relax_factor": 0.0,
    "ipopt.expect_infeasible_problem": "yes",
    "ipopt.mumps_pivot_order": 0,
    "ipopt.mumps_scaling": 0,
    "ipopt.mumps_permuting_scaling": 0,
}
# A warm start begins with a small barrier, close to the bounds, and gives up early, as a cold one can follow.
_WARM_START = {
    "ipopt.warm_start_init_point": "yes",
    "ipopt.mu_init": 1e-5,
    "ipopt.max_iter": 60,
    **{f"ipopt.warm_start_{name}_push": 1e-6 for name in ("bound", "slack_bound", "mult_bound")},
}
_DERIVATIVES = {"jac_g": "jac_g", "hess_lag": "hess_l", "grad_f": "grad_f"}
_ONE_AT_A_TIME = threading.RLock()  # neither CasADi's symbols nor MUMPS may be shared by threads
_WAIT_S = 0.05  # how often a study that waits for the solver looks at its clock


class Answer(NamedTuple):
    """The point at which IPOPT ended, with its multipliers."""

    point: Array
    objective: float
    of_bounds: Array  # multipliers: by how much the objective falls as each bound rises
    of_constraints: Array
    is_optimal: bool
    of_load: Array | float = 0.0  # 2 × buses: what more load costs through the tangents of outages


class Program:
    """Variables, constraints and an objective. All must be added before the first solve."""

    def __init__(self) -> None:
        self._variables: list[Expression] = []
        self._constraints: list[Expression] = []
        self.start, self.low, self.high, self._least, self._most = (np.zeros(0) for _ in range(5))
        self.objective: Expression = casadi.MX(0)
        self._stop_check = _StopCheck()

    def variables(self, start: Array, low: Any = -np.inf, high: Any = np.inf) -> tuple[Expression, Array]:
        """Add variables with these start values and bounds, and return them with their numbers."""
        numbers = len(self.start) + np.arange(len(start))
        self.start = np.append(self.start, start)
        self.low = np.append(self.low, np.broadcast_to(low, len(start)))
        self.high = np.append(self.high, np.broadcast_to(high, len(start)))
        self._variables.append(casadi.MX.sym("x", len(start)))
        return self._variables[-1], numbers

    def variables_where(
        self, is_free: Array, start: Array, low: Any = -np.inf, high: Any = np.inf
    ) -> tuple[Expression, Array]:
        """Add variables for cases × elements. Those that are not free keep their start values.

        They are returned as a matrix of elements × cases, and their numbers in the shape of ``start``.
        """
        bounds = (np.where(is_free, each, start).ravel() for each in (low, high))
        values, numbers = self.variables(start.ravel(), *bounds)
        return values.reshape(start.shape[::-1]), numbers.reshape(start.shape)

    def constrain(self, values: Expression, low: Any = 0.0, high: Any = 0.0) -> Array:
        """Keep values between bounds, by default at 0, and return the numbers of the new constraints."""
        numbers = len(self._least) + np.arange(values.numel())
        self._least = np.append(self._least, np.broadcast_to(low, len(numbers)))
        self._most = np.append(self._most, np.broadcast_to(high, len(numbers)))
        if len(numbers):
            self._constraints.append(casadi.vec(values))
        return numbers

    def value(self, values: Expression, point: Array | None = None) -> Array:
        """Evaluate expressions at a point, by default at the start. A matrix comes column by column."""
        function = casadi.Function(
            "value", [casadi.vertcat(*self._variables)], [casadi.vec(casadi.MX(values))]
        )
        return function(self.start if point is None else point).full().ravel()

    def varies(self, values: Expression) -> bool:
        """Say whether expressions depend on any variable."""
        return bool(casadi.depends_on(casadi.MX(values), casadi.vertcat(*self._variables)))

    def variables_in(self, values: Expression) -> Array:
        """Return the numbers of the variables on which expressions depend."""
        return np.flatnonzero(casadi.which_depends(casadi.MX(values), casadi.vertcat(*self._variables), 1))

    @cached_property
    def _problem(self) -> dict[str, Expression]:
        constraints = casadi.densify(casadi.vertcat(*self._constraints))
        return {"x": casadi.vertcat(*self._variables), "f": casadi.densify(self.objective), "g": constraints}

    @cached_property
    def _solver(self) -> Any:
        return self.solver_of(self._problem, {}, is_warm=False)

    @cached_property
    def _near_solver(self) -> Any:
        """The solver for warm starts. It shares the first one's derivatives, which are slow to build."""
        shared = {name: self.functions[own] for name, own in _DERIVATIVES.items()}
        return self.solver_of(self._problem, shared, is_warm=True)

    @cached_property
    def functions(self) -> dict[str, Any]:
        """CasADi's functions of the objective ``f``, the constraints ``g``, and their derivatives."""
        return {name: self._solver.get_function(f"nlp_{name}") for name in ("f", "g", *_DERIVATIVES.values())}

    def objective_at(self, point: Array) -> float:
        return float(self.functions["f"](point, np.zeros(0)))

    @property
    def constraint_bounds(self) -> tuple[Array, Array]:
        return self._least, self._most

    def solver_of(self, problem: dict[str, Expression], options: dict[str, Any], *, is_warm: bool) -> Any:
        """Return IPOPT for this program's problem, or for one that is derived from it."""
        options = _OPTIONS | (_WARM_START if is_warm else {}) | options
        return casadi.nlpsol("flow", "ipopt", problem, options | {"iteration_callback": self._stop_check})

    def solve(self, low: Array, high: Array, near: Answer | None, is_over: Callable[[], bool]) -> Answer:
        """Solve within these bounds on the variables, and stop early once ``is_over``.

        Starting from an answer ``near`` the new one saves most iterations.
        """
        if (low > high + 1e-9).any():
            return Answer(self.start, np.inf, 0 * self.start, np.zeros(len(self._least)), False)
        bounds = {"lbx": np.minimum(low, high), "ubx": high, "lbg": self._least, "ubg": self._most}
        if near is None:
            solver, start = self._solver, {"x0": self.start}
        else:
            solver = self._near_solver
            start = {"x0": near.point, "lam_x0": near.of_bounds, "lam_g0": near.of_constraints}
        return self.run(solver, bounds | start, is_over)

    def run(self, solver: Any, given: dict[str, Array], is_over: Callable[[], bool]) -> Answer:
        """Run one of its solvers with the ``given`` bounds and start."""
        self._stop_check.is_over = is_over
        found = solver(**given)
        point, objective, *multipliers = (found[name].full().ravel() for name in ("x", "f", "lam_x", "lam_g"))
        return Answer(
            point, float(objective[0]), multipliers[0], multipliers[1], bool(solver.stats()["success"])
        )


class _StopCheck(casadi.Callback):
    """The callback that IPOPT asks after each iteration whether to stop."""

    def __init__(self) -> None:
        super().__init__()
        self.is_over: Callable[[], bool] = lambda: False
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, _: int) -> Any:
        return casadi.Sparsity(0, 0)

    def eval(self, _: Any) -> list[int]:
        return [int(self.is_over())]


@contextmanager
def turn_at_solver(is_over: Callable[[], bool]) -> Iterator[bool]:
    """Wait until no other thread uses the solver, or until ``is_over``, and yield whether it is ours."""
    while not _ONE_AT_A_TIME.acquire(timeout=_WAIT_S):
        if is_over():
            yield False
            return
    try:
        limit_solver_threads()
        yield True
    finally:
        _ONE_AT_A_TIME.release()


@contextmanager
def held_interrupt() -> Iterator[Callable[[], bool]]:
    """Delay Ctrl-C to the end of the context, since IPOPT would swallow it.

    It yields a function that says whether there has been one.
    """
    caught: list[Any] = []
    handler = signal.getsignal(signal.SIGINT)
    is_ours = callable(handler) and threading.current_thread() is threading.main_thread()
    if is_ours:
        signal.signal(signal.SIGINT, lambda *arguments: caught.append(arguments))
    try:
        yield lambda: bool(caught)
    finally:
        if is_ours and callable(handler):
            signal.signal(signal.SIGINT, handler)
            if caught:
                handler(*caught[0])

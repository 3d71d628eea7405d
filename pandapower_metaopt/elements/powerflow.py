"""Runs pandapower's power flow with ZIP loads and UPFCs, which pandapower alone does not solve exactly.

These elements are held at a guess of the solution, and the power flow is repeated until the guess settles.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import run_control

from .._utils.arrays import Array
from .._utils.errors import listing, warn
from .._utils.tables import Net, require_net
from .upfc_equivalent import RESULT_COLUMNS, UpfcEquivalent
from .upfc_setpoints import meet_setpoints
from .upfc_table import follow_upfcs, has_other_controllers
from .zip_loads import ZipLoads

# These are judgements. The tolerance is tighter than that of the UPFCs' set-point search, which builds on it.
_TOLERANCE_PU = 1e-10
_MAX_ROUNDS = 60  # bounds the time spent on a net without a solution
_ROUNDS_REMEMBERED = 6  # by Anderson mixing; older rounds say little about the present guess
_SAGGED_VM_PU = 0.7  # the loads' second start, well below any normal voltage
_LOOP_OPTIONS = ("max_iter", "continue_on_divergence", "check_each_level", "ctrl_variables", "run")


def runpp(net: Net, **options: Any) -> None:
    """Run pandapower's power flow, with each ZIP load on its own polynomial, and with UPFCs.

    pandapower's Newton-Raphson is repeated with these elements fixed at their values for the last
    voltages, until those settle. The result tables balance, and the input tables are left as they were.

    Parameters
    ----------
    net
        A pandapower net, whose result tables are filled.
    **options
        Those of ``pandapower.runpp``, with those of its control loop, such as ``max_iter``.

    Raises
    ------
    pandapower.LoadflowNotConverged
        As ``pandapower.runpp`` does.
    """
    require_net(net)
    loop_options = {name: options.pop(name) for name in _LOOP_OPTIONS if name in options}
    if options.pop("run_control", False) and has_other_controllers(net):
        return run_control(net, **{"run": lambda net, **_: runpp(net, **options)} | loop_options)
    table = follow_upfcs(net)
    if len(table):
        _solve_with_upfcs(net, table, options)
    else:
        _FixedPointSolver(net, options).solve()
        if "upfc" in net:
            net["res_upfc"] = _upfc_result_table(net, pd.DataFrame(columns=RESULT_COLUMNS, dtype=float), [])


def _solve_with_upfcs(net: Net, table: pd.DataFrame, options: dict[str, Any]) -> None:
    """Solve the UPFCs' equivalent net, fill the net's result tables, and warn of missed set-points."""
    upfcs, net.converged = UpfcEquivalent(net, table), False
    forced = {"calculate_voltage_angles": True, "init": "auto"}  # the stand-in has a shift, and more buses
    with without_user_options(upfcs.net, forced):
        is_met = meet_setpoints(upfcs, _FixedPointSolver(upfcs.net, options | forced, upfcs).solve)
    net["res_upfc"] = _upfc_result_table(net, upfcs.results(), is_met)
    upfcs.hand_back()
    if not is_met.all():
        warn(f"UPFC {listing(table.index[~is_met])} cannot reach its set-points; see net.res_upfc.")


def _upfc_result_table(net: Net, results: pd.DataFrame, is_met: Any) -> pd.DataFrame:
    """Return ``res_upfc`` with a row for every UPFC, those out of service included."""
    missed = results.index[~np.asarray(is_met, dtype=bool)]
    return results.reindex(net.upfc.index).assign(setpoints_met=~net.upfc.index.isin(missed))


class _FixedPointSolver:
    """Repeats the power flow until ZIP loads and UPFCs agree with it, starting from the last solution."""

    def __init__(self, net: Net, options: dict[str, Any], upfcs: UpfcEquivalent | None = None) -> None:
        self.net, self.options = net, options | {"voltage_depend_loads": False}
        loads = ZipLoads(net)
        self.has_zip_loads = bool(len(loads.rows) and options.get("voltage_depend_loads", True))
        self.parts: list[Any] = [loads] if self.has_zip_loads else []
        if upfcs is not None:
            self.parts.append(upfcs)
        self.guesses = [part.first_guess() for part in self.parts]

    def solve(self) -> None:
        if not self.parts:
            return pp.runpp(self.net, **self.options)
        try:
            settled = settle(self._solve_at, np.concatenate(self.guesses))
        except pp.LoadflowNotConverged:
            if not self.has_zip_loads:
                raise
            # A heavy load may have a solution only because it gives way as the voltage sags.
            settled = settle(
                self._solve_at, np.concatenate([_SAGGED_VM_PU * self.guesses[0], *self.guesses[1:]])
            )
        self.guesses = self._split(settled)

    def _split(self, guess: Array) -> list[Array]:
        """Split the joint guess into the loads' part and the UPFCs' part."""
        return np.split(guess, np.cumsum([len(each) for each in self.guesses])[:-1])

    def _solve_at(self, guess: Array) -> Array:
        """Run one power flow with the elements held at ``guess``, and return the next guess."""
        pairs = list(zip(self.parts, self._split(guess), strict=True))
        with ExitStack() as held:
            for part, own in pairs:
                held.enter_context(part.held_at(own))
            pp.runpp(self.net, **self.options | {"recycle": None, "only_v_results": False})
        return np.concatenate([part.next_guess(own) for part, own in pairs])


def settle(update: Callable[[Array], Array], guess: Array) -> Array:
    """Call ``update`` until it returns its argument. Anderson mixing halves the number of calls."""
    results: list[Array] = []
    residuals: list[Array] = []
    for _ in range(_MAX_ROUNDS):
        results = [*results[-_ROUNDS_REMEMBERED:], update(guess)]
        residuals = [*residuals[-_ROUNDS_REMEMBERED:], results[-1] - guess]
        if np.abs(residuals[-1]).max() < _TOLERANCE_PU:
            return guess
        weights = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-10)[0]
        guess = results[-1] - weights @ np.diff(results, axis=0)
    raise pp.LoadflowNotConverged(f"The power flow did not settle in {_MAX_ROUNDS} rounds.")


@contextmanager
def without_user_options(net: Net, names: Collection[str]) -> Iterator[None]:
    """Hide some ``user_pf_options``, which would outrank an argument that equals its default."""
    given = net.get("user_pf_options", {})
    net["user_pf_options"] = {name: value for name, value in given.items() if name not in names}
    try:
        yield
    finally:
        net["user_pf_options"] = given

"""The pandapower engine: the authority on every reported figure, and the fallback for any net."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower as pp

from ..arrays import Array
from ..elements.powerflow import runpp, without_user_options
from ..elements.zip_loads import load_shares
from ..errors import MetaoptError
from ..process import silenced
from ..tables import Net, active, floats
from .state import Reader, by_bus, closed_lines, table_and_column

_NO_SOLUTION = (pp.LoadflowNotConverged, pp.ControllerNotConverged, pp.NetCalculationNotConverged)
_TOLERANCE = 1e-8
_LOSSY_TABLES = ("line", "trafo", "trafo3w", "impedance", "tcsc", "dcline", "line_dc", "upfc")
# The user's options shape the model; how it is solved is ours to say. numba would compile for seconds.
_SOLVER_OPTIONS = {
    "algorithm": "nr",
    "max_iteration": 30,
    "check_connectivity": True,
    "init": "auto",
    "init_vm_pu": "auto",
    "init_va_degree": "auto",
    "numba": False,
    "lightsim2grid": False,
    "recycle": None,
    "only_v_results": False,
}


def solve(net: Net, run: Callable[..., None] = runpp) -> bool:
    """Solve the net in place, controllers included, and say whether it has a solution."""
    net.converged = False
    users_tolerance = net.get("user_pf_options", {}).get("tolerance_mva", _TOLERANCE)
    # A very short line may keep the mismatch above our tolerance, yet within the one that its user set.
    tolerances = sorted({min(_TOLERANCE, users_tolerance), users_tolerance})
    return any(_attempt(net, run, _SOLVER_OPTIONS | {"tolerance_mva": each}) for each in tolerances)


def _attempt(net: Net, run: Callable[..., None], options: dict[str, Any]) -> bool:
    try:
        with silenced(), without_user_options(net, [*options, "ac", "mode"]):
            try:
                run(net, run_control=True, **options)
            except FloatingPointError:  # the usual start, a DC power flow, divides by each reactance
                run(net, run_control=True, **options | {"init_va_degree": "flat"})
    except _NO_SOLUTION:
        net.converged = False
    except (UserWarning, ValueError, KeyError, NotImplementedError, FloatingPointError) as error:
        net.converged = False
        raise MetaoptError(
            f"pandapower cannot solve this net ({error!r}). Mend it so that runpp runs."
        ) from error
    return bool(net.converged)


def reader(nets: list[Net]) -> Reader:
    """Reads solved nets as the rows of a state. A net without a solution has a NaN loss."""

    def read(quantity: str) -> Array:
        if quantity == "solved_nets":
            return np.fromiter(nets, dtype=object)
        values = np.array([_read(net, quantity) for net in nets])
        return by_bus(values) if quantity in ("vm_pu", "va_degree") else values

    return read


def _read(net: Net, quantity: str) -> Any:
    if quantity == "loss_mw":
        return total_loss_mw(net) if net.converged else np.nan
    if quantity == "line_closed":
        return closed_lines(net)
    table, column = table_and_column(quantity)
    if not net.converged:
        return np.full(len(net[table]), np.nan)
    values = floats(net[f"res_{table}"].reindex(net[table].index), column)
    if table == "trafo3w" and np.isnan(values).any():
        values = np.where(np.isnan(values), _live_windings_loading(net), values)
    return values if table == "bus" else np.nan_to_num(values, posinf=0.0)


def _live_windings_loading(net: Net) -> Array:
    """pandapower gives no loading for a three-winding transformer with one bus out of service."""
    results, trafo = net.res_trafo3w.reindex(net.trafo3w.index), net.trafo3w
    shares = [results[f"i_{s}_ka"] * trafo[f"vn_{s}_kv"] / trafo[f"sn_{s}_mva"] for s in ("hv", "mv", "lv")]
    return 100 * np.sqrt(3) * np.fmax.reduce(shares)


def total_loss_mw(net: Net) -> float:
    tables = [net[f"res_{table}"] for table in _LOSSY_TABLES if len(net.get(table, ()))]
    loss_mw = sum(np.nansum(floats(table, "pl_mw")) for table in tables)
    couplers = net.res_switch[(net.switch.et == "b").reindex(net.res_switch.index, fill_value=False)]
    return float(loss_mw + np.nansum(floats(couplers, "p_from_mw") + floats(couplers, "p_to_mw")))


def stock_runpp_error_pu(solved_net: Net) -> float:
    """How far ``pandapower.runpp`` is from the exact voltages of a net with ZIP loads; 0 if it agrees."""
    if not load_shares(solved_net).any() or len(active(solved_net, "upfc")):
        return 0.0
    stock = copy.deepcopy(solved_net)
    if not solve(stock, pp.runpp):
        return 0.0
    error_pu = (stock.res_bus.vm_pu - solved_net.res_bus.vm_pu).abs().max()
    return float(error_pu) if error_pu > 1e-6 else 0.0

"""Sums up whatever a call returns as one row of figures, for the table of :func:`run_many`."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ...._utils.tables import Net
from ....transient.simulation import Simulation
from ..comparison import Comparison
from ..hosting import HostingCapacity
from ..outages.result import OutageCheck
from ..reliability import Reliability

Row = dict[str, Any]
_VERDICTS = {
    "insecure": "insecure_outages",
    "load lost": "load_lost_outages",
    "not checked": "unchecked_outages",
}


def key_figures(result: Any) -> Row:
    """Return a result's figures as plain numbers and texts. ``feasible`` is there if it judges any limits."""
    return {str(name): _plain(value) for name, value in _figures(result).items()}


def _figures(result: Any) -> Mapping[Any, Any]:
    if isinstance(result, HostingCapacity):
        return _of_hosting_capacity(result)
    if isinstance(result, OutageCheck):
        return _of_outage_check(result)
    if isinstance(result, Reliability):
        return {name: getattr(result, name) for name in ("saifi", "saidi_h", "caidi_h", "ens_mwh", "maifi")}
    if isinstance(result, Simulation):
        return {"max_angle_degree": result.max_angle_degree, "feasible": result.stable}
    if isinstance(result, Comparison):
        return _of_comparison(result)
    if isinstance(result, pp.pandapowerNet):
        return _of_solved_net(result)
    if isinstance(result, pd.DataFrame):
        return {"rows": len(result)}
    if isinstance(result, Mapping | pd.Series):
        return dict(result.items())
    if isinstance(getattr(result, "after", None), pd.Series):
        return _of_study(result)
    if hasattr(result, "compromise"):
        return _of_trade_off(result)
    return {"value": result}


def _of_study(result: Any) -> Row:
    before = getattr(result, "before", pd.Series(dtype=float))
    return {**result.after, **before.add_suffix("_before"), "feasible": result.feasible}


def _of_trade_off(front: Any) -> Row:
    """Return the figures of the compromise or, where no state keeps the limits, of the nearest one."""
    shown = front.result() if front.feasible else front.nearest
    return {"choices": len(front.table)} | _of_study(shown)


def _of_hosting_capacity(capacity: HostingCapacity) -> Row:
    """Return the range over the buses at which something limits the capacity, as the report does."""
    p_mw = capacity.p_mw.dropna()
    limited = p_mw[np.isfinite(p_mw)] if np.isfinite(p_mw).any() else p_mw
    figures = {
        "least_capacity_mw": limited.min(),
        "median_capacity_mw": limited.median(),
        "greatest_capacity_mw": limited.max(),
        "feasible": not capacity._breaks_limits,
    }
    if outages := capacity._outages:
        figures["secure"] = not (capacity._breaks_limits or outages.insecure or outages.unsolved)
    return figures


def _of_outage_check(check: OutageCheck) -> Row:
    table = check.table
    return {
        "outages": len(table),
        **{name: (table.verdict == verdict).sum() for verdict, name in _VERDICTS.items()},
        "worst_unsupplied_mw": table.unsupplied_mw.max(),
        "secure": check.secure,
        "feasible": check.intact_violations.empty,
    }


def _of_comparison(comparison: Comparison) -> Row:
    means = comparison.summary["mean"].add_prefix("mean_objective_of_")
    return {**means, "feasible": comparison.trials.feasible.any()}


def _of_solved_net(net: Net) -> Row:
    loadings = [net[f"res_{table}"].loading_percent.max() for table in ("line", "trafo", "trafo3w")]
    return {
        "min_vm_pu": net.res_bus.vm_pu.min(),
        "max_vm_pu": net.res_bus.vm_pu.max(),
        "max_loading_percent": pd.Series(loadings, dtype=float).max(),
    }


def _plain(value: Any) -> Any:
    """Return a cell in a type that comes back the same from JSON."""
    if isinstance(value, np.bool_ | np.number):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Real):
        return float(value)
    return None if value is pd.NA else str(value)

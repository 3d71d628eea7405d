"""Checks of outages whose tables are made by hand, so that a test chooses what the report must say."""

import numpy as np
import pandas as pd

import pandapower_metaopt as metaopt
from pandapower_metaopt.problem.limits.base import VIOLATION_COLUMNS
from pandapower_metaopt.problem.limits.grid import loading_limits, voltage_limit
from pandapower_metaopt.report.results.outages.result import with_reasons

from .. import nets
from ..checks import solved

FIGURES = {
    **{"interrupted_mw": 2.0, "isolated_mw": 0.0, "stranded_mw": 0.0, "blocked_mw": 0.0},
    **{"unsupplied_mw": 0.0, "operations": 1, "min_vm_pu": 0.98, "max_vm_pu": 1.0},
    **{"max_loading_percent": 60.0, "min_vm_before_switching_pu": 0.99},
    "max_loading_before_switching_percent": 40.0,
}


def outage(line, verdict="secure", **cells):
    figures = dict.fromkeys(FIGURES, np.nan) if verdict == "not checked" else FIGURES
    row = {"element_type": "line", "element_index": line, "name": "", "verdict": verdict, **figures}
    return row | {"secure": verdict in ("secure", "load lost"), "confirmed": True, "zone": line} | cells


def violation(line, what=("line", 4, "loading_percent", 120.0, 100.0), **cells):
    row = {"outage_type": "line", "outage_index": line, **dict(zip(VIOLATION_COLUMNS, what, strict=True))}
    return row | {"name": "", "before": np.nan, "blocks_resupply": False, "generation_tripped": False} | cells


def check_of(outages, violations=(), intact=(), net=None):
    net = solved(nets.ring() if net is None else net)
    table = pd.DataFrame(outages, columns=list(outages[0] if outages else outage(0)))
    violations = pd.DataFrame(violations, columns=list(violation(0)))
    intact = pd.DataFrame(intact, columns=[*VIOLATION_COLUMNS, "name", "before"])
    limits = [voltage_limit(net, None, None), *loading_limits(net, None)]
    return metaopt.OutageCheck(with_reasons(table, violations), violations, intact, [], None, net, limits)

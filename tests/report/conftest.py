import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt

from .. import nets
from .names import HOSTILE


@pytest.fixture(scope="package")
def hostile():
    """A ring in which every name would do harm as markup, mathematics or a formula."""
    net = nets.ring()
    net.name = HOSTILE
    for table in ("bus", "line", "switch", "load"):
        net[table]["name"] = [f"{HOSTILE} {table} {row}" for row in net[table].index]
    net.line[["failure_rate_per_year", "repair_time_h"]], net.switch["switching_time_h"] = (0.1, 5.0), 1.0
    return {
        "study": metaopt.reconfigure(net),
        "restoration": metaopt.reconfigure(net, outages=[1], max_loading_percent=20),
        "outages": metaopt.check_outages(net, max_loading_percent=25),
        "reliability": metaopt.reliability(net),
        "hosting": metaopt.hosting_capacity(net),
    }


@pytest.fixture(scope="package")
def over_time():
    """A result, and pandapower's voltages and loadings of it at each step, by the step's hours."""
    net, scalings, hours = nets.ring(), [1.0, 5.0, 4.0, 0.5], [10.0, 2.0, 3.0, 20.0]
    profiles = {("load", "scaling"): pd.DataFrame(dict.fromkeys(net.load.index, scalings))}
    result = metaopt.reconfigure(net, profiles=profiles, step_hours=hours, max_loading_percent=55)
    result.apply(net)
    vm_pu, loading_percent = [], []
    for scaling in scalings:
        net.load["scaling"] = scaling
        pp.runpp(net, numba=False)
        vm_pu.append(net.res_bus.vm_pu.copy())
        loading_percent.append(net.res_line.loading_percent.copy())
    return result, pd.DataFrame(vm_pu, hours), pd.DataFrame(loading_percent, hours)

"""Tests schedules against published optima, hand calculations and a replay in pandapower."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt

from .. import schedules
from ..checks import assert_same_tables


def replayed(net, profiles, result, **options):
    """Yield the net at each step, with the settings laid over the profiles, solved by plain runpp."""
    net = copy.deepcopy(net)
    for step in result.steps.index:
        for (table, column), frame in (profiles | result.settings).items():
            net[table].loc[frame.columns, column] = frame.loc[step]
        pp.runpp(net, numba=False, **options)
        yield net


def assert_within_limits(net):
    vm_pu = net.res_bus.vm_pu
    assert vm_pu.between(net.bus.min_vm_pu - 1e-6, net.bus.max_vm_pu + 1e-6).all()
    assert (net.res_line.loading_percent <= 100 + 1e-4).all()


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("case", "cost"), [(schedules.batteries, 3420.9026), (schedules.negative_prices, 2227.8424)]
)
def test_batteries_reach_the_optimum_and_replay(case, cost):
    net, profiles = case()
    given = copy.deepcopy(net)
    result = metaopt.schedule(net, profiles)
    assert_same_tables(net, given)
    assert result.feasible
    assert result.objective == pytest.approx(cost, rel=1e-5)
    total, energy_mwh, soc_percent = 0.0, net.storage.max_e_mwh / 2, []
    for solved in replayed(net, profiles, result):
        assert_within_limits(solved)
        total += solved.poly_cost.cp1_eur_per_mw[0] * solved.res_ext_grid.p_mw[0]
        p_mw = solved.res_storage.p_mw
        energy_mwh = energy_mwh + np.where(p_mw > 0, 0.95 * p_mw, p_mw / 0.95)
        soc_percent.append(100 * energy_mwh / net.storage.max_e_mwh)
    assert total == pytest.approx(result.objective, rel=1e-7)
    assert result.soc_percent.to_numpy() == pytest.approx(np.array(soc_percent))
    assert 10 - 1e-4 < np.min(soc_percent) < np.max(soc_percent) < 100 + 1e-4
    assert (soc_percent[-1] > 50 - 1e-4).all()

"""Reliability within the limits of the grid, against hand calculations and pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import brentq

import pandapower_metaopt as metaopt

from .. import nets
from ..builders import failing
from .test_reliability import cable, grid

MW_PER_KA = 20 * 3**0.5


def two_transformers(load_mw, buses=1, parallel=False):
    """Two of 10 MVA onto bus 1, as two rows or as one."""
    net = grid(buses, 110.0)
    for _ in range(1 if parallel else 2):
        trafo = pp.create_transformer_from_parameters(
            net, 0, 1, 10, 110, 20, 0.3, 8, 0, 0, parallel=1 + parallel
        )
        for bus in (0, 1):
            pp.create_switch(net, bus, trafo, "t", type="CB")
    pp.create_load(net, 1, load_mw)
    return net


def most_load_mw(net, table, row, load, room, upper):
    """The power of one load at which, by pandapower, the net without a branch has no room left."""
    net = copy.deepcopy(net)
    net[table].at[row, "in_service"] = False

    def room_at(p_mw):
        net.load.at[load, "p_mw"] = p_mw
        pp.runpp(net, numba=False)
        return room(net)

    return brentq(room_at, 0.0, upper, xtol=1e-4)


def loads(*rows):
    return {("load", "p_mw"): pd.DataFrame(list(rows), dtype=float)}


@pytest.mark.parametrize(("parallel", "engine"), [(False, "auto"), (True, "auto"), (True, "pandapower")])
def test_what_the_other_transformer_cannot_carry_is_curtailed(parallel, engine):
    """One carries 10 MVA, less its own reactive power and loss: 9.94 MW."""
    net = two_transformers(19.5, parallel=parallel)
    pp.create_load(net, 0, 30.0)
    result = metaopt.reliability(failing(net, "trafo", net.trafo.index), engine=engine)
    share = (19.5 - 9.938) / 19.5
    assert result.loads.ens_mwh.tolist() == pytest.approx([2 * 19.5 * share, 0], rel=1e-3)
    assert result.loads.saifi.tolist() == pytest.approx([0.2 * share, 0], rel=1e-3)
    assert result.caidi_h == pytest.approx(10.0)
    assert "cannot carry all load" in str(result)


def test_loads_of_every_kind_that_relieve_alike_lose_the_same_share():
    net = two_transformers(5.0, buses=2)
    cable(net, 1, 2, 1.0)
    pp.create_ward(net, 2, 5.0, 0, 0, 0)
    pp.create_asymmetric_load(net, 2, 2.0, 2.0, 1.0)
    result = metaopt.reliability(failing(net, "trafo", [0]))
    assert [*result.loads.ens_mwh, *result.other_loads.ens_mwh] == pytest.approx([5.08 / 3] * 3, rel=0.01)


def test_two_overloads_each_curtail_only_what_they_need():
    """Bus 2 loses 3 MW for its line's sake, which is 3 of the 4.1 MW that the transformer must lose."""
    net = grid(3, 110.0)
    for bus in (1, 2):
        trafo = pp.create_transformer_from_parameters(net, 0, bus, 10, 110, 20, 0.3, 8, 0, 0)
        for side in (0, bus):
            pp.create_switch(net, side, trafo, "t", type="CB")
    cable(net, 1, 2, 4 / MW_PER_KA)
    pp.create_loads(net, [1, 2], [7.0, 7.0])
    result = metaopt.reliability(failing(net, "trafo", [1]), max_operations=0)
    assert result.ens_mwh == pytest.approx(14 - 9.938, abs=0.01)
    assert result.loads.ens_mwh[1] > 3.0


@pytest.mark.parametrize("load_mw", [6.0, 12.0])
def test_low_voltage_and_collapse_curtail_the_load_that_causes_them(load_mw):
    """With 12 MW the long line alone has no power flow solution."""
    net = grid(2)
    for end in (1, 1, 2):
        cable(net, 0, end, 2.0)
    net.line["length_km"] = [1.0, 100.0, 1.0]
    pp.create_loads(net, [1, 2], [load_mw, 3.0])
    most_mw = most_load_mw(net, "line", 0, 0, lambda net: net.res_bus.vm_pu.min() - 0.9, 5.0)
    result = metaopt.reliability(failing(net, "line", [0]))
    assert result.loads.ens_mwh.tolist() == pytest.approx([load_mw - most_mw, 0], rel=1e-3)


def test_without_a_voltage_limit_load_is_curtailed_until_there_is_a_solution():
    """A line of impedance r + jx delivers at most V² / 2 (|z| + r)."""
    net = grid(2)
    for end in (1, 1, 2):
        cable(net, 0, end, 2.0)
    net.line["length_km"] = [1.0, 100.0, 1.0]
    pp.create_loads(net, [1, 2], [12.0, 3.0])
    result = metaopt.reliability(failing(net, "line", [0]), min_vm_pu=0.1)
    assert result.loads.ens_mwh.tolist() == pytest.approx([12 - 200 / (abs(12 + 11j) + 12), 0], rel=0.03)


@pytest.mark.parametrize("load_behind_mw", [0.0, 1.0])
def test_an_overload_by_generation_curtails_no_load(load_behind_mw):
    net = grid(2)
    for start, end, max_i_ka in ((0, 1, 2.0), (1, 2, 0.15), (1, 2, 0.15)):
        cable(net, start, end, max_i_ka)
    net.line.at[0, "length_km"] = 10.0
    pp.create_loads(net, [1, 2], [20.0, load_behind_mw])
    pp.create_sgen(net, 2, 5.1 + load_behind_mw)
    result = metaopt.reliability(failing(net, "line", [1]))
    assert (result.saifi, result.ens_mwh) == (0, 0)
    assert "overload by generation" in str(result)


def test_an_existing_overload_costs_nothing_unless_the_outage_deepens_it():
    net = two_transformers(1.0, buses=2)
    cable(net, 1, 2, 0.05)
    pp.create_load(net, 2, 2.0)
    assert metaopt.reliability(failing(net, "trafo", [0])).ens_mwh == 0


def test_an_overload_that_switching_mends_is_noted():
    net = two_transformers(8.0, buses=3)
    cable(net, 1, 2)
    cable(net, 2, 3)
    net.switch.loc[net.switch.index[-1], "closed"] = False
    pp.create_ext_grid(net, 3)
    pp.create_load(net, 2, 4.0)
    result = metaopt.reliability(failing(net, "trafo", [0]))
    assert result.ens_mwh == 0
    assert "After a fault of transformer 0, a limit is broken until" in str(result)


@pytest.mark.parametrize(("load_mw", "hours"), [(6.0, 3.0), (1.0, 0.25), (20.0, 10.0)])
def test_supply_waits_for_the_tie_that_can_carry_the_load(load_mw, hours):
    """The remote tie carries 1.7 MW and the manual one 10 MW."""
    net = grid(3)
    for end, max_i_ka in ((1, 1.0), (2, 0.05), (3, 0.3)):
        cable(net, 0, end, max_i_ka)
    pp.create_loads(net, [1, 2, 3], [load_mw, 0.1, 0.1])
    pp.create_switch(net, 1, 2, "b", closed=False, type="LBS")
    manual = pp.create_switch(net, 1, 3, "b", closed=False, type="LBS")
    failing(net, "line", [0]).switch["switching_time_h"] = 0.25
    net.switch.loc[manual, "switching_time_h"] = 3.0
    assert metaopt.reliability(net).loads.saidi_h.tolist() == pytest.approx([0.1 * hours, 0, 0])


def feeder_with_backup():
    """Buses 1 and 2 lie in a row, and a tie leads from 2 to bus 3, whose line has 4.2 MW to spare."""
    net = grid(3)
    for start, end, max_i_ka in ((0, 1, 0.4), (1, 2, 0.4), (0, 3, 0.15)):
        cable(net, start, end, max_i_ka)
    pp.create_switch(net, 2, 3, "b", closed=False, type="LBS")
    pp.create_loads(net, [1, 2, 3], 1.0)
    return failing(net, "line", [0])


def test_a_tie_is_blocked_only_for_the_hours_in_which_it_is_full():
    """It carries both loads for half of the time, the nearer for 30 %, and neither for 20 %."""
    profiles = loads([3, 3, 1], [1, 1, 1], [5, 5, 1])
    result = metaopt.reliability(feeder_with_backup(), profiles=profiles, step_hours=[3, 5, 2])
    hours = np.array([[10, 1, 10], [1, 1, 10]]) * [0.3, 0.5, 0.2]
    assert result.loads.saidi_h[:2].tolist() == pytest.approx(0.1 * hours.sum(axis=1))
    assert result.loads.ens_mwh[:2].tolist() == pytest.approx(0.1 * hours @ [3, 1, 5])


def test_curtailment_over_a_long_profile():
    levels = np.linspace(2.0, 19.0, 500)
    net = failing(two_transformers(1.0), "trafo", [0])
    result = metaopt.reliability(net, profiles=loads(*levels[:, None]))
    assert result.ens_mwh == pytest.approx((levels - 9.938).clip(0).mean(), rel=0.01)
    assert "steps that stand for all" in str(result)


@pytest.mark.parametrize("name", ["case33bw", "create_cigre_network_mv", "cineldi"])
def test_with_ample_limits_the_restorations_give_the_indices_of_unlimited_ties(name):
    net, rng = nets.load(name), np.random.default_rng(1)
    net.load["scaling"] = 0.05
    for table in ("line", "trafo", "switch"):
        net[table][["failure_rate_per_year", "repair_time_h"]] = 0.1, 4.0
        net[table]["switching_time_h"] = rng.choice([0.02, 0.5, 1.0, 5.0], len(net[table]))
    limited, free = (metaopt.reliability(net, each, max_operations=12).loads for each in (True, False))
    pd.testing.assert_frame_equal(limited, free)


@pytest.mark.slow
def test_the_load_that_waits_for_the_repair_is_that_of_the_check_of_outages():
    net = nets.load("mv_oberrhein")
    for table in ("line", "trafo", "switch"):
        net[table][["failure_rate_per_year", "repair_time_h", "switching_time_h"]] = 1.0, 1.0, 0.01
    check, result = metaopt.check_outages(net).table, metaopt.reliability(net).branches
    both = check.merge(result, on=["element_type", "element_index"])
    assert len(both) == 183
    assert both.ens_mwh.tolist() == pytest.approx(both.unsupplied_mw.tolist())

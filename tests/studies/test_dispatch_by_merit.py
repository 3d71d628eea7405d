"""Machines on one busbar are dispatched by their costs."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt

from ..builders import GEN_LIMITS, add_gen, priced_ring, ring, runopp, solved

WIDE_Q = {"min_q_mvar": -50, "max_q_mvar": 50}


def cheap_second_infeed(is_coupled=False, **switch):
    net, bus = priced_ring(), 0
    if is_coupled:
        bus = pp.create_bus(net, 110, min_vm_pu=0.95, max_vm_pu=1.05)
        pp.create_switch(net, 0, bus, "b", **switch)
    second = pp.create_ext_grid(net, bus, 1.02, min_p_mw=0, max_p_mw=25, **WIDE_Q)
    pp.create_poly_cost(net, second, "ext_grid", 10)
    return net


def assert_as_in_runopp(net, columns=("p_mw",), **options):
    result, expected = metaopt.dispatch_generation(net, seed=1, **options), runopp(net)
    assert result.feasible
    assert result.after.objective == pytest.approx(expected.res_cost, rel=1e-5)
    assert result.net.res_cost == pytest.approx(result.after.objective)
    for table in ("res_ext_grid", "res_gen"):
        np.testing.assert_allclose(
            result.net[table][list(columns)], expected[table][list(columns)], atol=0.02
        )
    np.testing.assert_allclose(result.net.res_bus.lam_p, expected.res_bus.lam_p, rtol=1e-3)
    return result


@pytest.mark.parametrize("engine", ["compiled", "pandapower"])
@pytest.mark.parametrize("is_coupled", [False, True])
def test_the_cheaper_of_two_infeeds_gives_all_it_can(is_coupled, engine):
    result = assert_as_in_runopp(cheap_second_infeed(is_coupled), engine=engine)
    assert result.net.res_ext_grid.p_mw.sum() == pytest.approx(solved(result.net).res_ext_grid.p_mw.sum())
    assert result.net.res_bus.p_mw.sum() == pytest.approx(-result.after.loss_mw)
    assert "runpp gives the same sum" in str(result)


def test_slack_gens_beside_the_grid_meet_at_one_marginal_cost():
    net = priced_ring()
    net.poly_cost.loc[0, "cp2_eur_per_mw2"] = 0.1
    for linear, square in ((30, 0.5), (45, 0.2)):
        gen = pp.create_gen(net, 0, 5, 1.02, slack=True, **GEN_LIMITS)
        pp.create_poly_cost(net, gen, "gen", linear, cp2_eur_per_mw2=square)
    assert_as_in_runopp(net, engine="compiled")


def test_the_cheaper_reactive_power_on_a_busbar_comes_first():
    net = priced_ring()
    net.poly_cost.loc[0, "cq2_eur_per_mvar2"] = 0.3
    pp.create_poly_cost(net, add_gen(net, 0, 20, 30), "gen", 10, cq2_eur_per_mvar2=0.1)
    after = assert_as_in_runopp(net, ("p_mw", "q_mvar")).net
    assert after.res_gen.q_mvar[1] == pytest.approx(3 * after.res_ext_grid.q_mvar[0])


def test_a_small_generator_beside_the_infeed_is_dispatched():
    net = priced_ring()
    net.load["q_mvar"] = [25.0, 20.0]
    net.gen.loc[0, ["min_q_mvar", "max_q_mvar"]] = -2.0, 2.0
    pp.create_poly_cost(net, add_gen(net, 0, 20, 3), "gen", 10)
    assert abs(assert_as_in_runopp(net).net.res_gen.q_mvar[1]) <= 3 + 1e-6


@pytest.mark.parametrize(
    ("points", "p_mw"), [([[0, 10, 20], [10, 60, 70]], 10), ([[0, 30, 80], [30, 60, 5]], 60)]
)
def test_a_piecewise_cost_on_a_busbar_finds_its_knee_or_its_cheap_end(points, p_mw):
    net = ring()
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_pwl_cost(net, pp.create_ext_grid(net, 0, 1.02, min_p_mw=0, max_p_mw=60), "ext_grid", points)
    after = metaopt.dispatch_generation(net, seed=1).net
    assert after.res_ext_grid.p_mw[1] == pytest.approx(p_mw)
    assert after.res_bus.lam_p[0] == pytest.approx(50, rel=1e-4)


def test_infeeds_without_limits_do_not_trade_with_each_other():
    net = cheap_second_infeed()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = np.nan
    after = metaopt.dispatch_generation(net, seed=1).net
    assert after.res_ext_grid.p_mw[0] == pytest.approx(0, abs=1e-6)
    assert after.res_bus.lam_p[0] == pytest.approx(10, rel=1e-4)


def test_infeeds_that_together_fall_short_are_infeasible():
    net = cheap_second_infeed()
    net.ext_grid["max_p_mw"] = [4.0, 5.0]
    result = metaopt.dispatch_generation(net, seed=1)
    assert result.violations.element_type.tolist() == ["ext_grid", "ext_grid"]
    assert result.net.res_gen.p_mw[0] == pytest.approx(60, abs=1e-3)


def test_a_rated_coupler_keeps_the_shares_for_which_its_current_is_known():
    after = metaopt.dispatch_generation(cheap_second_infeed(True, in_ka=1.0), seed=1).net
    np.testing.assert_allclose(after.res_ext_grid.p_mw, solved(after).res_ext_grid.p_mw, atol=1e-6)


def test_each_step_of_a_profile_has_its_own_shares():
    """Only the cheap infeed gives at 20 MW of load, and the dear one takes the rest at 70 MW."""
    net = cheap_second_infeed()
    net.ext_grid["min_p_mw"], net.gen["in_service"] = 0.0, False
    steps = [[10.0, 10.0], [40.0, 30.0]]
    low, high = (
        solved(net, ("load", 0, "p_mw", first), ("load", 1, "p_mw", second)).res_ext_grid.p_mw.sum()
        for first, second in steps
    )
    result = metaopt.dispatch_generation(net, profiles={("load", "p_mw"): pd.DataFrame(steps)}, seed=1)
    assert result.feasible
    assert result.after.objective == pytest.approx((10 * low + 10 * 25 + 50 * (high - 25)) / 2)


def test_a_secure_dispatch_keeps_the_merit_order():
    net = cheap_second_infeed()
    result = metaopt.dispatch_generation(net, secure_against={"ext_grid": [1]}, seed=1)
    assert result.feasible
    assert result.after.objective == pytest.approx(runopp(net).res_cost, rel=1e-5)


def test_a_small_infeed_need_not_take_half_after_an_outage():
    net = cheap_second_infeed()
    net.ext_grid.loc[1, "max_p_mw"] = 5.0
    net.line["max_loading_percent"] = 1000.0
    result = metaopt.dispatch_generation(net, secure_against={"gen": [0]}, seed=1)
    assert result.feasible
    assert result.after.objective == pytest.approx(runopp(net).res_cost, rel=1e-5)


def test_each_step_of_a_schedule_shows_the_shares_at_its_own_prices():
    net = cheap_second_infeed()
    prices = pd.DataFrame({net.poly_cost.index[-1]: [10.0, 90.0]})
    schedule = metaopt.schedule(net, {("poly_cost", "cp1_eur_per_mw"): prices})
    for step, price in prices.iterrows():
        net.poly_cost.loc[price.index, "cp1_eur_per_mw"] = price
        np.testing.assert_allclose(
            schedule.net_at(step).res_ext_grid.p_mw, runopp(net).res_ext_grid.p_mw, atol=0.02
        )

"""Secure dispatches in which machines trip, fail or idle, each with an answer that is known by hand."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pandapower_metaopt as metaopt

CABLE_MW = 3**0.5 * 20 * 0.2
SHORTFALL_MW = 10 - CABLE_MW  # of two loads of 5 MW on one cable, without the loss
NO_Q = {"controllable": True, "min_q_mvar": 0, "max_q_mvar": 0}


def grid(buses, price=10, **limits):
    net = pp.create_empty_network()
    pp.create_buses(net, buses, 20)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, **limits), "ext_grid", price)
    return net


def cable(net, start, end, max_i_ka=0.2):
    return pp.create_line_from_parameters(net, start, end, 1.0, 0.12, 0.11, 0, max_i_ka)


def unit(net, bus, price, table="sgen"):
    """Add a unit that is idle as given, and may feed in 8 MW."""
    if table == "sgen":
        pp.create_poly_cost(net, pp.create_sgen(net, bus, 0, min_p_mw=0, max_p_mw=8, **NO_Q), table, price)
    else:
        row = pp.create_storage(net, bus, 0, 10, min_p_mw=-8, max_p_mw=0, **NO_Q)
        pp.create_poly_cost(net, row, table, -price)


def open_ring():
    net = grid(3)
    for start, end in (0, 1), (0, 2), (1, 2):
        line = cable(net, start, end)
        pp.create_switch(net, start, line, "l", type="LBS" if start else "CB")
        pp.create_switch(net, end, line, "l", closed=not start, type="LBS")
    pp.create_loads(net, [1, 2], 5)
    return net


def double_cable():
    net = grid(2)
    cable(net, 0, 1), cable(net, 0, 1)
    pp.create_load(net, 1, 10)
    unit(net, 1, 50)
    return net


def secured(net, outages="all", **options):
    return metaopt.dispatch_generation(net, secure_against=outages, seed=1, **options)


def test_a_generator_that_the_dispatch_starts_trips_with_its_feeder():
    net = open_ring()
    unit(net, 1, 50)
    result = secured(net)
    assert result.violations[["outage_index", "generation_tripped"]].to_numpy().tolist() == [[0, True]]
    assert metaopt.check_outages(result.net).table.secure.tolist() == [False, True, True]


@pytest.mark.parametrize("table", ["sgen", "storage"])
def test_each_feeder_needs_the_unit_on_the_other(table):
    net = open_ring()
    unit(net, 1, 50, table), unit(net, 2, 60, table)
    result = secured(net)
    assert result.feasible
    assert result.net[table].p_mw.abs().tolist() == pytest.approx([SHORTFALL_MW] * 2, abs=0.03)


def test_a_load_that_the_dispatch_starts_must_be_resupplied():
    net = open_ring()
    net.load = net.load.drop(0)
    load = pp.create_load(net, 1, 0, min_p_mw=0, max_p_mw=5, **NO_Q)
    pp.create_poly_cost(net, load, "load", -100)
    result = secured(net, [0])
    assert result.feasible
    assert result.net.load.p_mw[load] == pytest.approx(CABLE_MW - 5, abs=0.03)


@pytest.mark.parametrize("outage", [{"ext_grid": [0]}, [0]])
@pytest.mark.parametrize("engine", ["compiled", pytest.param("pandapower", marks=pytest.mark.slow)])
def test_an_infeed_that_fails_or_is_cut_off_has_no_least_power(outage, engine):
    net = grid(3, min_p_mw=1, max_p_mw=20)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 2, min_p_mw=1, max_p_mw=20), "ext_grid", 20)
    cable(net, 0, 1, 0.5), cable(net, 1, 2)
    pp.create_load(net, 1, 10)
    unit(net, 1, 50)
    result = secured(net, outage, engine=engine)
    assert result.feasible
    assert result.net.sgen.p_mw[0] == pytest.approx(SHORTFALL_MW, abs=0.03)


def test_a_failed_gen_has_no_least_reactive_power():
    net = double_cable()
    pp.create_gen(net, 1, 3, 1.0, min_q_mvar=0.2, max_q_mvar=30)
    assert metaopt.check_outages(net, {"gen": [0]}, q_limits=True).secure


def test_the_slack_of_case9_stops_when_it_is_cut_off_and_all_load_is_lost():
    result = secured(pn.case9())
    assert result.feasible
    assert "load is lost after 1 of 9 outages" in str(result).splitlines()[0]
    assert "315 MW" in str(result)


def test_a_slack_that_still_feeds_a_load_keeps_its_least_power():
    net = grid(2, min_p_mw=2, max_p_mw=20)
    cable(net, 0, 1)
    pp.create_loads(net, [0, 1], [1, 5])
    unit(net, 1, 50)
    assert secured(net).violations[["quantity", "value", "limit"]].to_numpy().tolist() == [
        ["p_mw", pytest.approx(1), 2]
    ]


def test_a_dispatch_that_is_pinned_from_both_sides_has_no_prices():
    """Once its only load is lost, the grid may not take power back, so the generator must stay at 0."""
    net = grid(2, price=50, min_p_mw=0, max_p_mw=100)
    cable(net, 0, 1)
    pp.create_load(net, 1, 5)
    unit(net, 0, 5)
    result = secured(net)
    assert result.feasible
    assert "lam_p" not in result.net.res_bus
    assert any("no room" in note for note in result.notes)


def test_a_dispatch_has_no_note_on_switches_that_it_cannot_name():
    net = pn.case14()
    assert any("meshed level" in note for note in metaopt.reconfigure(net, seed=1).notes)
    assert not any("unless you name them" in note for note in secured(net, [6]).notes)


def test_too_few_evaluations_are_named_as_a_cause():
    result = secured(double_cable(), max_evaluations=3)
    assert not result.feasible
    assert any("max_evaluations" in note for note in result.notes)


@pytest.mark.slow
def test_a_secure_front_starts_at_the_secure_dispatch_and_has_only_its_own_notes():
    net, options = double_cable(), {"secure_against": "all", "points": 3, "seed": 1}
    front = metaopt.trade_off(metaopt.dispatch_generation, net, ["fuel_cost", "loss"], **options)
    assert front.table.fuel_cost.iloc[[0, -1]].tolist() == pytest.approx([223.5, 420], abs=0.1)
    assert not any("marginal prices" in note or "The result" in note for note in front.notes)
    net.sgen["max_p_mw"] = np.floor(SHORTFALL_MW)
    front = metaopt.trade_off(metaopt.dispatch_generation, net, ["fuel_cost", "loss"], **options)
    assert not front.feasible
    assert any("secure_against" in note for note in front.notes)


@pytest.mark.parametrize("outages", [None, "all"])
def test_limits_that_only_cost_money_are_not_blamed_for_an_overload_elsewhere(outages):
    net = double_cable()
    net.load["p_mw"] = 14.5
    spur = pp.create_bus(net, 20)
    cable(net, 0, spur, 0.1)
    pp.create_load(net, spur, 5)
    (note,) = (each for each in secured(net, outages).notes if each.startswith("No setting"))
    assert "line 2" in note
    assert "as long as" not in note


def test_an_outage_is_secured_by_a_restoration_that_is_not_the_best_as_given():
    """Feeder 1 can go to feeder 2, which the generator relieves, or to feeder 3 by a tie that is too weak.

    The tie would carry 103 %, and feeder 2 would carry 144 % without the generator.
    """
    net = grid(4)
    for start, end, max_i_ka in (0, 1, 0.2), (0, 2, 0.2), (0, 3, 0.4), (1, 2, 0.2), (1, 3, 0.14):
        line = cable(net, start, end, max_i_ka)
        pp.create_switch(net, start, line, "l", type="LBS" if start else "CB")
        pp.create_switch(net, end, line, "l", closed=not start, type="LBS")
    pp.create_loads(net, [1, 2], 5)
    unit(net, 2, 50)
    result = secured(net, [0])
    assert result.feasible
    assert result.net.sgen.p_mw[0] == pytest.approx(SHORTFALL_MW, abs=0.03)

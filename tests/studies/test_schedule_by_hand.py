"""Tests schedules of small nets whose answer a hand or a linear program gives."""

import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.timeseries import DFData
from scipy.optimize import linprog

import pandapower_metaopt as metaopt

from ..schedules import busbar, hourly, substation
from .test_schedule import replayed

PRICES = ("poly_cost", "cp1_eur_per_mw")
KA_PER_MW = 1 / 20 / np.sqrt(3)
NO_Q = {"min_q_mvar": 0, "max_q_mvar": 0, "controllable": True}


def least_cost(prices, most_mw, rating_mw, max_e_mwh, start_mwh, hours=1.0):
    """Return the least cost of a battery without losses, which may draw ``most_mw`` at each step."""
    count = len(prices)
    stored, least = np.tril(np.ones((count, count))) * hours, np.append(np.zeros(count - 1), start_mwh)
    room = np.append(np.full(count, max_e_mwh - start_mwh), start_mwh - least)
    bounds = [(-rating_mw, min(rating_mw, each)) for each in np.broadcast_to(most_mw, count)]
    return linprog(np.multiply(prices, hours), np.vstack([stored, -stored]), room, bounds=bounds).fun


def two_feeders(loads, prices, soc_percent):
    """Two feeders of 3 MW with a load each, and between them a battery that either may feed."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    for bus, mw in enumerate([3, 9, 9, 3]):
        line = pp.create_line_from_parameters(net, bus, (bus + 1) % 4, 1, 0.01, 0.01, 0, mw * KA_PER_MW)
        pp.create_switch(net, bus, line, "l", closed=line != 2)
    pp.create_loads(net, [1, 3], 1.0)
    pp.create_storage(net, 2, 0, 4, soc_percent=soc_percent, min_p_mw=-2, max_p_mw=2, **NO_Q)
    return net, {("load", "p_mw"): hourly(loads.T, [0, 1]), PRICES: hourly(prices, [0])}


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("seed", [5, 2, 4])  # at which scoring states at the present powers lost most
@pytest.mark.parametrize("most", [2, 0])
def test_a_battery_is_switched_to_the_feeder_with_room(seed, most):
    rng = np.random.default_rng(seed)
    loads, prices = rng.uniform(0.5, 3, (2, 6)), rng.uniform(10, 100, 6)
    net, profiles = two_feeders(loads, prices, 0)
    best = min(
        least_cost(prices, 3 - loads[feeders, range(6)], 2, 4, 0)
        for feeders in itertools.product((0, 1), repeat=6)
        if 2 * np.abs(np.diff(feeders)).sum() <= most
    )
    result = metaopt.schedule(net, profiles, reconfigure=True, max_operations=most, seed=1)
    assert result.objective - prices @ loads.sum(axis=0) == pytest.approx(best, rel=5e-3)
    assert result.after.operations <= most
    assert max(each.res_line.loading_percent.max() for each in replayed(net, profiles, result)) < 100.001


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "most"), [(22, 2), (26, None)])  # which were once called infeasible
def test_a_battery_is_switched_to_the_feeder_that_needs_it(seed, most):
    rng = np.random.default_rng(seed)
    loads, prices = rng.uniform(0.5, 2.8, (2, 6)), rng.uniform(10, 100, 6)
    peaks = rng.choice(6, 2, replace=False)
    loads[[0, 1], peaks] = rng.uniform(3.2, 4.5, 2)
    net, profiles = two_feeders(loads, prices, 50)
    result = metaopt.schedule(net, profiles, reconfigure=True, max_operations=most, seed=1)
    assert result.feasible
    assert max(each.res_line.loading_percent.max() for each in replayed(net, profiles, result)) < 100.001


@pytest.mark.slow
def test_more_tap_changes_cost_no_more_beside_a_battery():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20], min_vm_pu=0.97, max_vm_pu=1.04)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_line_from_parameters(net, 1, 2, 10, 0.2, 0.15, 0, 1)
    pp.create_load(net, 2, 1)
    pp.create_storage(net, 2, 0, 10, soc_percent=50, min_p_mw=-5, max_p_mw=5, **NO_Q)
    profiles = {("load", "p_mw"): hourly([1, 12, -10, 12], [0]), PRICES: hourly([10, 20, 100, 20], [0])}
    results = [metaopt.schedule(net, profiles, max_tap_changes=most) for most in (0, 2, 4)]
    assert all(each.feasible for each in results)
    assert results[0].objective >= results[1].objective >= results[2].objective


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("usual_mw", "peak", "peak_mw", "soc_percent"),
    [(1.9, slice(80, 87), 2.9, 20), (1.0, slice(40, 80), 2.2, 90)],
    ids=["slow to fill", "long to last"],
)
def test_a_peak_that_one_window_cannot_serve_is_served(monkeypatch, usual_mw, peak, peak_mw, soc_percent):
    monkeypatch.setattr("pandapower_metaopt.methods.scheduling.dispatch._WINDOW_NODES", 1)
    hour, load_mw = np.arange(130), np.full(130, usual_mw)
    prices, load_mw[peak] = 50 + 30 * np.sin(hour / 24 * 2 * np.pi) - 0.2 * hour, peak_mw
    net, profiles = busbar(prices, load_mw, soc_percent=soc_percent)
    net.storage["max_e_mwh"], net.line["max_i_ka"] = 10.0, 2 * KA_PER_MW
    result = metaopt.schedule(net, profiles)
    assert result.feasible
    best = prices @ load_mw + least_cost(prices, 2 - load_mw, 1, 10, soc_percent / 10)
    assert result.objective == pytest.approx(best, rel=1e-3)


def test_a_scaled_battery_trades_over_uneven_steps():
    prices, hours = [20, 100, 10, 80], np.array([0.25, 3, 0.5, 2])
    result = metaopt.schedule(*busbar(prices, scaling=0.5), step_hours=hours.tolist())
    assert result.objective == pytest.approx(hours @ prices + least_cost(prices, 1, 1, 2, 1, hours), rel=1e-4)
    stored_mwh = (0.5 * result.settings["storage", "p_mw"][0] * hours).cumsum()
    assert result.soc_percent[0].tolist() == pytest.approx((50 + 50 * stored_mwh).tolist(), abs=1e-6)


@pytest.mark.parametrize(("sun_mw", "gen_mw"), [(2.0, 0.5), (4.8, 0.2)])
def test_a_gen_moves_only_to_save_curtailment(sun_mw, gen_mw):
    net, profiles = busbar([50, 50], soc_percent=100)
    net.ext_grid["min_p_mw"] = -4.0
    pp.create_sgen(net, 1, 0, min_p_mw=0, max_p_mw=5, **NO_Q)
    pp.create_gen(net, 1, 0.5, min_p_mw=0, max_p_mw=5, controllable=True)
    result = metaopt.schedule(net, profiles | {("sgen", "p_mw"): hourly([sun_mw] * 2, [0])}, "curtailment")
    assert result.objective == pytest.approx(0, abs=1e-4)
    assert result.settings["gen", "p_mw"][0].tolist() == pytest.approx([gen_mw] * 2, abs=0.02)


@pytest.mark.parametrize(("load_mw", "is_held_back"), [([1, 2.5], True), ([1, 4, 1], False)])
def test_a_note_says_when_the_last_charge_stands_in_the_way(load_mw, is_held_back):
    net, profiles = busbar([50] * len(load_mw), load_mw, soc_percent=100)
    net.line["max_i_ka"] = 2 * KA_PER_MW
    result = metaopt.schedule(net, profiles)
    assert not result.feasible
    assert ("must end as full" in " ".join(result.notes)) == is_held_back


def test_prices_come_from_a_controller_and_are_written_out(tmp_path):
    net, profiles = busbar([10, 100])
    ConstControl(net, *PRICES, [0], profile_name=[0], data_source=DFData(profiles[PRICES]))
    result = metaopt.schedule(net, "controllers")
    assert result.objective == pytest.approx(20, rel=1e-4)
    with pytest.warns(metaopt.MetaoptWarning, match="cp1_eur_per_mw"):
        result.to_csv(tmp_path)
    assert pd.read_csv(tmp_path / "other" / "poly_cost.cp1_eur_per_mw.csv")["index:0"].tolist() == [10, 100]


def test_a_note_says_that_the_cap_leaves_tap_controllers_free():
    net, profiles = substation()
    DiscreteTapControl(net, 0, 1.0, 1.02)
    result = metaopt.schedule(net, profiles, max_tap_changes=0)
    assert result.settings["trafo", "tap_pos"][0].nunique() > 1
    assert "max_tap_changes neither counts" in " ".join(result.notes)


def test_the_report_takes_no_fixed_voltage_for_a_limit_that_binds(tmp_path):
    net, profiles = busbar([10, 100])
    net.bus.loc[0, "min_vm_pu"], net.line["max_i_ka"] = 1.0, 1.5 * KA_PER_MW
    metaopt.schedule(net, profiles).to_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Line 0, loading" in page
    assert "Bus 0, voltage" not in page

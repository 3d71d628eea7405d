"""Tests schedules against published optima, hand calculations and a replay in pandapower."""

import copy
import itertools
import signal

import casadi
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from scipy.optimize import linprog

import pandapower_metaopt as metaopt

from .. import pglib, schedules
from ..checks import assert_same_tables, loss_mw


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


@pytest.mark.slow
def test_ramps_reach_the_optimum_and_hold_in_a_replay():
    net, profiles = schedules.ramps()
    result = metaopt.schedule(net, profiles)
    assert result.feasible
    assert result.objective == pytest.approx(1_866_753.61, rel=1e-6)
    p_mw = [[*each.res_gen.p_mw, *each.res_ext_grid.p_mw] for each in replayed(net, profiles, result)]
    most = np.append(net.gen.max_ramp_mw_per_h, net.ext_grid.max_ramp_mw_per_h)
    assert (np.abs(np.diff(p_mw, axis=0)) < most + 1e-3).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:pandapower ignores the taps")
def test_curtailment_reaches_the_optimum():
    net, profiles = schedules.curtailment()
    result = metaopt.schedule(net, profiles, "curtailment")
    assert result.feasible
    assert result.objective == pytest.approx(58.8522, rel=1e-5)
    unused_mw = profiles["sgen", "p_mw"] - result.settings["sgen", "p_mw"]
    assert unused_mw.to_numpy().sum() / 4 == pytest.approx(result.objective)
    assert_within_limits(result.net_at(result.steps.index[~result.steps.confirmed][40]))


@pytest.mark.slow
@pytest.mark.parametrize(("most", "loss_mwh"), [(0, 1.147128), (4, 1.098591), (None, 1.078805)])
def test_switching_reaches_the_exact_optimum(most, loss_mwh):
    net, profiles = schedules.three_kinds_of_load()
    result = metaopt.schedule(net, profiles, "loss", reconfigure=True, max_operations=most, seed=0)
    assert result.objective == pytest.approx(loss_mwh, abs=1e-6)
    operations = np.abs(np.diff(result.settings["line", "in_service"].astype(int), axis=0)).sum()
    assert operations == result.after.operations <= (np.inf if most is None else most)
    if most:
        assert sum(map(loss_mw, replayed(net, profiles, result))) == pytest.approx(result.objective)


def test_one_step_gives_what_a_dispatch_gives_and_two_twice_that():
    net = pn.case9()
    dispatch = metaopt.dispatch_generation(net)
    for count in (1, 2):
        result = metaopt.schedule(net, schedules.scaled_loads(net, [1.0] * count), step_hours=1)
        assert result.objective == pytest.approx(count * dispatch.after.objective, rel=1e-7)
        assert result.settings["gen", "p_mw"].iloc[-1].to_numpy() == pytest.approx(
            dispatch.net.gen.p_mw, abs=1e-2
        )


def test_a_battery_trades_by_its_efficiencies():
    net, profiles = schedules.busbar([10, 100], charge_efficiency=0.9, discharge_efficiency=0.8)
    result = metaopt.schedule(net, profiles)
    assert result.settings["storage", "p_mw"][0].tolist() == pytest.approx([1, -0.72], abs=1e-5)
    assert result.soc_percent[0].tolist() == pytest.approx([95, 50], abs=1e-3)
    assert result.objective == pytest.approx(10 * 2 + 100 * 0.28, rel=1e-4)
    assert result.net_at("2026-06-01 01:00").storage.soc_percent[0] == pytest.approx(95, abs=1e-3)
    with pytest.raises(metaopt.MetaoptError, match="no step of the schedule"):
        result.net_at(7)


def test_a_full_battery_wastes_no_energy_at_a_negative_price():
    net, profiles = schedules.busbar(
        [-50, 10], soc_percent=100, charge_efficiency=0.8, discharge_efficiency=0.8
    )
    result = metaopt.schedule(net, profiles)
    assert result.feasible
    assert result.objective == pytest.approx(-40, rel=1e-4)


def test_a_battery_takes_turns_over_a_run_of_negative_prices():
    prices, share = np.array([-50, -40, -45, -45, -45, -45]), 0.8
    net, profiles = schedules.busbar(
        prices, soc_percent=100, charge_efficiency=share, discharge_efficiency=share
    )
    least = np.inf
    for charges in map(np.array, itertools.product([True, False], repeat=6)):
        stored = np.tril(np.ones((6, 6))) * np.where(charges, share, 1 / share)
        room = [0.0] * 6 + [2.0] * 5 + [0.0]
        found = linprog(prices, np.vstack([stored, -stored]), room, bounds=np.c_[charges - 1, charges])
        least = min(least, found.fun + prices.sum())
    assert metaopt.schedule(net, profiles).objective == pytest.approx(least, rel=1e-4)


@pytest.mark.usefixtures("interruptible")
def test_ctrl_c_ends_the_search_with_a_schedule(monkeypatch):
    def interrupt(*_):
        signal.raise_signal(signal.SIGINT)
        return casadi.MX(0)

    monkeypatch.setattr("pandapower_metaopt.methods.scheduling.window.add_tangents", interrupt)
    result = metaopt.schedule(*schedules.busbar([10, 100]))
    assert result.feasible
    assert "ended by an interrupt" in " ".join(result.notes)


def test_a_battery_serves_a_constraint():
    net, profiles = schedules.busbar([10, 100, 20], load_mw=[1, 1, 1])
    result = metaopt.schedule(net, profiles, constraints={"import": lambda state: state.ext_grid_p_mw - 1.25})
    assert result.feasible
    assert result.settings["storage", "p_mw"][0].tolist() == pytest.approx([0.25, -0.5, 0.25], abs=1e-4)


def test_two_infeeds_on_one_busbar_share_by_the_price_of_each_step():
    net, profiles = schedules.busbar([10, 100], controllable=False)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 40)
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0.0, 5.0
    assert metaopt.schedule(net, profiles).objective == pytest.approx(10 + 40, rel=1e-4)


def test_a_ramp_makes_a_cheap_unit_start_early():
    net, profiles = schedules.busbar([10, 100], load_mw=4.0, controllable=False)
    pp.create_gen(net, 1, 0.0, min_p_mw=0, max_p_mw=4, max_ramp_mw_per_h=1.0, controllable=True)
    pp.create_poly_cost(net, 0, "gen", 30)
    assert metaopt.schedule(net, profiles).settings["gen", "p_mw"][0].tolist() == pytest.approx(
        [3, 4], abs=1e-3
    )


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("peak_mw", [3.5, 1e6])
def test_the_step_at_fault_is_named_and_the_others_are_scheduled_well(peak_mw):
    net, profiles = schedules.busbar([10, 100, 50, 20], load_mw=[1, 1, peak_mw, 1])
    net.ext_grid["max_p_mw"] = 2.0
    result = metaopt.schedule(net, profiles)
    assert not result.feasible
    assert set(result.violations.step) == {result.steps.index[2]}
    assert result.steps.feasible.tolist() == [True, True, False, True]
    assert result.settings["storage", "p_mw"][0].tolist()[:2] == pytest.approx([1, -1], abs=1e-3)
    assert "At fault: step 2026-06-01 02:00" in str(result)


def test_a_long_schedule_is_solved_in_windows_that_join_up(monkeypatch):
    monkeypatch.setattr("pandapower_metaopt.methods.scheduling.dispatch._WINDOW_NODES", 1)
    net, profiles = schedules.busbar([10, 100] * 80)
    result = metaopt.schedule(net, profiles)
    assert result.feasible
    assert result.objective == pytest.approx(80 * 20, rel=1e-4)
    assert "overlapping windows" in " ".join(result.notes)
    assert 0 < result.steps.confirmed.sum() < 24


@pytest.mark.slow
def test_taps_take_the_best_sequence_within_their_cap():
    net, profiles = schedules.substation()
    losses, positions = np.full((6, 7), np.inf), np.arange(-5, 2)
    for step, at in np.ndindex(losses.shape):
        net.load[["p_mw", "q_mvar"]] = np.transpose([each.iloc[step] for each in profiles.values()])
        net.trafo["tap_pos"] = positions[at]
        pp.runpp(net, numba=False)
        losses[step, at] = loss_mw(net) if net.res_bus.vm_pu[1:].between(0.97, 1.03).all() else np.inf
    sequences = np.array(list(itertools.product(range(7), repeat=6)))
    totals, changes = losses[range(6), sequences].sum(axis=1), np.abs(np.diff(sequences)).sum(axis=1)
    for most in (1, 3, 99):
        result = metaopt.schedule(net, profiles, "loss", max_tap_changes=None if most == 99 else most)
        assert result.objective == pytest.approx(totals[changes <= most].min())
        assert (
            result.settings["trafo", "tap_pos"].diff().abs().sum().item() == result.after.tap_changes <= most
        )


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("count", [6, 30])
def test_the_settings_hold_where_the_controllers_settle(count):
    net, _ = schedules.substation()
    profiles = schedules.scaled_loads(net, np.resize(schedules.HOMES[::4], count))
    DiscreteTapControl(net, 0, 1.005, 1.028)
    result = metaopt.schedule(net, profiles)
    assert result.settings["trafo", "tap_pos"][0].nunique() > 1
    lowest_pu = [each.res_bus.vm_pu.min() for each in replayed(net, profiles, result, run_control=True)]
    assert lowest_pu == pytest.approx(result.steps.min_vm_pu.tolist())


def test_a_battery_makes_each_step_secure():
    net, profiles = schedules.busbar([100, 10, 50], load_mw=[1, 1, 2])
    net.line[["parallel", "max_i_ka"]] = 2, 1.5 / (20 * np.sqrt(3))  # each circuit carries 1.5 MW
    result = metaopt.schedule(net, profiles, secure_against="all")
    assert result.feasible
    assert result.settings["storage", "p_mw"][0].tolist() == pytest.approx([0, 0.5, -0.5], abs=1e-3)
    assert metaopt.check_outages(result.net_at(result.steps.index[2])).secure


@pytest.mark.slow
def test_an_outage_that_cannot_be_secured_is_named_with_its_step():
    net, profiles = schedules.busbar([100, 10, 50], load_mw=[1, 1, 2.9])
    net.line[["parallel", "max_i_ka"]] = 2, 1.5 / (20 * np.sqrt(3))
    result = metaopt.schedule(net, profiles, secure_against="all")
    assert result.violations[["outage_type", "outage_index", "step"]].to_numpy().tolist() == [
        ["line", 0, result.steps.index[2]]
    ]
    assert "after the outage of Line 0" in str(result)
    assert "Broken limits" in result.to_html()


@pytest.mark.slow
def test_secure_steps_cost_what_secure_dispatches_cost():
    net, levels, cost = pglib.load("case5_pjm"), [0.7, 1.0], 0.0
    for level in levels:
        scaled = copy.deepcopy(net)
        scaled.load["scaling"] = level
        cost += metaopt.dispatch_generation(scaled, secure_against="all", seed=0).after.objective
    result = metaopt.schedule(net, schedules.scaled_loads(net, levels), secure_against="all")
    assert result.feasible
    assert result.objective == pytest.approx(cost, rel=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:pandapower ignores the taps")
def test_curtailment_secures_a_resupply_that_takes_five_operations():
    net, day = schedules.curtailment()
    profiles, outages = {key: each.iloc[46:48] for key, each in day.items()}, [0, 20, ("trafo", 0)]
    result = metaopt.schedule(net, profiles, "curtailment", secure_against=outages)
    assert result.feasible
    assert metaopt.check_outages(result.net_at(result.steps.index[0]), outages=outages).secure


def test_the_time_limit_leaves_a_schedule_that_adds_up():
    result = metaopt.schedule(*schedules.busbar([10, 100]), time_limit_s=1e-6)
    assert result.soc_percent[0].tolist() == [50, 50]
    assert "ended by the time limit" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("max_e_mwh", np.nan, "max_e_mwh"),
        ("soc_percent", np.nan, "no soc_percent"),
        ("soc_percent", 101, "outside its range"),
        ("min_e_mwh", 1.5, "outside its range"),
        ("charge_efficiency", 0, r"outside \(0, 1\]"),
        ("discharge_efficiency", 95, r"outside \(0, 1\]"),
    ],
)
def test_bad_storage_is_refused_by_row(column, value, words):
    net, profiles = schedules.busbar([10, 100])
    net.storage = net.storage.assign(**{column: value}).set_axis([7])
    with pytest.raises(metaopt.MetaoptError, match=f"storage.*{words}.* row 7"):
        metaopt.schedule(net, profiles)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objective": "curtailment"}, "nothing can be curtailed"),
        ({"objective": "saidi"}, "objective"),
        ({"max_operations": 2}, "reconfigure=True"),
        ({"max_tap_changes": -1}, "max_tap_changes"),
        ({"algo": "de"}, "algo"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(metaopt.MetaoptError, match=words):
        metaopt.schedule(*schedules.busbar([10, 100]), **options)


NIGHT = pd.date_range("2026-06-01 22:00", periods=3, freq="h")


@pytest.mark.parametrize(
    ("labels", "hours"),
    [
        (pd.Index(NIGHT.time), 1),
        (pd.Index((NIGHT + pd.to_timedelta([0, 0, 5], "h")).time), 0.25),
        (pd.CategoricalIndex(["night", "morning", "evening"]), 0.25),
    ],
    ids=["times of day", "uneven times of day", "categories"],
)
def test_steps_without_dates_keep_their_order(labels, hours):
    net, profiles = schedules.busbar([10, 100, 50], soc_percent=0)
    result = metaopt.schedule(net, {key: frame.set_axis(labels) for key, frame in profiles.items()})
    assert result.steps.index.tolist() == labels.tolist()
    assert result.objective == pytest.approx(hours * (2 * 10 + 50), rel=1e-4)

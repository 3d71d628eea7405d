"""Secure dispatch, with each outage's equations and with tangents, against replays in pandapower."""

import copy
import time
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import pandapower_metaopt as metaopt
from pandapower_metaopt.methods import effort
from pandapower_metaopt.methods.optimal_flow import many_outages, size
from pandapower_metaopt.methods.security import set_points
from pandapower_metaopt.search import run

from .. import pglib
from ..builders import cable, loads
from .test_secure_against import MVA_PER_KA, two_cables

LINES = list(range(12))


@pytest.fixture(params=[np.inf, 0], ids=["equations", "tangents"])
def either_way(request, monkeypatch):
    """Have small nets take the way of large ones too."""
    monkeypatch.setattr(size, "_MOST_NODES", request.param)


def replayed(net, table, row):
    net = copy.deepcopy(net)
    if table == "line" and net.line.parallel[row] > 1:
        net.line.loc[row, "parallel"] -= 1
    else:
        net[table].loc[row, "in_service"] = False
    pp.runpp(net, numba=False, run_control=len(net.controller) > 0)
    return net


def assert_within_limits(net):
    limited = [("bus", "vm_pu"), *((t, column) for t in ("gen", "ext_grid") for column in ("p_mw", "q_mvar"))]
    for table, column in [*limited, ("line", "loading_percent"), ("trafo", "loading_percent")]:
        frame = net[table][net[table].in_service]
        values, noise = net[f"res_{table}"][column][frame.index], 1e-6 if table == "bus" else 1e-4
        assert not (values > frame.get(f"max_{column}", np.inf) + noise).any(), (table, column)
        assert not (values < frame.get(f"min_{column}", -np.inf) - noise).any(), (table, column)


def test_case30_costs_what_is_known_and_survives_each_outage(either_way):
    result = metaopt.dispatch_generation(pglib.load("case30_as"), secure_against=LINES, seed=0)
    assert result.feasible
    assert result.after.objective == pytest.approx(822.2335, rel=1e-4 if size._MOST_NODES == 0 else 1e-6)
    assert result.after.security_cost == pytest.approx(result.after.objective - 803.1273, abs=0.001)
    for line in LINES:
        assert_within_limits(replayed(result.net, "line", line))
    assert metaopt.check_outages(result.net, LINES).secure


def test_prices_are_the_slope_of_the_secure_cost(either_way):
    net, step = pglib.load("case30_as"), 0.5
    prices = metaopt.dispatch_generation(net, secure_against=LINES, seed=0).net.res_bus.lam_p
    plain = metaopt.dispatch_generation(net, seed=0).net.res_bus.lam_p
    bus = (prices - plain).idxmax()
    assert prices[bus] > 1.1 * plain[bus]
    load, costs = pp.create_load(net, bus, 0.0, controllable=False), []
    for net.load.loc[load, "p_mw"] in (-step, step):
        costs.append(metaopt.dispatch_generation(net, secure_against=LINES, seed=0).after.objective)
    assert prices[bus] == pytest.approx(np.diff(costs)[0] / (2 * step), rel=0.01)


def mixed_grid():
    """A ring with a double circuit, a gen on a spur, two gens on one bus, and a transformer with taps."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 110.0, min_vm_pu=0.95, max_vm_pu=1.05)
    low = pp.create_bus(net, 20.0, min_vm_pu=0.98, max_vm_pu=1.04)
    pp.create_ext_grid(net, 0, 1.02, min_p_mw=0, max_p_mw=105, min_q_mvar=-60, max_q_mvar=60)
    for start, end, max_i_ka, parallel in ((0, 1, 0.25, 2), (0, 2, 0.4, 1), (1, 2, 0.3, 1), (2, 3, 0.4, 1)):
        pp.create_line_from_parameters(
            net, start, end, 30, 0.1, 0.4, 9, max_i_ka, parallel=parallel, max_loading_percent=100
        )
    pp.create_transformer(net, 1, low, "63 MVA 110/20 kV", max_loading_percent=100)
    pp.create_loads(net, [1, 2, low], [50, 40, 40], [10, 10, 15])
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    for bus, price in ((3, 20), (1, 30), (1, 35), (2, 40)):
        gen = pp.create_gen(net, bus, 10, 1.02, min_p_mw=0, max_p_mw=40, min_q_mvar=-25, max_q_mvar=25)
        pp.create_poly_cost(net, gen, "gen", price, cp2_eur_per_mw2=0.05)
    return net


@pytest.mark.slow
@pytest.mark.parametrize("study", [metaopt.dispatch_generation, metaopt.dispatch_reactive])
def test_tangents_and_equations_agree_on_every_kind_of_outage(study, monkeypatch):
    outages, results = {"line": [0, 1, 2, 3], "gen": [1, 3]}, []
    net = mixed_grid()
    net.gen["p_mw"] = [15.0, 20.0, 20.0, 10.0]
    net.ext_grid["max_q_mvar"], net.ext_grid["min_q_mvar"] = 4.0, -4.0
    for nodes in (np.inf, 0):
        monkeypatch.setattr(size, "_MOST_NODES", nodes)
        results.append(result := study(net, secure_against=outages, seed=0))
        assert result.feasible
        assert result.after.security_cost > 0
        assert result.evaluations < 500, "it needs no search beside the interior-point method"
        for table, row in ((table, row) for table, rows in outages.items() for row in rows):
            assert_within_limits(replayed(result.net, table, row))
    assert results[1].after.objective == pytest.approx(results[0].after.objective, rel=1e-3)


def with_dc_line(start, end):
    net = mixed_grid()
    limits = {f"{side}_q_{at}_mvar": q for side, q in (("min", -6), ("max", 6)) for at in ("from", "to")}
    pp.create_dcline(net, start, end, 5, 4.0, 0.2, 1.02, 1.02, max_p_mw=30, **limits)
    net.dcline["min_p_mw"] = -30.0
    net.gen.loc[3, "in_service"] = False
    net.bus.loc[4, "min_vm_pu"] = 0.95
    net.gen["max_p_mw"] = 60.0
    return net


def with_capability_curve(shares_its_bus):
    """A cheap gen has to hold the voltage after an outage, which it can only at less than its full power."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110.0, min_vm_pu=1.0, max_vm_pu=1.02)
    net.bus.loc[2, "min_vm_pu"] = 0.9
    pp.create_ext_grid(net, 0, 1.02)
    for start, end in ((0, 1), (0, 1), (1, 2)):
        pp.create_line_from_parameters(net, start, end, 30, 0.1, 0.4, 0, 1.0)
    pp.create_loads(net, [1, 2], [30, 10], [35, 5])
    curve = {"id_q_capability_characteristic": 0, "curve_style": "straightLineYValues"}
    pp.create_gen(net, 1, 10, 1.0, min_p_mw=0, max_p_mw=60, reactive_capability_curve=True, **curve)
    if shares_its_bus:
        pp.create_gen(net, 1, 0, 1.0, min_p_mw=0, max_p_mw=0, min_q_mvar=-2, max_q_mvar=2)
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0, 20, 60.0], "q_min_mvar": -30.0, "q_max_mvar": [50, 45, 0.0]}
    )
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_poly_cost(net, 0, "gen", 10)
    return net


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "outages"),
    [
        pytest.param(lambda: with_dc_line(0, 2), {"line": [0, 1, 2]}, id="dc line"),
        pytest.param(lambda: with_dc_line(2, 0), {"line": [0, 1], "dcline": [0]}, id="turned dc line"),
        pytest.param(lambda: with_capability_curve(False), {"line": [0]}, id="curve"),
        pytest.param(lambda: with_capability_curve(True), {"line": [0]}, id="curve on a shared bus"),
    ],
)
def test_tangents_find_the_cost_and_the_prices_of_the_equations(make, outages, monkeypatch):
    results = []
    for nodes in (np.inf, 0):
        monkeypatch.setattr(size, "_MOST_NODES", nodes)
        results.append(result := metaopt.dispatch_generation(make(), secure_against=outages, seed=0))
        assert result.feasible
        assert result.after.security_cost > 1
    exact, by_tangents = results
    # The tangents keep 2e-5 pu from a voltage limit, which takes 0.025 MW from a gen on its curve.
    assert by_tangents.after.objective == pytest.approx(exact.after.objective, abs=0.03 * 40)
    for price in ("lam_p", "lam_q"):
        expected = exact.net.res_bus[price].tolist()
        assert by_tangents.net.res_bus[price].tolist() == pytest.approx(expected, rel=0.02, abs=0.2)
    for table, row in ((table, row) for table, rows in outages.items() for row in rows):
        assert_within_limits(replayed(by_tangents.net, table, row))


def assert_secure_but_said_to_be_cut_short(result):
    assert result.feasible
    assert 822.23 < result.after.objective < 830
    assert set_points.CUT_SHORT in result.notes
    assert "lam_p" not in result.net.res_bus or result.net.res_bus.lam_p.isna().all()
    assert_within_limits(replayed(result.net, "line", 0))


def test_a_search_that_is_out_of_effort_hurries_to_a_secure_dispatch(monkeypatch):
    monkeypatch.setattr(size, "_MOST_NODES", 0)
    monkeypatch.setattr(effort, "TANGENT_SOLVES", 0)
    monkeypatch.setattr(set_points, "_LEAST_SOLVES", 1)
    net = pglib.load("case30_as")
    assert_secure_but_said_to_be_cut_short(metaopt.dispatch_generation(net, secure_against=LINES, seed=0))
    patient = metaopt.dispatch_generation(net, secure_against=LINES, seed=0, time_limit_s=1e6)
    assert set_points.CUT_SHORT not in patient.notes
    assert patient.after.objective == pytest.approx(822.2335, rel=1e-4)


def dispatch_with_slow_solves(monkeypatch, seconds):
    """Dispatch within 10,000 s of a clock on which each solve under tangents takes so many seconds."""
    late, solve = [], many_outages.solve_extended

    def slow(*arguments):
        solved = solve(*arguments)
        late.append(seconds)
        return solved

    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + sum(late))
    monkeypatch.setattr(size, "_MOST_NODES", 0)
    monkeypatch.setattr(many_outages, "solve_extended", slow)
    for module in (run, many_outages):
        monkeypatch.setattr(module, "time", clock)
    return metaopt.dispatch_generation(
        pglib.load("case30_as"), secure_against=LINES, seed=0, time_limit_s=1e4
    )


def test_a_search_that_is_short_of_time_hurries_to_a_secure_dispatch(monkeypatch):
    assert_secure_but_said_to_be_cut_short(dispatch_with_slow_solves(monkeypatch, 1500))


def test_the_time_limit_does_not_undo_what_has_been_secured(monkeypatch):
    result = dispatch_with_slow_solves(monkeypatch, 6000)
    plain = metaopt.dispatch_generation(pglib.load("case30_as"), seed=0).net
    assert (
        result.violations.outage_index.nunique() < (~metaopt.check_outages(plain, LINES).table.secure).sum()
    )
    assert any("ended by the time limit" in note for note in result.notes)


def test_a_solve_that_fails_does_not_undo_the_earlier_ones(monkeypatch):
    solve, calls = many_outages.solve_extended, []

    def failing(*arguments):
        calls.append(solved := solve(*arguments))
        return solved._replace(answer=solved.answer._replace(is_optimal=len(calls) not in (2, 3)))

    monkeypatch.setattr(size, "_MOST_NODES", 0)
    monkeypatch.setattr(many_outages, "solve_extended", failing)
    result = metaopt.dispatch_generation(pglib.load("case30_as"), secure_against=LINES, seed=0)
    assert result.feasible
    assert result.after.objective == pytest.approx(822.2335, rel=1e-4)


def test_an_outage_that_only_nudges_a_limit_does_not_bind(either_way):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, 0, max_p_mw=9)
    for bus, km in ((1, 0.02), (1, 0.02), (2, 0.005), (2, 0.005)):
        pp.create_line_from_parameters(net, 0, bus, km, 0.12, 0.11, 0, 1.0)
    pp.create_loads(net, [1, 2], 5.0)
    pp.create_sgen(net, 0, 0, controllable=True, min_p_mw=0, max_p_mw=8, min_q_mvar=0, max_q_mvar=0)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "sgen", 50)
    result = metaopt.dispatch_generation(net, secure_against="all", seed=0)
    assert result.feasible
    assert set(result.binding_outages.element_index) in ({0}, {1}, {0, 1})  # they add the most loss


def test_a_hopeless_outage_changes_neither_the_dispatch_nor_the_prices(either_way):
    net = two_cables()
    far = pp.create_bus(net, 20)
    strong, _ = cable(net, 0, far, 0.4), cable(net, 0, far, 0.1)
    pp.create_load(net, far, 5)
    result = metaopt.dispatch_generation(net, secure_against="all", seed=0)
    assert result.violations.outage_index.tolist() == [strong]
    assert result.net.sgen.p_mw[0] == pytest.approx(10 - 0.2 * MVA_PER_KA, abs=0.02)
    assert result.net.res_bus.lam_p.tolist() == pytest.approx([10, 50, 10], rel=0.01)


@pytest.mark.parametrize("options", [{}, {"algo": "gwo", "max_evaluations": 1000}], ids=["auto", "gwo"])
def test_one_dispatch_is_secure_at_the_peak_of_a_profile(either_way, options):
    profiles = loads([6.0], [9.0], [7.5])
    result = metaopt.dispatch_generation(
        two_cables(), secure_against="all", profiles=profiles, seed=0, **options
    )
    assert result.feasible
    assert result.net.sgen.p_mw[0] == pytest.approx(9 - 0.2 * MVA_PER_KA, abs=0.02)


def test_a_tap_controller_acts_after_each_outage(either_way):
    net = mixed_grid()
    DiscreteTapControl(net, 0, 1.0, 1.03)
    result = metaopt.dispatch_generation(net, secure_against=[0, 1, 3], seed=0, max_evaluations=3000)
    assert result.feasible
    assert result.after.security_cost > 0
    for line in (0, 1, 3):
        assert_within_limits(replayed(result.net, "line", line))


@pytest.mark.slow
def test_a_dispatch_survives_a_fault_and_the_outages():
    net = pn.case9()
    metaopt.set_machine(net, "gen", [0, 1], h_s=[6.4, 3.01], xds_pu=[0.1198, 0.1813])
    net.line["max_loading_percent"], lines = 65.0, [1, 2, 4, 7]
    fault = metaopt.Fault(7, 0.2)
    options = {"max_angle_degree": 70, "duration_s": 1.5}
    secure = metaopt.dispatch_generation(net, secure_against=lines, seed=0)
    assert secure.after.security_cost > 0
    assert not metaopt.simulate_fault(secure.net, fault, **options).stable
    result = metaopt.dispatch_generation(net, secure_against=lines, faults=[fault], seed=0, **options)
    assert result.feasible
    assert metaopt.simulate_fault(result.net, fault, **options).stable
    for line in lines:
        assert_within_limits(replayed(result.net, "line", line))


@pytest.mark.slow
def test_all_outages_of_118_buses_are_secured():
    net = pglib.load("case118_ieee")
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 150.0
    for table in ("gen", "ext_grid"):
        net[table]["min_q_mvar"], net[table]["max_q_mvar"] = -1e4, 1e4
    result = metaopt.dispatch_generation(net, secure_against="all", seed=0)
    assert result.feasible
    assert metaopt.check_outages(result.net).secure
    assert result.after.objective < 1.001 * 100_712, "the least that any variant of the method has found"
    assert len(result.binding_outages)
    for table, row, _ in result.binding_outages.itertuples(index=False):
        assert_within_limits(replayed(result.net, table, row))

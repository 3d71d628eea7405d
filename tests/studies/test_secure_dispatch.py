"""Secure dispatch, with each outage's equations and with tangents, against replays in pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.control import DiscreteTapControl

import pandapower_metaopt as metaopt
from pandapower_metaopt.methods.optimal_flow import size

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

"""Least-cost dispatch, with and without faults."""

import numpy as np
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt import Fault
from pandapower_metaopt.controls import ActivePower, VoltageSetpoints

from .. import nets
from ..checks import assert_true_result
from ..engine.test_kernels import assert_matches_pandapower

FAULT_39 = Fault(28, 0.1, 34)


def cost_if_feasible(name, fault, **options):
    def figure(seed):
        result = metaopt.dispatch_generation(nets.load(name), faults=[fault], seed=seed, **options)
        is_stable = metaopt.simulate_fault(result.net, fault, step_s=0.0005, max_angle_degree=100).stable
        return result.after.objective if result.feasible and is_stable else np.inf

    return figure


@pytest.mark.parametrize(("algo", "tolerance"), [("auto", 0.0002), ("okh", 0.002)])
@pytest.mark.slow
def test_the_best_known_on_39_buses(algo, tolerance, most_seeds):
    most_seeds(4, 5, cost_if_feasible("stability39", FAULT_39, algo=algo), 60_899.8 * (1 + tolerance))


@pytest.mark.slow
def test_the_best_known_on_162_buses(most_seeds):
    most_seeds(4, 5, cost_if_feasible("stability162", Fault(0, 0.24, 1)), 71_541)


@pytest.mark.parametrize("algo", ["kh", "gsa", "bbo"])
@pytest.mark.slow_after(1)
def test_pure_algorithms_climb_out_of_instability(algo, most_seeds):
    most_seeds(
        4, 5, cost_if_feasible("stability39", FAULT_39, algo=algo, polish=False, max_evaluations=5000), 1e5
    )


@pytest.mark.slow
def test_two_faults_each_with_its_angle_and_what_they_cost():
    net, faults = nets.load("stability39"), [FAULT_39, Fault(21, 0.14, 24)]
    result = metaopt.dispatch_generation(net, faults=faults, seed=0)
    changed = assert_true_result(net, result)
    assert result.feasible
    assert result.before.max_angle_degree == np.inf
    for at, fault in enumerate(faults):
        angle = metaopt.simulate_fault(changed, fault, step_s=0.001).max_angle_degree
        assert result.after[f"fault_{at}_max_angle_degree"] == pytest.approx(angle, abs=1e-3)
    assert result.after.objective - result.after.stability_cost == pytest.approx(60_875.5, abs=0.1)
    assert changed.res_ext_grid.p_mw[0] <= 1200 + 1e-4


def test_a_fault_that_no_dispatch_survives():
    result = metaopt.dispatch_generation(
        nets.load("stability39"), faults=[Fault(3, 0.01), Fault(15, 2.0)], seed=0, max_evaluations=3000
    )
    assert not result.feasible
    assert result.violations.query("element_type == 'fault'").element_index.tolist() == [1]
    assert "the fault at bus 15" in str(result)


def test_both_engines_swing_alike():
    net, controls = nets.load("stability39"), [ActivePower(), VoltageSetpoints()]
    net.gen["min_p_mw"], net.gen["max_p_mw"] = net.gen.p_mw - 50, net.gen.p_mw + 50
    options = {"faults": [Fault(3, 0.1, 5)], "max_angle_degree": 30, "min_vm_pu": 1.0, "max_vm_pu": 1.05}
    points = np.random.default_rng(0).random((3, 19))
    compiled, slow = (
        metaopt.Problem(net, controls, engine=e, **options).evaluate(points)
        for e in ("compiled", "pandapower")
    )
    np.testing.assert_allclose(compiled.violation, slow.violation, atol=1e-3)


@pytest.mark.parametrize("name", ["case39", "case30"])
def test_without_faults_it_is_pandapowers_opf(name):
    net = nets.load(name)
    result = metaopt.dispatch_generation(net, seed=0)
    pp.runopp(net, numba=False)
    assert result.feasible
    assert result.after.objective == pytest.approx(net.res_cost, rel=1e-3)


def test_piecewise_costs_scaling_and_a_controllable_sgen():
    net = nets.ring((2.0, 2.0, 2.0, 2.0), r_ohm_per_km=1e-4)
    pp.create_gen(net, 4, 1.0, min_p_mw=0.0, max_p_mw=6.0, scaling=0.5)
    pp.create_sgen(net, 2, 0.0, min_p_mw=0.0, max_p_mw=1.0, controllable=True)
    pp.create_pwl_cost(net, 0, "gen", [[0, 3, 10.0], [3, 6, 50.0]])
    pp.create_poly_cost(net, 0, "ext_grid", 30.0, cp0_eur=7.0)
    pp.create_poly_cost(net, 0, "sgen", 5.0)
    result = metaopt.dispatch_generation(net, seed=0)
    assert (result.net.res_gen.p_mw[0], result.net.sgen.p_mw[0]) == pytest.approx((3.0, 1.0), abs=1e-4)
    assert result.after.objective == pytest.approx(3 * 10 + 5 + 4 * 30 + 7, abs=0.01)
    assert_matches_pandapower(net, [ActivePower()])


def test_no_cost_table():
    net = nets.load("stability39")
    net.poly_cost = net.poly_cost.iloc[:0]
    with pytest.raises(metaopt.MetaoptError, match="poly_cost"):
        metaopt.dispatch_generation(net, objective="fuel_cost")

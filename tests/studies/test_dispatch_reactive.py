"""Optimal reactive power dispatch."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.controls import Shunts, Switches, Taps, Upfc, VoltageSetpoints

from .. import nets
from ..checks import assert_true_result, loss_mw, solved
from ..elements.test_upfc import assert_balance, assert_two_source_equations
from ..engine.test_kernels import assert_matches_pandapower

# IPOPT without and with Q limits, then the paper without and with a UPFC.
REFERENCE = {
    ("reactive57", "loss"): (36.0644, 36.7324, 39.8134, 38.4255),
    ("reactive57", "voltage_deviation"): (0.9036, 0.9746, 0.9954, 0.8942),
    ("reactive118", "loss"): (167.6219, 169.3667, 179.3371, 176.2346),
    ("reactive118", "voltage_deviation"): (0.1947, 0.3847, 0.7740, 0.6742),
}


def objective_if_feasible(name, **options):
    def figure(seed):
        result = metaopt.dispatch_reactive(nets.load(name), seed=seed, **options)
        return result.after.objective if result.feasible else np.inf

    return figure


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize(("name", "objective"), REFERENCE)
@pytest.mark.slow_after(4)
def test_continuous_dispatch_meets_ipopt(name, objective, q_limits, most_seeds):
    target = REFERENCE[name, objective][q_limits] * (1.001 if objective == "loss" else 1.05)
    most_seeds(
        4, 5, objective_if_feasible(name, objective=objective, discrete=False, q_limits=q_limits), target
    )


@pytest.mark.parametrize("name", ["reactive57", "reactive118"])
@pytest.mark.slow_after(1)
def test_real_steps_cost_under_one_percent(name, most_seeds):
    most_seeds(4, 5, objective_if_feasible(name), 1.01 * REFERENCE[name, "loss"][1])


@pytest.mark.parametrize(("name", "objective"), REFERENCE)
@pytest.mark.slow
def test_a_upfc_beats_none_and_the_paper(name, objective, most_seeds):
    _, without, _, paper = REFERENCE[name, objective]
    most_seeds(
        4, 5, objective_if_feasible(name, objective=objective, upfc=1, discrete=False), min(without, paper)
    )


@pytest.mark.parametrize("upfc", [0, 1])
@pytest.mark.parametrize(("name", "objective"), REFERENCE)
@pytest.mark.slow
def test_polished_okh_beats_the_paper(name, objective, upfc, most_seeds):
    figure = objective_if_feasible(name, objective=objective, upfc=upfc, algo="okh", q_limits=False)
    most_seeds(4, 5, figure, REFERENCE[name, objective][2 + upfc])


def test_the_result_is_on_steps_within_limits_and_ganged():
    net = nets.load("reactive57")
    changed = assert_true_result(net, metaopt.dispatch_reactive(net, seed=0))
    taps = changed.trafo.tap_pos.dropna()
    assert taps.isin(range(-8, 9)).all()
    assert changed.shunt.step.isin(range(11)).all()
    assert taps[0] == taps[1]
    assert changed.res_bus.vm_pu.between(0.95 - 1e-6, 1.1 + 1e-6).all()
    for table in ("gen", "ext_grid"):
        assert (
            changed[f"res_{table}"]
            .q_mvar.between(net[table].min_q_mvar - 1e-4, net[table].max_q_mvar + 1e-4)
            .all()
        )


@pytest.mark.slow
def test_two_upfcs_are_placed_solved_and_applied_once():
    net = nets.load("case30")
    result = metaopt.dispatch_reactive(net, upfc=2, seed=0, objective={"loss": 1, "voltage_deviation": 5})
    result.apply(net)
    metaopt.runpp(net, numba=False)
    assert_balance(net)
    assert_two_source_equations(net, 0)
    assert_two_source_equations(net, 1)
    assert -net.res_bus.p_mw.sum() == pytest.approx(result.after.loss_mw)
    with pytest.raises(metaopt.MetaoptError, match="no longer matches"):
        result.apply(net)
    assert len(net.upfc) == 2


def test_the_papers_settings_replayed():
    net = nets.load("reactive57")
    net.ext_grid.vm_pu = 1.06
    net.gen.vm_pu = [1.0581, 1.0415, 1.0249, 1.0442, 1.0223, 1.0386]
    net.shunt.step = np.array([7.10, 5.89, 6.30]) / -net.shunt.q_mvar
    ratios = [1.0157, 0.9120, 1.0153, 1.0272, 0.9497, 0.9303, 0.9033, 0.9580, 0.9349, 0.9526, 0.9209, 0.9405]
    net.trafo.loc[net.trafo.tap_pos.notna(), "tap_pos"] = (
        np.array([*ratios, 1.0250, 0.9792, 0.9540]) - 1
    ) / 0.0125
    result = metaopt.optimize(net, [], q_limits=True)
    assert result.after.loss_mw == pytest.approx(39.813, abs=1e-3)
    assert result.after.min_vm_pu == pytest.approx(0.940, abs=1e-3)
    assert not result.feasible
    assert (result.violations.quantity == "q_mvar").sum() == 3
    assert "vm_pu" in set(result.violations.quantity)


@pytest.mark.parametrize("name", ["reactive57", "reactive118"])
def test_the_kernel_matches_on_random_settings(name):
    assert_matches_pandapower(
        nets.load(name), [VoltageSetpoints(), Taps(discrete=False), Shunts(discrete=False)]
    )


@pytest.mark.parametrize("zip_model", ["constant_power", "composite"])
@pytest.mark.slow_after(1)
def test_the_kernel_matches_with_upfcs_on_other_lines_in_each_candidate(zip_model):
    net = nets.load("reactive118")
    metaopt.set_zip_load(net, zip_model)
    pp.create_gen(net, net.gen.bus[3], 10.0, net.gen.vm_pu[3], min_q_mvar=-5, max_q_mvar=25)
    pp.create_gen(net, net.ext_grid.bus[0], 10.0, net.ext_grid.vm_pu[0])
    assert_matches_pandapower(net, [VoltageSetpoints(), Taps(), Upfc(count=2)])


def test_the_kernel_matches_on_every_kind_of_tap_changer():
    net = nets.load("example_multivoltage")
    net.load.scaling = 0.5
    net.trafo[["tap_side", "tap_changer_type"]] = [["hv", "Ideal"], ["lv", "Symmetrical"]]
    net.trafo[["tap_neutral", "tap_pos", "tap_min", "tap_max"]] = 0.0, 0.0, -3.0, 3.0
    net.trafo[["tap_step_percent", "tap_step_degree"]] = [[np.nan, 5.0], [1.5, 40.0]]
    net.trafo3w[["tap_side", "tap_changer_type", "tap_neutral", "tap_pos"]] = "mv", "Ratio", 0.0, 1.0
    net.trafo3w[["tap_min", "tap_max", "tap_step_percent"]] = -4.0, 4.0, 1.0
    assert_matches_pandapower(net, [Taps(discrete=False), Switches()])


def test_the_kernel_matches_with_characteristic_tables():
    net, steps = nets.random_net(1), np.arange(-9, 10)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": steps, "voltage_ratio": 1 + np.sin(steps) / 30, "angle_deg": 0.0}
    ).assign(vk_percent=12 + steps / 10, vkr_percent=0.3)
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2, 3], "q_mvar": [-0.1, -0.7, -0.8], "p_mw": 0.0}
    )
    net.trafo[["tap_dependency_table", "id_characteristic_table"]] = True, 0
    net.shunt[["step_dependency_table", "id_characteristic_table"]] = True, 0
    net.shunt.p_mw = 0.0
    with pytest.warns(metaopt.MetaoptWarning, match="share a characteristic"):
        assert_matches_pandapower(net, [Taps(), Shunts()])
    net.trafo.tap_dependency_table = net.trafo.lv_bus == net.trafo.lv_bus[0]
    net.trafo.tap_pos = 0
    assert_matches_pandapower(net, [Taps(discrete=False), Shunts(discrete=False)])
    net.trafo_characteristic_table = net.trafo_characteristic_table[steps != 5]
    with pytest.raises(metaopt.MetaoptError, match="positions that its characteristic lacks"):
        metaopt.dispatch_reactive(net)


def test_controllable_decides_what_moves():
    net = nets.load("reactive57")
    net.ext_grid.controllable, net.shunt.controllable = None, [True, False, False]
    net.gen["controllable"], net.trafo["controllable"] = net.gen.index == 2, net.trafo.index == 5
    changes = metaopt.dispatch_reactive(net, seed=0).changes
    assert set(zip(changes.element_type, changes.element_index, strict=True)) <= {
        ("gen", 2),
        ("trafo", 5),
        ("shunt", 0),
    }
    assert len(changes) >= 2


@pytest.mark.slow
def test_an_ignored_tap_changer_is_named_and_nothing_to_control_is_an_error():
    net = nets.load("1-MV-rural--0-sw")
    with (
        pytest.warns(metaopt.MetaoptWarning, match="trafo 0, 1.*tap_changer_type"),
        pytest.raises(
            metaopt.MetaoptError, match=r"Nothing can be controlled.*controllable.*tap_min.*max_step"
        ),
    ):
        metaopt.dispatch_reactive(net)
    net.trafo.tap_changer_type = "Ratio"
    result = metaopt.dispatch_reactive(net, seed=0)
    assert result.net.trafo.tap_pos.nunique() == 1
    assert_true_result(net, result)


def test_crossed_limits():
    net = nets.load("case14")
    net.gen.loc[1, "min_q_mvar"] = 999
    with pytest.raises(metaopt.MetaoptError, match=r"net\.gen has min_q_mvar above max_q_mvar in row 1"):
        metaopt.dispatch_reactive(net)


@pytest.mark.slow
def test_a_large_case_runs_compiled():
    net = nets.load("case1354pegase")
    result = metaopt.dispatch_reactive(net, seed=0, max_evaluations=300)
    assert result.engine == "compiled"
    assert_true_result(net, result)


@pytest.mark.parametrize(
    ("name", "stock_mw", "matpower_mw"), [("case57", 30.290, 27.864), ("case118", 133.170, 132.863)]
)
def test_repaired_cases(name, stock_mw, matpower_mw):
    assert loss_mw(solved(nets.load(name))) == pytest.approx(stock_mw, abs=1e-3), "pandapower has mended it"
    assert loss_mw(solved(getattr(metaopt.networks, name)())) == pytest.approx(matpower_mw, abs=1e-3)

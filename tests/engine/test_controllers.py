"""pandapower's controllers and power flow options, on the kernels and in pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import (
    ConstControl,
    ContinuousTapControl,
    DERController,
    DiscreteShuntController,
    DiscreteTapControl,
)
from pandapower.control.controller.DERController import PQVAreas, QModels
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pandapower_metaopt as metaopt
from pandapower_metaopt.controls import (
    ActivePower,
    Column,
    Shunts,
    Switches,
    Taps,
    TapSetpoints,
    VoltageSetpoints,
)

from .. import nets
from ..checks import loss_mw, solved
from .test_kernels import assert_matches_pandapower, states_of

Q_MODELS = [
    QModels.QModelQVCurve({"vm_points_pu": [0.97, 1.0, 1.02, 1.05], "q_points_pu": [0.4, 0, 0, -0.4]}),
    QModels.QModelCosphiP(-0.9),
    QModels.QModelCosphiPCurve({"p_points_pu": [0, 0.5, 1], "cosphi_points": [1, 1, -0.9]}),
    QModels.QModelConstQ(0.3),
    None,
]


def substation(trafo="25 MVA 110/20 kV"):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, trafo)
    nets.add_line(net, 1, 2, 6.0)
    pp.create_load(net, 2, 4.5, 1.5)
    return net


def controlled_net(seed):
    rng, net = (
        np.random.default_rng(seed),
        nets.random_net(seed, zip_loads=seed % 4 == 3, generator=seed % 5 == 4),
    )
    net.load["scaling"] *= 2
    net.trafo["tap_side"] = rng.choice(["hv", "lv"])
    vm_pu = rng.uniform(0.97, 1.05)
    for _, trafos in net.trafo.groupby("lv_bus"):
        rows = trafos.index.tolist() if len(trafos) > 1 else int(trafos.index[0])
        net.trafo.loc[trafos.index, "tap_pos"] = trafos.tap_pos.iloc[0]
        if seed % 2:
            ContinuousTapControl(net, rows, vm_pu, level=int(rng.integers(2)))
        else:
            DiscreteTapControl(net, rows, vm_pu - 0.011, vm_pu + 0.011)
    DiscreteShuntController(
        net, 0, vm_pu, tol=0.006, reset_at_init=bool(seed % 3), level=int(rng.integers(2))
    )
    pp.create_sgens(net, net.load.bus[:2], [0.8, 1.5], 0.1)
    net.sgen["sn_mva"] = 1.6
    DERController(net, [0, 1], q_model=Q_MODELS[seed % 5])
    DERController(net, 2, q_model=Q_MODELS[seed % 4], saturate_sn_mva=1.52, q_prio=seed < 5)
    return net


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.slow_after(1)
def test_random_candidates_settle_where_pandapower_does(seed):
    """Voltages this close mean the same taps and steps, since one step moves them far more."""
    net = controlled_net(seed)
    points = np.random.default_rng(seed).random((2, 3))
    problem, state = states_of(net, [Switches()], lambda dimension: points[:, :dimension])
    assert len(state.loss_mw) == 2
    for row, point in enumerate(points[:, : problem.dimension]):
        expected = copy.deepcopy(net)
        expected.switch["closed"] = problem.to_net(point).switch.closed
        (metaopt if seed % 4 == 3 else pp).runpp(expected, run_control=True, numba=False)
        np.testing.assert_allclose(state.vm_pu[row], expected.res_bus.vm_pu, atol=1e-6)
        np.testing.assert_allclose(state.sgen_q_mvar[row], expected.res_sgen.q_mvar, atol=1e-4)
        np.testing.assert_allclose(state.sgen_p_mw[row], expected.res_sgen.p_mw, atol=1e-4)


@pytest.mark.parametrize(("tap_side", "side"), [("hv", "mv"), ("mv", "mv"), ("lv", "lv"), ("hv", "lv")])
@pytest.mark.parametrize("vm_pu", [0.96, 1.3])
@pytest.mark.slow_after(2)
def test_three_windings_and_the_end_of_the_range(tap_side, side, vm_pu):
    net = nets.ring()
    net.ext_grid["bus"], tertiary = pp.create_bus(net, 110.0), pp.create_bus(net, 10.0)
    pp.create_transformer3w(net, net.ext_grid.bus[0], 0, tertiary, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w["tap_side"] = tap_side
    DiscreteTapControl(net, 0, vm_pu - 0.01, vm_pu + 0.01, side=side, element="trafo3w")
    assert_matches_pandapower(net, [Switches()], count=1)
    assert (abs(metaopt.optimize(net, []).net.trafo3w.tap_pos[0]) == 10) == (vm_pu > 1)


def test_a_controller_on_the_high_side():
    net = substation()
    net.ext_grid["bus"], net.load["bus"] = 2, 0
    DiscreteTapControl(net, 0, 1.02, 1.04, side="hv")
    assert_matches_pandapower(net, [Column("load", "p_mw", 0, 9)], count=2)


@pytest.mark.slow
def test_a_week_loses_what_pandapowers_time_series_does():
    net = substation()
    hours = np.arange(7 * 24)
    level = pd.DataFrame({"town": 4 + 3 * np.sin(hours * np.pi / 12) + hours / 100})
    ConstControl(net, "load", "p_mw", [0], ["town"], DFData(level), scale_factor=1.1)
    ConstControl(net, "load", "q_mvar", 0, "town", DFData(level), scale_factor=0.9)
    ContinuousTapControl(net, 0, 1.02, tol=1e-4)
    result = metaopt.optimize(net, [], profiles="controllers", step_hours=1, engine="compiled")
    assert len(result.net.controller) == 3
    log = OutputWriter(net, hours, log_variables=[("res_line", "pl_mw"), ("res_trafo", "pl_mw")])
    run_timeseries(net, hours, numba=False, verbose=False)
    expected = log.output["res_line.pl_mw"].sum().sum() + log.output["res_trafo.pl_mw"].sum().sum()
    assert result.after.energy_loss_mwh == pytest.approx(expected, rel=1e-4)


def test_const_controls_cost_nothing_and_own_only_the_cells_that_follow_a_profile():
    net = nets.load("case9")
    plain = metaopt.dispatch_generation(net, seed=0)
    ConstControl(net, "gen", "p_mw", 0, "a", DFData(pd.DataFrame({"a": [100.0, 150.0]})))
    result = metaopt.dispatch_generation(net, seed=0, engine="compiled")
    assert result.after.objective == pytest.approx(plain.after.objective)
    assert result.controller_moves.empty
    over_time = metaopt.dispatch_generation(net, profiles="controllers", seed=0, max_evaluations=500)
    assert over_time.changes.query("column == 'p_mw'").element_index.tolist() == [1]
    with pytest.raises(metaopt.MetaoptError, match="sets gen 0, and so does the study"):
        metaopt.optimize(net, [ActivePower(gens=[0])], profiles="controllers")


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda net, source: None, "no ConstControl"),
        (
            lambda net, source: ConstControl(net, "load", "p_mw", 0, "b", source),
            "controller 0.*cannot be read",
        ),
        (lambda net, source: ConstControl(net, "line", "df", 0, "a", source), "sets net.line.df"),
    ],
)
def test_controllers_that_hold_no_usable_profile(add, message):
    add(net := substation(), DFData(pd.DataFrame({"a": [1.0, 2.0]})))
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.optimize(net, [], profiles="controllers")


TAP_CONTROLLERS = [
    lambda net: ContinuousTapControl(net, 0, 1.01),
    lambda net: DiscreteTapControl(net, 0, 1.0, 1.02),
    lambda net: DiscreteTapControl.from_tap_step_percent(net, [0], 1.01),
]


@pytest.mark.parametrize("add", TAP_CONTROLLERS)
def test_a_tap_is_left_to_its_controller_whose_moves_are_listed_apart(add):
    net = substation()
    pp.create_shunt(net, 2, -0.3, step=0, max_step=6)
    add(net)
    result = metaopt.dispatch_reactive(net, seed=0, engine="compiled")
    assert set(result.changes.element_type) == {"shunt"}
    assert net.trafo.tap_pos[0] == 0
    result.apply(net)
    expected = solved(net, run_control=True).trafo.tap_pos[0]
    assert result.controller_moves.to_numpy().tolist() == [
        ["trafo", 0, "tap_pos", 0, pytest.approx(expected)]
    ]
    assert "controllers then move" in str(result)
    with pytest.raises(metaopt.MetaoptError, match="belongs to controller 0"):
        metaopt.optimize(net, [Taps(trafos=[0]), Shunts()])


@pytest.mark.parametrize("add", TAP_CONTROLLERS)
def test_reactive_dispatch_tunes_the_set_point(add):
    net = substation()
    net.trafo["pfe_kw"], net.bus["max_vm_pu"] = 0.0, 1.05
    controller = add(net)
    given = dict(vars(controller))
    result = metaopt.dispatch_reactive(net, seed=0, engine="compiled")
    assert (set(result.changes.element_type), result.feasible) == ({"controller"}, True)
    assert 1.033 < result.after.max_vm_pu <= 1.05
    assert vars(controller).keys() == given.keys()
    assert all(
        np.all(vars(controller)[name] == given[name]) for name in given if name.startswith(("vm_", "_vm_"))
    )
    result.apply(net)
    assert loss_mw(solved(net, run_control=True)) == pytest.approx(result.after.loss_mw, abs=1e-7)
    with pytest.raises(metaopt.MetaoptError, match="no longer matches"):
        result.apply(net)
    with pytest.raises(metaopt.MetaoptError, match="controllers names"):
        metaopt.optimize(net, [TapSetpoints(controllers=[5])])


def test_a_candidate_on_which_a_controller_hunts_is_unsolved():
    net = substation()
    DiscreteTapControl(net, 0, (vm_pu := solved(net).res_bus.vm_pu[1]) - 0.002, vm_pu + 0.002)
    problem = metaopt.Problem(net, [Column("ext_grid", "vm_pu", 1.0, 1.015)], engine="compiled")
    assert np.isfinite(problem.evaluate([[0.0], [0.5], [1.0]]).objective).tolist() == [True, False, True]
    assert not problem.to_net([0.5]).converged


@pytest.mark.parametrize(
    ("bands", "named"),
    [([(1.0, 1.001)], r"1 \(DiscreteTapControl\) does"), ([(1.02, 1.04), (0.94, 0.96)], r"1 \(.*\), 2 \(")],
)
def test_controllers_that_do_not_settle_as_given_are_named(bands, named):
    net = substation()
    DiscreteShuntController(net, pp.create_shunt(net, 2, -0.01), 1.0, tol=0.2)
    for band in bands:
        DiscreteTapControl(net, 0, *band)
    with pytest.raises(metaopt.MetaoptError, match=f"controller {named}"):
        metaopt.reconfigure(net)


@pytest.mark.slow
def test_controllers_in_a_dark_zone_spoil_no_restoration():
    net = nets.ring(opened=(2,))
    DERController(net, pp.create_sgens(net, [1, 3], 0.5, sn_mva=0.6), q_model=Q_MODELS[1])
    DiscreteShuntController(net, pp.create_shunt(net, 1, -0.2, step=0), 1.05)
    result = metaopt.reconfigure(net, outages=[0], engine="compiled")
    assert (result.dark_buses, result.controller_moves.element_index.tolist()) == ([1], [1])
    assert result.switching_plan().feasible.all()


class OwnTapControl(DiscreteTapControl):
    pass


@pytest.mark.parametrize(
    "add",
    [
        lambda net: OwnTapControl(net, 0, 1.0, 1.02),
        lambda net: DERController(
            net, pp.create_sgen(net, 2, 1.0, sn_mva=2), q_model=Q_MODELS[3], pqv_area=PQVAreas.PQVArea4120V2()
        ),
    ],
)
def test_what_the_kernels_do_not_know_runs_on_pandapower(add):
    add(net := substation())
    with pytest.warns(metaopt.MetaoptWarning, match="net.controller 0"):
        result = metaopt.optimize(net, [])
    assert (result.engine, len(result.controller_moves)) == ("pandapower", 1)


@pytest.mark.parametrize(
    "option",
    [
        {"trafo_loading": "power"},
        {"trafo_model": "pi"},
        *({"trafo3w_losses": each} for each in ("star", "mv", "lv")),
    ],
)
def test_stored_options_shape_transformers(option):
    net = nets.load("example_multivoltage")
    net.trafo3w[["pfe_kw", "i0_percent"]] = 300.0, 1.5
    pp.set_user_pf_options(net, **option)
    assert_matches_pandapower(net, [Taps()], count=2)


def test_stored_limits_clip_powers_as_in_pandapower():
    net = nets.random_net(2, generator=True)
    net.sgen[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.3, 0.6, -0.1, 0.05
    net.gen[["min_p_mw", "max_p_mw"]] = 0.4, 0.7
    pp.set_user_pf_options(net, enforce_p_lims=True, enforce_q_lims=True)
    controls = [
        Column("sgen", "p_mw", 0, 1),
        Column("sgen", "q_mvar", -0.3, 0.3),
        Column("gen", "p_mw", 0, 1),
    ]
    assert_matches_pandapower(net, controls)
    profiles = {
        ("sgen", "p_mw"): pd.DataFrame({0: [0.0, 2.5]}),
        ("gen", "p_mw"): pd.DataFrame({0: [3.0, 0.0]}),
    }
    compiled, reference = (
        metaopt.Problem(net, [], profiles=profiles, engine=engine).evaluate([[]]).objective
        for engine in ("compiled", "pandapower")
    )
    assert compiled == pytest.approx(reference, rel=1e-6)


@pytest.mark.parametrize("name", ["reactive57", "reactive118"])
def test_gens_at_their_reactive_limits_let_their_voltage_go(name):
    net = nets.load(name)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 1.04, 1.06
    pp.create_gen(net, net.gen.bus[1], 5.0, net.gen.vm_pu[1], min_q_mvar=-3, max_q_mvar=4, controllable=True)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    assert_matches_pandapower(net, [VoltageSetpoints()], count=3)


def test_runpp_passes_on_the_control_loops_options():
    net = substation()
    net.trafo[["tap_min", "tap_max", "tap_step_percent"]] = -90, 90, 0.1
    DiscreteTapControl(net, 0, 1.04, 1.05)
    with pytest.raises(pp.ControllerNotConverged):
        metaopt.runpp(copy.deepcopy(net), run_control=True, numba=False, max_iter=2)
    metaopt.runpp(net, run_control=True, max_iter=100, numba=False)
    assert net.trafo.tap_pos[0] < -30


@pytest.mark.parametrize(
    "option", [{"enforce_p_lims": True}, {"voltage_depend_loads": False}, {"trafo_model": "pi"}]
)
@pytest.mark.slow_after(1)
def test_the_upfcs_controller_keeps_the_callers_options(option):
    net = metaopt.networks.case57()
    metaopt.create_upfc(net, line=3, vm_series_pu=0.02, va_series_degree=30, vm_shunt_pu=1.0)
    metaopt.set_zip_load(net, "composite")
    net.gen["max_p_mw"], net.trafo["pfe_kw"] = 300.0, 900.0
    plain, right = copy.deepcopy(net), copy.deepcopy(net)
    metaopt.runpp(plain, numba=False)
    metaopt.runpp(right, numba=False, **option)
    pp.runpp(net, run_control=True, numba=False, **option)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(right.res_ext_grid.p_mw[0], abs=1e-6)
    assert net.res_ext_grid.p_mw[0] != pytest.approx(plain.res_ext_grid.p_mw[0], abs=1e-5)

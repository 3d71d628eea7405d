"""The UPFC element, against the paper's two-source equations."""

import copy

import numpy as np
import pandapower as pp
import pandapower.control
import pandapower.timeseries
import pandapower.toolbox
import pandas as pd
import pytest

import pandapower_metaopt as metaopt

from .. import nets
from ..checks import assert_same_tables, solved

SOURCES = {"vm_series_pu": 0.08, "va_series_degree": 70.0, "vm_shunt_pu": 1.03}


def case14(**values):
    net = nets.load("case14")
    metaopt.create_upfc(net, 6, **(values or SOURCES))
    return net


def run(net):
    metaopt.runpp(net, numba=False)
    return net


def two_source_model(net, index):
    """What a UPFC draws from its bus by Kirchhoff's laws, and its own residuals, in per unit of 100 MVA."""
    upfc, result = net.upfc.loc[index], net.res_upfc.loc[index]
    line, flow = net.line.loc[upfc.line], net.res_line.loc[upfc.line]
    far_side = "to" if upfc.side == "from" else "from"
    voltage = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    near, far = voltage[upfc.bus], voltage[line[f"{far_side}_bus"]]
    base_ohm, turn = net.bus.vn_kv[line.from_bus] ** 2 / 100, near / abs(near)
    z_line = complex(line.r_ohm_per_km, line.x_ohm_per_km) * line.length_km / base_ohm
    y_half = 1j * np.pi * net.f_hz * line.c_nf_per_km * 1e-9 * line.length_km * base_ohm
    e_series = result.vm_series_pu * np.exp(1j * np.radians(result.va_series_degree)) * turn
    e_shunt = result.vm_shunt_pu * np.exp(1j * np.radians(result.va_shunt_degree)) * turn
    z_series, z_shunt = 0.001 + 0.2j, 0.01 + 0.1j
    inner = ((near + e_series) / z_series + far / z_line) / (1 / z_series + 1 / z_line + y_half)
    i_series, i_shunt = (near + e_series - inner) / z_series, (near - e_shunt) / z_shunt
    at_far = far * np.conj((far - inner) / z_line + far * y_half)
    return near * np.conj(i_series + i_shunt), [
        (e_series * np.conj(i_series)).real - (e_shunt * np.conj(i_shunt)).real,
        at_far - complex(flow[f"p_{far_side}_mw"], flow[f"q_{far_side}_mvar"]) / 100,
        inner * np.conj(i_series) - complex(result.p_mw, result.q_mvar) / 100,
        abs(i_series) ** 2 * z_series.real + abs(i_shunt) ** 2 * z_shunt.real - result.pl_mw / 100,
    ]


def assert_two_source_equations(net, index):
    bus = net.upfc.bus[index]
    at_bus = net.upfc[(net.upfc.bus == bus) & net.upfc.in_service]
    balance = sum(two_source_model(net, each)[0] for each in at_bus.index)
    for table, sides in (("line", ("from", "to")), ("trafo", ("hv", "lv"))):
        is_plain = ~net[table].index.isin(at_bus.line if table == "line" else [])
        for side in sides:
            rows = net[f"res_{table}"][(net[table][f"{side}_bus"] == bus) & is_plain]
            balance += complex(rows[f"p_{side}_mw"].sum(), rows[f"q_{side}_mvar"].sum()) / 100
    balance += complex(*net.res_bus.loc[bus, ["p_mw", "q_mvar"]]) / 100
    np.testing.assert_allclose([balance, *two_source_model(net, index)[1]], 0, atol=1e-7)


def assert_balance(net):
    generated = net.res_gen.p_mw.sum() + net.res_ext_grid.p_mw.sum()
    lost = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum() + net.res_upfc.pl_mw.sum()
    assert generated == pytest.approx(net.res_load.p_mw.sum() + lost, abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow_after(2)
def test_random_placements_meet_the_equations(seed):
    net, rng = metaopt.networks.case57(), np.random.default_rng(seed)
    net.sn_mva = [100.0, 10.0][seed % 2]
    metaopt.set_zip_load(net, "composite" if seed % 3 == 0 else "constant_power")
    for line in rng.choice(26, 1 + seed % 2, replace=False):
        bus = net.line.loc[line, rng.choice(["from_bus", "to_bus"])]
        sources = dict(zip(SOURCES, rng.uniform([0, -180, 0.97], [0.2, 180, 1.05]), strict=True))
        metaopt.create_upfc(net, line, bus, **sources)
    given = copy.deepcopy(net)
    run(net)
    for index in net.upfc.index:
        assert_two_source_equations(net, index)
    assert_balance(net)
    for table in ("bus", "line", "trafo", "gen", "sgen", "impedance", "load", "upfc"):
        pd.testing.assert_frame_equal(net[table], given[table])
        assert net[f"res_{table}"].index.equals(net[table].index)


def test_setpoints_are_met_by_two_at_once():
    net = case14(p_mw=-50.0, q_mvar=5.0, vm_pu=1.01)
    metaopt.create_upfc(net, 10, 8, p_mw=8.0, q_mvar=1.0)
    run(net)
    assert net.res_line.loc[6, ["p_from_mw", "q_from_mvar"]].tolist() == pytest.approx([-50, 5], abs=1e-5)
    assert net.res_bus.vm_pu[3] == pytest.approx(1.01, abs=1e-7)
    assert net.res_upfc.loc[1, ["p_mw", "q_mvar", "q_shunt_mvar"]].tolist() == pytest.approx(
        [8, 1, 0], abs=1e-5
    )
    assert net.res_upfc.setpoints_met.all()
    assert_two_source_equations(net, 0)


@pytest.mark.parametrize(
    ("setpoints", "at_limit", "still_met"),
    [
        ({"p_mw": 200.0, "q_mvar": 0.0, "vm_pu": 1.0}, ("vm_series_pu", 0.2), "vm_pu"),
        ({"p_mw": -40.0, "q_mvar": 5.0, "vm_pu": 1.09}, ("vm_shunt_pu", 1.1), "p_mw"),
    ],
)
@pytest.mark.slow_after(1)
def test_a_setpoint_out_of_reach_is_reported_and_spoils_no_other(setpoints, at_limit, still_met):
    net = case14(**setpoints)
    with pytest.warns(metaopt.MetaoptWarning, match="UPFC 0 cannot reach"):
        run(net)
    result = net.res_upfc.loc[0]
    assert not result.setpoints_met
    assert result[at_limit[0]] == pytest.approx(at_limit[1])
    assert result[still_met] == pytest.approx(setpoints[still_met], abs=1e-4)
    assert_two_source_equations(net, 0)


def test_out_of_service_and_removal_restore_the_net():
    plain, net = nets.load("case14"), case14()
    net.upfc.in_service = False
    np.testing.assert_allclose(run(copy.deepcopy(net)).res_bus, solved(plain).res_bus, atol=1e-6)
    metaopt.drop_upfc(net, 0)
    net.controller = net.controller.astype(plain.controller.dtypes)
    assert_same_tables(net, plain)


def test_plain_runpp_ignores_it_and_run_control_does_not(tmp_path):
    expected = run(case14())
    pp.to_json(case14(), str(tmp_path / "net.json"))
    net = pp.from_json(str(tmp_path / "net.json"))
    np.testing.assert_allclose(solved(net).res_bus, solved(nets.load("case14")).res_bus, atol=1e-8)
    for _ in range(2):
        pp.runpp(net, run_control=True, numba=False)
        np.testing.assert_allclose(net.res_bus, expected.res_bus, atol=1e-6)
        assert_two_source_equations(net, 0)


def test_time_series(tmp_path):
    net, levels = case14(), pd.DataFrame({2: [40.0, 60.0]})
    pp.control.ConstControl(
        net, "load", "p_mw", [2], profile_name=[2], data_source=pp.timeseries.DFData(levels)
    )
    writer = pp.timeseries.OutputWriter(
        net, output_path=None, log_variables=[("res_bus", "vm_pu"), ("res_upfc", "p_mw")]
    )
    pp.timeseries.run_timeseries(net, range(2), verbose=False, numba=False)
    for step, p_mw in enumerate(levels[2]):
        expected = case14()
        expected.load.loc[2, "p_mw"] = p_mw
        np.testing.assert_allclose(
            writer.output["res_bus.vm_pu"].loc[step], run(expected).res_bus.vm_pu, atol=1e-8
        )
        assert writer.output["res_upfc.p_mw"].loc[step, 0] == pytest.approx(expected.res_upfc.p_mw[0])


def test_reindexing_is_followed():
    net = case14()
    pp.toolbox.reindex_elements(net, "line", net.line.index[::-1])
    pp.toolbox.reindex_buses(net, {bus: bus + 100 for bus in net.bus.index})
    np.testing.assert_allclose(run(net).res_bus.vm_pu, run(case14()).res_bus.vm_pu, atol=1e-8)
    assert net.upfc.loc[0, ["line", "bus"]].tolist() == [8, 103]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda net: pp.toolbox.drop_lines(net, [6]), "no single marked line"),
        (lambda net: setattr(net.upfc, "line", 2), "no single marked line"),
        (lambda net: setattr(net.upfc, "bus", 4), "bus and a side that disagree"),
        (lambda net: net.pop("upfc"), "marked as having a UPFC"),
        (lambda net: pp.create_switch(net, 4, 6, "l", closed=False), "open line"),
        (lambda net: setattr(net.upfc, "vm_series_pu", 0.3), "outside 0 to max_vm_series_pu"),
    ],
)
def test_stale_or_bad_rows_are_refused(spoil, message):
    net = case14()
    spoil(net)
    with pytest.raises(metaopt.MetaoptError, match=message):
        run(net)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"line": 99}, "line 99"),
        ({"line": 36}, "open line"),
        ({"line": 1, "bus": 7}, "end of line 1"),
        ({"line": 1, "p_mw": 1.0}, "only one of p_mw and q_mvar"),
        ({"line": 1, "vm_pu": 1.0, "vm_shunt_pu": 1.0}, "both vm_pu and vm_shunt_pu"),
        ({"line": 1, "x_series_pu": 0}, "not positive"),
        ({"line": 1, "vm_shunt_pu": 1.2}, "outside 0 to max_vm_shunt_pu"),
    ],
)
def test_bad_input_leaves_the_net(arguments, message):
    net = nets.load("case33bw")
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.create_upfc(net, **arguments)
    assert_same_tables(net, nets.load("case33bw"))


def test_a_net_with_a_upfc_is_tuned_or_studied_compiled():
    net = case14(p_mw=-50.0, q_mvar=5.0, vm_pu=1.01)
    tuned = metaopt.optimize(net, [metaopt.controls.Upfc()], seed=0, max_vm_pu=1.1, q_limits=False)
    assert (tuned.engine, len(tuned.net.upfc)) == ("compiled", 1)
    assert tuned.after.loss_mw < tuned.before.loss_mw
    tuned.apply(net)
    assert_balance(run(net))
    np.testing.assert_allclose(net.res_bus.vm_pu, tuned.net.res_bus.vm_pu, atol=1e-8)
    placed = metaopt.place_generators(net, max_p_mw=20, max_vm_pu=1.1, seed=0, max_evaluations=500)
    assert placed.engine == "compiled"
    assert placed.history.objective.iloc[-1] == pytest.approx(placed.after.loss_mw, rel=1e-7)


def test_a_upfc_survives_excel(tmp_path):
    net = nets.load("case9")
    metaopt.create_upfc(net, 2)
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    read = pp.from_excel(str(tmp_path / "net.xlsx"))
    metaopt.runpp(net, numba=False)
    pp.runpp(read, run_control=True, numba=False)
    np.testing.assert_allclose(read.res_bus.vm_pu, net.res_bus.vm_pu, atol=1e-8)


def test_two_upfcs_may_share_a_bus():
    net = nets.load("case30")
    for line, vm_shunt_pu in zip(net.line.index[net.line.from_bus == 5], (0.99, 0.96), strict=False):
        metaopt.create_upfc(net, line, vm_series_pu=0.02, va_series_degree=60, vm_shunt_pu=vm_shunt_pu)
    metaopt.runpp(net, numba=False)
    assert net.upfc.bus.tolist() == [5, 5]
    assert_two_source_equations(net, 0)
    assert_two_source_equations(net, 1)

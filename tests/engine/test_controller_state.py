"""Controllers whose net was renumbered, saved or edited after they were made, and their time series."""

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
from pandapower.timeseries import DFData

import pandapower_metaopt as metaopt
from pandapower_metaopt.controls import Column, TapSetpoints

from ..builders import feeder, solved, substation, two_substations


def test_controllers_may_be_renumbered():
    """A controller's own index goes stale when net.controller is renumbered, and pandapower runs on."""
    net = two_substations()
    for trafo in (0, 0, 1):
        DiscreteTapControl(net, trafo, 1.01, 1.03)
    net.controller = net.controller.drop(1).reset_index(drop=True)
    pp.runpp(expected := copy.deepcopy(net), run_control=True, numba=False)
    assert metaopt.optimize(net, []).net.trafo.tap_pos.tolist() == expected.trafo.tap_pos.tolist()


def test_an_hourly_data_source_stays_hourly_in_a_json_file():
    """from_json gives a data source's times back as milliseconds since 1970."""
    net, hours = substation(), pd.date_range("2026-01-01", periods=4, freq="h")
    ConstControl(net, "load", "p_mw", [0], ["town"], DFData(pd.DataFrame({"town": [1.0, 4, 8, 2]}, hours)))
    given, loaded = (
        metaopt.optimize(each, [], profiles="controllers").after.energy_loss_mwh
        for each in (net, pp.from_json_string(pp.to_json(net)))
    )
    assert loaded == pytest.approx(given)


def test_an_unsupplied_transformer_of_a_shared_controller_keeps_its_tap():
    """ContinuousTapControl writes NaN for an unsupplied transformer while it steps another."""
    net = two_substations()
    ContinuousTapControl(net, [0, 1], 1.02)
    pp.create_switches(net, [0, 3], [1, 1], "t")
    assert metaopt.reconfigure(net, outages={"trafo": [1]}).net.trafo.tap_pos[1] == 0


def test_a_shunt_step_that_was_set_after_its_controller_was_made():
    """DiscreteShuntController judges the end of its range by the step that it remembers."""
    net = substation()
    DiscreteShuntController(net, pp.create_shunt(net, 2, -0.5, step=0, max_step=6), 1.0, tol=0.004)
    net.shunt["step"] = 3
    compiled, reference = (
        metaopt.Problem(net, [Column("ext_grid", "vm_pu", 1.0, 1.06)], engine=engine)
        .evaluate([[1.0]])
        .objective
        for engine in ("compiled", "pandapower")
    )
    assert compiled == pytest.approx(reference, rel=1e-5)


def test_one_load_curve_is_scaled_by_each_loads_own_power():
    """scale_factor=net.load.p_mw works as it does in pandapower's time series."""
    net = feeder()
    net.load["p_mw"] = [1.0, 2.0, 3.0]
    source = DFData(pd.DataFrame({"curve": [0.5, 1.0, 1.5]}))
    scale = net.load.p_mw.copy()
    ConstControl(
        net, "load", "p_mw", net.load.index, data_source=source, profile_name="curve", scale_factor=scale
    )
    peak = copy.deepcopy(net)
    peak.controller.object[0].time_step(peak, 2)
    assert np.allclose(peak.load.p_mw, [1.5, 3, 4.5])
    result = metaopt.optimize(net, [], profiles="controllers")
    assert result.after.min_vm_pu == pytest.approx(solved(peak).res_bus.vm_pu.min())


@pytest.mark.parametrize(("table", "column"), [("ward", "ps_mw"), ("asymmetric_load", "p_a_mw")])
def test_a_profile_may_drive_any_kind_of_load(table, column):
    """A time series on a ward or a one-phase load is read like one on a load."""
    net = feeder()
    pp.create_ward(net, 3, 0, 0, 0, 0)
    pp.create_asymmetric_load(net, 3)
    ConstControl(
        net, table, column, [0], data_source=DFData(pd.DataFrame({"mw": [0.5, 1.5]})), profile_name=["mw"]
    )
    result = metaopt.optimize(net, [], profiles="controllers")
    assert result.after.min_vm_pu == pytest.approx(solved(net, (table, 0, column, 1.5)).res_bus.vm_pu.min())


@pytest.mark.parametrize(
    ("rows", "engine"),
    [([1, 0], "compiled"), ([40, 7], "compiled"), pytest.param([1, 0], "pandapower", marks=pytest.mark.slow)],
)
def test_a_set_point_is_tuned_for_the_controller_in_the_named_row(rows, engine):
    net = two_substations()
    for trafo in (0, 1):
        ContinuousTapControl(net, trafo, 1.0, tol=1e-6)
    net.controller.index = rows
    controls = [TapSetpoints(controllers=[rows[0]])]
    result = metaopt.optimize(net, controls, max_vm_pu=1.05, engine=engine, max_evaluations=30, seed=0)
    assert result.changes.element_index.tolist() == [rows[0]]
    assert result.net.res_bus.vm_pu[1] > 1.02
    assert result.net.res_bus.vm_pu[3] == pytest.approx(1.0, abs=1e-5)
    assert [each.index for each in net.controller.object] == [0, 1], "the user's net is left as it was"


def test_controllers_of_equal_order_act_in_the_order_of_their_table():
    """Each moves the tap for the voltage that both have read, so the last has the last word."""
    net = substation()
    ContinuousTapControl(net, 0, 1.02, tol=0.01)
    DiscreteTapControl(net, 0, 1.0, 1.05)
    pp.runpp(expected := copy.deepcopy(net), run_control=True, numba=False)
    net.controller.index = [9, 4]
    assert metaopt.optimize(net, []).net.trafo.tap_pos[0] == pytest.approx(expected.trafo.tap_pos[0])


def test_controllers_that_do_not_settle_are_named_by_their_rows():
    net = substation()
    DiscreteTapControl(net, 0, 1.0, 1.0001)
    net.controller.index = [12]
    with pytest.raises(metaopt.MetaoptError, match=r"controller 12 \(DiscreteTapControl\) does not settle"):
        metaopt.optimize(net, [])


def test_two_controllers_in_one_row_are_refused():
    net = two_substations()
    for trafo in (0, 1):
        DiscreteTapControl(net, trafo, 1.01, 1.03)
    net.controller.index = [3, 3]
    with pytest.raises(metaopt.MetaoptError, match=r"controller.* repeats its index"):
        metaopt.optimize(net, [])


def test_a_shared_controller_holds_each_supplied_transformers_own_set_point():
    net = two_substations()
    ContinuousTapControl(net, [1, 0], np.array([1.04, 1.02]), tol=1e-6)
    pp.create_switch(net, 3, 1, "t", closed=False)
    after = metaopt.optimize(net, []).net
    assert (after.res_bus.vm_pu[1], after.trafo.tap_pos[1]) == pytest.approx((1.02, 0), abs=1e-5)
    assert after.controller.object[0].element_index.tolist() == [1, 0]


def test_a_shunt_settles_alike_whether_its_step_was_set_before_or_after_its_controller():
    nets = [substation(), substation()]
    for net, step in zip(nets, (6, 0), strict=True):
        DiscreteShuntController(net, pp.create_shunt(net, 2, -0.5, step=step, max_step=6), 0.99, tol=0.004)
        net.shunt["step"] = 6
    pp.runpp(nets[0], run_control=True, numba=False)
    assert metaopt.optimize(nets[1], []).net.shunt.step[0] == nets[0].shunt.step[0] < 6


@pytest.mark.parametrize(
    ("steps", "hours"),
    [
        (pd.date_range("2026-10-25", periods=4, freq="h", tz="Europe/Berlin"), 4),
        (pd.timedelta_range(0, periods=4, freq="30min"), 2),
        (pd.RangeIndex(4), 1),
    ],
)
def test_each_kind_of_step_keeps_its_length_in_a_json_file(steps, hours):
    net = substation()
    ConstControl(net, "load", "p_mw", [0], ["town"], DFData(pd.DataFrame({"town": 4.5}, steps)))
    after = metaopt.optimize(pp.from_json_string(pp.to_json(net)), [], profiles="controllers").after
    assert after.energy_loss_mwh == pytest.approx(hours * after.loss_mw, rel=1e-5)


def test_a_series_of_scale_factors_goes_by_its_index():
    net = feeder()
    source, scale = DFData(pd.DataFrame({"curve": [1.5]})), pd.Series({2: 3.0, 0: 1.0, 1: 2.0})
    ConstControl(net, "load", "p_mw", [0, 1, 2], "curve", source, scale_factor=scale)
    peak = copy.deepcopy(net)
    peak.controller.object[0].time_step(peak, 0)
    result = metaopt.optimize(net, [], profiles="controllers")
    assert result.after.min_vm_pu == pytest.approx(solved(peak).res_bus.vm_pu.min())


def test_an_inverter_with_a_data_source_but_no_profile_keeps_its_power():
    net, source = feeder(), DFData(pd.DataFrame({"mw": [1.0, 1.0]}))
    DERController(net, pp.create_sgen(net, 3, 0.5, sn_mva=1.0), data_source=source)
    ConstControl(net, "load", "p_mw", [0], ["mw"], source)
    result = metaopt.optimize(net, [], profiles="controllers")
    assert result.after.min_vm_pu == pytest.approx(solved(net).res_bus.vm_pu.min())


def test_a_tuple_names_one_column_of_a_data_source_with_two_levels():
    net = feeder()
    source = DFData(pd.DataFrame({("farm", "p"): [0.5], ("farm", "q"): [0.1]}))
    ConstControl(net, "load", "p_mw", 0, ("farm", "p"), source)
    result = metaopt.optimize(net, [], profiles="controllers", step_hours=1)
    loss_mw = solved(net, ("load", 0, "p_mw", 0.5)).res_line.pl_mw.sum()
    assert result.after.energy_loss_mwh == pytest.approx(loss_mw)


@pytest.mark.parametrize(
    ("steps", "message"),
    [([0, 0], r"controller 1 \(ConstControl\) repeats the step 0"), ([0, 2], "have different steps")],
)
def test_data_sources_with_unlike_steps_are_refused_by_their_controllers(steps, message):
    net = feeder()
    for load, index in ((0, [0, 1]), (pp.create_load(net, 1, 1.0), steps)):
        ConstControl(net, "load", "p_mw", load, "p", DFData(pd.DataFrame({"p": [0.5, 1.0]}, index)))
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.optimize(net, [], profiles="controllers")

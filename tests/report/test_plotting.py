"""Plots show the result's own figures."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pandapower.topology import calc_distance_to_bus

import pandapower_metaopt as metaopt

from .. import nets


@pytest.fixture(scope="module")
def result():
    yield metaopt.place_capacitors(
        nets.load("case33bw"), count=2, reconfigure=True, seed=0, max_evaluations=3000
    )
    plt.close("all")


def test_voltage_profile(result):
    before, after, *_ = metaopt.plotting.voltage_profile(result).get_lines()
    assert before.get_ydata().min() == result.before.min_vm_pu
    np.testing.assert_array_equal(after.get_ydata(), result.net.res_bus.vm_pu)


def test_branch_losses(result):
    ax = plt.subplots()[1]
    assert metaopt.plotting.branch_losses(result, ax=ax) is ax
    totals = [patch.get_data().values.sum() for patch in ax.patches]
    assert totals == pytest.approx([1e3 * result.before.loss_mw, 1e3 * result.after.loss_mw])


def test_grid_marks_what_moved(result):
    ax = metaopt.plotting.grid(result)
    drawn = {each.get_label(): each for each in ax.collections}
    assert len(drawn["new capacitor"].get_offsets()) == len(result.net.shunt)
    assert len(drawn["opened now"].get_offsets()) == (~result.net.line.in_service[:32]).sum()
    assert sorted(int(text.get_text()) for text in ax.texts) == list(result.switching_plan().index)


def test_voltage_by_distance_has_one_line_a_feeder():
    net = nets.load("mv_oberrhein")
    result = metaopt.reconfigure(net, max_operations=2)
    lines = metaopt.plotting.voltage_by_distance(result).get_lines()
    feeders = [line.get_xydata() for line in lines if line.get_label().startswith("Feeder")]
    assert len(feeders) == net.line[["from_bus", "to_bus"]].isin(list(net.trafo.lv_bus)).sum().sum()
    distances_km = [calc_distance_to_bus(result.net, bus) for bus in net.ext_grid.bus]
    expected = pd.DataFrame({"km": pd.concat(distances_km), "pu": result.net.res_bus.vm_pu})
    drawn = pd.DataFrame(np.vstack(feeders)).dropna().drop_duplicates()
    np.testing.assert_allclose(drawn.sort_values(1), expected.drop(net.ext_grid.bus).sort_values("pu"))
    assert {line.get_ydata()[0] for line in lines if line.get_label() == "Limit"} == {0.9, 1.1}


def test_plots_over_time_agree_with_pandapower(over_time):
    result, vm_pu, loading_percent = over_time
    hours, curve = metaopt.plotting.duration_curve(result).get_lines()[1].get_data()
    highest = loading_percent.max(axis=1).sort_values(ascending=False)
    np.testing.assert_allclose(curve[:-1], highest)
    np.testing.assert_allclose(np.diff(hours), highest.index)
    lowest = metaopt.plotting.duration_curve(result, of="voltage").get_lines()[2].get_ydata()
    np.testing.assert_allclose(lowest[:-1], np.sort(vm_pu.min(axis=1)))
    after = metaopt.plotting.branch_loading(result).containers[1].datavalues
    np.testing.assert_allclose(np.sort(after), np.sort(loading_percent.max()), atol=1e-5)
    after = metaopt.plotting.violation_hours(result).containers[1].datavalues
    assert after.sum() == pytest.approx((loading_percent.index.to_numpy() @ (loading_percent > 55)).sum())


def test_swing_curves_peak_at_the_results_angle():
    result = metaopt.optimize(nets.load("stability39"), [], faults=[metaopt.Fault(28, 0.03, 34)])
    widest = next(
        each for each in metaopt.plotting.swing_curves(result).get_lines() if "Gen" in each.get_label()
    )
    assert np.abs(widest.get_ydata()).max() == pytest.approx(result.after.max_angle_degree, abs=0.1)


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        ("swing_curves", {}, "has 0 faults"),
        ("duration_curve", {}, "with profiles"),
        ("grid", {"color_by": "age"}, "feeder, voltage"),
    ],
)
def test_a_plot_that_a_result_cannot_have(result, plot, options, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        getattr(metaopt.plotting, plot)(result, **options)


@pytest.mark.parametrize("plot", ["grid", "voltage_by_distance", "branch_loading"])
def test_a_name_is_not_typeset(hostile, plot):
    figure = getattr(metaopt.plotting, plot)(hostile["study"]).figure
    figure.draw_without_rendering()
    assert any("=1+1" in text.get_text() for text in figure.findobj(plt.Text))


def test_gain_by_operations():
    result = metaopt.reconfigure(nets.load("case33bw"), max_operations=4)
    operations, gain_percent = metaopt.plotting.gain_by_operations(result).get_lines()[0].get_data()
    assert list(operations) == [0, 2, 4]
    assert list(gain_percent)[-1] == pytest.approx(100 - 100 * result.after.loss_mw / result.before.loss_mw)

"""Plots show the result's own figures."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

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
    drawn = {each.get_label(): each for each in metaopt.plotting.grid(result).collections}
    assert len(drawn["new capacitor"].get_offsets()) == len(result.net.shunt)
    assert len(drawn["opened now"].get_segments()) == (~result.net.line.in_service[:32]).sum()


def test_gain_by_operations():
    result = metaopt.reconfigure(nets.load("case33bw"), max_operations=4)
    operations, gain_percent = metaopt.plotting.gain_by_operations(result).get_lines()[0].get_data()
    assert list(operations) == [0, 2, 4]
    assert list(gain_percent)[-1] == pytest.approx(100 - 100 * result.after.loss_mw / result.before.loss_mw)

"""Voltage-dependent loads."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import pandapower_metaopt as metaopt

from .. import nets
from ..checks import solved

MODELS = ["constant_power", "constant_current", "constant_impedance", "composite"]


def test_the_two_bus_example():
    net = nets.two_buses_with_an_impedance_load()
    given = net.load.copy()
    metaopt.runpp(net, numba=False)
    assert net.res_bus.vm_pu[1] == pytest.approx(0.954999, abs=1e-6)
    assert net.res_load.p_mw[0] == pytest.approx(2 * 0.954999**2, abs=1e-5)
    pd.testing.assert_frame_equal(net.load, given)


def test_the_result_tables_balance():
    net = pandapower.networks.mv_oberrhein("generation")
    metaopt.set_zip_load(net, "composite")
    metaopt.runpp(net, numba=False)
    supplied = net.res_ext_grid.p_mw.sum() + net.res_sgen.p_mw.sum()
    used = net.res_load.p_mw.sum() + net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert supplied == pytest.approx(used, abs=1e-6)
    v = net.res_bus.vm_pu[net.load.bus].to_numpy()
    np.testing.assert_allclose(
        net.res_load.q_mvar, net.load.q_mvar * net.load.scaling * (0.4 + 0.3 * v + 0.3 * v**2)
    )


@pytest.mark.parametrize(("name", "scaling"), [("case39", 1.0), ("case33bw", 6.0)])
def test_impedance_loads_equal_shunts_even_where_constant_power_collapses(name, scaling):
    net = nets.load(name)
    net.load.scaling = scaling
    as_shunts = copy.deepcopy(net)
    pp.create_shunts(
        as_shunts,
        net.load.bus.to_numpy(),
        scaling * net.load.q_mvar.to_numpy(),
        scaling * net.load.p_mw.to_numpy(),
    )
    as_shunts.load.in_service = False
    metaopt.set_zip_load(net, "constant_impedance")
    metaopt.runpp(net, numba=False)
    np.testing.assert_allclose(net.res_bus.vm_pu, solved(as_shunts).res_bus.vm_pu, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "scaling", "start_kw", "best_kw"),
    [
        ("case33bw", 1.0, None, [139.551, 127.482, 117.462, 128.772]),
        ("feeder33_kashem", 1.0, [210.998, 182.491, 161.198, 185.606], None),
        ("feeder69", 1.0, [224.992, 191.494, 167.159, 195.161], [98.605, 90.742, 84.131, 91.579]),
        ("feeder69", 1.5, [560.508, 430.856, 352.656, 445.212], [232.467, 204.170, 182.491, 207.248]),
    ],
)
@pytest.mark.slow_after(1)
def test_losses_under_each_load_model(name, scaling, start_kw, best_kw):
    net, results = nets.load(name), []
    net.load.scaling = scaling
    for model in MODELS:
        metaopt.set_zip_load(net, model)
        results.append(metaopt.reconfigure(net, seed=0))
    for expected, when in ((start_kw, "before"), (best_kw, "after")):
        if expected:
            np.testing.assert_allclose([1e3 * getattr(r, when).loss_mw for r in results], expected, atol=0.01)
    assert not any("runpp" in str(result) for result in results)


def test_a_result_says_when_stock_runpp_would_differ():
    net = nets.load("case33bw")
    metaopt.set_zip_load(net, "constant_impedance")
    assert "Solve it with metaopt.runpp" in str(metaopt.place_generators(net, seed=0))


def test_shares_for_some_loads_and_for_q_apart():
    net = nets.ring()
    metaopt.set_zip_load(
        net, (0.2, 0.3, 0.5), q_model={"constant_power": 60, "constant_current": 40}, loads=[1]
    )
    shares = net.load[["const_i_p_percent", "const_z_p_percent", "const_i_q_percent", "const_z_q_percent"]]
    np.testing.assert_allclose(shares.loc[1], [30, 50, 40, 0])
    assert not shares.drop(1).to_numpy().any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": (0.5, 0.5, 0.5)}, "add up to 1.5"),
        ({"model": (1.5, -0.5, 0)}, "at least 0"),
        ({"model": (0.5, 0.5)}, "three shares"),
        ({"model": "zip"}, "composite"),
        ({"model": {"z": 1}}, "constant_impedance"),
        ({"model": "composite", "q_model": (1, 1, 1)}, "q_model"),
        ({"model": "composite", "loads": [9]}, "load 9"),
    ],
)
def test_bad_shares_change_nothing(arguments, message):
    net = nets.ring()
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.set_zip_load(net, **arguments)
    assert not net.load.const_z_p_percent.any()

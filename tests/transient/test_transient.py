"""Fault simulation against the equal-area criterion, reference figures and another simulator."""

import copy

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq

import pandapower_metaopt as metaopt
from pandapower_metaopt import Fault

from .. import nets
from ..checks import assert_same_tables, solved
from ..tops_peer import tops_angles_degree


def machine_on_infinite_bus(f_hz=50.0, sn_mva=100.0):
    """80 MW behind 0.3 pu and two lossless lines of 0.4 pu, on 100 MVA."""
    net = pp.create_empty_network(f_hz=f_hz, sn_mva=sn_mva)
    pp.create_buses(net, 2, 100.0)
    pp.create_ext_grid(net, 1)
    pp.create_gen(net, 0, 80.0, vm_pu=1.0, sn_mva=200.0)
    metaopt.set_machine(net, "gen", 0, h_s=2.5, xds_pu=0.6)
    for _ in range(2):
        nets.add_line(net, 0, 1, r_ohm_per_km=0.0, x_ohm_per_km=40.0, c_nf_per_km=0.0)
    return net


@pytest.mark.parametrize(("f_hz", "sn_mva", "line"), [(50, 100, None), (60, 1, 0)])
def test_the_equal_area_clearing_time(f_hz, sn_mva, line):
    terminal = np.exp(1j * np.arcsin(0.8 * 0.2))
    inner = terminal + 0.3j * (terminal - 1) / 0.2j
    start, most_power = np.angle(inner), abs(inner) / (0.5 if line is None else 0.7)
    furthest = np.pi - np.arcsin(0.8 / most_power)
    critical = brentq(
        lambda at: most_power * (np.cos(at) - np.cos(furthest)) - 0.8 * (furthest - start), start, furthest
    )
    expected_s = np.sqrt(4 * 5.0 * (critical - start) / (2 * np.pi * f_hz * 0.8))
    net = machine_on_infinite_bus(f_hz, sn_mva)
    assert metaopt.critical_clearing_time(net, Fault(0, line=line)) == pytest.approx(expected_s, abs=1e-4)


def test_the_clearing_instant_is_met_whatever_the_step():
    net, fault = machine_on_infinite_bus(), Fault(0, 0.1234)
    coarse, fine = (metaopt.simulate_fault(net, fault, step_s=step, duration_s=1) for step in (0.01, 0.0001))
    start = coarse.angles_degree["gen 0"].iloc[0]
    assert coarse.angles_degree["gen 0"][0.1234] - start == pytest.approx(360 * 50 * 0.8 * 0.1234**2 / 20)
    assert coarse.speeds_pu["gen 0"][0.1234] == pytest.approx(0.8 * 0.1234 / 10)
    np.testing.assert_allclose(
        coarse.angles_degree, fine.angles_degree.loc[coarse.angles_degree.index], atol=1e-3
    )


def test_two_halves_on_one_bus_swing_as_one_and_damping_calms_them():
    whole, halves = machine_on_infinite_bus(), machine_on_infinite_bus()
    halves.gen.p_mw, halves.gen.sn_mva = 40.0, 100.0
    pp.create_gen(halves, 0, 40.0, vm_pu=1.0, sn_mva=100.0)
    for net in (whole, halves):
        metaopt.set_machine(net, "gen", net.gen.index, h_s=2.5, xds_pu=0.6, damping_pu=10.0)
    one, two = (metaopt.simulate_fault(net, Fault(0, 0.05)).angles_degree for net in (whole, halves))
    np.testing.assert_allclose(two, np.tile(one, 2), atol=1e-5)
    swing = (one["gen 0"] - one["gen 0"].iloc[0]).abs()
    assert swing.loc[4:].max() / swing.loc[:1].max() == pytest.approx(np.exp(-10 / (4 * 2.5) * 4), rel=0.2)


def test_an_impedance_softens_a_fault_and_a_vector_group_changes_nothing():
    net = machine_on_infinite_bus()
    solid, soft = (metaopt.simulate_fault(net, Fault(0, 0.1, x_ohm=x_ohm)) for x_ohm in (0, 12.0))
    # The fault's 0.12 pu makes the transfer reactance 0.3 + 0.2 + 0.3 × 0.2 / 0.12, twice as much.
    assert soft.speeds_pu.iloc[1, 0] == pytest.approx(solid.speeds_pu.iloc[1, 0] / 2, rel=1e-3)
    net.ext_grid.bus = pp.create_bus(net, 220.0)
    pp.create_transformer_from_parameters(net, 2, 1, 500, 220, 100, 0.0, 10, 0, 0)
    plain = metaopt.simulate_fault(net, Fault(0, 0.1)).angles_degree
    net.trafo.shift_degree = 150.0
    np.testing.assert_allclose(metaopt.simulate_fault(net, Fault(0, 0.1)).angles_degree, plain, atol=1e-5)


def test_without_a_disturbance_everything_stays_at_rest():
    net = nets.load("example_multivoltage")
    metaopt.set_machine(net, "gen", net.gen.index, h_s=400, xds_pu=0.003)
    metaopt.create_upfc(net, 2, vm_series_pu=0.02, vm_shunt_pu=1.0)
    metaopt.set_zip_load(net, "composite")
    untouched = copy.deepcopy(net)
    angles = metaopt.simulate_fault(net, Fault(35, 0.0)).angles_degree
    assert np.ptp(angles.to_numpy()) < 1e-6
    assert_same_tables(net, untouched)


def test_the_reference_figures_on_39_buses():
    held, lost = (metaopt.simulate_fault(nets.load("stability39"), Fault(28, t, 34)) for t in (0.05, 0.06))
    assert (held.stable, lost.stable) == (True, False)
    assert held.max_angle_degree == pytest.approx(97.66, abs=0.01)
    assert "UNSTABLE" in repr(lost)
    assert len(held.plot().get_lines()) == 10


@pytest.mark.slow
def test_the_reference_figures_on_162_buses():
    assert (
        0.350
        < metaopt.critical_clearing_time(nets.load("stability162"), Fault(74, line=15), duration_s=2.5)
        < 0.356
    )


@pytest.mark.slow
def test_trajectories_agree_with_tops():
    net, fault = nets.load("stability39"), Fault(28, 0.04, 34)
    ours = metaopt.simulate_fault(net, fault).angles_degree
    theirs = tops_angles_degree(net, fault, step_s=0.002)[::5]
    np.testing.assert_allclose(ours[[*(f"gen {row}" for row in range(9)), "ext_grid 0"]], theirs, atol=0.5)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (Fault(99, 0.1), "bus 99"),
        (Fault(3, 0.1, 99), "line 99"),
        (Fault(3, 6.0), "outside the run"),
        (Fault(15, 0.1, 21), "splits the grid"),
        ((3, 0.1), "must be a metaopt.Fault"),
    ],
)
def test_bad_faults(fault, message):
    net = nets.load("stability39")
    for call in (
        lambda: metaopt.simulate_fault(net, fault),
        lambda: metaopt.dispatch_generation(net, faults=[fault]),
    ):
        with pytest.raises(metaopt.MetaoptError, match=message):
            call()


def test_bad_machine_data():
    with pytest.raises(metaopt.MetaoptError, match="clearing_time_s must be"):
        Fault(1, -0.1)
    net = nets.load("stability39")
    net.gen.loc[[2, 5], "h_s"] = np.nan, 0.0
    with pytest.raises(metaopt.MetaoptError, match="gen has no positive h_s in row 2, 5"):
        metaopt.simulate_fault(net, Fault(3, 0.1))
    with pytest.raises(metaopt.MetaoptError, match="xds_pu must be"):
        metaopt.set_machine(net, "gen", [2, 5], h_s=4, xds_pu=[0.1, 0])
    assert np.isnan(net.gen.h_s[2])
    with pytest.raises(metaopt.MetaoptError, match="no machine that can swing"):
        metaopt.simulate_fault(solved(nets.ring()), Fault(3, 0.1))

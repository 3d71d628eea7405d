"""Which switches move on real switch tables, and which stay."""

import pandapower as pp
import pytest

import pandapower_metaopt as metaopt

from .. import nets
from ..checks import assert_true_result, is_radial_and_supplied, loops


def moved(result):
    return set(result.changes[["element_type", "element_index"]].itertuples(index=False, name=None))


def two_transformer_station():
    """All load hangs on one transformer; closing the coupler and opening the ring would share it."""
    net = pp.create_empty_network()
    upper, (left, right, middle) = pp.create_bus(net, 110.0), pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, upper)
    for bus in (left, right):
        trafo = pp.create_transformer(net, upper, bus, "25 MVA 110/20 kV")
        pp.create_switch(net, bus, trafo, "t")
    coupler = pp.create_switch(net, left, right, "b", closed=False)
    for bus in (left, right):
        pp.create_switch(net, bus, nets.add_line(net, bus, middle), "l", closed=bus == left)
    pp.create_load(net, middle, 0.5)
    return net, coupler


def test_couplers_and_transformer_switches_stay_unless_named():
    net, coupler = two_transformer_station()
    assert metaopt.Problem(net, [metaopt.controls.Switches()]).dimension == 1
    assert "couplers" in str(metaopt.reconfigure(net))
    assert metaopt.Problem(net, [metaopt.controls.Switches(switches="all")]).dimension == 2
    net.switch["controllable"] = None
    net.switch.loc[coupler, "controllable"] = True
    assert metaopt.Problem(net, [metaopt.controls.Switches()]).dimension == 2


def test_a_feeder_breaker_in_a_supplying_station_moves():
    net = nets.ring(opened=())
    bay = pp.create_bus(net, 20.0)
    net.line.loc[4, "to_bus"] = bay
    breaker = pp.create_switch(net, 0, bay, "b", closed=False)
    assert moved(metaopt.reconfigure(net)) == {("switch", breaker), ("switch", 2)}


def test_controllable_false_holds_a_switch():
    net = nets.ring()
    assert moved(metaopt.reconfigure(net)) == {("switch", 0), ("switch", 2)}
    net.switch["controllable"] = net.switch.index != 2
    assert ("switch", 2) not in moved(metaopt.reconfigure(net))
    assert ("switch", 2) in moved(metaopt.reconfigure(net, switches=[0, 2]))


def test_a_meshed_level_that_feeds_a_lower_one_keeps_its_state():
    net = nets.load("example_multivoltage")
    result = metaopt.reconfigure(net)
    assert set(net.bus.vn_kv[net.switch.bus[result.changes.element_index]]) == {10.0}
    assert "meshed level" in str(result)


def test_a_meshed_start_comes_out_radial():
    net = nets.load("case33bw")
    net.line.in_service = True
    result = metaopt.reconfigure(net, algo="okh", seed=0)
    assert is_radial_and_supplied(result.net)
    assert result.before.loss_mw < result.after.loss_mw == pytest.approx(0.139551, abs=1e-6)


def test_parallel_ties():
    net = nets.ring()
    stronger = nets.add_line(net, 0, 1, r_ohm_per_km=0.1)
    switch = pp.create_switch(net, 0, stronger, "l", closed=False)
    result = metaopt.reconfigure(net)
    assert loops(result.net) == 0
    assert result.net.switch.closed[[0, switch]].tolist() == [False, True]


def test_a_line_out_of_service_stays_out_unless_named():
    net = nets.ring(opened=())
    net.line.loc[0, "in_service"] = False
    result = metaopt.reconfigure(net)
    assert result.changes.empty
    assert "Nothing to switch" in str(result)
    assert moved(metaopt.reconfigure(net, lines=[0])) == {("line", 0), ("switch", 2)}


def test_a_line_open_at_both_ends_closes_at_both():
    net = nets.ring()
    second = pp.create_switch(net, 1, 0, "l", closed=False)
    assert moved(metaopt.reconfigure(net)) == {("switch", 0), ("switch", second), ("switch", 2)}


def test_a_dark_bus_is_reported_and_left_alone():
    net = nets.ring()
    dark, unused = pp.create_bus(net, 20.0), pp.create_bus(net, 20.0, in_service=False)
    pp.create_load(net, dark, 1.0)
    pp.create_switch(net, 1, nets.add_line(net, 1, dark), "l", closed=False)
    nets.add_line(net, 2, unused)
    result = metaopt.reconfigure(net, objective=lambda state: 1 - state.vm_pu.min(axis=1))
    assert (result.dark_buses, result.engine) == ([dark], "compiled")
    assert f"bus {dark}" in str(result)
    assert_true_result(net, result)


@pytest.mark.parametrize("algo", ["auto", "okh", "kh"])
def test_no_switch_moves_for_no_gain(algo):
    net = nets.ring((1.0, 0.0, 0.0, 0.0, 1.0), opened=(3,), c_nf_per_km=0.0)
    for seed in range(3):
        assert metaopt.reconfigure(net, algo=algo, seed=seed, max_evaluations=300).changes.empty


def test_only_the_loop_with_a_gain_moves():
    net = nets.ring(c_nf_per_km=0.0)
    idle = pp.create_buses(net, 3, 20.0)
    for a, b in zip([0, *idle], [*idle, 0], strict=True):
        pp.create_switch(net, a, nets.add_line(net, a, b, c_nf_per_km=0.0), "l", closed=b != 0)
    for seed in range(4):
        assert moved(metaopt.reconfigure(net, algo="okh", seed=seed)) == {("switch", 0), ("switch", 2)}


def test_a_net_without_loss_is_left_alone():
    assert metaopt.reconfigure(nets.ring(r_ohm_per_km=0.0)).changes.empty


def test_a_step_up_transformer_does_not_freeze_a_meshed_level():
    net = nets.ring(opened=())
    plant = pp.create_bus(net, 0.4)
    pp.create_transformer(net, 2, plant, "0.63 MVA 20/0.4 kV")
    pp.create_sgen(net, plant, 0.3)
    assert loops(metaopt.reconfigure(net).net) == 0


@pytest.mark.parametrize("engine", ["compiled", "pandapower"])
def test_a_candidate_that_pandapower_refuses_ranks_last(engine):
    net = nets.ring()
    plant = pp.create_bus(net, 20.0)
    pp.create_switches(net, [0, 3], [plant, plant], "b", closed=[False, True])
    pp.create_gen(net, plant, 1.0, vm_pu=1.001)
    assert_true_result(net, metaopt.reconfigure(net, switches="all", engine=engine))

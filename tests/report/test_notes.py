"""What a result must say where a study leaves something alone, or reads the net in its own way."""

import pandapower as pp
import pandapower.control
import pytest

import pandapower_metaopt as metaopt

from .. import nets


def weak_ring():
    """As given, bus 1 is at about 0.83 pu."""
    return nets.ring(r_ohm_per_km=5.5)


def test_a_limit_on_one_bus_does_not_lift_those_of_the_others():
    net = weak_ring()
    nets.add_line(net, 0, pp.create_bus(net, 20.0, min_vm_pu=0.95, max_vm_pu=1.05))
    assert net.bus.min_vm_pu[1] == 0, "pandapower's filler"
    assert set(metaopt.optimize(net, []).violations.limit) == {0.9}


def test_limits_lifted_on_all_buses_stay_lifted():
    net = weak_ring()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.0, 2.0
    result = metaopt.optimize(net, [])
    assert result.after.min_vm_pu < 0.9
    assert result.feasible


@pytest.mark.parametrize(("in_ka", "is_broken"), [(0.001, True), (0.63, False)])
def test_a_switch_above_its_rating_where_none_moves(in_ka, is_broken):
    net = nets.ring()
    net.switch.loc[1, "in_ka"] = in_ka
    result = metaopt.optimize(net, [])
    assert result.feasible is not is_broken
    assert ("switch 1 at 0.03021 kA, against a limit of 0.00100 kA" in str(result)) is is_broken


@pytest.mark.parametrize(("p_c_mw", "is_told"), [(0.2, True), (0.1, False)])
def test_unbalanced_load(p_c_mw, is_told):
    net = nets.ring()
    pp.create_asymmetric_load(net, 2, 0.1, 0.1, p_c_mw)
    assert ("one phase may break" in str(metaopt.reconfigure(net))) is is_told


def test_a_tie_that_is_the_only_movable_switch():
    assert "Nothing to switch" in str(metaopt.reconfigure(nets.ring(), switches=[0]))


def test_controllers_that_ran():
    net = nets.random_net(0)
    pp.control.DiscreteTapControl(net, net.trafo.index[0], 0.98, 1.04)
    assert "run_control=True" in str(metaopt.optimize(net, [], engine="pandapower"))


def test_a_source_without_a_cost():
    net = nets.load("case9")
    assert metaopt.dispatch_generation(net, seed=0).notes == []
    net.poly_cost = net.poly_cost[net.poly_cost.et != "ext_grid"]
    told = str(metaopt.dispatch_generation(net, seed=0))
    assert "free from ext_grid 0." in told


@pytest.mark.parametrize(("value", "message"), [(95, "at most 2"), ([0.9] * 5, r"net\.bus\.min_vm_pu")])
def test_a_voltage_limit_in_percent_or_by_bus(value, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.reconfigure(nets.ring(), min_vm_pu=value)

"""Ideal switches that may open are stiff branches on the kernels, where pandapower fuses their buses."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.engine.base import Variation
from pandapower_metaopt.engine.compiled import CompiledEngine
from pandapower_metaopt.engine.switch_currents import solved_switch_currents_ka

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


class OpensOneSwitch(Variation):
    """A setting is the switch that opens, or -1."""

    def changes(self, setting):
        raise NotImplementedError

    def prepare(self, net):
        net.switch["closed"] = True
        return net.switch.index.tolist()

    def editor(self, snapshot):
        branch = np.append(snapshot.branches["switch"][:, 0], -1)
        return lambda settings, edits: edits.replace_branches(
            branch[settings], np.zeros((len(settings), 1, 4), dtype=complex)
        )


def on_the_kernels(net, opened):
    pp.runpp(net, numba=False)
    bounds = {"vm_pu": (np.zeros(len(net.bus)), np.full(len(net.bus), 2.0), 1.0)}
    for table in ("line", "trafo", "trafo3w"):
        bounds[f"{table}_loading_percent"] = (0.0, np.full(len(net[table]), 100.0), 1.0)
    return CompiledEngine(net, net, OpensOneSwitch(), bounds).solve(np.array(opened)[:, None])


def assert_as_in_pandapower(net, opened, tolerance_mva=1e-4):
    batch = on_the_kernels(net, opened)
    for row, switch in enumerate(opened):
        expected = copy.deepcopy(net)
        expected.switch["closed"] = expected.switch.index != switch
        pp.runpp(expected, numba=False)
        np.testing.assert_allclose(batch.read("vm_pu")[row], expected.res_bus.vm_pu, atol=1e-7)
        np.testing.assert_allclose(batch.read("line_p_from_mw")[row], expected.res_line.p_from_mw, atol=1e-4)
        np.testing.assert_allclose(
            batch.read("switch_i_ka")[row], solved_switch_currents_ka(expected), atol=1e-5
        )
        for table in ("gen", "ext_grid"):
            for column in ("p_mw", "q_mvar"):
                ours = batch.read(f"{table}_{column}")[row]
                np.testing.assert_allclose(ours, expected[f"res_{table}"][column], atol=tolerance_mva)


def coupled_busbars(machines):
    """Buses 1 and 3 are coupled through bus 2, and each has a cable to bus 0."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20)
    pp.create_lines(net, [0, 0], [1, 3], [4, 7], CABLE)
    pp.create_switches(net, [1, 2], [2, 3], "b")
    pp.create_loads(net, [0, 1, 2, 3], [2.0, 1.0, 0.5, 0.2], 0.3)
    for bus, machine in zip((1, 3), machines, strict=True):
        if machine == "ext_grid":
            pp.create_ext_grid(net, bus, 1.02)
        else:
            pp.create_gen(net, bus, 0.4 * bus, 1.02, min_q_mvar=-0.2 * bus, max_q_mvar=0.5)
    if "ext_grid" not in machines:
        pp.create_ext_grid(net, 0, 1.02)
    return net


PAIRS = [("gen", "gen"), ("ext_grid", "ext_grid"), ("ext_grid", "gen")]


@pytest.mark.parametrize("enforce_q_lims", [False, True])
@pytest.mark.parametrize("machines", PAIRS)
def test_coupled_machines_share_as_in_pandapower(machines, enforce_q_lims):
    net = coupled_busbars(machines)
    pp.set_user_pf_options(net, enforce_q_lims=enforce_q_lims)
    assert_as_in_pandapower(net, [-1, 0, 1])


@pytest.mark.parametrize("machines", PAIRS)
def test_the_outages_beside_coupled_machines_are_checked_on_the_kernels(machines):
    net = coupled_busbars(machines)
    ours, theirs = (metaopt.check_outages(net, engine=each).table for each in ("compiled", "pandapower"))
    np.testing.assert_allclose(ours.max_loading_percent, theirs.max_loading_percent, atol=1e-3)


def test_one_of_two_coupled_generators_fails_and_the_other_holds_the_voltage():
    net = coupled_busbars(("gen", "gen"))
    ours, theirs = (
        metaopt.check_outages(net, {"gen": [0, 1]}, engine=each) for each in ("compiled", "pandapower")
    )
    np.testing.assert_allclose(ours.table.max_loading_percent, theirs.table.max_loading_percent, atol=1e-3)
    assert not any("other voltages" in note for note in ours.notes)


@pytest.mark.parametrize("machines", PAIRS)
def test_a_coupler_between_different_setpoints_has_no_solution(machines):
    net = coupled_busbars(machines)
    net[machines[0]].loc[0, "vm_pu"], net.switch.loc[0, "closed"] = 1.021, False
    assert np.isnan(on_the_kernels(net, [-1, 0]).read("loss_mw")).tolist() == [True, False]


def test_bay_breakers_beside_the_source_leave_its_power_right():
    """The last digit of the voltage behind each breaker is worth about 10 W."""
    net = pp.create_empty_network()
    source, far = pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, source, vm_pu=1.068)
    pp.create_load(net, far, 90, 30)
    for bay in pp.create_buses(net, 30, 110):
        pp.create_switch(net, source, bay, "b", type="CB")
        pp.create_line_from_parameters(net, bay, far, 2.0, 0.12, 0.11, 0, 0.3)
    assert_as_in_pandapower(net, [-1, 0], tolerance_mva=5e-4)

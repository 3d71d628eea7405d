"""After an outage the kernels give pandapower's solution, and never one past the nose of the curve."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.controls import Generators
from pandapower_metaopt.engine.edits.edit_list import EditList
from pandapower_metaopt.engine.power_flow import Kernels
from pandapower_metaopt.engine.snapshot import take_snapshot

from .test_kernels import assert_matches_pandapower


def kernels_of(net):
    pp.runpp(net, numba=False)
    bounds = {"vm_pu": (np.zeros(len(net.bus)), np.full(len(net.bus), 2.0), 1.0)}
    for table in ("line", "trafo", "trafo3w"):
        bounds[f"{table}_loading_percent"] = (0.0, np.full(len(net[table]), 100.0), 1.0)
    return Kernels(take_snapshot(copy.deepcopy(net)), bounds)


def vm_pu_of(kernels, edits):
    solved = kernels.solve(edits.arrays(), kernels.snapshot.demand, {"voltage"})
    return np.abs(solved.voltage[:, kernels.snapshot.bus_node]) + 0 * solved.loss[:, None]


def test_the_outages_of_a_long_ring_agree_with_runpp():
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 132)
    pp.create_ext_grid(net, 0, vm_pu=1.03)
    for start, end, km in (0, 1, 140), (2, 3, 60), (3, 4, 30), (4, 5, 100), (5, 0, 110):
        pp.create_line_from_parameters(net, start, end, km, 0.1, 0.4, 9, 1.0)
    pp.create_loads(net, [1, 2, 3, 4, 5], [60, 70, 70, 40, 70])
    pp.create_gen(net, 4, 90, 1.03)
    towers = [1, *pp.create_buses(net, 11, 132), 2]
    sections = pp.create_lines_from_parameters(net, towers[:-1], towers[1:], 12.5, 0.1, 0.4, 0, 1.0)
    table, expected = metaopt.check_outages(net, sections, engine="compiled").table, []
    for section in sections:
        net.line["in_service"] = net.line.index != section
        pp.runpp(net, numba=False)
        expected.append(net.res_bus.vm_pu.min())
    assert table.min_vm_pu.tolist() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("feeders", [1, 2])
def test_a_start_on_the_lower_branch_ends_on_the_upper_one(feeders):
    """0.4 pu behind 1 pu of reactance: V⁴ − V² + 0.16 = 0. With two, the determinant is positive."""
    net = pp.create_empty_network()
    source, plant, *ends = pp.create_buses(net, 2 + feeders, 10)
    pp.create_ext_grid(net, source)
    pp.create_gen(net, plant, 0.0)
    for bus in (plant, *ends):
        pp.create_line_from_parameters(net, source, bus, 1, 0, 100, 0, 1)
    pp.create_loads(net, ends, 0.4)
    kernels, edits = kernels_of(net), EditList(1)
    start = kernels.snapshot.network.voltage.copy()
    start[kernels.snapshot.nodes_of(ends)] = 0.2 - 0.4j
    edits.start_from(start[None])
    assert vm_pu_of(kernels, edits)[0, ends] == pytest.approx(0.8**0.5)


@pytest.mark.parametrize(
    ("name", "branch"), [("iceland", 1), ("case39", 45), ("case145", 381), ("case300", 170), ("case300", 388)]
)
def test_hard_outages_agree_with_runpp(name, branch):
    """One start diverges or ends low; in case145, a negative reactance is left to give a negative pivot."""
    net = getattr(pn, name)()
    kernels, edits = kernels_of(net), EditList(1)
    edits.replace_branches(np.array([[branch]]), np.zeros((1, 1, 4), dtype=complex))
    for table in ("line", "trafo"):
        net[table].loc[kernels.snapshot.branches[table][:, 0] == branch, "in_service"] = False
    pp.runpp(net, numba=False)
    is_unsupplied = np.zeros((1, kernels.snapshot.pattern.nodes), dtype=bool)
    is_unsupplied[0, kernels.snapshot.bus_node] = net.res_bus.vm_pu.isna()
    edits.mark_unsupplied(is_unsupplied)
    assert vm_pu_of(kernels, edits)[0] == pytest.approx(net.res_bus.vm_pu.fillna(0).to_numpy(), abs=1e-6)


def test_a_generator_behind_a_series_capacitor_is_not_taken_for_a_low_solution():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 100, 0.05, 0.4, 0, 1)
    pp.create_line_from_parameters(net, 1, 2, 1, 0, -10, 0, 1)
    pp.create_load(net, 1, 30, 5)
    pp.create_gen(net, 2, 20, min_p_mw=0, max_p_mw=50, controllable=True)
    assert_matches_pandapower(net, [Generators()])

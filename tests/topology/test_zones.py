"""A fault is isolated at real switches."""

import copy

import pandapower as pp
import pytest

import pandapower_metaopt as metaopt

from .. import nets, zones
from ..checks import solved

LIFTED = {"min_vm_pu": 0, "max_vm_pu": 2, "max_loading_percent": 1e6}


def row_of_buses(count=6, load_mw=1.0, switches=()):
    """A source at each end. A switch is its bus, its line, and whether it is closed."""
    net = pp.create_empty_network()
    pp.create_buses(net, count, 20.0, name=[f"Bus {at}" for at in range(count)])
    for bus, name in ((0, "North"), (count - 1, "South")):
        pp.create_ext_grid(net, bus, name=name)
    for bus in range(count - 1):
        nets.add_line(net, bus, bus + 1, name=f"Cable {bus}")
    pp.create_loads(net, range(1, count - 1), load_mw)
    for bus, line, closed in switches:
        pp.create_switch(net, bus, line, "l", closed=closed)
    return net


FEW = [(0, 0, True), (3, 2, True), (4, 4, False)]


def assert_isolated_throughout(net, result, element):
    net, plan = copy.deepcopy(net), result.switching_plan()
    net.ext_grid = result.net.ext_grid
    assert plan.isolates.is_monotonic_decreasing
    assert (~plan.isolates).sum() == result.after.operations
    for step in plan.itertuples():
        net.switch.at[step.element_index, "closed"] = step.action == "close"
        assert step.Index < plan.isolates.sum() or zones.is_cut_off(net, element)
    assert zones.is_cut_off(result.net, element)


@pytest.mark.parametrize(
    "outages", [[1], "Cable 1", ("line", "Cable 0"), {"bus": "Bus 2"}, ["Cable 0", "Bus 1"]]
)
def test_the_zone_is_opened_first_and_stays_dark(outages):
    net = row_of_buses(switches=FEW)
    result = metaopt.reconfigure(net, outages=outages)
    assert result.switching_plan()[["action", "isolates"]].to_numpy().tolist() == [["open", True]] * 2 + [
        ["close", False]
    ]
    assert (result.after.unsupplied_mw, result.after.operations) == (2.0, 1)
    assert_isolated_throughout(net, result, ("line", 1))
    assert "isolate  switch 0" in str(result)
    assert "The outage of " in result.to_html()


def test_a_named_line_isolates_itself():
    result = metaopt.reconfigure(row_of_buses(switches=FEW), outages=[1], lines=[1])
    assert (result.after.unsupplied_mw, result.net.switch.closed.all()) == (0, True)


def test_a_bus_of_a_net_without_switches_is_isolated_by_its_lines():
    result = metaopt.reconfigure(nets.load("case33bw"), outages={"bus": 9})
    assert result.switching_plan().query("isolates").element_index.tolist() == [8, 9]
    assert (result.after.unsupplied_mw, result.after.operations) == (pytest.approx(0.06), 1)


def test_a_lost_infeed_is_made_up_for():
    result = metaopt.reconfigure(row_of_buses(switches=FEW), outages="North")
    assert (result.after.unsupplied_mw, result.after.operations) == (0, 1)
    assert solved(result.net).res_ext_grid.p_mw[1] > 4


@pytest.mark.parametrize("how", ["in_service", "closed"])
def test_a_branch_that_is_already_out_is_restored_all_the_same(how):
    net = row_of_buses(switches=[(1, 1, how != "closed"), (2, 1, True), (4, 4, False)])
    net.line.loc[1, "in_service"] = how != "in_service"
    result = metaopt.reconfigure(net, outages=[1])
    assert (result.before.unsupplied_mw, result.after.unsupplied_mw, result.dark_buses) == (3, 0, [])


@pytest.mark.parametrize(("sources", "dark_mw"), [(2, 2.0), (1, 4.0)])
def test_a_fault_that_no_switch_parts_from_the_source_is_a_result(sources, dark_mw):
    net = row_of_buses(switches=FEW[1:])
    net.ext_grid = net.ext_grid.iloc[:sources]
    result = metaopt.reconfigure(net, outages=[1])
    assert "No switch parts the fault from the source ext_grid 0" in str(result)
    assert result.after.unsupplied_mw == dark_mw
    assert_isolated_throughout(net, result, ("line", 1))
    assert "MW stays without supply" in result.to_html()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow_after(1)
def test_restorations_on_nets_with_few_switches_agree_with_enumeration(seed):
    net = zones.sparse_net(seed)
    for line, most in ((0, None), (2 + seed % 5, None), (1, 2)):
        result = metaopt.reconfigure(net, outages=[line], max_operations=most)
        assert result.feasible
        assert zones.is_cut_off(result.net, ("line", line))
        expected = zones.best_restoration(net, line, 99 if most is None else most)
        assert (result.after.unsupplied_mw, result.after.operations) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "faults", "dark_mw"), [("cineldi", 111, 67.452), ("mv_oberrhein", 50, 18.738)]
)
@pytest.mark.slow
def test_every_line_fault_of_a_real_grid(name, faults, dark_mw, sample):
    net = nets.load(name)
    lines = sample(net.line.index, 25)
    for line in lines:
        assert_isolated_throughout(net, metaopt.reconfigure(net, outages=[line]), ("line", line))
    if len(lines) == len(net.line):
        net.ext_grid["max_p_mw"] = None
        dark = [metaopt.reconfigure(net, outages=[line], **LIFTED).after.unsupplied_mw for line in lines]
        assert (sum(each > 0 for each in dark), sum(dark)) == (faults, pytest.approx(dark_mw, abs=1e-3))


@pytest.mark.parametrize(
    ("outages", "message"),
    [
        ("cable 11", "Did you mean 'Cable 1'"),
        ({"trafo": ["Cable 1"]}, "no trafo has that name"),
        (["Twin"], "name of line 4, bus 0"),
        ({"ward": [1]}, "Unknown table"),
    ],
)
def test_bad_names(outages, message):
    net = row_of_buses(switches=FEW)
    net.line.loc[4, "name"] = net.bus.loc[0, "name"] = "Twin"
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.reconfigure(net, outages=outages)

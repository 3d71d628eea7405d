"""Restorations from the states in which an operator meets a fault."""

import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt

from ... import nets


def grid(lines, sources, loads_mw, types=("LBS", "LBS")):
    """A line is its two buses and the switches at them: ``c`` closed, ``o`` open, ``-`` none."""
    net = pp.create_empty_network()
    pp.create_buses(net, 1 + max(max(a, b) for a, b, _ in lines), 20.0)
    for bus in sources:
        pp.create_ext_grid(net, bus)
    pp.create_loads(net, list(loads_mw), list(loads_mw.values()))
    for *buses, switches in lines:
        line = nets.add_line(net, *buses, c_nf_per_km=0.0)
        for bus, state, kind in zip(buses, switches, types, strict=True):
            if state != "-":
                pp.create_switch(net, bus, line, "l", closed=state == "c", type=kind)
    return net


def row(switches, **options):
    """Between two sources, with 1 MW at each bus."""
    lines = [(bus, bus + 1, each) for bus, each in enumerate(switches)]
    return grid(lines, [0, len(lines)], dict.fromkeys(range(1, len(lines)), 1.0), **options)


@pytest.mark.parametrize(("opened", "is_out"), [([], False), ([0], False), ([0, 1], True)])
def test_a_fault_is_restored_however_far_it_has_been_isolated(opened, is_out):
    net = row(["c-", "--", "-c", "--", "o-"])
    net.switch.loc[opened, "closed"], net.line.loc[1, "in_service"] = False, not is_out
    result = metaopt.reconfigure(net, outages=[1])
    assert (result.dark_buses, result.after.unsupplied_mw, result.after.operations) == ([1, 2], 2, 1)


def test_a_breaker_that_has_tripped_further_up_closes_again():
    net = row(["o-", "cc", "cc", "cc", "co"], types=("CB", "LBS"))
    result = metaopt.reconfigure(net, outages=[2])
    assert (result.before.unsupplied_mw, result.dark_buses, result.after.operations) == (4, [], 2)


def test_a_failed_tie_was_never_closed():
    lines = [(0, 1, "cc"), (1, 2, "co"), (0, 2, "oo"), (1, 3, "co"), (3, 4, "cc")]
    net = grid(lines, [0, 4], {1: 0.5, 2: 3.0, 3: 0.5})
    net.ext_grid.loc[1, "va_degree"], net.line.loc[0, "max_i_ka"] = 30.0, 0.05
    result = metaopt.reconfigure(net, outages=[2, 3])
    assert (result.feasible, result.dark_buses) == (True, [2])


def test_an_earlier_fault_stays_dead():
    net = grid([(0, 1, "cc"), (1, 2, "co"), (2, 3, "cc"), (2, 4, "--")], [0, 3], {1: 1, 2: 1, 4: 1})
    metaopt.reconfigure(net, outages=[3]).apply(net)
    result = metaopt.reconfigure(net, outages=[0])
    assert result.dark_buses == [1, 2, 4]
    assert "Line 3 is out of service" in str(result)


def test_without_time_the_fault_is_isolated():
    result = metaopt.reconfigure(row(["cc", "cc", "co"]), outages=[0], time_limit_s=1e-6)
    assert (result.dark_buses, result.proven_optimal) == ([1, 2], False)


def test_overloads_elsewhere_do_not_let_one_double():
    net = row(["cc", "cc", "co", "cc", "cc"])
    net.line.loc[4, "max_i_ka"] = 0.0572
    for bus in pp.create_buses(net, 4, 20.0):
        nets.add_line(net, 0, bus, max_i_ka=0.02)
        pp.create_load(net, bus, 1.0)
    assert metaopt.reconfigure(net, outages=[0]).dark_buses == [1, 2]


def test_profiles_tell_what_a_customer_draws():
    net = grid([(0, 1, "cc"), (1, 2, "cc"), (1, 3, "cc"), (1, 4, "co")], [0, 4], {2: 0.0, 3: 1.1})
    net.ext_grid["max_p_mw"] = [100, 3.05]
    profiles = {("load", "p_mw"): pd.DataFrame({0: [3.0, 2.9], 1: [0.1, 0.3]})}
    result = metaopt.reconfigure(net, outages=[0], profiles=profiles)
    assert result.dark_buses == [3]
    assert (result.before.unsupplied_mw, result.after.unsupplied_mw) == pytest.approx((3.2, 0.3))


def test_a_generator_that_stays_dark_is_in_the_headline():
    net = grid([(0, 1, "cc"), (0, 2, "cc")], [0], {1: 1.0})
    pp.create_sgen(net, 2, 3.0)
    assert "bus 2 stays without" in str(metaopt.reconfigure(net, outages=[1])).splitlines()[0]


@pytest.mark.parametrize("types", [("CB", "DS"), ("DS", "CB")])
@pytest.mark.parametrize("is_node_breaker", [False, True])
def test_a_disconnector_closes_before_its_breaker(types, is_node_breaker):
    net = row(["cc", "cc", "--" if is_node_breaker else "oo"], types=types)
    if is_node_breaker:
        net.line.loc[2, "to_bus"], middle = pp.create_bus(net, 20.0), pp.create_bus(net, 20.0)
        for bus, kind in zip((4, 3), types, strict=True):
            pp.create_switch(net, middle, bus, "b", closed=False, type=kind)
    plan = metaopt.reconfigure(net, outages=[0]).switching_plan().query("action == 'close'")
    assert net.switch.type[plan.element_index].tolist() == ["DS", "CB"]


def test_a_second_open_switch_at_the_faults_boundary_keeps_the_kernels():
    lines = [(0, 1, "c-"), (1, 2, "cc"), (0, 3, "cc"), (1, 3, "o-"), (2, 3, "co")]
    net = grid(lines, [0], {1: 1, 2: 1, 3: 1})
    pp.create_switch(net, 1, 3, "l", closed=False)
    assert metaopt.reconfigure(net, outages=[0], engine="compiled").dark_buses == [1]

"""Breakers break current, and disconnectors and fuses should not have to."""

import pandapower as pp
import pytest

import pandapower_metaopt as metaopt

from .. import nets
from .test_zones import row_of_buses


def typed_row(kinds):
    net = row_of_buses()
    for line in range(5):
        for at, (bus, kind) in enumerate(zip((line, line + 1), kinds, strict=True)):
            pp.create_switch(net, bus, line, "l", type=kind, closed=(line, at) != (4, 0))
    return net


@pytest.mark.parametrize("algo", ["auto", "okh"])
@pytest.mark.parametrize("kinds", [("DS", "CB"), ("CB", "DS"), ("fuse", "LBS"), ("LS", "ds")])
@pytest.mark.slow_after(3)
def test_the_switch_that_breaks_load_opens_the_loop(kinds, algo):
    net = typed_row(kinds)
    plan = metaopt.reconfigure(net, algo=algo, seed=0).switching_plan()
    assert net.switch.type[plan.element_index[plan.action == "open"]].isin(["CB", "LBS", "LS"]).tolist() == [
        True
    ]
    assert not plan.warning.any()


def test_a_disconnector_that_must_break_current_is_named_and_a_dead_one_is_not():
    net = typed_row(("DS", "DS"))
    result = metaopt.reconfigure(net)
    closing, opening = result.switching_plan().warning
    assert (closing, "disconnector must break" in opening) == ("", True)
    net.ext_grid["max_p_mw"] = [None, 2.5]
    plan = metaopt.reconfigure(net, outages=[0]).switching_plan()
    assert (plan.action.tolist(), plan.warning.any()) == (["open"] * 3 + ["close"], False)


def node_breaker_ring(kinds):
    """Five lines, each followed by a load and some bus-bus switches in series. The last of all is open."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, here := pp.create_bus(net, 20.0))
    for at in range(5):
        pp.create_load(net, here, 0.4 * bool(at))
        nets.add_line(net, here, here := pp.create_bus(net, 20.0))
        pp.create_load(net, here, 0.5)
        for place, kind in enumerate(kinds, start=1):
            is_last = (at, place) == (4, len(kinds))
            pp.create_switch(
                net,
                here,
                here := 0 if is_last else pp.create_bus(net, 20.0),
                "b",
                type=kind,
                closed=not is_last,
            )
    return net


@pytest.mark.parametrize("kinds", [("CB",), ("DS", "CB", "DS")])
@pytest.mark.parametrize("outages", [None, [1]])
def test_a_node_breaker_net_is_switched_at_its_switches(kinds, outages):
    net = node_breaker_ring(kinds)
    result = metaopt.reconfigure(net, outages=outages)
    plan = result.switching_plan()
    assert set(plan.element_type) == {"switch"}
    assert set(net.switch.type[plan.element_index[(plan.action == "open") & ~plan.isolates]]) <= {"CB"}
    assert result.after.get("unsupplied_mw", 0.9) == pytest.approx(0.9)


def test_tie_lines_out_of_service_still_move_behind_a_stations_breaker():
    net = nets.load("case33bw")
    net.ext_grid["bus"] = upstream = pp.create_bus(net, 12.66)
    pp.create_switch(net, upstream, 0, "b", type="CB")
    assert metaopt.reconfigure(net).after.loss_mw == pytest.approx(0.139551, abs=1e-6)

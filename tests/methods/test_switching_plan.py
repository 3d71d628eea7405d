"""The order of operations, replayed step by step on pandapower."""

import copy

import pandapower as pp
import pytest
from pandapower.topology import unsupplied_buses

import pandapower_metaopt as metaopt
from pandapower_metaopt.elements.changes import Change
from pandapower_metaopt.methods.switching_plan.plan import switching_plan
from pandapower_metaopt.problem.limits.grid import loading_limits
from pandapower_metaopt.report.results.plan_tables import action_of

from .. import nets
from ..checks import loops, loss_mw, solved


def replayed(net, result):
    """Yield each row of the plan with the net after it."""
    net = copy.deepcopy(net)
    for row in result.switching_plan().itertuples():
        column = "closed" if row.element_type == "switch" else "in_service"
        assert net[row.element_type].at[row.element_index, column] != (row.action == "close")
        net[row.element_type].at[row.element_index, column] = row.action == "close"
        yield row, (state := solved(net))
        assert row.loss_mw == pytest.approx(loss_mw(state), abs=1e-6)
        assert row.min_vm_pu == pytest.approx(state.res_bus.vm_pu.min(), abs=1e-7)
    assert net.switch.closed.equals(result.net.switch.closed)
    assert net.line.in_service.equals(result.net.line.in_service)


@pytest.mark.parametrize("name", ["case33bw", "mv_oberrhein", "1-MV-rural--0-sw", 0, 1, 2, 3])
@pytest.mark.slow_after(2)
def test_close_then_open_keeps_everyone_supplied(name):
    net = nets.load(name) if isinstance(name, str) else nets.random_net(name, ties=5)
    result, fixed_loops = metaopt.reconfigure(net, seed=0), loops(net)
    assert len(result.switching_plan()) == len(result.changes) > 0
    for row, state in replayed(net, result):
        assert row.action == ("close" if row.Index % 2 else "open")
        assert not unsupplied_buses(state)
        assert loops(state) == fixed_loops + row.Index % 2


def test_a_meshed_start_only_opens():
    net = nets.ring(opened=())
    assert [row.action for row, _ in replayed(net, metaopt.reconfigure(net))] == ["open"]


def test_no_change_is_an_empty_plan():
    plan = metaopt.reconfigure(nets.ring(opened=(2,))).switching_plan()
    assert plan.empty
    assert {"element_type", "element_index", "action"} <= set(plan)


def three_feeders(first, second):
    """Feeder 1 can take on bus 4 only after it has handed bus 5 to feeder 3."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [4, 5], 2.0)
    for bus, km, max_i_ka in ((1, 2.0, 0.07), (2, 20.0, 0.4), (3, 1.0, 0.4)):
        nets.add_line(net, 0, bus, km, max_i_ka=max_i_ka, c_nf_per_km=0.0)
    for ends in (first, second):
        for (a, b), closed in zip(ends, (True, False), strict=True):
            pp.create_switch(net, a, nets.add_line(net, a, b, 0.1), "l", closed=closed)
    return net


@pytest.mark.parametrize("turn", [1, -1])
def test_the_order_avoids_an_overload(turn):
    net = three_feeders(*[((2, 4), (1, 4)), ((1, 5), (3, 5))][::turn])
    result = metaopt.reconfigure(net)
    assert len(result.changes) == 4
    for row, state in replayed(net, result):
        assert row.feasible
        assert state.res_line.loading_percent.max() <= 100


def two_stations(shift_degree=0.0, vm_pu=1.0):
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [110.0, 110.0, 20.0, 20.0, 20.0])
    for bus, km in ((0, 3.0), (1, 0.5)):
        pp.create_ext_grid(net, bus, vm_pu if bus else 1.0)
        pp.create_transformer(net, bus, bus + 2, "63 MVA 110/20 kV")
        pp.create_switch(net, 4, nets.add_line(net, bus + 2, 4, km, max_i_ka=0.1), "l", closed=not bus)
    net.trafo.loc[1, "shift_degree"] += shift_degree
    pp.create_load(net, 4, 2.0)
    return net


def test_a_loop_that_overloads_is_flagged():
    net = two_stations(vm_pu=1.06)
    (closing, loop), (opening, _) = replayed(net, metaopt.reconfigure(net))
    assert loop.res_line.loading_percent.max() == pytest.approx(closing.max_loading_percent)
    assert (closing.feasible, opening.feasible) == (False, True)
    assert "line" in closing.warning


@pytest.mark.parametrize("shift_degree", [10.0, -30.0, 180.0])
def test_a_loop_across_a_phase_shift_opens_first(shift_degree):
    net = two_stations(shift_degree)
    rows = [row for row, state in replayed(net, metaopt.reconfigure(net)) if not loops(state)]
    assert [(row.action, row.feasible) for row in rows] == [("open", False), ("close", False)]
    assert f"phase shift of {abs(shift_degree):.0f}°" in rows[1].warning
    assert "interrupts bus 4" in rows[0].warning


def test_a_restoration_splits_the_dark_part_before_it_closes():
    net = nets.ring(opened=(3,))
    net.line.loc[3, "max_i_ka"] = 0.07
    result = metaopt.reconfigure(net, outages=[0], lines=[0])
    net.line.loc[0, "in_service"] = False
    assert [(row.action, row.element_index, row.feasible) for row, _ in replayed(net, result)] == [
        ("open", 1, True),
        ("close", 3, True),
    ]


@pytest.mark.parametrize("rings", [4, 30])
@pytest.mark.slow_after(1)
def test_an_overload_is_cleared_first(rings):
    net = pp.create_empty_network()
    for load_mw, max_i_ka in [(1.0, 0.4)] * (rings - 1) + [(2.0, 0.16)]:
        buses = pp.create_buses(net, 6, 20.0)
        for bus in buses[[0, -1]]:
            pp.create_ext_grid(net, bus)
        pp.create_loads(net, buses[1:-1], load_mw)
        lines = pp.create_lines_from_parameters(net, buses[:-1], buses[1:], 1.0, 0.2, 0.1, 0.0, max_i_ka)
        pp.create_switches(net, buses[:-1], lines, "l", closed=[True] * 4 + [False])
    result = metaopt.reconfigure(net, seed=0)
    assert result.before.max_loading_percent > 140
    assert result.switching_plan().feasible.tolist() == [True] * 2 * rings


def switching(row, closed):
    return Change("switch", row, "closed", closed)


def isolated_ring():
    """Line 2 has failed, and switches 2 and 5 isolate it. Switch 0 is the feeder's breaker, and 4 the tie."""
    net = nets.ring(opened=(2, 4))
    pp.create_switch(net, 3, 2, "l", closed=False)
    net.line.loc[2, "in_service"] = False
    return net, [switching(2, False), switching(5, False)]


def assert_as_pandapower_has_it(net, steps):
    for step in steps:
        net.switch.at[step.change.row, "closed"] = step.change.value
        assert step.figures.loss_mw == pytest.approx(loss_mw(solved(net)), abs=1e-8)


def test_a_breaker_that_tripped_recloses_after_the_isolation_without_the_tripped_generation():
    net, isolation = isolated_ring()
    pp.create_sgen(net, 4, 2.0)
    tripped = [switching(0, False)], [Change("sgen", 0, "in_service", False)]
    steps = switching_plan(
        net, [*isolation, switching(4, True)], loading_limits(net, None), isolation, *tripped
    )
    assert [(action_of(step), step.change.row, step.clears_fault) for step in steps] == [
        *(("Isolate", 2, True), ("Isolate", 5, True), ("Reclose", 0, True), ("Close", 4, False))
    ]
    net.switch.loc[[0, 2, 5], "closed"], net.sgen["in_service"] = [False, True, True], False
    assert_as_pandapower_has_it(net, steps)


def test_a_breaker_that_the_restoration_opens_does_not_reclose():
    net, isolation = isolated_ring()
    pp.create_switch(net, 1, 4, "b", closed=False)
    changes = [switching(0, False), switching(4, True), switching(6, True)]
    steps = switching_plan(net, changes, loading_limits(net, None), isolation, [switching(0, False)])
    assert [action_of(step) for step in steps] == ["Isolate", "Isolate", "Leave open", "Close", "Close"]
    assert sum(not step.clears_fault for step in steps) == len(changes)
    net.switch.at[0, "closed"] = False
    assert_as_pandapower_has_it(net, steps[1:])
    assert not unsupplied_buses(net)


@pytest.mark.parametrize("exchange", [[], [switching(4, True), switching(3, False)]])
def test_a_tie_may_stay_closed_in_a_loop(exchange):
    net = nets.ring(opened=(4,))
    changes = [switching(pp.create_switch(net, 1, 4, "b", closed=False), True), *exchange]
    steps = switching_plan(net, changes, loading_limits(net, None))
    assert sorted(step.change for step in steps) == sorted(changes)
    for step in steps:
        assert_as_pandapower_has_it(net, [step])
        assert not unsupplied_buses(net)
    assert loops(net) == 1

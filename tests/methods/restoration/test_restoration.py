"""Resupplying load after an outage."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.topology import unsupplied_buses

import pandapower_metaopt as metaopt

from ... import nets
from ...checks import assert_same_tables, loops, loss_mw, solved
from ...enumeration import all_switch_states, case33bw_states


def restored(net, **options):
    """The result, checked against pandapower."""
    untouched, changed = copy.deepcopy(net), copy.deepcopy(net)
    result = metaopt.reconfigure(net, seed=0, **options)
    assert_same_tables(net, untouched)
    result.apply(changed)
    changed = solved(changed)
    assert result.dark_buses == sorted(unsupplied_buses(changed))
    assert result.after.loss_mw == pytest.approx(loss_mw(changed), abs=1e-6)
    lost_mw = solved(net).res_load.p_mw.sum() - changed.res_load.p_mw.sum()
    assert result.after.unsupplied_mw == pytest.approx(lost_mw, abs=1e-9)
    return result


@pytest.mark.parametrize("line", range(37))
@pytest.mark.slow_after(6)
def test_each_outage_of_case33bw_agrees_with_enumeration(line):
    table, is_open = case33bw_states()
    moved = is_open != (np.arange(37) >= 32)
    states = table.assign(operations=moved.sum(axis=1) - moved[:, line])[is_open[:, line]].query(
        "min_vm_pu >= 0.9"
    )
    result = restored(nets.load("case33bw"), outages=[line])
    assert result.feasible
    assert not result.net.line.in_service[line]
    assert bool(result.dark_buses) == states.empty
    if len(states):
        best = states.sort_values(["operations", "loss_mw"]).iloc[0]
        assert (result.after.operations, result.after.loss_mw) == pytest.approx(
            (best.operations, best.loss_mw)
        )


def test_free_operations_give_the_least_loss():
    table, is_open = case33bw_states()
    result = restored(nets.load("case33bw"), outages=4, operation_cost=0)
    assert result.after.loss_mw == pytest.approx(table[is_open[:, 4]].loss_mw.min())


def weak_grid(seed):
    """Two feeders and two ties, on which not everything can be fed from the other side."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    pp.create_buses(net, 8, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, range(1, 8), rng.uniform(0.5, 1.5, 7).round(2))
    nets.add_line(net, 0, 1, max_i_ka=0.2)
    for at, ends in enumerate([(1, 2), (2, 3), (2, 4), (1, 5), (0, 6), (6, 7), (7, 3), (6, 5)]):
        line = nets.add_line(
            net, *ends, max_i_ka=rng.uniform(0.15, 0.2) if at < 6 else rng.uniform(0.04, 0.12)
        )
        if ends != (0, 6):
            pp.create_switch(net, ends[rng.integers(2)], line, "l", closed=at < 6)
    return net


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow_after(1)
def test_partial_supply_agrees_with_all_switch_states(seed):
    net, failed = weak_grid(seed), weak_grid(seed)
    failed.line.loc[0, "in_service"] = False
    states = all_switch_states(failed).query("max_loading_percent <= 100")
    states = states[states.dark.map(lambda dark: dark <= unsupplied_buses(failed))]
    states = states.sort_values(["supplied_mw", "operations", "loss_mw"], ascending=[False, True, True])
    for options in ({}, {"algo": "okh"}, {"max_operations": 2}, {"max_operations": 0}):
        result = restored(net, outages=[0], lines=[0], **options)
        best = states[states.operations <= options.get("max_operations", 99)].iloc[0]
        assert result.feasible
        assert 0 < len(best.dark) == len(result.dark_buses)
        assert (set(result.dark_buses), result.after.operations) == (best.dark, best.operations)
    assert "STAYS WITHOUT SUPPLY" in str(result)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow_after(2)
def test_random_nets_keep_the_supply_that_the_outage_left(seed):
    net = nets.random_net(seed)
    outages = np.random.default_rng(seed).choice(net.line.index, 2, replace=False)
    result = restored(net, outages=outages, lines=outages, max_loading_percent=25 + 15 * seed)
    net.line.loc[outages, "in_service"] = False
    assert set(result.dark_buses) <= unsupplied_buses(net)
    assert (result.engine, loops(result.net)) == ("compiled", 0)


def test_a_failed_transformer_is_replaced_through_the_open_coupler():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0)
    for bus in (1, 2):
        pp.create_transformer(net, 0, bus, "25 MVA 110/20 kV")
        pp.create_load(net, bus, 8.0)
    pp.create_switch(net, 1, 2, "b", closed=False)
    result = restored(net, outages={"trafo": 1})
    assert result.dark_buses == []
    assert result.switching_plan()[["element_type", "action"]].to_numpy().tolist() == [["switch", "close"]]


def test_a_limit_that_is_broken_elsewhere_leaves_no_one_dark():
    net = nets.ring(opened=(2,))
    pp.create_load(net, far := pp.create_bus(net, 20.0), 3.0)
    nets.add_line(net, 0, far, max_i_ka=0.05)
    result = restored(net, outages=[0], lines=[0])
    assert result.dark_buses == []
    assert result.violations.element_index.tolist() == [5]


def test_generators_that_hold_voltages():
    net = nets.ring(opened=(2,))
    pp.create_gen(net, 4, 0.5)
    pp.create_gen(net, 1, 0.1, 0.998)
    assert restored(net, outages=[0], lines=[0], engine="compiled").dark_buses == []
    net.line.loc[2, "max_i_ka"] = 0.045
    assert restored(net, outages=[0], lines=[0], engine="compiled").dark_buses == [1]


def test_a_real_grid():
    result = restored(nets.load("mv_oberrhein"), outages=[162])
    assert result.feasible
    assert result.after.unsupplied_mw < result.before.unsupplied_mw


@pytest.mark.parametrize(
    ("outages", "message"),
    [([99], "line 99"), ({"ward": [1]}, "Unknown table"), ({"trafo": [0]}, "trafo 0"), ("all", "indices")],
)
def test_bad_outages(outages, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.reconfigure(nets.ring(), outages=outages)


def test_only_switching_restores():
    with pytest.raises(metaopt.MetaoptError, match="switching alone"):
        metaopt.place_capacitors(nets.ring(), outages=[1])


@pytest.mark.slow
def test_priced_operations_are_not_squandered_where_load_stays_dark():
    net, outage = nets.load("mv_oberrhein"), {"trafo": [114]}
    free, capped = (
        restored(net, outages=outage, **each) for each in ({"operation_cost": 1}, {"max_operations": 4})
    )
    assert 0 < free.after.unsupplied_mw <= capped.after.unsupplied_mw
    assert free.after.operations <= 12  # two for each of its six loops


def standby_station(closed_ends, loads_mw=4.0, on_duty=1):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0)
    for ends in [(True, True)] * on_duty + [closed_ends]:
        trafo = pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
        pp.create_switches(net, [0, 1], [trafo] * 2, "t", closed=list(ends))
    pp.create_switch(net, 1, nets.add_line(net, 1, 2, max_i_ka=2.0), "l")
    pp.create_load(net, 2, loads_mw)
    return net


@pytest.mark.parametrize("closed_ends", [(True, False), (False, False)])
@pytest.mark.parametrize(("load_mw", "on_duty"), [(4.0, 1), (35.0, 2)])
@pytest.mark.slow_after(2)
def test_a_standby_transformer_takes_over_or_helps(closed_ends, load_mw, on_duty):
    result = restored(standby_station(closed_ends, load_mw, on_duty), outages={"trafo": [0]})
    assert (result.feasible, result.after.unsupplied_mw) == (True, 0)
    assert result.switching_plan().action.tolist() == ["open"] * 2 + ["close"] * closed_ends.count(False)


@pytest.mark.parametrize("options", [{}, {"algo": "okh"}, {"operation_cost": 0}])
@pytest.mark.slow_after(1)
def test_a_tie_through_a_bus_that_is_dark_as_given(options):
    net = nets.ring(opened=(2, 3))
    net.load = net.load[net.load.bus != 3]
    result = restored(net, outages=[0], lines=[0], **options)
    assert (result.after.unsupplied_mw, result.after.operations) == (0, 2)
    assert restored(net, outages=[0], lines=[0], max_operations=1, **options).after.operations == 0


@pytest.mark.slow
def test_a_restoration_that_sheds_spends_no_operation_for_nothing():
    net, outage = nets.load("mv_oberrhein"), {"trafo": [142]}
    result = restored(net, outages=outage)
    fewer = restored(net, outages=outage, max_operations=int(result.after.operations) - 1)
    gains = result.gain_by_operations()

    def without_supply(each):
        """Return the load that is lost, and then the customers, of which some only generate."""
        customers = {*net.load.bus, *net.sgen.bus}.intersection(each.unsupplied_buses)
        return round(each.after.unsupplied_mw, 6), len(customers)

    assert without_supply(fewer) > without_supply(result) > (0, 0)
    assert gains.unsupplied_mw.round(9).is_monotonic_decreasing
    assert gains.operations.iloc[[0, -1]].tolist() == [0, result.after.operations]

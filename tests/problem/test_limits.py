"""Limits by voltage level, and those of sources and switches."""

import numpy as np
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.controls import Switches

from .. import nets
from ..checks import solved
from ..topology.test_switch_types import node_breaker_ring
from ..topology.test_zones import row_of_buses


def switched_row():
    return row_of_buses(switches=[(line, line, line != 4) for line in range(5)])


@pytest.mark.parametrize("table", ["ext_grid", "gen"])
@pytest.mark.parametrize("engine", ["compiled", "pandapower"])
@pytest.mark.slow_after(1)
def test_a_source_gives_no_more_than_it_has(table, engine):
    net = switched_row()
    if table == "gen":
        net.ext_grid = net.ext_grid.iloc[:1]
        pp.create_gen(net, 5, 0.3, slack=True)
    assert solved(metaopt.reconfigure(net).net)[f"res_{table}"].p_mw.iloc[-1] == pytest.approx(2, abs=0.01)
    net[table].loc[net[table].index[-1], "max_p_mw"] = 1.5
    result = metaopt.reconfigure(net, engine=engine)
    assert solved(result.net)[f"res_{table}"].p_mw.iloc[-1] == pytest.approx(1, abs=0.01)
    assert metaopt.reconfigure(net, outages=[0], engine=engine).after.unsupplied_mw == pytest.approx(3)


def test_a_switch_carries_no_more_than_its_rating():
    net = switched_row()
    net.switch.loc[4, "in_ka"] = 0.045
    for outages in (None, [0]):
        result = metaopt.reconfigure(net, outages=outages)
        assert (result.engine, result.feasible) == ("compiled", True)
        assert 60 < solved(result.net).res_switch.loading_percent[4] <= 100


def test_an_ideal_bus_bus_switch_keeps_its_rating_too():
    net = node_breaker_ring(("CB",))
    net.switch.loc[4, "in_ka"] = 0.02
    result = metaopt.reconfigure(net)
    assert (result.engine, result.changes.empty) == ("compiled", True)  # the least to move is 0.9 MW, or 26 A
    net.switch.loc[4, "in_ka"] = 0.03
    assert metaopt.reconfigure(net).net.switch.closed.tolist() == [True, True, True, False, True]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow_after(2)
def test_both_engines_find_the_same_excess_of_switches_and_sources(seed):
    net = nets.random_net(seed, generator=seed == 2)
    pp.create_switch(net, net.trafo.lv_bus[0], 0, "t")
    net.switch["in_ka"], net.ext_grid["max_p_mw"] = 0.02, 1.0
    compiled, reference = (
        metaopt.Problem(net, [Switches()], engine=each) for each in ("compiled", "pandapower")
    )
    points = np.random.default_rng(seed).random((4, compiled.dimension))
    assert (compiled.evaluate(points).violation > 1).all()
    np.testing.assert_allclose(
        compiled.evaluate(points).violation, reference.evaluate(points).violation, rtol=1e-4
    )


def two_levels():
    net = nets.ring()
    pp.create_load(net, low := pp.create_bus(net, 0.4, name="Village"), 0.35, 0.1)
    pp.create_transformer(net, 1, low, "0.4 MVA 20/0.4 kV")
    return net


def test_limits_by_voltage_level_leave_the_other_levels_alone():
    net = two_levels()
    assert metaopt.optimize(net, [], min_vm_pu={20: 0.98}, max_loading_percent={0.4: 10}).feasible
    result = metaopt.optimize(net, [], min_vm_pu={20: 0.98, 0.4: 0.975}, max_loading_percent={20: 80})
    assert result.violations[["element_type", "name", "limit"]].to_numpy().tolist() == [
        ["bus", "Village", 0.975],
        ["trafo", "", 80],
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_vm_pu": {21: 0.9}}, "level 21 kV.*closest are: 20, 0.4"),
        ({"max_vm_pu": {"MV": 1.1}}, "voltage level of max_vm_pu"),
        ({"max_loading_percent": {20: -1}}, "max_loading_percent at 20 kV"),
        ({"min_vm_pu": {0.4: 1.0}, "max_vm_pu": {0.4: 0.95}}, "is above max_vm_pu"),
    ],
)
def test_bad_levels(options, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.reconfigure(two_levels(), **options)

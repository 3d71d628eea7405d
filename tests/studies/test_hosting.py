"""Hosting capacity, against pandapower just below and just above it."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import pandapower_metaopt as metaopt
from pandapower_metaopt.cli import main

from .. import nets
from ..checks import solved
from ..engine.test_controllers import substation


def holds(net, bus, p_mw, kind="generation", q_per_p=0.0):
    net = copy.deepcopy(net)
    (pp.create_load if kind == "load" else pp.create_sgen)(net, bus, p_mw, q_per_p * p_mw)
    pp.runpp(net, numba=False, run_control=True)
    vm_pu, low, high = net.res_bus.vm_pu, net.bus.get("min_vm_pu", 0.9), net.bus.get("max_vm_pu", 1.1)
    loading = np.nanmax([*net.res_line.loading_percent, *net.res_trafo.loading_percent])
    return not ((vm_pu < low - 1e-9) | (vm_pu > high + 1e-9)).any() and loading <= 100


def assert_is_the_most(net, table, **how):
    for bus, p_mw in table.p_mw.items():
        assert holds(net, bus, 0.999 * p_mw, **how)
        assert not holds(net, bus, 1.001 * p_mw, **how)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("case33bw", {5: 12.1803, 17: 3.0518, 32: 4.9733}),
        ("mv_oberrhein", {0: 17.3734, 100: 16.6899, 200: 14.7578}),
    ],
)
def test_the_reference_values(name, expected):
    table = metaopt.hosting_capacity(nets.load(name))
    assert table.p_mw[list(expected)].tolist() == pytest.approx(list(expected.values()), rel=1e-4)
    assert table.confirmed[[table.p_mw.idxmin(), table.p_mw[np.isfinite(table.p_mw)].idxmax()]].all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["generation", "load"])
@pytest.mark.parametrize("name", ["1-LV-rural2--0-sw", "1-MV-rural--0-sw", "1-HV-urban--0-sw"])
def test_simbench_grids(name, kind):
    net = nets.load(name)
    net.bus[["min_vm_pu", "max_vm_pu"]], net.sgen["scaling"] = (0.9, 1.1), 0.3
    table = metaopt.hosting_capacity(net, net.load.bus.sample(2, random_state=0), kind)
    assert_is_the_most(net, table, kind=kind)


@pytest.mark.parametrize(("kind", "power_factor"), [("generation", 0.8), ("generation", -0.8), ("load", 0.8)])
@pytest.mark.parametrize("is_controlled", [False, True])
@pytest.mark.slow_after(2)
def test_power_factors_and_a_tap_controller(kind, power_factor, is_controlled):
    net = substation()
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.03
    if is_controlled:
        DiscreteTapControl(net, 0, 0.99, 1.01)
    table = metaopt.hosting_capacity(net, [2], kind, power_factor, engine="compiled")
    assert_is_the_most(net, table, kind=kind, q_per_p=np.copysign(0.75, power_factor))


@pytest.mark.parametrize("engine", ["compiled", "pandapower"])
def test_a_cap_on_the_voltage_change(engine):
    net = substation()
    row = metaopt.hosting_capacity(net, [2], max_voltage_change_percent=1, engine=engine).loc[2]
    before = solved(net).res_bus.vm_pu
    pp.create_sgen(net, 2, row.p_mw)
    assert (solved(net).res_bus.vm_pu - before).max() == pytest.approx(0.01, rel=1e-3)
    assert (row.element_type, row.element_index, row.quantity) == ("bus", 2, "voltage_change_percent")


def test_voltage_collapse_by_hand():
    """A resistance passes at most V² / 4 R."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 10.0, 1e-3, 0.0, 99.0)
    row = metaopt.hosting_capacity(net, [1], "load", min_vm_pu=0.1).loc[1]
    assert (row.quantity, row.p_mw) == ("voltage_collapse", pytest.approx(10, rel=0.02))


def test_a_source_a_dark_bus_a_constraint_and_a_broken_limit():
    net = nets.ring(opened=(2,))
    pp.create_bus(net, 20.0)
    net.line.loc[0, "max_i_ka"] = 0.03
    export = {"export": lambda state: state.ext_grid_p_mw - 9}
    table = metaopt.hosting_capacity(net, kind="load", constraints=export)
    assert table.quantity.tolist() == ["export", *["loading_percent"] * 2, "export", "export", "no_supply"]
    assert table.p_mw.tolist() == pytest.approx([5, 0, 0, 5, 5, np.nan], abs=0.09, nan_ok=True)
    table = metaopt.hosting_capacity(net)
    assert (table.p_mw[0], table.quantity[0]) == (np.inf, "no_limit")
    pp.create_sgen(net, 1, table.p_mw[1])
    line = solved(net).res_line.loc[0]
    assert (line.p_from_mw < 0, line.loading_percent) == (True, pytest.approx(100, abs=0.05))


@pytest.mark.parametrize("steps", [5, 200])
def test_with_profiles_it_holds_at_the_step_that_binds(steps):
    """Step 3 is extreme in nothing as given, but the worst for the feeder of bus 2."""
    net = nets.ring(opened=(2,))
    level = pd.DataFrame(np.random.default_rng(0).uniform(1.0, 1.2, (steps, 4)))
    level.loc[3, [0, 1]], level.loc[1, [2, 3]] = 0.2, 3.0
    table = metaopt.hosting_capacity(net, [2], profiles={("load", "p_mw"): level})
    assert table.step.tolist() == [3]
    net.load["p_mw"] = level.loc[3]
    assert_is_the_most(net, table)


@pytest.mark.slow
def test_two_buses_together_agree_with_a_grid_search_and_switching_adds_to_it():
    net = nets.load("case33bw")
    options = {"count": 2, "buses": [17, 32], "objective": "hosted_power", "seed": 0}
    together, best = metaopt.place_generators(net, **options), 0.0
    for p_mw in np.linspace(1.0, 2.8, 10):
        other = copy.deepcopy(net)
        pp.create_sgen(other, 17, p_mw)
        best = max(best, p_mw + metaopt.hosting_capacity(other, [32]).p_mw[32])
    total = together.net.sgen.p_mw.sum()
    assert (together.feasible, total) == (True, pytest.approx(best, rel=0.02))
    assert total >= best - 1e-3
    for more in ({"reconfigure": True}, {"power_factor": (-0.9, 0.9)}):
        result = metaopt.place_generators(net, **options, **more)
        assert (result.feasible, result.net.sgen.p_mw.sum() > 1.05 * total) == (True, True)


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "solar"},
        {"buses": [99]},
        {"power_factor": 0},
        {"max_voltage_change_percent": -1},
        {"seed": 1},
    ],
)
def test_bad_input(options):
    with pytest.raises(metaopt.MetaoptError, match=next(iter(options))):
        metaopt.hosting_capacity(nets.ring(), **options)


def test_the_map_and_the_command(capsys):
    pytest.importorskip("matplotlib").use("Agg")
    table = metaopt.hosting_capacity(net := nets.load("case33bw"))
    assert (
        metaopt.plotting.hosting_capacity(net, table).collections[0].get_array().tolist()
        == table.p_mw[1:].tolist()
    )
    assert main(["hosting-capacity", "case33bw", "--buses", "0,17"]) == 0
    assert "3.051" in capsys.readouterr().out

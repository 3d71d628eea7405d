"""Machines on one busbar are judged by their sum, also across a closed coupler."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.methods.scheduling import window

from ..builders import add_gen, cable, feeder, grid, priced_ring, runopp, solved


def beside_the_infeed(net, is_coupled, **switch):
    """Bus 0, or a new bus that a coupler joins to it."""
    if not is_coupled:
        return 0
    bus = pp.create_bus(net, net.bus.vn_kv[0], min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_switch(net, 0, bus, "b", **switch)
    return bus


def small_gen_at_the_infeed(is_coupled=False, grid_mvar=500):
    net = priced_ring()
    net.load["q_mvar"] = [25.0, 20.0]
    net.ext_grid["max_q_mvar"] = float(grid_mvar)
    net.gen.loc[0, ["min_q_mvar", "max_q_mvar"]] = -2.0, 2.0
    pp.create_poly_cost(net, add_gen(net, beside_the_infeed(net, is_coupled), 20, 3), "gen", 10)
    return net


def two_sources(is_coupled, most_mw=(1.0, 4.0), **switch):
    """The feeder draws 3 MW, of which pandapower gives each source half."""
    net = feeder()
    pp.create_ext_grid(net, beside_the_infeed(net, is_coupled, **switch), 1.02)
    net.ext_grid["max_p_mw"] = most_mw
    return net


@pytest.mark.parametrize("is_coupled", [False, True])
def test_the_grid_gives_reactive_power_beside_a_small_generator(is_coupled):
    net = small_gen_at_the_infeed(is_coupled)
    result = metaopt.dispatch_generation(net, seed=1)
    assert result.feasible
    assert result.after.objective == pytest.approx(2192.87, rel=1e-4)  # by runopp
    own, plain = result.net, solved(result.net)
    assert own.res_gen.q_mvar[1] == pytest.approx(3)
    assert own.res_ext_grid.q_mvar[0] + 3 == pytest.approx(plain.res_gen.q_mvar[1])
    assert own.res_bus.q_mvar.sum() == pytest.approx(plain.res_bus.q_mvar.sum())
    assert any("judged by their sum" in note for note in result.notes)


def test_a_dispatch_keeps_the_sum_of_a_busbars_reactive_limits():
    net = small_gen_at_the_infeed(grid_mvar=30)
    limits = {"min_p_mw": 0, "max_p_mw": 0, "min_q_mvar": 0, "max_q_mvar": 20}
    dear = pp.create_sgen(net, 1, 0, controllable=True, **limits)
    pp.create_poly_cost(net, dear, "sgen", 0, cq1_eur_per_mvar=5)
    result = metaopt.dispatch_generation(net, seed=1)
    assert result.feasible
    assert solved(result.net).res_gen.q_mvar[1] == pytest.approx(33, abs=1e-3)
    assert result.net.res_sgen.q_mvar[0] == pytest.approx(runopp(net).res_sgen.q_mvar[0], abs=0.05)


def test_a_sum_beyond_the_limits_is_a_violation_of_each_machine():
    net = small_gen_at_the_infeed(grid_mvar=10)
    net.gen.loc[0, "in_service"] = False
    broken = metaopt.check_outages(net, [1], q_limits=True).intact_violations.query("quantity == 'q_mvar'")
    assert broken.limit.tolist() == [10, 3]
    assert broken.value.sum() == pytest.approx(solved(net).res_gen.q_mvar[1])


@pytest.mark.parametrize("is_coupled", [False, True])
def test_sources_on_a_busbar_host_load_up_to_their_sum(is_coupled):
    net = two_sources(is_coupled)
    pp.create_load(net, 1, metaopt.hosting_capacity(net, [1], kind="load").p_mw[1])
    assert solved(net).res_ext_grid.p_mw.sum() == pytest.approx(5, rel=1e-3)


def test_an_open_coupler_adds_nothing():
    check = metaopt.check_outages(two_sources(True, closed=False), [2])
    assert check.intact_violations[["element_index", "limit"]].to_numpy().tolist() == [[0, 1]]


@pytest.mark.parametrize("engine", ["compiled", "pandapower"])
def test_a_source_that_fails_leaves_the_sum(engine):
    net = two_sources(False)
    check = metaopt.check_outages(net, {"ext_grid": [0, 1]}, engine=engine)
    assert check.intact_violations.empty
    assert check.table.secure.tolist() == [True, False]


def test_a_restoration_may_close_a_coupler_to_add_a_source():
    """Source 0 cannot take on line 1's load alone."""
    net = grid(3)
    pp.create_ext_grid(net, 1)
    net.ext_grid["max_p_mw"] = [1.5, 4.0]
    pp.create_switch(net, 0, 1, "b", closed=False, type="CB")
    cable(net, 0, 2), cable(net, 1, 3), cable(net, 2, 3, closed=False)
    pp.create_loads(net, [2, 3], [1.0, 2.5])
    row = metaopt.check_outages(net, [1]).table.iloc[0]
    assert (row.verdict, row.operations) == ("secure", 2)


def test_a_schedule_can_aim_inside_the_limits_of_a_shared_busbar(monkeypatch):
    """A step that ends just beyond a limit is solved again with a margin of its own."""
    net = small_gen_at_the_infeed()
    profiles = {("load", "scaling"): pd.DataFrame({0: [1.0, 0.9, 0.8]})}
    expected = metaopt.schedule(net, profiles).objective
    add_limits = window.Window._add_limits

    def with_margins(self):
        self.task = self.task._replace(margin=np.full(len(self.task.steps), 1e-6))
        return add_limits(self)

    monkeypatch.setattr(window.Window, "_add_limits", with_margins)
    assert metaopt.schedule(net, profiles).objective == pytest.approx(expected, rel=1e-5)

"""Small nets, modelled as planners model them, whose answers follow by hand."""

import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt

from ..builders import cable, grid, loads


def one_cable(p_mw, q_mvar=0.0):
    net = grid(1)
    cable(net, 0, 1, 1.0)
    pp.create_load(net, 1, p_mw, q_mvar)
    return net


@pytest.mark.parametrize("base_mva", [1, 100, 1000])
def test_a_house_is_dispatched_on_any_per_unit_base(base_mva):
    """Of 3 kW, the sun gives 2 for nothing and the battery 1 at 200, and the grid at 300 is not needed."""
    net = pp.create_empty_network(sn_mva=base_mva)
    pp.create_buses(net, 3, 0.4)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 0.05, 0.2, 0.3, 0, 0.1)
    pp.create_load(net, 1, 0.003, 0.0005)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0), "ext_grid", 300)
    pp.create_poly_cost(net, pp.create_sgen(net, 2, 0, max_p_mw=0.002, controllable=True), "sgen", 0)
    battery = pp.create_storage(net, 2, 0, 0.01, min_p_mw=-0.005, max_p_mw=0.005, controllable=True)
    pp.create_poly_cost(net, battery, "storage", -200)
    result = metaopt.dispatch_generation(net, seed=1)
    assert result.feasible
    assert result.net.res_cost == pytest.approx(0.2, rel=1e-3)
    assert result.net.res_bus.lam_p[2] == pytest.approx(200, rel=1e-3)


@pytest.mark.parametrize(("given_mw", "steps_mw"), [(2.0, None), (2.5, [0.0, 2.0]), (0.0, [0.0, 2.0])])
def test_an_inverter_gives_what_its_actual_power_leaves(given_mw, steps_mw):
    """2.5 MVA leave 1.5 Mvar beside 2 MW, whatever the plant could give on a better day."""
    net = one_cable(5, 3)
    pp.create_sgen(net, 1, given_mw, sn_mva=2.5, min_p_mw=0, max_p_mw=2.5, controllable=True)
    profiles = steps_mw and {("sgen", "p_mw"): pd.DataFrame({0: steps_mw})}
    result = metaopt.dispatch_reactive(net, profiles=profiles, seed=1)
    assert result.feasible
    assert result.net.sgen.q_mvar[0] == pytest.approx(1.5, rel=1e-4)


@pytest.mark.parametrize("given_mw", [0, 1])
def test_a_new_generator_is_sized_for_the_profile(given_mw):
    """The loss is least at the mean load."""
    result = metaopt.place_generators(one_cable(given_mw), profiles=loads([1], [3], [2]), seed=1)
    assert result.net.sgen.p_mw.tolist() == pytest.approx([2], rel=1e-2)


def test_a_gen_without_a_limit_is_dispatched_for_the_profile():
    net = one_cable(0)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0), "gen", 10)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    net.ext_grid["min_p_mw"] = 0.0
    result = metaopt.dispatch_generation(net, profiles=loads([3], [4]), seed=1)
    assert result.net.gen.p_mw[0] == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("engine", ["compiled", "pandapower"])
def test_an_export_limit_caps_the_hosting_capacity(engine):
    net = one_cable(4)
    net.ext_grid["min_p_mw"] = -2.0
    capacity = metaopt.hosting_capacity(net, [1], engine=engine).loc[1]
    assert capacity.p_mw == pytest.approx(6, rel=1e-3)
    assert (capacity.element_type, capacity.quantity, capacity.confirmed) == ("ext_grid", "p_mw", True)


def test_an_export_limit_holds_after_the_load_is_lost():
    net = one_cable(4)
    pp.create_sgen(net, 0, 5)
    net.ext_grid["min_p_mw"] = -2.0
    broken = metaopt.check_outages(net).violations
    assert broken[["element_type", "limit"]].to_numpy().tolist() == [["ext_grid", -2]]
    assert broken.value[0] == pytest.approx(-5)


def test_an_overloaded_cable_hosts_no_load_at_all():
    assert metaopt.hosting_capacity(one_cable(40), [1], "load").p_mw[1] == 0


def gen_across_a_coupler(**gen):
    net = one_cable(6)
    cable(net, 0, 1, 1.0)
    pp.create_switch(net, 0, beside := pp.create_bus(net, 20), "b")
    pp.create_gen(net, beside, 1, **gen)
    return net


def test_a_slack_gen_across_a_coupler_stays_on_the_kernels():
    net = gen_across_a_coupler(slack=True, max_p_mw=4)
    net.ext_grid["max_p_mw"] = 2.5
    check = metaopt.check_outages(net, outages={"line": [0], "ext_grid": [0]}, engine="compiled")
    assert check.table.set_index("element_type").verdict.to_dict() == {
        "line": "secure",
        "ext_grid": "insecure",
    }


def test_machines_with_different_set_points_are_named():
    with pytest.raises(metaopt.MetaoptError, match=r"ext_grid 0 at 1 pu, gen 0 at 1\.02 pu"):
        metaopt.dispatch_reactive(gen_across_a_coupler(vm_pu=1.02))


def test_a_flag_in_words_is_refused_as_a_flag():
    net = gen_across_a_coupler()
    net.gen["controllable"] = "no"
    with pytest.raises(metaopt.MetaoptError, match="True or False"):
        metaopt.dispatch_generation(net)

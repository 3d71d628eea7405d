"""Each call keeps the ratings of sources, switches, impedances and inverters, whatever the grid's size."""

import numpy as np
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt

from ..builders import cable, feeder, grid, priced_ring, runopp, solved


def ring_with_impedance(sn_mva=10):
    net = priced_ring()
    net.line = net.line.drop(1)
    pp.create_impedance(net, 1, 2, 0.0001 * sn_mva, 0.0005 * sn_mva, sn_mva=sn_mva)
    return net


def behind_impedance(sn_mva):
    """2 MW at bus 2, behind an impedance and a cable."""
    net = grid(2)
    pp.create_impedance(net, 0, 1, 0.001 * sn_mva, 0.002 * sn_mva, sn_mva=sn_mva)
    cable(net, 1, 2)
    pp.create_load(net, 2, 2.0)
    return net


def test_a_dispatch_holds_an_impedance_to_its_rating():
    net = ring_with_impedance()
    result = metaopt.dispatch_generation(net, seed=1)
    assert result.feasible
    assert result.after.objective == pytest.approx(runopp(net).res_cost, rel=1e-3)


def test_a_dispatch_says_how_to_lift_a_rating_that_is_a_per_unit_base():
    net = ring_with_impedance(sn_mva=0.01)
    assert any("per-unit base" in note for note in metaopt.dispatch_generation(net, seed=1).notes)
    net.impedance["max_loading_percent"] = 0.0
    unlimited = runopp(ring_with_impedance(sn_mva=1000)).res_cost
    assert metaopt.dispatch_generation(net, seed=1).after.objective == pytest.approx(unlimited, rel=1e-4)


@pytest.mark.parametrize("engine", ["compiled", "pandapower"])
def test_hosted_load_stays_within_an_impedances_rating(engine):
    net = behind_impedance(5)
    capacity = metaopt.hosting_capacity(net, [2], kind="load", engine=engine)
    pp.create_load(net, 2, capacity.p_mw[2])
    assert capacity.element_type[2] == "impedance"
    assert solved(net).res_impedance.i_from_ka[0] == pytest.approx(5 / 20 / np.sqrt(3), rel=1e-3)


def test_an_impedance_far_beyond_its_sn_mva_is_named_and_limits_nothing():
    capacity = metaopt.hosting_capacity(behind_impedance(0.1), [2], kind="load")
    unlimited = metaopt.hosting_capacity(behind_impedance(1000), [2], kind="load")
    assert capacity.p_mw[2] == pytest.approx(unlimited.p_mw[2], rel=1e-3)
    assert "per-unit base" in capacity.to_html()


def test_an_overloaded_impedance_is_an_existing_violation():
    result = metaopt.place_capacitors(behind_impedance(1.5), seed=1)
    assert result.violations.element_type.tolist() == ["impedance"]
    assert result.violations.before[0] == pytest.approx(133.7, abs=0.3)
    assert "mpedance 0" in result.to_html()


def test_a_restoration_stays_within_an_impedances_rating():
    net = behind_impedance(3)
    pp.create_load(net, far := pp.create_bus(net, 20), 2.0)
    lost = cable(net, 0, far)
    cable(net, 2, far, closed=False)
    assert metaopt.reconfigure(net, outages=[lost]).after.unsupplied_mw == pytest.approx(2)
    net.impedance["sn_mva"] = 5.0
    assert metaopt.reconfigure(net, outages=[lost]).after.unsupplied_mw == 0


@pytest.mark.parametrize("q_mvar", [0, 8])
def test_an_inverter_gives_no_more_than_its_rating(q_mvar):
    net = priced_ring()
    limits = {"min_q_mvar": 0.75 * q_mvar, "max_q_mvar": q_mvar}
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 5, sn_mva=10, controllable=True, **limits), "sgen", 1)
    result = metaopt.dispatch_generation(net, seed=1)
    assert result.feasible
    assert result.net.res_sgen.p_mw[0] == pytest.approx(8 if q_mvar else 10, abs=1e-3)


def test_an_inverter_that_stays_is_not_judged():
    net = priced_ring()
    pp.create_sgen(net, 1, 5, sn_mva=1)
    assert metaopt.dispatch_generation(net, seed=1).feasible


@pytest.mark.parametrize("kind", ["breaker", "coupler"])
def test_a_dispatch_keeps_a_switchs_rating(kind):
    """The dear plant at the feeder's end gives just what the switch cannot carry."""
    net = feeder()
    if kind == "breaker":
        pp.create_switch(net, 0, 0, "l", in_ka=0.06)
    else:
        net.line.loc[0, "from_bus"] = beyond = pp.create_bus(net, 20)
        pp.create_switch(net, 0, beyond, "b", in_ka=0.06)
    limits = {"min_p_mw": 0, "max_p_mw": 3, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_sgen(net, 3, 0, controllable=True, **limits), "sgen", 50)
    result = metaopt.dispatch_generation(net, seed=1)
    assert result.feasible
    solution = result.net
    i_ka = solution.res_switch.i_ka[0] if kind == "breaker" else solution.res_line.i_from_ka[0]
    assert i_ka == pytest.approx(0.06, rel=1e-4)
    assert result.net.res_bus.lam_p[3] == pytest.approx(50, rel=1e-3)


@pytest.mark.parametrize("size", [1, 1e3, 1e6])
def test_a_connection_limit_holds_at_any_size(size):
    """A house that may draw 3 kW covers the rest from its own dearer source."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4 * size**0.5)
    pp.create_line_from_parameters(net, 0, 1, 0.1, 0.642, 0.083, 0, 0.142 * size**0.5)
    pp.create_load(net, 1, 0.00308 * size)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=0.003 * size), "ext_grid", 300)
    limits = {"min_p_mw": 0, "max_p_mw": 0.002 * size, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, controllable=True, **limits), "sgen", 500)
    result = metaopt.dispatch_generation(net, seed=1)
    assert result.feasible
    assert result.net.res_ext_grid.p_mw[0] == pytest.approx(0.003 * size, rel=1e-5)


@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
@pytest.mark.parametrize(("moved_mw", "verdict"), [(0.15, "secure"), (0.25, "insecure")])
def test_a_sources_existing_overload_may_deepen_by_a_twentieth_at_any_size(size, moved_mw, verdict):
    net = grid(1)
    net.bus["vn_kv"] *= size**0.5
    cable(net, 0, 1, 0.3 * size**0.5)
    pp.create_load(net, 1, 4.5 * size)
    pp.create_sgen(net, 1, moved_mw * size)
    net.ext_grid["max_p_mw"] = 4.0 * size
    assert metaopt.check_outages(net, {"sgen": [0]}).table.verdict[0] == verdict

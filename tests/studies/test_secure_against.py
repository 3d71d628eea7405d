"""Secure studies, against hand calculations, loops over runpp, and enumeration."""

import copy
import itertools

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt

from ..builders import GEN_LIMITS, cable, grid, loads

MVA_PER_KA = 20 * np.sqrt(3)


def two_cables(load_mw=10.0):
    """Two cables of 6.93 MVA bring cheap power to bus 1, which has a dear generator."""
    net = grid(1)
    cable(net, 0, 1, 0.2)
    cable(net, 0, 1, 0.2)
    pp.create_load(net, 1, load_mw)
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=8, min_q_mvar=0, max_q_mvar=0)
    net.ext_grid[list(GEN_LIMITS)] = list(GEN_LIMITS.values())
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "sgen", 50)
    return net


def without(net, *lines, closing=()):
    net = copy.deepcopy(net)
    net.line.loc[list(lines), "in_service"] = False
    net.switch.loc[list(closing), "closed"] = True
    pp.runpp(net, numba=False)
    return net


def test_a_dispatch_imports_no_more_than_one_cable_carries():
    net = two_cables()
    result = metaopt.dispatch_generation(net, secure_against="all", seed=0)
    assert result.feasible
    assert without(result.net, 0).res_line.loading_percent[1] == pytest.approx(100, abs=0.01)
    assert result.net.sgen.p_mw[0] == pytest.approx(10 - 0.2 * MVA_PER_KA, abs=0.02)
    plain = metaopt.dispatch_generation(net, seed=0)
    assert result.after.security_cost == pytest.approx(result.after.objective - plain.after.objective)
    assert result.binding_outages.element_type.eq("line").all()
    assert len(result.binding_outages)
    assert metaopt.check_outages(result.net).secure


def test_outages_that_do_not_bind_cost_nothing():
    result = metaopt.dispatch_generation(two_cables(5.0), secure_against="all", seed=0)
    assert result.feasible
    assert result.after.security_cost == 0
    assert result.binding_outages.empty
    assert {"outage_type", "outage_index"} <= set(result.violations)


def test_one_hopeless_outage_is_named_and_the_others_are_secured():
    net = two_cables()
    far = pp.create_bus(net, 20)
    strong, weak = cable(net, 0, far, 0.4), cable(net, 0, far, 0.1)
    pp.create_load(net, far, 5)
    result = metaopt.dispatch_generation(net, secure_against="all", seed=0)
    assert not result.feasible
    named = result.violations[["outage_type", "outage_index", "element_type", "element_index", "quantity"]]
    assert named.to_numpy().tolist() == [["line", strong, "line", weak, "loading_percent"]]
    assert result.violations.value[0] == pytest.approx(
        without(result.net, strong).res_line.loading_percent[weak]
    )
    assert without(result.net, 0).res_line.loading_percent[1] == pytest.approx(100, abs=0.01)


def test_the_limits_of_the_slack_and_the_constraints_hold_after_an_outage():
    net = two_cables(6.0)
    pp.create_sgen(net, 1, 2.0, name="works")
    net.ext_grid["max_p_mw"] = 5.0
    result = metaopt.dispatch_generation(net, secure_against={"sgen": ["works"]}, seed=0)
    assert result.feasible
    assert result.net.sgen.p_mw[0] == pytest.approx(1.0, abs=0.01)
    constraints = {"import": lambda state: state.ext_grid_p_mw - 4.5}
    result = metaopt.dispatch_generation(net, secure_against={"sgen": [1]}, constraints=constraints, seed=0)
    assert result.feasible
    assert result.net.sgen.p_mw[0] == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize("options", [{}, {"algo": "de"}], ids=["auto", "de"])
@pytest.mark.slow_after(1)
def test_one_setting_is_secure_at_every_step(options):
    profiles = loads(*[[6.0 + 0.05 * step] for step in range(61)])
    result = metaopt.dispatch_generation(
        two_cables(), secure_against=[0], profiles=profiles, seed=0, **options
    )
    assert result.feasible
    assert result.net.sgen.p_mw[0] == pytest.approx(9 - 0.2 * MVA_PER_KA, abs=0.02)


def two_feeders(max_i_ka=0.2):
    """Feeders 0-1-2 and 0-3-4, with an open tie from 2 to 4."""
    net = grid(4)
    for start, end in ((0, 1), (1, 2), (0, 3), (3, 4)):
        cable(net, start, end, max_i_ka)
    cable(net, 2, 4, max_i_ka, closed=False)
    pp.create_loads(net, [1, 2, 3, 4], 0.5)
    return net


@pytest.mark.parametrize("engine", ["compiled", pytest.param("pandapower", marks=pytest.mark.slow)])
def test_a_new_generator_must_fit_the_tie_that_takes_over(engine):
    net = two_feeders()
    net.line.loc[4, "max_i_ka"] = 0.1
    options = {"buses": [2], "max_p_mw": 10, "objective": "hosted_power", "seed": 0, "engine": engine}
    result = metaopt.place_generators(net, count=1, secure_against="all", max_evaluations=400, **options)
    assert result.feasible
    assert result.net.sgen.p_mw[0] == pytest.approx(0.5 + 0.1 * MVA_PER_KA, abs=0.02)
    assert without(result.net, 1, closing=[9]).res_line.loading_percent[4] == pytest.approx(100, abs=0.1)
    assert result.binding_outages.element_index.tolist() == [1]


def test_a_new_generator_that_trips_secures_nothing():
    net = two_feeders(0.1)
    net.load["p_mw"] = 1.0  # 4 MW on a cable of 3.46 MVA after the outage of a feeder's first line
    cut_off = metaopt.place_generators(net, count=1, buses=[2], secure_against=[0], seed=0)
    assert not cut_off.feasible
    assert set(cut_off.violations.outage_index) == {0}
    assert not metaopt.check_outages(cut_off.net, [0]).secure
    anywhere = metaopt.place_generators(net, count=1, secure_against=[0], seed=0)
    assert anywhere.feasible
    assert anywhere.net.sgen.bus[0] in (3, 4)
    assert metaopt.check_outages(anywhere.net, [0]).secure


def three_feeders(seed):
    """Three feeders of three lines, with three ties. Lines are switched by ``in_service``."""
    rng, net = np.random.default_rng(seed), grid(9)
    ends = [(0, 1), (1, 2), (2, 3), (0, 4), (4, 5), (5, 6), (0, 7), (7, 8), (8, 9), (3, 6), (6, 9), (2, 8)]
    for number, (start, end) in enumerate(ends):
        rating = rng.uniform(0.14, 0.2) if start == 0 else rng.uniform(0.07, 0.15)
        cable(net, start, end, rating, km=rng.uniform(1, 5), breakers=False, in_service=number < 9)
    pp.create_loads(net, range(1, 10), rng.uniform(0.2, 1.3, 9), q_mvar=0.2)
    return net


def radial_states(net):
    """Return each radial state that keeps its limits, solved by pandapower, from the least loss on."""
    states = []
    for closed in itertools.combinations(net.line.index, len(net.bus) - 1):
        graph = nx.Graph(net.line.loc[list(closed), ["from_bus", "to_bus"]].to_numpy().tolist())
        if len(graph) == len(net.bus) and nx.is_tree(graph):
            state = copy.deepcopy(net)
            state.line["in_service"] = net.line.index.isin(closed)
            pp.runpp(state, numba=False)
            if state.res_line.loading_percent.max() <= 100:
                states.append(state)
    return sorted(states, key=lambda each: each.res_line.pl_mw.sum())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_secure_open_points_agree_with_enumeration(seed):
    net = three_feeders(seed)
    result = metaopt.reconfigure(net, secure_against="all", seed=0)
    insecure = metaopt.check_outages(result.net).table.query("not secure").element_index
    assert set(result.violations.outage_index) == set(insecure)
    secured = set(net.line.index) - set(insecure)
    for state in radial_states(net):
        if state.res_line.pl_mw.sum() > result.after.loss_mw * 0.999 and result.feasible:
            break
        own = set(metaopt.check_outages(state).table.query("not secure").element_index)
        if not own & secured:  # it is at least as secure, so it must be no more secure, and no better
            assert own == set(insecure)
            assert state.res_line.pl_mw.sum() >= result.after.loss_mw * 0.999


def test_capacitors_lift_the_voltage_that_an_outage_would_leave():
    net = two_feeders(0.4)
    net.line["length_km"], net.line["x_ohm_per_km"], net.load["q_mvar"] = 8.0, 0.4, 0.5
    catalogue = pd.DataFrame({"q_mvar": [0.5, 1.0, 1.5], "cost_per_kvar": 1.0})
    options = {"catalogue": catalogue, "objective": lambda state: state.equipment_cost, "min_vm_pu": 0.96}
    result = metaopt.place_capacitors(net, count=1, secure_against=[0, 2], seed=0, **options)
    sufficient = []
    for q_mvar, bus in itertools.product([0.0, *catalogue.q_mvar], range(1, 5)):
        trial = copy.deepcopy(net)
        pp.create_shunt(trial, bus, -q_mvar)
        if all(without(trial, line, closing=[9]).res_bus.vm_pu.min() >= 0.96 for line in (0, 2)):
            sufficient.append(q_mvar)
    assert result.feasible
    assert -result.net.shunt.q_mvar.sum() == min(sufficient) > 0


def test_switches_and_generators_are_secured_together():
    net = two_feeders(0.1)
    net.load["p_mw"] = 1.0
    result = metaopt.place_generators(net, count=1, reconfigure=True, secure_against=[0], seed=0)
    assert result.feasible
    assert metaopt.check_outages(result.net, [0]).secure


def test_an_assessment_names_what_an_outage_breaks():
    result = metaopt.optimize(two_cables(), [], secure_against="all")
    assert result.violations.outage_index.tolist() == [0, 1]
    assert result.violations.value.tolist() == pytest.approx(
        [without(result.net, 0).res_line.loading_percent[1]] * 2
    )


def test_a_search_that_is_cut_short_is_not_called_secure():
    result = metaopt.dispatch_generation(two_cables(), secure_against="all", max_evaluations=1, seed=0)
    assert result.feasible == metaopt.check_outages(result.net).secure


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"secure_against": [17]}, "secure_against.*17"),
        ({"secure_against": ["North"]}, "North"),
        ({"secure_against": True}, '"all"'),
        ({"secure_against": "all", "outages": [0]}, "Leave one out"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.reconfigure(two_feeders(), **options)

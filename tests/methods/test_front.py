"""The search for a front in each kind of study, against pandapower and against each objective's own study."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt

from .. import builders, nets, reinforcements
from ..checks import assert_true_result, loss_mw, solved
from ..enumeration import all_switch_states, case33bw_states
from ..fronts import assert_no_row_beats_another, case33bw_front, share_found, unbeaten, values_of

OPERATIONS, VOLTAGE = ["loss", "operations"], ["loss", "voltage_deviation"]
INVESTMENT = ["investment", "loss"]
LOADS_MW = (3.0, 1.0, 1.0, 0.2)


def equipment_cost(state):
    return state.equipment_cost


def ring_states(net):
    """The radial states of ``nets.ring``, each with one open switch."""
    for opened in net.switch.index:
        state = copy.deepcopy(net)
        state.switch["closed"] = state.switch.index != opened
        yield state


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("study", "name", "objectives", "options"),
    [
        (metaopt.place_capacitors, "case33bw", ["loss", equipment_cost], {"count": 2}),
        (metaopt.reconfigure, "mv_oberrhein", OPERATIONS, {}),
        (metaopt.reconfigure, "feeder136", OPERATIONS, {}),
        (metaopt.place_generators, "case33bw", VOLTAGE, {"count": 2, "max_p_mw": 3}),
        (metaopt.dispatch_generation, "case30", ["fuel_cost", "loss"], {}),
        (metaopt.dispatch_reactive, "reactive57", VOLTAGE, {}),
    ],
)
def test_each_end_is_as_good_as_its_own_study(study, name, objectives, options):
    net = nets.load(name)
    front = metaopt.trade_off(study, net, objectives, points=5, seed=1, **options)
    assert len(front.table) >= 5
    assert_no_row_beats_another(front)
    for objective, column in zip(objectives, front.objectives, strict=True):
        alone = study(net, objective=objective, seed=1, **options)
        assert front.table[column].min() <= alone.after.objective * (1 + 1e-6)
        assert front.table.confirmed[front.table[column].idxmin()]
    assert_true_result(net, front.result())


def test_without_enumeration_auto_still_finds_the_whole_front(most_seeds):
    objectives = ("loss", "voltage_deviation", "operations")

    def share_missed(seed):
        net = nets.load("case33bw")
        front = metaopt.trade_off(metaopt.reconfigure, net, objectives, max_evaluations=20_000, seed=seed)
        assert not front.proven_optimal
        assert front.evaluations <= 20_000
        return 1 - share_found(front, case33bw_front(*objectives))

    most_seeds(4, 5, share_missed, 0)


def test_a_continuous_front_is_evenly_spread_and_runopp_does_not_beat_it():
    net = builders.priced_ring()
    front = metaopt.trade_off(metaopt.dispatch_generation, net, ["fuel_cost", "loss"], points=9)
    values = values_of(front)
    steps = np.linalg.norm(np.diff(values / np.ptp(values, axis=0), axis=0), axis=1)
    assert len(values) == 9
    assert steps.max() < 2 * steps.mean() < 4 * steps.min()  # which is what splitting the widest gap can give
    # With a price on all generated power, runopp minimises the fuel cost plus that price times the loss.
    price = -np.divide(*(values[3] - values[5]))
    priced = copy.deepcopy(net)
    priced.poly_cost["cp1_eur_per_mw"] += price
    least = builders.runopp(priced).res_cost - price * net.load.p_mw.sum()
    sums = values @ [1, price]
    assert abs(sums[4] - least) < 0.1 * (sums[3] - least)
    assert front.result(4).net.res_bus.get("lam_p") is None  # such prices are those of the least cost only


def test_four_objectives_of_all_kinds_give_the_front_of_pandapower(fresh_plugins):
    @metaopt.hookimpl
    def metaopt_objectives():
        return {"sag": lambda state: 1 - state.vm_pu.min(axis=1)}

    def highest_loading(net):
        return net.res_line.loading_percent.max()

    metaopt.register(metaopt_objectives)
    net = nets.ring(LOADS_MW)
    front = metaopt.trade_off(metaopt.reconfigure, net, [*OPERATIONS, "sag", highest_loading])
    states = all_switch_states(net).loc[lambda table: table.dark.map(len) == 0].copy()
    states["sag"] = 1 - states.min_vm_pu
    true = unbeaten(states[["loss_mw", "operations", "sag", "max_loading_percent"]], decimals=7)
    assert front.objectives == [*OPERATIONS, "sag", "highest_loading"]
    np.testing.assert_allclose(values_of(front), true, atol=1e-6)


def test_with_profiles_the_loss_is_the_energy_and_the_limits_hold_at_each_step():
    net, steps, hours = nets.ring(LOADS_MW), [LOADS_MW, (0.2, 1.0, 4.0, 1.0)], [5.0, 2.0]
    profiles, true = {("load", "p_mw"): pd.DataFrame(steps)}, []
    for state in ring_states(net):
        flows = [solved(_with_loads(state, each)) for each in steps]
        operations = (state.switch.closed != net.switch.closed).sum()
        highest = max(each.res_line.loading_percent.max() for each in flows)
        true.append((np.dot([loss_mw(each) for each in flows], hours), operations, highest))
    true = np.array(true)
    for limit in (100, true[0, 2] - 1):  # the net as given keeps the lower one only at the first step
        options = {"profiles": profiles, "step_hours": hours, "max_loading_percent": limit}
        front = metaopt.trade_off(metaopt.reconfigure, net, OPERATIONS, **options)
        np.testing.assert_allclose(values_of(front), unbeaten(true[true[:, 2] <= limit, :2]), rtol=1e-6)


def _with_loads(net, p_mw):
    net = copy.deepcopy(net)
    net.load["p_mw"] = p_mw
    return net


@pytest.mark.slow
def test_over_a_long_profile_each_row_is_as_good_as_a_study_with_so_many_operations():
    net = nets.load("case33bw")
    profiles = nets.daily_profiles(net, 400)
    front = metaopt.trade_off(metaopt.reconfigure, net, OPERATIONS, profiles=profiles, seed=1)
    assert not front.proven_optimal
    for most in (2, 4, 8):
        alone = metaopt.reconfigure(net, profiles=profiles, max_operations=most, seed=1)
        best = front.table.loss[front.table.operations <= most].min()
        assert best == pytest.approx(alone.after.energy_loss_mwh, rel=1e-6)


@pytest.mark.slow
def test_every_row_of_a_secure_front_passes_the_outage_check():
    net = builders.priced_ring()
    net.line["max_i_ka"] = 0.25
    aims, options = ["fuel_cost", "loss"], {"points": 4, "seed": 1}
    net.poly_cost.loc[1, "cp1_eur_per_mw"] = 45.0  # so that the least cost imports more than one line carries

    def are_secure(front):
        return [metaopt.check_outages(front.result(row).net).secure for row in front.table.index]

    assert not all(are_secure(metaopt.trade_off(metaopt.dispatch_generation, net, aims, **options)))
    secure = metaopt.trade_off(metaopt.dispatch_generation, net, aims, secure_against="all", **options)
    assert are_secure(secure) == [True] * 4


@pytest.mark.slow
def test_a_secure_front_of_switches_leaves_out_the_insecure_states():
    """Each feeder that moves saves loss, but must move back after an outage, and three take too long."""
    net = builders.two_transformers(9, buses=5)
    builders.transformer(net, 2, 40)
    for bus in (3, 4, 5):
        builders.cable(net, 1, bus, closed=False)
        builders.cable(net, 2, bus, 0.07, km=15)
        pp.create_load(net, bus, 2)
    plain = metaopt.trade_off(metaopt.reconfigure, net, OPERATIONS)
    are_secure = [metaopt.check_outages(plain.result(row).net).secure for row in plain.table.index]
    assert set(are_secure) == {True, False}
    secure = metaopt.trade_off(metaopt.reconfigure, net, OPERATIONS, secure_against="all", seed=1)
    np.testing.assert_allclose(values_of(secure), values_of(plain)[are_secure], rtol=1e-6)
    assert not secure.proven_optimal  # a restoration that the search has missed might secure more


def test_a_secure_front_that_stays_empty_is_not_called_proven():
    net = builders.feeder_with_backup(5.0)
    front = metaopt.trade_off(metaopt.reconfigure, net, OPERATIONS, secure_against=[0], seed=1)
    assert front.table.empty
    assert set(front.violations.outage_index) == {0}
    assert not front.proven_optimal


def test_investment_against_loss_is_the_front_of_all_plans():
    case = reinforcements.small_grid(1, lines=1)
    branches, net, true = reinforcements.branches_of(case.net), copy.deepcopy(case.net), []
    for plan in itertools.product(*(reinforcements.choices_of(case, *each) for each in branches)):
        for branch, (_, std_type, circuits) in zip(branches, plan, strict=True):
            reinforcements.rebuild(net, case.net, *branch, std_type, circuits)
        if reinforcements.holds(net, case._replace(profiles=None)):
            true.append((sum(choice[0] for choice in plan), loss_mw(solved(net))))
    front = metaopt.trade_off(
        metaopt.reinforce, case.net, INVESTMENT, catalogue=case.catalogue, **case.limits
    )
    assert len(front.table) > 2
    np.testing.assert_allclose(values_of(front), unbeaten(true), rtol=1e-5)
    assert front.result().measures.cost.sum() == pytest.approx(front.table.investment[front.compromise])
    assert "Reinforce" in front._repr_html_()


@pytest.mark.slow
def test_a_front_of_thousands_of_plans_is_thinned():
    case = reinforcements.oberrhein()
    options = {"catalogue": case.catalogue, "profiles": case.profiles, "seed": 1, **case.limits}
    front = metaopt.trade_off(metaopt.reinforce, case.net, INVESTMENT, points=12, **options)
    assert len(front.table) == 12
    assert any("more than 200 states" in note for note in front.notes)
    assert front.table.investment[0] <= metaopt.reinforce(case.net, **options).after.investment
    assert reinforcements.holds(front.result(5).net, case)


def test_candidates_are_weighed_but_not_together_with_switches():
    case = reinforcements.small_grid(1, lines=2, loops=1)
    case.net.line.loc[2, "in_service"] = False
    options = {"catalogue": case.catalogue, "candidates": {"line": {2: 1.0}}, **case.limits}
    front = metaopt.trade_off(metaopt.reinforce, case.net, INVESTMENT, **options)
    assert front.result(len(front.table) - 1).net.line.in_service[2]
    with pytest.raises(metaopt.MetaoptError, match="cannot weigh candidates"):
        metaopt.trade_off(metaopt.reinforce, case.net, INVESTMENT, reconfigure=True, **options)


def test_nsga2_alone_spreads_a_continuous_front():
    aims, options = ["fuel_cost", "loss"], {"algo": "nsga2", "polish": False, "points": 6, "seed": 1}
    front = metaopt.trade_off(metaopt.dispatch_generation, builders.priced_ring(), aims, **options)
    assert len(front.table) == 6
    assert_no_row_beats_another(front)
    assert front.table.fuel_cost[0] == pytest.approx(
        builders.runopp(builders.priced_ring()).res_cost, rel=1e-3
    )


def test_every_row_of_a_restoration_resupplies_all_and_one_has_the_fewest_operations():
    net = nets.load("case33bw")
    front = metaopt.trade_off(metaopt.reconfigure, net, OPERATIONS, outages=[5], seed=1)
    table, is_open = case33bw_states()
    table = table.assign(operations=2 * is_open[:, :32].sum(axis=1) - 1)[is_open[:, 5]]
    true = unbeaten(table.loc[table.min_vm_pu >= 0.9, ["loss_mw", "operations"]])
    np.testing.assert_allclose(values_of(front), true, rtol=1e-6)
    assert front.result().after.unsupplied_mw == 0
    assert not front.result().net.line.in_service[5]


def test_a_plugins_algorithm_for_several_objectives_is_told_them_all(fresh_plugins):
    told = []

    class Sampler:
        multi_objective = True

        def __init__(self, dimension, max_evaluations, rng):
            self.ask = lambda: rng.random((20, dimension))

        def tell(self, points, scores):
            told.append(scores.objectives[scores.violation == 0])

    @metaopt.hookimpl
    def metaopt_algorithms():
        return {"sampler": Sampler}

    metaopt.register(metaopt_algorithms)
    net, options = (
        nets.ring(LOADS_MW),
        {"algo": "sampler", "polish": False, "max_evaluations": 101, "seed": 1},
    )
    front = metaopt.trade_off(metaopt.reconfigure, net, OPERATIONS, **options)
    np.testing.assert_allclose(values_of(front), unbeaten(np.vstack(told)), rtol=1e-6)
    assert metaopt.reconfigure(net, **options).after.loss_mw == pytest.approx(front.table.loss.min())
    assert told[-1].shape[1] == 1


def test_an_algorithm_for_one_objective_finds_a_front_and_repeats_from_its_seed():
    net, options = nets.load("case33bw"), {"algo": "de", "max_evaluations": 8000, "seed": 2}
    first, again = (metaopt.trade_off(metaopt.reconfigure, net, VOLTAGE, **options) for _ in range(2))
    assert share_found(first, case33bw_front(*VOLTAGE)) >= 0.8
    pd.testing.assert_frame_equal(first.table, again.table)


def interrupt(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("callback", [lambda _: True, interrupt])
def test_a_search_that_is_ended_early_claims_no_proof(callback):
    front = metaopt.trade_off(metaopt.reconfigure, nets.load("case33bw"), VOLTAGE, callback=callback)
    assert front.feasible
    assert not front.proven_optimal
    assert any("was ended by" in note for note in front.notes)


def test_a_tiny_budget_is_not_taken_for_objectives_that_agree():
    front = metaopt.trade_off(metaopt.reconfigure, nets.load("case33bw"), VOLTAGE, max_evaluations=1)
    assert any("A larger max_evaluations" in note for note in front.notes)

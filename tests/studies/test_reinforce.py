"""Checks reinforcement plans against pandapower, enumeration and the best known costs."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

import pandapower_metaopt as metaopt
from pandapower_metaopt import MetaoptError, controls
from pandapower_metaopt.methods.reinforcement import search

from .. import reinforcements as grids
from ..reinforcements import Case, catalogue_of, cost_of_changes, holds, one_line, small_grid, street


def plan(case, seed=0, **options):
    return metaopt.reinforce(case.net, case.catalogue, case.profiles, seed=seed, **case.limits | options)


def applied(case, result):
    net = copy.deepcopy(case.net)
    result.apply(net)
    return net


def assert_sound(case, result):
    """Assert that a plan holds in pandapower, and costs what its changes do."""
    net = applied(case, result)
    assert result.feasible
    assert holds(net, case)
    built = result.measures.cost[result.measures.action == "build"].sum()
    assert result.after.investment == pytest.approx(cost_of_changes(case, net) + built)
    assert result.after.investment == pytest.approx(result.measures.cost.sum())


def test_street_has_its_proven_optimum():
    case = street()
    given = copy.deepcopy(case.net)
    result = plan(case)
    assert result.after.investment == pytest.approx(62.70)
    assert result.proven_optimal
    assert_sound(case, result)
    assert nets_equal(case.net, given)


def test_each_measure_names_the_violation_that_pandapower_finds_without_it():
    case = street()
    result = plan(case)
    for measure in result.measures.itertuples():
        net = applied(case, result)
        branch = measure.element_type, measure.element_index
        grids.rebuild(net, case.net, *branch, measure.std_type_before, measure.parallel_before)
        step = {key: table.loc[[measure.step]] for key, table in case.profiles.items()}
        (solved,) = grids.at_each_case(net, step)
        value = solved[f"res_{measure.violation_type}"].at[measure.violation_index, measure.quantity]
        assert value == pytest.approx(measure.value, rel=1e-6)
        assert not holds(net, case)


@pytest.mark.parametrize(
    ("std_type", "circuits", "p_mw", "action", "ends_with", "cost"),
    [
        ("NAYY 4x50 SE", 1, 0.15, "replace", 1, 6 + 2),
        ("NAYY 4x50 SE", 2, 0.25, "replace", 2, 12 + 2),
        ("NAYY 4x150 SE", 1, 0.25, "add circuits", 2, 6 + 2),
        ("NAYY 4x150 SE", 1, 0.45, "add circuits", 3, 12 + 2),
    ],
)
def test_a_new_type_pays_for_all_circuits_and_the_same_type_for_those_added(
    std_type, circuits, p_mw, action, ends_with, cost
):
    case = one_line(p_mw, std_type=std_type, parallel=circuits)
    (measure,) = plan(case._replace(catalogue=case.catalogue.assign(fixed_cost=2))).measures.itertuples()
    assert (measure.action, measure.parallel, measure.cost) == (action, ends_with, pytest.approx(cost))


def test_a_sound_grid_costs_nothing():
    result = plan(one_line(0.01))
    assert result.feasible
    assert result.after.investment == 0
    assert result.measures.empty
    assert result.changes.empty


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "loops"), [(0, 1), (1, 0), (2, 0), (3, 1)])
def test_small_grids_agree_with_enumeration_by_pandapower(seed, loops):
    case = small_grid(seed, lines=2, loops=loops)
    assert plan(case).after.investment == pytest.approx(grids.cheapest_by_enumeration(case))


@pytest.mark.parametrize("loops", [0, 1])
def test_the_planner_alone_finds_what_solving_every_plan_does(loops, monkeypatch, most_seeds):
    monkeypatch.setattr(search, "solve_all_cheaper", lambda planner: True)  # which ends the search there

    def excess_cost(seed):
        case = small_grid(seed, lines=5, loops=loops)
        return plan(case).after.investment - plan(case, algo="exhaustive").after.investment

    most_seeds(27, 30, excess_cost, 1e-9, quick=2)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("name", "best_known"), [("oberrhein", 3622.55), ("mv_rural", 5283.44), ("schutterwald", 172.50)]
)
def test_real_grids_come_within_one_percent_of_the_best_known(name, best_known):
    case = getattr(grids, name)()
    result = plan(case)
    assert result.after.investment <= 1.01 * best_known
    assert_sound(case, result)
    assert result.measures.quantity.notna().all()  # none can be dropped


@pytest.mark.slow
@pytest.mark.parametrize(("name", "best_known"), [("oberrhein", 1846.98), ("mv_rural", 2479.20)])
def test_real_grids_with_switching_come_within_five_percent(name, best_known, most_seeds):
    case = getattr(grids, name)()

    def cost(seed):
        result = plan(case, seed, reconfigure=True)
        assert_sound(case, result)
        return result.after.investment

    most_seeds(10, 10, cost, 1.05 * best_known)


@pytest.mark.slow
def test_switching_spares_a_transformer_whose_tap_raises_its_loading():
    case = grids.oberrhein()
    case.net.load["scaling"] = 0.9
    case = case._replace(profiles=None, limits=grids.limits_at(20, 0.9, 1.1))
    result = plan(case, reconfigure=True)
    assert_sound(case, result)
    # The load needs more than the 50 MVA of both transformers, so no plan costs less than one of 40 MVA.
    assert result.after.investment == 1000


def test_switching_agrees_with_solving_every_plan_in_every_state():
    case = small_grid(0, lines=4, ties=1)
    result = plan(case, reconfigure=True)
    assert_sound(case, result)
    assert result.after.investment == pytest.approx(
        plan(case, reconfigure=True, algo="exhaustive").after.investment
    )


def test_no_switch_moves_in_a_sound_grid():
    case = small_grid(1, lines=6, ties=2)
    case.net.load[["p_mw", "q_mvar"]] *= 0.05
    case.net.sgen.p_mw *= 0.05
    assert plan(case, reconfigure=True).changes.empty


def test_the_plan_clears_the_rest_where_one_violation_cannot_be_cleared():
    case = one_line(0.15)
    far = pp.create_bus(case.net, 0.4)
    pp.create_line(case.net, 0, far, 0.01, "NAYY 4x50 SE")
    pp.create_load(case.net, far, 0.9)  # three of the largest cables carry 0.56 MW
    result = plan(case)
    assert not result.feasible
    assert not result.proven_optimal
    assert result.violations[["element_type", "element_index"]].to_numpy().tolist() == [["line", 1]]
    assert result.measures.element_index.tolist() == [0]
    assert result.after.investment == pytest.approx(6)


@pytest.mark.parametrize("steps", [2, 200])
def test_a_hopeless_violation_at_one_step_does_not_hide_a_lesser_one_at_another(steps):
    case = one_line(0.01)
    far = pp.create_bus(case.net, 0.4)
    pp.create_line(case.net, 0, far, 0.01, "NAYY 4x50 SE")
    pp.create_load(case.net, far, 0.01)
    p_mw = pd.DataFrame(0.01, range(steps), case.net.load.index)
    p_mw.loc[0, 1], p_mw.loc[steps - 1, 0] = 2.0, 0.11
    result = plan(case._replace(profiles={("load", "p_mw"): p_mw}))
    assert result.violations.element_index.tolist() == [1]
    assert result.measures[["element_index", "step"]].to_numpy().tolist() == [[0, steps - 1]]


def test_a_grid_too_weak_for_a_power_flow_is_planned():
    case = one_line(0.25, km=0.3)
    with pytest.raises(pp.LoadflowNotConverged):
        pp.runpp(copy.deepcopy(case.net))
    result = plan(case)
    assert_sound(case, result)
    assert result.after.investment == pytest.approx(36)


@pytest.mark.parametrize(("price", "action", "cost"), [(4, "build", 4), (7, "replace", 6)])
def test_a_candidate_is_built_where_it_is_cheaper(price, action, cost):
    case = one_line(0.15)
    drawn = pp.create_line(case.net, 0, 1, 0.1, "NAYY 4x50 SE", in_service=False)
    result = plan(case, candidates={"line": {drawn: price}})
    assert result.measures[["action", "cost"]].to_numpy().tolist() == [[action, pytest.approx(cost)]]
    assert result.switching_plan().empty
    assert_sound(case, result)


def test_a_new_customer_is_connected_by_the_cheaper_candidate():
    case = one_line(0.01)
    new = pp.create_bus(case.net, 0.4)
    pp.create_load(case.net, new, 0.02)
    drawn = [pp.create_line(case.net, bus, new, 0.1, "NAYY 4x50 SE", in_service=False) for bus in (0, 1)]
    result = plan(case, candidates={"line": dict(zip(drawn, [9, 5], strict=True))})
    assert result.measures[["element_index", "clears"]].to_numpy().tolist() == [
        [drawn[1], "bus 2 without supply"]
    ]
    assert not result.unsupplied_buses


def test_a_candidate_with_switching_leaves_the_grid_radial():
    case = small_grid(1, lines=6, ties=2)
    case.net.line.loc[[6, 7], "in_service"] = False
    case.net.switch["closed"] = True
    result = plan(case, reconfigure=True, candidates={"line": {6: 1.0, 7: 2.0}})
    assert_sound(case, result)
    built = (result.measures.action == "build").sum()
    assert built == (~result.net.switch.closed).sum() == result.after.operations > 0
    assert result.after.investment < plan(case, reconfigure=True).after.investment


def test_a_secure_plan_does_not_trade_an_overload_for_a_blackout():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, pp.create_bus(net, 0.4), 0.35)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV", parallel=2)
    case = Case(
        net, grids.lv_catalogue(net).query("element_type == 'trafo'"), None, grids.limits_at(0.4, 0.9, 1.1)
    )
    assert plan(case).after.investment == 0
    result = plan(case, secure_against="all")
    (measure,) = result.measures.itertuples()
    assert (measure.std_type, measure.parallel, measure.outage_type) == ("0.4 MVA 20/0.4 kV", 2, "trafo")
    assert metaopt.check_outages(applied(case, result)).secure


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("seed", "more"), [(0, {"loops": 1}), (1, {"ties": 1}), (2, {"ties": 1})])
def test_a_secure_plan_passes_the_outage_check(seed, more):
    case = small_grid(seed, lines=4, **more)
    result = plan(case, secure_against="all")
    assert_sound(case, result)
    assert metaopt.check_outages(applied(case, result), profiles=case.profiles, **case.limits).secure
    assert result.after.security_cost == pytest.approx(result.after.investment - plan(case).after.investment)


def test_a_dear_loss_pays_for_a_cable_that_no_limit_needs():
    case = one_line(0.08)  # it loses 2.8 kW, and 0.9 kW with the larger cable, which costs 6
    assert plan(case, objective={"investment": 1, "loss": 2000}).measures.empty
    assert plan(case, objective={"investment": 1, "loss": 4000}).measures.clears.tolist() == ["no violation"]


def test_a_tap_replaces_cables():
    case = street()
    case.net.trafo[["tap_changer_type", "tap_pos"]] = "Ratio", 0
    options = {"profiles": {key: table.loc[["load"]] for key, table in case.profiles.items()}, **case.limits}
    cables = controls.Reinforcement(case.catalogue)
    with_taps = metaopt.optimize(case.net, [cables, controls.Taps()], seed=0, **options)
    assert holds(applied(case, with_taps), case._replace(profiles=options["profiles"]))
    assert with_taps.after.investment < metaopt.optimize(case.net, cables, seed=0, **options).after.investment


def test_a_cheap_capacitor_replaces_a_cable():
    case = one_line(0.08)
    case.net.load["q_mvar"] = 0.07
    mix = [controls.Reinforcement(case.catalogue), controls.Capacitors(max_q_mvar=0.1, cost_per_kvar=0.01)]
    result = metaopt.optimize(case.net, mix, seed=0, **case.limits)
    assert result.measures.empty
    assert holds(applied(case, result), case)
    assert plan(case).after.investment == pytest.approx(6)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("algo", sorted(set(metaopt.algorithms()) - {"auto", "exhaustive", "nsga2"}))
def test_every_named_algorithm_finds_a_plan_that_holds(algo):
    case = street()
    assert_sound(case, plan(case, algo=algo, polish=False, max_evaluations=2000))


def test_a_long_profile_is_planned_for_its_peak():
    case = one_line(0.05)
    p_mw = pd.DataFrame({0: np.where(np.arange(500) == 321, 0.25, 0.05)})
    (measure,) = plan(case._replace(profiles={("load", "p_mw"): p_mw})).measures.itertuples()
    assert (measure.parallel, measure.step) == (2, 321)


def test_a_new_transformer_type_keeps_the_taps_and_the_phase_shift():
    case = street()
    kept = ["vn_hv_kv", "vn_lv_kv", "shift_degree", "tap_pos", "tap_step_percent", "tap_side"]
    case.net.trafo[kept] = 20.0, 0.41, 330.0, 1.0, 1.0, "hv"
    net = applied(case, plan(case))
    assert net.trafo.std_type[0] != case.net.trafo.std_type[0]
    pd.testing.assert_frame_equal(net.trafo[kept], case.net.trafo[kept])


def test_unlike_transformers_in_parallel_get_a_note():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, pp.create_bus(net, 0.4), 0.55)
    for _ in range(2):
        pp.create_transformer_from_parameters(net, 0, 1, 0.25, 20, 0.4, 1.4, 7.0, 0.8, 0.3)
    result = metaopt.reinforce(net, catalogue_of(("trafo", "0.63 MVA 20/0.4 kV", 20, 10, 1)))
    assert result.after.investment == 10
    assert any("vk_percent" in note for note in result.notes)
    result.apply(net)
    with pytest.raises(MetaoptError, match="no longer matches"):
        result.apply(net)


def test_the_solver_prints_nothing(capfd):
    plan(small_grid(3, lines=12))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("std_type", "NAYY 4x151 SE", "row 1.*closest are: .*NAYY 4x150 SE"),
        ("cost", np.nan, "cost in row 1"),
        ("cost", -1, "cost in row 1"),
        ("vn_kv", 20, "20 kV in row 1"),
        ("max_parallel", 0, "max_parallel in row 1"),
        ("element_type", "cable", "'cable' in row 1"),
        ("std_type", "NAYY 4x150 SE", "twice, in row 0 and row 1"),
    ],
)
def test_a_bad_row_of_the_catalogue_is_refused(column, value, message):
    case = street()
    catalogue = case.catalogue.astype({column: object})
    catalogue.at[1, column] = value
    with pytest.raises(MetaoptError, match=message):
        plan(case._replace(catalogue=catalogue))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"candidates": {"line": {0: 5}}}, "in service"),
        ({"candidates": {"line": {99: 5}}}, "99"),
        ({"candidates": {"bus": {0: 5}}}, "'bus'"),
        ({"max_operations": 2}, "reconfigure=True"),
        ({"budget": 2}, "budget"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(MetaoptError, match=message):
        plan(street(), **options)

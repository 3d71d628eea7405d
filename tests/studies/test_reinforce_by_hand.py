"""Checks reinforcement plans on 20 kV grids that are small enough to plan by hand.

The small cable carries 8.7 MVA and costs 50 a km. The large one carries 14.6 MVA and costs 88.
"""

import copy

import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt import controls

from ..reinforcements import Case, catalogue_of, holds, limits_at

SMALL, LARGE = (f"NA2XS2Y 1x{size} RM/25 12/20 kV" for size in (95, 240))
TRAFO = "25 MVA 110/20 kV"
CABLES = catalogue_of(("line", SMALL, 20, 50, 2), ("line", LARGE, 20, 88, 2))
BANKS = pd.DataFrame({"q_mvar": [1, 2, 4], "cost": [30, 45, 80]})


def feeder(lengths_km, loads_mw, std_type=SMALL):
    net = pp.create_empty_network()
    pp.create_buses(net, len(lengths_km) + 1, 20)
    pp.create_ext_grid(net, 0)
    for bus, (km, p_mw) in enumerate(zip(lengths_km, loads_mw, strict=True), start=1):
        pp.create_line(net, bus - 1, bus, km, std_type)
        pp.create_load(net, bus, p_mw, 0.2 * p_mw)
    return net


def with_switches(net, open_line=None):
    """Give each line a switch at each end."""
    for line in net.line.itertuples():
        pp.create_switch(net, line.from_bus, line.Index, "l")
        pp.create_switch(net, line.to_bus, line.Index, "l", closed=line.Index != open_line)
    return net


def plan(net, catalogue=CABLES, **options):
    """Return a plan that pandapower finds within the limits, also once it has been saved."""
    result = metaopt.reinforce(net, catalogue, seed=1, **options)
    built = copy.deepcopy(net)
    result.apply(built)
    assert result.feasible
    assert holds(pp.from_json_string(pp.to_json(built)), Case(net, catalogue, None, limits_at(20, 0.9, 1.1)))
    return result


def measures(result):
    return result.measures[["element_index", "action", "std_type", "parallel"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("p_mw", "options"),
    [
        (5, {"reconfigure": True}),
        pytest.param(5, {"reconfigure": True, "engine": "pandapower"}, marks=pytest.mark.slow),
        (3, {"secure_against": "all"}),
    ],
)
def test_a_weak_tie_that_is_out_of_service_is_reinforced_where_the_study_may_close_it(p_mw, options):
    net = feeder([10, 1], [p_mw, p_mw])
    tie = pp.create_line_from_parameters(net, 0, 2, 0.5, 0.6, 0.35, 10, 0.1, in_service=False)
    result = plan(net, **options)
    assert measures(result) == [[tie, "replace", SMALL, 1]]
    assert result.after.investment == pytest.approx(25)  # and not 500, for a second circuit of line 0
    assert result.net.line.in_service[tie] == ("reconfigure" in options)
    assert result.net.line.in_service.sum() == 2


def with_mv_lv_station(net):
    low = pp.create_bus(net, 0.4)
    pp.create_transformer(net, 1, low, "0.4 MVA 20/0.4 kV")
    pp.create_load(net, low, 0.1)
    return net


def test_a_candidate_does_not_leave_a_level_meshed_that_feeds_a_lower_one():
    net = feeder([2, 1], [6, 6])
    new = pp.create_line(net, 0, 2, 1, SMALL, in_service=False)
    result = plan(with_mv_lv_station(with_switches(net)), reconfigure=True, candidates={"line": {new: 30}})
    assert result.after.investment == 30
    assert result.net.switch.element[~result.net.switch.closed].tolist() == [1]
    steps = result.switching_plan()
    assert steps[["element_type", "action"]].to_numpy().tolist() == [["line", "close"], ["switch", "open"]]
    assert steps.feasible.all()
    assert "Energise" in result._repr_html_()


def test_a_new_substation_with_a_phase_shift_goes_into_service_only_after_the_loop_has_opened():
    net = with_mv_lv_station(with_switches(feeder([5, 5], [6, 6])))
    high = pp.create_bus(net, 110)
    pp.create_ext_grid(net, high)
    new = pp.create_transformer(net, high, 2, TRAFO, in_service=False)
    result = plan(net, reconfigure=True, candidates={"trafo": {new: 100}})
    assert (result.after.investment, result.after.operations) == (100, 1)
    steps = result.switching_plan()
    assert steps[["element_type", "action"]].to_numpy().tolist() == [["switch", "open"], ["trafo", "close"]]
    assert "phase shift of 150°" in steps.warning[1]
    assert "Energise" in result._repr_html_()


def new_customer():
    """The customer at bus 2 is reached only by line 1, which is drawn with an open switch."""
    net = with_switches(feeder([2, 1], [1, 1]), open_line=1)
    net.line.at[1, "in_service"] = False
    return net


def test_a_customer_behind_a_candidates_open_switch_is_not_forgotten():
    result = metaopt.reinforce(new_customer(), CABLES, candidates={"line": {1: 20}}, seed=1)
    assert result.violations[["element_index", "quantity"]].to_numpy().tolist() == [[2, "unsupplied"]]
    assert result.measures.empty
    assert any("open switch (3)" in note for note in result.notes)


@pytest.mark.parametrize("options", [{}, {"secure_against": "all"}])
def test_switching_closes_a_candidates_open_switch_to_connect_a_customer(options):
    net = new_customer()
    dearer = pp.create_line(net, 0, 2, 3, SMALL, in_service=False)
    result = plan(net, reconfigure=True, candidates={"line": {1: 20, dearer: 60}}, **options)
    assert (result.after.investment, result.after.operations, result.unsupplied_buses) == (20, 1, [])
    assert result.switching_plan()[["element_index", "action"]].to_numpy().tolist() == [[3, "close"]]


def test_a_derated_cable_may_be_renewed_by_the_type_whose_name_it_has():
    net = feeder([2], [9], LARGE)
    net.line["max_i_ka"] = 0.12
    result = plan(net)
    assert measures(result) == [[0, "replace", LARGE, 1]]
    assert result.after.investment == pytest.approx(176)  # two small cables cost 200


def test_circuits_that_copy_values_which_their_type_lacks_get_a_note():
    net = feeder([2], [10])
    assert not any("circuits added" in note for note in plan(net).notes)
    net.line["max_i_ka"] = 0.2
    assert any("circuits added to line 0" in note for note in plan(net).notes)


def test_what_costs_nothing_is_not_built_larger_than_needed():
    free = CABLES.assign(cost=0, max_parallel=4)
    assert measures(plan(feeder([2, 2], [9, 1]), free)) == [[0, "add circuits", SMALL, 2]]


@pytest.mark.parametrize("budget", [{"max_evaluations": 3}, {"time_limit_s": 1e-6}])
def test_a_search_that_is_cut_short_does_not_blame_the_catalogue(budget):
    result = metaopt.reinforce(feeder([2, 2, 2], [2, 5, 9]), CABLES, seed=1, **budget)
    assert not result.feasible
    assert "cut short" in result.notes[-1]
    assert not any("larger type" in note for note in result.notes)


def test_a_message_points_to_one_row_of_joined_catalogues():
    joined = pd.concat([CABLES, catalogue_of(("line", "unknown", 20, 1, 1))])
    with pytest.raises(metaopt.MetaoptError, match="in row 2,"):
        metaopt.reinforce(feeder([2], [1]), joined)


def long_feeder():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 110))
    pp.create_buses(net, 3, 20)
    pp.create_transformer(net, 0, 1, TRAFO)
    pp.create_lines(net, [1, 2], [2, 3], [8, 6], SMALL)
    pp.create_loads(net, [2, 3], [2, 4], [1, 2.5])
    return net


def test_the_investment_includes_the_capacitors():
    mix = [controls.Reinforcement(CABLES), controls.Capacitors(catalogue=BANKS)]
    result = metaopt.optimize(long_feeder(), mix, min_vm_pu=0.94, seed=1)
    assert result.net.shunt.q_mvar.tolist() == [-4]
    assert result.after.investment == result.after.objective == 80
    assert "The plan costs 80" in str(result)


def test_cables_taps_and_capacitors_are_planned_together():
    mix = [controls.Reinforcement(CABLES), controls.Capacitors(count=2, catalogue=BANKS), controls.Taps()]
    result = metaopt.optimize(long_feeder(), mix, min_vm_pu=0.96, max_vm_pu=1.03, seed=1)
    assert holds(result.net, Case(result.net, CABLES, None, limits_at(20, 0.96, 1.03)))
    assert result.measures.empty
    assert result.after.investment == 75  # 1 and 2 Mvar; with less, pandapower finds no tap that does

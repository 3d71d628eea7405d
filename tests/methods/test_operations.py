"""Few operations: the cap, their cost, the gain for each number of them, and the alternatives."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pandapower_metaopt as metaopt

from .. import nets
from ..checks import assert_true_result, is_radial_and_supplied, loss_mw, solved
from ..enumeration import case33bw_states


def enumerated():
    table, is_open = case33bw_states()
    return table.assign(operations=2 * is_open[:, :32].sum(axis=1)).query("min_vm_pu >= 0.9")


def test_the_enumeration_has_the_published_count_and_optimum():
    assert len(case33bw_states()[0]) == 50_751
    assert enumerated().loss_mw.min() == pytest.approx(0.139551, abs=1e-6)


@pytest.mark.parametrize("algo", ["auto", "okh"])
@pytest.mark.parametrize("cap", [0, 1, 2, 3, 4, 6, 8, 10])
@pytest.mark.slow_after(4)
def test_each_cap_agrees_with_enumeration(cap, algo):
    result = metaopt.reconfigure(nets.load("case33bw"), max_operations=cap, algo=algo, seed=0)
    assert len(result.changes) == result.after.operations <= cap
    assert result.after.loss_mw == pytest.approx(enumerated().query("operations <= @cap").loss_mw.min())


@pytest.mark.parametrize("cap", [2, 4])
def test_the_beam_search_equals_an_exhaustive_one(cap):
    net = nets.load("feeder69")
    searched, proven = (
        metaopt.reconfigure(net, max_operations=cap, algo=a, seed=0) for a in ("auto", "exhaustive")
    )
    assert (searched.proven_optimal, proven.proven_optimal) == (False, True)
    assert searched.after.loss_mw == pytest.approx(proven.after.loss_mw)


@pytest.mark.parametrize("cost_mw", [0.0001, 0.002, 0.01, 0.1])
def test_a_cost_per_operation_agrees_with_enumeration(cost_mw):
    result = metaopt.reconfigure(nets.load("case33bw"), operation_cost=cost_mw)
    assert result.after.objective == pytest.approx(enumerated().eval("loss_mw + @cost_mw * operations").min())


def test_the_cap_outranks_the_limits():
    result = metaopt.reconfigure(nets.load("case33bw"), max_operations=2, min_vm_pu=0.94)
    assert not result.feasible
    assert len(result.changes) == 2


def test_every_point_keeps_the_cap():
    net = nets.load("mv_oberrhein")
    problem = metaopt.Problem(
        net, [metaopt.controls.Switches(max_operations=4)], lambda state: state.operations
    )
    points = np.random.default_rng(0).random((500, problem.dimension))
    operations = problem.evaluate(points).objective
    assert set(operations[np.isfinite(operations)]) == {0, 2, 4}
    at = np.flatnonzero(operations == 4)[0]
    assert (problem.to_net(points[at]).switch.closed != net.switch.closed).sum() == 4


def test_the_cap_holds_beside_a_placement():
    result = metaopt.place_capacitors(nets.load("case33bw"), reconfigure=True, max_operations=2, seed=0)
    assert (result.changes.element_type == "line").sum() == 2
    assert result.gain_by_operations().operations.tolist() == [0, 2]


@pytest.mark.parametrize("cap", [2, 10, 100])
@pytest.mark.slow_after(1)
def test_a_cap_on_a_large_grid(cap):
    net = nets.load("feeder880")
    result = metaopt.reconfigure(net, max_operations=cap, seed=0)
    assert 0 < len(result.changes) <= cap
    assert is_radial_and_supplied(assert_true_result(net, result))


def test_the_gain_by_operations_agrees_with_enumeration():
    table = metaopt.reconfigure(nets.load("case33bw")).gain_by_operations()
    best = enumerated().groupby("operations").loss_mw.min()
    assert table.operations.tolist() == [0, 2, 4, 6, 8]
    np.testing.assert_allclose(table.gain, best[0] - best[table.operations], atol=1e-7)
    assert table.gain_percent.iloc[-1] == pytest.approx(31.146, abs=1e-3)


def test_the_gain_table_ends_with_the_result():
    result = metaopt.reconfigure(nets.load("mv_oberrhein"), seed=0)
    assert result.gain_by_operations(4).operations.tolist() == [0, 2, 4, result.after.operations]


def test_alternatives_offer_what_their_reasons_say():
    result = metaopt.reconfigure(nets.load("case33bw"))
    fewer = result.alternatives.set_index("reason").loc["fewer operations"]
    most_mw = result.after.loss_mw + 0.1 * (result.before.loss_mw - result.after.loss_mw)
    expected = enumerated()[enumerated().loss_mw <= most_mw].sort_values(["operations", "loss_mw"]).iloc[0]
    assert (fewer.operations, fewer.loss_mw) == pytest.approx((expected.operations, expected.loss_mw))

    result = metaopt.reconfigure(nets.load("mv_oberrhein"), seed=0)
    relieved = result.alternatives.set_index("reason").loc["lower loading"]
    assert relieved.max_loading_percent < result.after.max_loading_percent - 2
    assert relieved.loss_mw < (result.before.loss_mw + result.after.loss_mw) / 2


def test_other_flows_are_no_twins_of_the_result():
    """The next best states of this grid move an open point past one substation."""
    net = nets.load("mv_oberrhein")
    result = metaopt.reconfigure(net, seed=0)
    others = result.alternatives.query("reason == 'other power flows'")
    for row in others.itertuples():
        assert (switched(net, row).res_line.p_from_mw - result.net.res_line.p_from_mw).abs().max() > 0.5
    assert len(others) > 1


def switched(net, alternative):
    other = solved(net)
    for elements, closed in ((alternative.close, True), (alternative.open, False)):
        other.switch.loc[[index for _, index in elements], "closed"] = closed
    return solved(other)


def test_alternatives_open_other_lines_and_say_how():
    net = nets.load("mv_oberrhein")
    result = metaopt.reconfigure(net, seed=0)
    open_lines = {frozenset(result.net.switch.element[~result.net.switch.closed])}
    for row in result.alternatives.itertuples():
        other = switched(net, row)
        open_lines.add(frozenset(other.switch.element[~other.switch.closed]))
        assert row.loss_mw == pytest.approx(loss_mw(other), abs=1e-6)
    assert len(open_lines) == 6


def test_a_pickled_result_still_has_them():
    result = metaopt.reconfigure(nets.ring())
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).alternatives, result.alternatives)
    unnamed = pickle.loads(
        pickle.dumps(metaopt.reconfigure(nets.ring(), objective=lambda state: state.loss_mw))
    )
    assert len(unnamed.switching_plan()) == 2
    with pytest.raises(metaopt.MetaoptError, match="without its objective"):
        unnamed.gain_by_operations()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_operations": -1}, "max_operations"),
        ({"max_operations": 2.5}, "max_operations"),
        ({"operation_cost": -1.0}, "operation_cost"),
        ({"max_operations": 0}, "takes 1 to make this net radial"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.reconfigure(nets.ring(opened=()), **options)


def test_alternatives_keep_what_the_result_keeps():
    restored = metaopt.reconfigure(nets.load("case33bw"), outages=[5], min_vm_pu=0.93, seed=1)
    assert restored.feasible
    assert (restored.alternatives.min_vm_pu >= 0.93).all()
    assert len(restored.alternatives)
    assert metaopt.reconfigure(nets.ring(), keep_secure=True).alternatives.empty


def test_a_table_without_alternatives_still_has_the_figures():
    alternatives = metaopt.optimize(nets.ring(), []).alternatives
    assert alternatives.query("min_vm_pu > 0.9 and max_loading_percent < 100").empty


def test_an_alternative_that_the_search_missed_is_called_better():
    result = metaopt.reconfigure(nets.load("case33bw"), algo="de", polish=False, max_evaluations=5, seed=0)
    assert result.alternatives.reason[1] == "better"
    assert result.alternatives.loss_mw[1] < result.after.loss_mw

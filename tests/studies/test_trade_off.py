"""The Pareto front of a study: its rows, their results, and what is refused."""

import copy

import numpy as np
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt import MetaoptError

from .. import nets
from ..checks import assert_same_tables, assert_true_result, is_radial_and_supplied
from ..fronts import case33bw_front, share_found, values_of

LOSS_AND_OPERATIONS = ["loss", "operations"]
REFERENCE_FRONTS = [
    (("loss", "voltage_deviation", "operations"), 14),
    (("loss", "voltage_deviation"), 5),
    (("loss", "operations"), 5),
]


@pytest.mark.parametrize(("objectives", "count"), REFERENCE_FRONTS)
def test_auto_proves_the_fronts_of_case33bw(objectives, count):
    front = metaopt.trade_off(metaopt.reconfigure, nets.load("case33bw"), objectives)
    assert front.proven_optimal
    assert len(front.table) == count
    np.testing.assert_allclose(values_of(front), case33bw_front(*objectives), rtol=1e-6)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("objectives", [objectives for objectives, _ in REFERENCE_FRONTS])
def test_nsga2_alone_finds_four_fifths_of_those_fronts(objectives, most_seeds):
    def share_missed(seed):
        net = nets.load("case33bw")
        front = metaopt.trade_off(metaopt.reconfigure, net, objectives, algo="nsga2", polish=False, seed=seed)
        assert not front.proven_optimal
        return 1 - share_found(front, case33bw_front(*objectives))

    most_seeds(4, 5, share_missed, 0.2)


def test_each_row_is_what_pandapower_finds_and_the_net_stays_as_it_is():
    net = nets.load("case33bw")
    given = copy.deepcopy(net)
    front = metaopt.trade_off(metaopt.reconfigure, net, LOSS_AND_OPERATIONS)
    # At 2 operations the memberships are 0.78 and 0.75, and at 4 they are 0.92 and 0.5.
    assert front.table.operations[front.table.compromise].tolist() == [2]
    assert front.table.operations[front.table.confirmed].tolist() == [8, 2, 0]
    assert front.result() is front.result(front.compromise)
    assert front.before.tolist() == pytest.approx([0.202677, 0], abs=1e-6)
    for row, figures in front.table.copy().iterrows():
        changed = assert_true_result(net, front.result(row))
        assert is_radial_and_supplied(changed)
        assert changed.res_line.pl_mw.sum() == pytest.approx(figures.loss, rel=1e-6)
        assert (changed.line.in_service != net.line.in_service).sum() == figures.operations
    assert front.table.confirmed.all()
    assert_same_tables(net, given)


def test_objectives_that_do_not_conflict_give_one_row_and_a_note():
    front = metaopt.trade_off(metaopt.reconfigure, nets.ring(), ["loss", lambda state: 2 * state.loss_mw])
    assert len(front.table) == 1
    assert any("do not conflict" in note for note in front.notes)


def test_without_a_feasible_state_the_table_is_empty_and_the_nearest_is_given():
    net = nets.ring()
    front = metaopt.trade_off(metaopt.reconfigure, net, LOSS_AND_OPERATIONS, min_vm_pu=0.9999)
    assert front.table.empty
    assert not front.feasible
    assert not front.nearest.feasible
    assert len(front.violations)
    pd.testing.assert_frame_equal(front.violations, front.nearest.violations)
    assert str(front).startswith("INFEASIBLE")
    with pytest.raises(MetaoptError, match="no row"):
        front.result(0)


@pytest.mark.parametrize(
    ("objectives", "options", "message"),
    [
        (["loss"], {}, "two to four"),
        ("loss", {}, "must be a list"),
        (["loss", "operations", "voltage_deviation", "load_balance", "saidi"], {}, "two to four"),
        (["loss", "loss"], {}, "twice"),
        (["loss", metaopt.objectives()["loss"]], {}, "twice"),
        (["loss", 3], {}, "name or a function"),
        (["loss", "operation"], {}, "operations"),
        (LOSS_AND_OPERATIONS, {"objective": "loss"}, "Put that one in the list"),
        (LOSS_AND_OPERATIONS, {"operation_cost": 0.1}, "as an objective instead"),
        (LOSS_AND_OPERATIONS, {"points": 1}, "points"),
        (LOSS_AND_OPERATIONS, {"max_operation": 2}, "max_operation"),
        (LOSS_AND_OPERATIONS, {"algo": "nsga2", "constraint_handling": "penalty"}, "limits first"),
    ],
)
def test_bad_arguments_are_refused(objectives, options, message):
    with pytest.raises(MetaoptError, match=message):
        metaopt.trade_off(metaopt.reconfigure, nets.ring(), objectives, **options)


@pytest.mark.parametrize("study", [metaopt.check_outages, metaopt.hosting_capacity, "reconfigure"])
def test_a_call_that_returns_no_result_is_refused(study):
    with pytest.raises(MetaoptError, match="returns a Result"):
        metaopt.trade_off(study, nets.ring(), LOSS_AND_OPERATIONS)


@pytest.mark.usefixtures("fresh_plugins")
def test_a_users_objective_is_not_taken_for_ours_of_the_same_name():
    def loss(state):
        return 80 * state.loss_mw

    @metaopt.hookimpl
    def metaopt_objectives():
        return {"operations": lambda state: 0.5 - state.loss_mw}

    metaopt.register(metaopt_objectives)
    front = metaopt.trade_off(metaopt.reconfigure, nets.ring(), [loss, "operations"])
    assert front.objectives == ["loss_1", "operations_2"]
    assert "(MW)" not in str(front)
    assert front.table.operations_2.tolist() == pytest.approx((0.5 - front.table.loss_1 / 80).tolist())

"""A user's own limits."""

import pickle

import numpy as np
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.controls import Generators, Switches

from .. import nets
from ..checks import solved
from ..enumeration import case33bw_states

MOST_MW = 0.9  # into the lateral behind bus 1, which takes 1.44 MW in the state of least loss


def lateral(state):
    return state.line_p_from_mw[:, 17] - MOST_MW


def test_a_limit_on_one_lines_flow_gives_the_optimum_of_enumeration():
    net, (table, is_open) = nets.load("case33bw"), case33bw_states()
    result = metaopt.reconfigure(net, constraints={"lateral": lateral})
    assert (result.engine, result.feasible, result.proven_optimal) == ("compiled", True, True)
    best = table.query(f"min_vm_pu >= 0.9 and line_17_mw <= {MOST_MW}").loss_mw.idxmin()
    assert table.loss_mw[best] > 1.02 * table.loss_mw.min()
    assert (~result.net.line.in_service).tolist() == is_open[best].tolist()
    assert result.net.res_line.p_from_mw[17] == pytest.approx(table.line_17_mw[best])


@pytest.mark.parametrize("algo", metaopt.algorithms())
@pytest.mark.slow_after(3)
def test_every_algorithm_keeps_it(algo):
    result = metaopt.reconfigure(
        nets.load("case33bw"),
        constraints={"lateral": lateral},
        algo=algo,
        seed=0,
        max_evaluations=None if algo == "exhaustive" else 2000,
    )
    assert result.feasible
    assert solved(result.net).res_line.p_from_mw[17] <= MOST_MW
    assert result.after.loss_mw < result.before.loss_mw


@pytest.mark.parametrize("per_mw", [1.0, 1e6])
def test_a_continuous_control_stops_at_it_in_any_unit(per_mw):
    constraints = {"import": lambda state: per_mw * (2.5 - state.ext_grid_p_mw)}
    result = metaopt.place_generators(nets.load("case33bw"), buses=[5], constraints=constraints, seed=0)
    assert result.feasible
    assert result.net.res_ext_grid.p_mw[0] == pytest.approx(2.5, abs=1e-4)


def test_the_placed_units_power_can_be_capped_by_area():
    constraints = {"far end": lambda state: state.placed_p_mw[:, 5:].sum(axis=1) - 0.5}
    sgen = metaopt.place_generators(nets.load("case33bw"), count=2, constraints=constraints, seed=0).net.sgen
    assert 0 < sgen.p_mw[sgen.bus >= 5].sum() <= 0.5 + 1e-6 < sgen.p_mw[sgen.bus < 5].sum()


def test_a_broken_one_is_reported_by_name_and_column():
    net = nets.ring()
    result = metaopt.optimize(net, [], constraints={"flow": lambda state: abs(state.line_p_from_mw) - 2.5})
    excess = solved(net).res_line.p_from_mw.abs() - 2.5
    assert not result.feasible
    assert result.violations[["element_type", "element_index", "quantity", "limit"]].to_numpy().tolist() == [
        ["constraint", at, "flow", 0.0] for at in np.flatnonzero(excess > 0)
    ]
    np.testing.assert_allclose(result.violations.value, excess[excess > 0], atol=1e-6)


@pytest.mark.parametrize("steps", [6, 200])
@pytest.mark.slow_after(1)
def test_it_holds_at_every_step(steps):
    net = nets.load("case33bw")
    profiles = nets.daily_profiles(net, steps)
    results = [
        metaopt.reconfigure(net, profiles=profiles, seed=0, constraints=each)
        for each in (None, {"lateral": lateral})
    ]
    peaks = []
    for result in results:
        scaling = profiles["load", "scaling"]
        result.net.load["scaling"] = scaling.iloc[(scaling @ net.load.p_mw).argmax()]
        peaks.append(solved(result.net).res_line.p_from_mw[17])
    assert results[1].feasible
    assert peaks[1] <= MOST_MW < peaks[0]


def test_a_problem_scores_it_alike_on_both_engines():
    points = np.random.default_rng(0).random((8, 3))
    options = {"constraints": {"flow": lambda state: state.line_i_ka - 0.05}}
    compiled, reference = (
        metaopt.Problem(nets.ring(), [Switches(), Generators()], engine=engine, **options).evaluate(points)
        for engine in ("compiled", "pandapower")
    )
    assert compiled.violation.any()
    np.testing.assert_allclose(compiled.violation, reference.violation, atol=1e-7)


def test_a_function_of_a_net_runs_on_pandapower():
    result = metaopt.reconfigure(
        nets.ring(), constraints={"head": lambda net: net.res_line.p_from_mw[0] - 1.5}
    )
    assert result.engine == "pandapower"
    assert result.net.res_line.p_from_mw[0] == pytest.approx(1, abs=0.01)


def test_a_bus_without_supply_breaks_none():
    net = nets.ring()
    pp.create_bus(net, 20.0)
    assert metaopt.reconfigure(net, constraints={"high": lambda state: state.vm_pu - 1.01}).feasible


def test_a_result_with_a_lambda_pickles():
    result = metaopt.reconfigure(nets.ring(), constraints={"loss": lambda state: state.loss_mw - 1})
    assert len(pickle.loads(pickle.dumps(result)).switching_plan()) == 2


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lateral, "constraints must be a dict"),
        ({"a": 3}, "constraints must be a dict"),
        ({"a": lambda state: 0.0}, r"Constraint 'a' returned shape \(\)"),
        ({"a": lambda state: state.vm_pu[0]}, "Constraint 'a' returned shape"),
        ({"a": lambda state: state.loss_mw * np.nan}, "Constraint 'a' returned NaN"),
        ({"a": lambda state: state.flow}, "Constraint 'a' raised AttributeError"),
    ],
)
def test_bad_constraints(constraints, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.reconfigure(nets.ring(), constraints=constraints)

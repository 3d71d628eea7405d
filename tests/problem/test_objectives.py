"""The forms that an objective can take."""

import numpy as np
import pytest
from scipy.optimize import differential_evolution

import pandapower_metaopt as metaopt

from .. import nets


def test_a_dict_is_a_weighted_sum():
    result = metaopt.reconfigure(nets.load("case33bw"), objective={"loss": 1, "voltage_deviation": 0.5})
    deviation = (1 - result.net.res_bus.vm_pu).sum()
    assert result.after.objective == pytest.approx(result.net.res_line.pl_mw.sum() + 0.5 * deviation)
    assert result.after.voltage_deviation == pytest.approx(deviation)
    assert result.after.loss_mw > 0.1396


@pytest.mark.parametrize(
    "function",
    [lambda net: net.res_line.i_ka[0], lambda n: n.res_line.i_ka[0], lambda n: n["res_line"].i_ka[0]],
)
def test_a_function_of_a_solved_net_runs_on_pandapower(function):
    result = metaopt.reconfigure(nets.ring(opened=(2,)), objective=function)
    assert result.engine == "pandapower"
    assert not result.net.switch.closed[0]
    with pytest.raises(metaopt.MetaoptError, match="function of a solved net"):
        metaopt.reconfigure(nets.ring(), objective=function, engine="compiled")


def test_a_function_of_a_state_runs_compiled():
    result = metaopt.reconfigure(nets.ring(opened=(2,)), objective=lambda s: s.line_loading_percent[:, 0])
    assert result.engine == "compiled"
    assert not result.net.switch.closed[0]


def test_fuzzy_is_the_least_membership():
    fuzzy = metaopt.Fuzzy(loss=(0.6, 1.0), voltage=(0.05, 0.07))
    result = metaopt.reconfigure(nets.load("case33bw"), objective=fuzzy)
    ratio, sag = result.after.loss_mw / result.before.loss_mw, 1 - result.after.min_vm_pu
    memberships = [(1 - ratio) / 0.4, (1 - ratio) / 0.6, (0.07 - sag) / 0.02, 1.0]
    np.testing.assert_allclose(result.after.filter(like="membership"), memberships)
    assert result.after.objective == pytest.approx(1 - min(memberships))
    assert result.after.min_vm_pu > 0.94


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda state: 1 / 0, "raised ZeroDivisionError"),
        (lambda state: state.loss_mw * np.nan, "returned NaN"),
        (lambda net: np.nan, "returned NaN"),
        (lambda state: state.vm_pu, "returned shape"),
        (lambda state: state.loss_mw.sum(), "returned shape"),
        ({}, "empty"),
        ({"loss": "1"}, "weight of 'loss'"),
        (metaopt.Fuzzy, "must be a name"),
    ],
)
def test_bad_objectives(objective, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.reconfigure(nets.ring(), objective=objective)


def test_infinity_rejects_a_candidate():
    def never_line_2(state):
        return np.where(state.line_closed[:, 2], state.loss_mw, np.inf)

    assert metaopt.reconfigure(nets.ring(), objective=never_line_2).net.switch.closed[[0, 2]].all()


def test_scipy_drives_a_problem():
    problem = metaopt.Problem(nets.load("case33bw"), [metaopt.controls.Switches()])
    bounds, options = (
        [(0, 1)] * problem.dimension,
        {"vectorized": True, "updating": "deferred", "polish": False},
    )
    found = differential_evolution(
        lambda x: problem.evaluate(x.T).fitness, bounds, seed=0, tol=1e-4, **options
    )
    assert problem.to_net(found.x).res_line.pl_mw.sum() == pytest.approx(found.fun)
    assert found.fun < 0.141


def test_terms_of_the_same_name_keep_their_own_figures():
    def objective(state):
        return -state.vm_pu.min(axis=1)

    terms = {(lambda state: state.loss_mw): 1, (lambda state: 2 * state.loss_mw): 1, objective: 2}
    after = metaopt.reconfigure(nets.ring(), objective=terms).after
    assert after.objective == pytest.approx(3 * after.loss_mw - 2 * after.min_vm_pu)
    assert after.function_2 == pytest.approx(2 * after.function)

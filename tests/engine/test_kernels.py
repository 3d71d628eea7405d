"""The compiled engine against pandapower."""

import gc
import itertools
import threading

import numpy as np
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.controls import Capacitors, Generators, Switches, Taps, VoltageSetpoints
from pandapower_metaopt.engine import ratings

from .. import nets
from ..checks import loss_mw, solved

FLOWS = [
    *(
        ("line", column)
        for column in ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "pl_mw", "ql_mvar")
    ),
    *(("line", column) for column in ("i_from_ka", "i_to_ka", "i_ka")),
    *(("trafo", column) for column in ("p_hv_mw", "q_hv_mvar", "p_lv_mw", "q_lv_mvar", "pl_mw", "ql_mvar")),
    *(("trafo", column) for column in ("i_hv_ka", "i_lv_ka")),
    *itertools.product(("sgen", "storage", "load"), ("p_mw", "q_mvar")),
]


def states_of(net, controls, points):
    """The problem, and the compiled engine's state of the points."""
    seen = []

    def record(state):
        seen.append(state)
        return state.loss_mw

    problem = metaopt.Problem(net, controls, objective=record, engine="compiled")
    problem.evaluate(points(problem.dimension))
    return problem, seen[-1]


def assert_matches_pandapower(net, controls, count=4):
    def points(dimension):
        return np.random.default_rng(0).random((count, dimension))

    problem, state = states_of(net, controls, points)
    assert len(state.loss_mw) == count
    for row, point in enumerate(points(problem.dimension)):
        expected = problem.to_net(point)
        np.testing.assert_allclose(state.vm_pu[row], expected.res_bus.vm_pu, atol=1e-7)
        np.testing.assert_allclose(state.va_degree[row], expected.res_bus.va_degree, atol=1e-5)
        assert state.loss_mw[row] == pytest.approx(loss_mw(expected), abs=2e-6, rel=1e-7)
        for table, column in itertools.product(("gen", "ext_grid"), ("p_mw", "q_mvar")):
            np.testing.assert_allclose(
                getattr(state, f"{table}_{column}")[row], expected[f"res_{table}"][column], atol=1e-4
            )
        for table in ("line", "trafo", "trafo3w"):
            loading = expected[f"res_{table}"].loading_percent.fillna(0.0)
            np.testing.assert_allclose(getattr(state, f"{table}_loading_percent")[row], loading, atol=1e-3)
        for table, column in FLOWS:
            flow = expected[f"res_{table}"][column].loc[net[table].index].fillna(0.0)
            np.testing.assert_allclose(
                getattr(state, f"{table}_{column}")[row], flow, atol=1e-4, err_msg=column
            )


@pytest.mark.parametrize("seed", range(18))
@pytest.mark.slow_after(6)
def test_voltages_match_on_random_nets(seed):
    net = nets.random_net(seed, zip_loads=seed % 3 == 1, generator=seed % 3 == 2)
    assert_matches_pandapower(net, [Switches()])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow_after(3)
def test_voltages_match_with_new_units(seed):
    net = nets.random_net(seed, zip_loads=seed % 3 == 1, generator=seed % 3 == 2)
    generators = Generators(count=3, min_p_mw=0.1, max_p_mw=2, max_total_p_mw=2.5, power_factor=(0.8, 1))
    assert_matches_pandapower(net, [Capacitors(count=2), Switches(), generators])


@pytest.mark.parametrize("name", ["create_cigre_network_mv", "1-MV-rural--0-sw", "1-MV-urban--0-sw"])
@pytest.mark.slow_after(1)
def test_voltages_match_on_real_nets(name):
    net = nets.load(name)
    net.load.scaling = 0.3
    assert_matches_pandapower(net, [Switches()])


def test_three_windings_wards_and_named_transformer_switches():
    net = nets.load("example_multivoltage")
    net.load.scaling = 0.5
    named = net.switch.index[net.switch.et != "b"]
    assert_matches_pandapower(net, [Switches(switches=named)])


@pytest.mark.parametrize("option", [{"neglect_open_switch_branches": True}, {"trafo_model": "pi"}])
def test_the_nets_own_options_shape_the_model(option):
    net = nets.random_net(3)
    pp.set_user_pf_options(net, **option)
    assert_matches_pandapower(net, [Switches()])


def test_a_fixed_ring_runs_compiled():
    net = nets.ring()
    corner = pp.create_bus(net, 20.0)
    pp.create_load(net, corner, 1.0)
    for _ in range(2):
        other = pp.create_bus(net, 20.0)
        nets.add_line(net, 2, other)
        nets.add_line(net, other, corner)
    assert_matches_pandapower(net, [Switches()])


def test_a_candidates_score_does_not_depend_on_its_batch():
    problem = metaopt.Problem(nets.load("case33bw"), [Switches()])
    points = np.random.default_rng(1).random((21, problem.dimension))
    alone = [problem.evaluate(point).objective[0] for point in points]
    assert problem.evaluate(points).objective.tolist() == alone


def test_threads_and_pieces_change_no_score_and_the_objective_stays_on_the_callers_thread():
    threads = set()

    def spread(state):
        threads.add(threading.get_ident())
        return state.vm_pu.std(axis=1)

    problem = metaopt.Problem(nets.load("reactive118"), [VoltageSetpoints(), Taps()], spread)
    points = np.random.default_rng(0).random((3001, problem.dimension))
    whole, few = problem.evaluate(points), [problem.evaluate(points[at : at + 3]) for at in (0, 1500, 2998)]
    for at, scores in zip((0, 1500, 2998), few, strict=True):
        np.testing.assert_allclose(whole.objective[at : at + 3], scores.objective, rtol=1e-12)
        np.testing.assert_allclose(whole.violation[at : at + 3], scores.violation, rtol=1e-12)
    assert threads == {threading.get_ident()}
    assert len(problem.evaluate(points[:0])) == 0


def test_both_engines_agree_on_what_converges_and_on_violations():
    net = nets.load("case33bw")
    points = np.random.default_rng(2).random((40, 5))
    compiled, reference = (
        metaopt.Problem(net, [Switches()], engine=engine, max_loading_percent=1e-4).evaluate(points)
        for engine in ("compiled", "pandapower")
    )
    assert np.isinf(reference.objective).any()
    np.testing.assert_allclose(compiled.objective, reference.objective, rtol=1e-6)
    np.testing.assert_allclose(compiled.violation, reference.violation, atol=1e-5)
    assert np.isfinite(compiled.fitness).all()
    assert (
        compiled.fitness[np.isinf(compiled.objective)].min()
        > compiled.fitness[np.isfinite(compiled.objective)].max()
    )


@pytest.mark.parametrize(
    ("cause", "spoil"),
    [
        ("net.svc", lambda net: pp.create_svc(net, net.load.bus[0], 1, -10, 1.0, 145, controllable=False)),
        ("distributed_slack", lambda net: pp.set_user_pf_options(net, distributed_slack=True)),
    ],
)
def test_what_the_kernels_cannot_represent_runs_on_pandapower(cause, spoil):
    net = nets.load("create_cigre_network_mv")
    net.ext_grid.slack_weight = 1.0
    spoil(net)
    with pytest.warns(metaopt.MetaoptWarning, match=cause) as warned:
        result = metaopt.reconfigure(net)
    assert len([each for each in warned if each.category is metaopt.MetaoptWarning]) == 1
    assert result.engine == "pandapower"
    assert result.after.min_vm_pu == pytest.approx(solved(result.net).res_bus.vm_pu.min(), abs=1e-6)
    with pytest.raises(metaopt.MetaoptError, match=cause):
        metaopt.reconfigure(net, engine="compiled")


@pytest.mark.parametrize("shift_degree", [30, 150])
def test_a_tie_between_sources_of_different_phase_with_a_generator(shift_degree):
    net = nets.ring()
    upper, other = pp.create_bus(net, 110.0), pp.create_bus(net, 20.0)
    net.ext_grid.bus, net.line.loc[4, "to_bus"] = upper, other
    for bus in (0, other):
        pp.create_transformer(net, upper, bus, "25 MVA 110/20 kV")
    net.trafo.shift_degree = [0.0, shift_degree]
    pp.create_gen(net, 2, 0.2, vm_pu=0.995)
    assert_matches_pandapower(net, [Switches()], count=12)


def test_a_three_winding_transformer_with_an_idle_tertiary_keeps_its_limit():
    net = nets.ring()
    upper, tertiary = pp.create_bus(net, 110.0), pp.create_bus(net, 10.0, in_service=False)
    net.ext_grid.bus = upper
    pp.create_transformer3w(net, upper, 0, tertiary, "63/25/38 MVA 110/20/10 kV", max_loading_percent=10.0)
    result = metaopt.reconfigure(net, engine="compiled")
    assert result.violations.element_type.tolist() == ["trafo3w"]
    assert result.violations.value[0] == pytest.approx(100 * abs(4 + 1.2j) / 25, rel=0.03)


def test_options_that_only_say_how_to_solve():
    net = nets.ring()
    expected = metaopt.reconfigure(net).after.loss_mw
    pp.set_user_pf_options(net, ac=False, init="results", algorithm="gs", max_iteration=1)
    assert metaopt.reconfigure(net).after.loss_mw == pytest.approx(expected)
    net.line.loc[3, "length_km"] = 1e-7
    pp.set_user_pf_options(net, overwrite=True, tolerance_mva=1e-4)
    assert metaopt.reconfigure(net).after.loss_mw < expected


@pytest.mark.parametrize("objective", ["loss", "voltage_deviation"])
@pytest.mark.parametrize("steps", [None, 30])
@pytest.mark.slow_after(1)
def test_a_scored_batch_is_freed_without_the_garbage_collector(objective, steps):
    net = nets.district(50)
    profiles = steps and nets.daily_profiles(net, steps)
    problem = metaopt.Problem(net, [metaopt.controls.Switches()], objective, profiles=profiles)
    points = np.random.default_rng(0).random((20, problem.dimension))
    problem.evaluate(points)
    gc.collect()
    problem.evaluate(points)
    assert gc.collect() == 0


def test_a_kernel_that_disagrees_with_pandapower_is_not_trusted(monkeypatch):
    monkeypatch.setattr(ratings, "base_ka", lambda snapshot, right=ratings.base_ka: 1.1 * right(snapshot))
    with pytest.warns(metaopt.MetaoptWarning, match="disagree on line_loading"):
        assert metaopt.reconfigure(nets.ring()).engine == "pandapower"


@pytest.mark.slow
@pytest.mark.parametrize("generation", [0, 6])
def test_the_sweeps_leaps_lose_no_state_that_pandapower_solves(generation):
    """Random states are heavily loaded, and some lie near the nose of the voltage curve."""
    net, rng = nets.load("mv_oberrhein"), np.random.default_rng(3)
    p_mw = rng.random(8) * (net.load.p_mw * net.load.scaling).sum() * generation / 8
    pp.create_sgens(net, rng.choice(net.load.bus, 8), p_mw, p_mw * rng.normal(size=8))
    problem = metaopt.Problem(net, [metaopt.controls.Switches()], engine="compiled")
    points = rng.random((2000, problem.dimension))
    loss_mw = problem.evaluate(points).objective
    heaviest = np.argsort(np.where(np.isfinite(loss_mw), -loss_mw, 0))[:5]
    for at in [*heaviest, *np.flatnonzero(np.isinf(loss_mw))[:25]]:
        solved = problem.to_net(points[at])
        expected = solved.res_line.pl_mw.sum() + solved.res_trafo.pl_mw.sum() if solved.converged else np.inf
        assert loss_mw[at] == pytest.approx(expected, rel=1e-6)

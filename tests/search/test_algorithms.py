"""The built-in algorithms, the checks for plugins, and constraint handling."""

import random

import numpy as np
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.search import constraints
from pandapower_metaopt.search.scores import FeasibilityFirst, Scores
from pandapower_metaopt.testing import check_algorithm

from .. import nets

ALGORITHMS = sorted(set(metaopt.algorithms()) - {"auto", "exhaustive"})


class RandomSearch:
    def __init__(self, dimension, max_evaluations, rng, *, population=50):
        self.shape, self.rng = (population, dimension), rng

    def ask(self):
        return self.rng.random(self.shape)

    def tell(self, points, scores):
        pass


def spoilt(**methods):
    return type("Spoilt", (RandomSearch,), methods)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_built_ins_pass_the_plugin_checks(name):
    check_algorithm(metaopt.algorithms()[name])


@pytest.mark.parametrize(
    ("factory", "message"),
    [
        (RandomSearch, "does not beat random sampling"),
        (spoilt(ask=lambda self: 2 * self.rng.random(self.shape)), "outside the unit box"),
        (spoilt(ask=lambda self: np.random.default_rng().random(self.shape)), "does not repeat"),
        (spoilt(tell=lambda self, points, scores: random.random()), "global random state"),
        (spoilt(tell=lambda self, points, scores: 1 / float(np.ptp(scores.fitness))), "With flat scores"),
        (spoilt(tell=lambda self, points, scores: points[:, 1]), "With one dimension"),
    ],
)
def test_the_checks_catch_each_fault(factory, message):
    with pytest.raises(AssertionError, match=message):
        check_algorithm(factory)


@pytest.mark.slow
def test_each_beats_random_sampling_on_feeder84():
    medians = metaopt.compare(
        metaopt.reconfigure, nets.load("feeder84"), algos=[RandomSearch, *ALGORITHMS], trials=5
    )
    medians = medians.summary["median"]
    assert (medians[ALGORITHMS] < medians["RandomSearch"]).all()


@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_population_too_small(name):
    with pytest.raises(metaopt.MetaoptError, match=f"'{name}': population must be .* at least"):
        metaopt.reconfigure(nets.ring(), algo=name, algo_options={"population": 1})


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"ask": lambda self: np.zeros(3)}, r"'Spoilt' returned shape \(3,\)"),
        ({"ask": lambda self: np.zeros((0, 1))}, "'Spoilt' returned shape"),
        ({"ask": lambda self: np.full((2, 1), np.nan)}, "'Spoilt' returned NaN"),
        ({"tell": lambda self, points, scores: 1 / 0}, r"'Spoilt' failed in tell\(\): ZeroDivisionError"),
    ],
)
def test_a_faulty_algorithm_is_named(methods, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.reconfigure(nets.ring(), algo=spoilt(**methods))


def test_opposition_in_the_fixed_and_the_shrinking_interval():
    points = [[0.1, 0.5], [0.3, 0.9], [0.15, 0.6]]
    np.testing.assert_allclose(metaopt.opposite(points), [[0.9, 0.5], [0.7, 0.1], [0.85, 0.4]])
    np.testing.assert_allclose(
        metaopt.opposite(points, shrinking=True), [[0.3, 0.9], [0.1, 0.5], [0.25, 0.8]]
    )


def test_partners_are_distinct_and_reach_everyone():
    algorithm = metaopt.algorithms()["de"](1, 100, np.random.default_rng(0), population=5)
    draws = np.array([np.vstack([np.arange(5), algorithm.others(3)]) for _ in range(200)])
    assert (np.diff(np.sort(draws, axis=1), axis=1) > 0).all()
    assert set(draws[:, 3, 0]) == {1, 2, 3, 4}


@pytest.mark.parametrize("handling", constraints.HANDLERS)
@pytest.mark.parametrize("algo", ["okh", "de"])
@pytest.mark.slow_after(3)
def test_whichever_handler_steers_the_best_feasible_point_is_returned(algo, handling):
    options = {"algo": algo, "seed": 0, "min_vm_pu": 0.94, "constraint_handling": handling, "polish": False}
    result = metaopt.reconfigure(nets.load("case33bw"), **options)
    assert result.feasible
    assert 0.139978 - 1e-6 < result.after.loss_mw < 0.143


def test_the_handlers_rank_as_they_are_defined():
    objective, violation = np.array([3.0, 2.0, 1.0, 0.0, 5.0]), np.array([0, 0.001, 0.002, 0.5, 0.6])

    def order(kind, progress, seed=0):
        handler = kind(FeasibilityFirst(), np.random.default_rng(seed))
        handler.observe(Scores(objective, violation + 0.001, handler), progress)
        return np.argsort(handler(objective, violation)).tolist()

    assert order(constraints.Handler, 0) == [0, 1, 2, 3, 4]
    assert order(constraints.Penalty, 0) == [2, 1, 0, 3, 4]
    assert order(constraints.Epsilon, 0) == [1, 0, 2, 3, 4]
    assert order(constraints.Epsilon, 0.5) == [0, 1, 2, 3, 4]
    early, late = (
        [order(constraints.StochasticRanking, at, seed)[0] for seed in range(100)] for at in (0, 1)
    )
    assert early.count(0) < 60 < 85 < late.count(0)

"""The time that an algorithm itself takes, beside NiaPy's."""

import numpy as np
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.search.scores import FeasibilityFirst

from .measuring import Row, seconds

DIMENSION, KRILL, EVALUATIONS = 13, 50, 5000


def sphere(points):
    return ((points - 0.3) ** 2).sum(axis=-1)


def our_herd():
    herd = metaopt.algorithms()["okh"](DIMENSION, EVALUATIONS, np.random.default_rng(0), population=KRILL)
    for _ in range(EVALUATIONS // KRILL):
        points = herd.ask()
        herd.tell(points, metaopt.Scores(sphere(points), np.zeros(KRILL), FeasibilityFirst()))


def niapys_herd():
    niapy = pytest.importorskip("niapy")

    class Sphere(niapy.problems.Problem):
        def _evaluate(self, point):
            return sphere(point)

    task = niapy.task.Task(Sphere(DIMENSION, 0.0, 1.0), max_evals=EVALUATIONS)
    niapy.algorithms.basic.KrillHerd(population_size=KRILL, seed=0).run(task)


def krill_herd_overhead():
    ours, theirs = (1e6 * seconds(herd, repeats=2) / EVALUATIONS for herd in (our_herd, niapys_herd))
    yield Row("`okh`, 50 krill, 13 variables, its own time", ours, "µs a candidate")
    yield Row(
        "The same against NiaPy's krill herd",
        theirs / ours,
        "times faster",
        detail=f"{theirs:.0f} µs",
    )


BENCHMARKS = [krill_herd_overhead]

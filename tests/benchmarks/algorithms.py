"""The time that an algorithm itself takes, beside NiaPy's and beside the kernels'."""

from unittest.mock import patch

import numpy as np
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.controls import loops
from pandapower_metaopt.engine import kernels
from pandapower_metaopt.search.scores import FeasibilityFirst
from pandapower_metaopt.threads import in_threads

from .. import nets
from .measuring import Row, one_thread, seconds, timed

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
    yield Row("`okh`, 50 krill, 13 variables, its own time", ours, "µs a candidate", most=20)
    yield Row(
        "The same against NiaPy's krill herd",
        theirs / ours,
        "times faster",
        least=10,
        detail=f"{theirs:.0f} µs",
    )


def python_in_a_generation():
    """From the first generation to the sixtieth, while nearly all candidates are new."""
    for name, study in [
        ("case33bw", metaopt.reconfigure),
        ("feeder880", metaopt.reconfigure),
        ("reactive118", metaopt.dispatch_reactive),
    ]:
        net = nets.load(name)
        with one_thread():
            python_s, kernel_s = np.min([generation_seconds(study, net) for _ in range(5)], axis=0)
        work = f"`okh` on `{name}`, Python's time in a generation of {KRILL}"
        detail = f"{1e6 * python_s:,.0f} µs against {1e6 * kernel_s:,.0f} µs"
        yield Row(work, python_s / kernel_s, "times the kernels'", most=1, detail=detail)


def generation_seconds(study, net):
    """Outside the kernels, and in them."""
    in_kernels_s, marks = [], []

    def timed_kernel(*arguments):
        in_kernels_s.append(timed(in_threads, *arguments)[0])

    def mark(progress):
        marks.append((progress.elapsed_s, sum(in_kernels_s)))

    with (
        patch.object(kernels, "in_threads", timed_kernel),
        patch.object(loops, "in_threads", timed_kernel),
    ):
        study(net, algo="okh", polish=False, max_evaluations=60 * KRILL, seed=0, callback=mark)
    whole_s, kernel_s = np.diff(marks, axis=0).mean(axis=0)
    return whole_s - kernel_s, kernel_s


BENCHMARKS = [krill_herd_overhead, python_in_a_generation]

"""Two threads against one, beside what two independent processes reach on the same machine."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pytest

import pandapower_metaopt as metaopt

from .. import nets
from .measuring import Row, timed

ROUNDS = 9  # after one that warms up
CASES = {
    "case33bw": ([metaopt.controls.Switches()], 100_000),
    "feeder880": ([metaopt.controls.Switches()], 4096),
    "reactive118": ([metaopt.controls.VoltageSetpoints(), metaopt.controls.Taps()], 8192),
}


def round_times_s(name, threads, barrier=None):
    warnings.simplefilter("ignore")
    numba.set_num_threads(threads)
    controls, count = CASES[name]
    problem, rng = metaopt.Problem(nets.load(name), controls, engine="compiled"), np.random.default_rng(0)
    times_s = []
    for _ in range(ROUNDS + 1):
        points = rng.random((count, problem.dimension))
        if barrier:
            barrier.wait(timeout=300)
        times_s.append(timed(problem.evaluate, points)[0])
    return times_s[1:]


def two_threads():
    if numba.config.NUMBA_NUM_THREADS < 2:
        pytest.skip("numba has only one thread")
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(2, context) as pool:
        for name in CASES:
            nets.load(name)  # skips if the file is missing
            one_s, two_s = (min(pool.submit(round_times_s, name, threads).result()) for threads in (1, 2))
            both = pool.map(round_times_s, [name] * 2, [1] * 2, [manager.Barrier(2)] * 2)
            processes = 2 * one_s / np.max(list(both), axis=0).min()
            yield Row(
                f"`{name}`, two threads",
                one_s / two_s,
                "times as fast as one",
                detail=f"two independent processes reach {processes:.2f}",
            )


BENCHMARKS = [two_threads]

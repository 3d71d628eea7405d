"""``run_many`` on 1,000 seeded LV grids, or as many as METAOPT_GRIDS says, with all files written."""

import os
import pickle
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import joblib
import pandapower as pp
import pandas as pd

import pandapower_metaopt as metaopt

from ..lv_grids import LIMITS, catalogue, lv_grid
from .measuring import ROOT, Row, timed

WORKERS = 2
OPTIONS = {"hosting_capacity": LIMITS, "reinforce": LIMITS | {"catalogue": catalogue}}


def run_as_parent(study, paths, place, backend):
    """Run in this process, and leave the table, the seconds and the peak memory in ``place``. Needs Linux."""
    with ExitStack() as stack:
        if backend == "dask":
            from distributed import Client, LocalCluster

            local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
            stack.enter_context(Client(stack.enter_context(LocalCluster(n_workers=WORKERS, **local))))
            stack.enter_context(joblib.parallel_config(backend="dask"))
        n_jobs = 1 if backend == "alone" else WORKERS
        run_s, table = timed(
            metaopt.run_many, getattr(metaopt, study), paths, place, n_jobs, **OPTIONS[study]
        )
    peak_mb = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    Path(place, "measured").write_bytes(pickle.dumps((table, run_s, peak_mb)))


def in_new_processes(study, shares, backend):
    """Run each share of the paths in a process of its own, all at once, and return what each measured."""
    program = (
        f"import sys; from {__name__} import run_as_parent as run; a = sys.argv; run(a[1], a[4:], *a[2:4])"
    )
    environment = os.environ | {"NUMBA_NUM_THREADS": "1"}
    with ExitStack() as stack:
        places = [stack.enter_context(tempfile.TemporaryDirectory()) for _ in shares]
        processes = [
            subprocess.Popen(
                [sys.executable, "-c", program, study, place, backend, *paths], cwd=ROOT, env=environment
            )
            for place, paths in zip(places, shares, strict=True)
        ]
        assert [each.wait() for each in processes] == [0] * len(shares)
        return [pickle.loads(Path(place, "measured").read_bytes()) for place in places]


def many_grids(study):
    """The independent processes pay for their own start of Python, and the run for that of its workers."""
    count = int(os.environ.get("METAOPT_GRIDS", 1000))
    with tempfile.TemporaryDirectory() as folder:
        paths = [os.path.join(folder, f"{seed:05}.json") for seed in range(count)]
        for seed, path in enumerate(paths):
            pp.to_json(lv_grid(seed), path)
        few = paths[: max(count // 10, WORKERS)]
        ((_, _, few_mb),) = in_new_processes(study, [few], "loky")  # it also fills the cache of kernels
        apart_s, apart = timed(
            in_new_processes, study, [paths[at::WORKERS] for at in range(WORKERS)], "alone"
        )
        ((table, local_s, all_mb),) = in_new_processes(study, [paths], "loky")
        ((on_dask, dask_s, _),) = in_new_processes(study, [paths], "dask")
    assert table.error.isna().all(), table.error.dropna()
    for other in (on_dask, pd.concat([each[0] for each in apart]).sort_index()):
        pd.testing.assert_frame_equal(other, table, check_exact=True)
    work = f"`{study}`, {count:,} LV grids"
    for where, run_s in [("two workers", local_s), ("a Dask cluster of two", dask_s)]:
        yield Row(
            f"{work}, {where}",
            3600 * count / run_s / WORKERS,
            "grids an hour for each core",
            f"{run_s:.0f} s",
        )
        yield Row(
            f"{work}, {where}",
            apart_s / run_s,
            "times as fast as two independent processes",
            "the same table",
        )
    yield Row(
        f"{work}, the parent's peak memory",
        all_mb / few_mb,
        f"times that for {len(few):,}",
        f"{all_mb:.0f} MB",
    )


def many_hosting_capacities():
    return many_grids("hosting_capacity")


def many_reinforcements():
    return many_grids("reinforce")


BENCHMARKS = [many_hosting_capacities, many_reinforcements]

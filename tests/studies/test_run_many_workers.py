"""Many nets on worker processes and on Dask, with workers that die and a run that is killed."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import joblib
import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.studies.many.job import Job
from pandapower_metaopt.studies.many.output import Outcome

from ..lv_grids import LIMITS, lv_grid

pytestmark = pytest.mark.slow
GRIDS = 6


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("grids")
    for seed in range(GRIDS):
        pp.to_json(lv_grid(seed, houses=9), str(path / f"{seed}.json"))
    return path


def search_or_die(net, parent, **options):
    if net.name == "Village 1" and os.getpid() != parent:
        os._exit(1)
    return metaopt.place_generators(net, algo="de", max_evaluations=60, polish=False, **options)


@pytest.mark.usefixtures("fresh_plugins")
@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_workers_give_the_same_table_and_one_that_dies_loses_only_its_net(backend, folder):
    @metaopt.hookimpl
    def metaopt_objectives():
        return {"sag": lambda state: -state.vm_pu.min(axis=1)}

    metaopt.register(metaopt_objectives)
    options = {"objective": "sag", "max_p_mw": lambda net: net.load.p_mw.sum(), "parent": os.getpid()}
    serial = metaopt.run_many(search_or_die, folder, **options)
    assert serial.error.isna().all()
    if backend == "loky":
        table = metaopt.run_many(search_or_die, folder, n_jobs=2, **options)
    else:
        distributed = pytest.importorskip("distributed")
        local = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        # Dask would otherwise let the net kill four workers, each of which takes seconds to start.
        cluster = distributed.LocalCluster(**local, scheduler_kwargs={"allowed_failures": 0})
        with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
            table = metaopt.run_many(search_or_die, folder, **options)
    assert "The worker died on this net" in table.error["1"]
    pd.testing.assert_frame_equal(table.drop("1"), serial.drop("1"), check_exact=True)


PROGRAM = """
import os, sys, time
import pandapower_metaopt as metaopt

def study(net, **options):
    with open("started", "a") as log:
        print(net.name, file=log)
    while net.name >= "Village 4" and os.path.exists("hold"):
        time.sleep(0.05)
    return metaopt.hosting_capacity(net, **options)

table = metaopt.run_many(study, sys.argv[1], "out", int(sys.argv[2]), **{limits})
table.to_pickle("table.pickle")
"""


@pytest.mark.skipif(not hasattr(os, "killpg"), reason="it kills a process group")
def test_a_killed_run_goes_on_where_it_was(folder, tmp_path, request):
    workers = "2" if request.config.getoption("--all-seeds") else "1"  # each takes seconds to start
    command = [sys.executable, "-c", PROGRAM.format(limits=LIMITS), str(folder)]
    where = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(Path(metaopt.__file__).parents[1])}}
    (hold := tmp_path / "hold").touch()
    with subprocess.Popen([*command, workers], **where, start_new_session=True) as first:
        try:
            deadline = time.monotonic() + 300
            while len(list(tmp_path.glob("out/*/done.json"))) < 4:
                assert first.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.05)
        finally:
            os.killpg(first.pid, signal.SIGKILL)
    hold.unlink()
    (log := tmp_path / "started").unlink()
    subprocess.run([*command, "1"], **where, check=True, timeout=300)
    assert log.read_text().splitlines() == [f"Village {seed}" for seed in range(4, GRIDS)]
    whole = metaopt.run_many(metaopt.hosting_capacity, folder, **LIMITS)
    pd.testing.assert_frame_equal(pd.read_pickle(tmp_path / "table.pickle"), whole, check_exact=True)
    assert (tmp_path / "out" / "index.html").read_text("utf-8").count("report.html") == GRIDS


def test_a_job_that_dask_loses_makes_no_other_run_twice(monkeypatch):
    """Dask cannot stop a job that runs, so a second one would clear the folder that the first writes to."""
    distributed, started = pytest.importorskip("distributed"), []

    def lose_the_first(job):
        started.append(job.name)
        if job.name == 0:
            raise RuntimeError("lost")
        time.sleep(0.2)
        return Outcome({})

    monkeypatch.setattr(Job, "__call__", lose_the_first)
    local = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with (
        distributed.Client(**local, host="127.0.0.1", protocol="tcp"),
        joblib.parallel_config(backend="dask"),
    ):
        table = metaopt.run_many(len, dict.fromkeys(range(6)))
    assert table.error.dropna().to_dict() == {0: "RuntimeError: lost"}
    assert sorted(started) == [0, 0, 1, 2, 3, 4, 5]

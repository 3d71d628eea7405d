"""The package as a guest in a larger program."""

import gc
import os
import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numba
import numpy as np
import pandapower as pp
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pandapower_metaopt as metaopt
from pandapower_metaopt._utils.process import paused_collection, silenced

from . import nets


def python(program, **environment):
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_studies_in_threads_leave_the_process_as_they_found_it():
    def study(seed):
        return metaopt.reconfigure(net, seed=seed, algo="de", max_evaluations=300).after.loss_mw

    def settings():
        return (
            list(warnings.filters),
            numba.get_num_threads(),  # first, since asking loads one more of the pools below
            [pool["num_threads"] for pool in threadpool_info()],
        )

    net = nets.load("case33bw")
    alone = [study(seed) for seed in range(2)]
    with threadpool_limits(2), ThreadPoolExecutor(3) as pool:
        before = settings()
        assert list(pool.map(study, range(12)))[:2] == alone
        assert settings() == before


def test_silence_holds_for_one_thread_only():
    with pytest.warns(UserWarning, match="theirs") as heard, silenced():  # noqa: PT031
        warnings.warn("ours", stacklevel=1)
        (other := threading.Thread(target=warnings.warn, args=["theirs"])).start()
        other.join()
    assert len(heard) == 1


def test_a_search_ends_when_the_objective_is_zero():
    net, batches = nets.ring(), []
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=2, min_q_mvar=0, max_q_mvar=0)
    pp.create_poly_cost(net, 0, "sgen", 80)
    result = metaopt.dispatch_generation(
        net, seed=1, callback=lambda each: batches.append(each) or len(batches) > 2000
    )
    assert result.after.objective == pytest.approx(0, abs=1e-6)
    assert len(batches) <= 2000


@pytest.mark.parametrize("has_profiles", [False, True])
def test_a_problem_can_be_sent_to_a_worker(has_profiles):
    net = nets.load("case33bw")
    profiles = nets.daily_profiles(net, 4) if has_profiles else None
    problem = metaopt.Problem(net, [metaopt.controls.Switches(max_operations=4)], profiles=profiles)
    points = np.random.default_rng(0).random((5, problem.dimension))
    sent = pickle.loads(pickle.dumps(problem))
    assert sent.evaluate(points).fitness.tolist() == problem.evaluate(points).fitness.tolist()


def test_compare_runs_on_the_multiprocessing_backend():
    options = {"algos": ["de"], "trials": 2, "max_evaluations": 300}
    serial = metaopt.compare(metaopt.reconfigure, nets.ring(), **options)
    with joblib.parallel_config(backend="multiprocessing"):
        forked = metaopt.compare(metaopt.reconfigure, nets.ring(), n_jobs=2, **options)
    assert forked.trials.objective.tolist() == serial.trials.objective.tolist()


@pytest.mark.parametrize("first", ["", "import extension; "])
@pytest.mark.slow
def test_an_installed_plugin_can_extend_a_built_in_algorithm(tmp_path, first):
    (info := tmp_path / "extension-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: extension\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[pandapower_metaopt]\nextension = extension\n")
    (tmp_path / "extension.py").write_text(
        "import pandapower_metaopt as metaopt\n"
        "class Mine(metaopt.algorithms()['de']): pass\n"
        "@metaopt.hookimpl\n"
        "def metaopt_algorithms(): return {'mine': Mine}\n"
    )
    program = first + "import pandapower_metaopt as m; print(m.algorithms()['mine'].__base__.__name__)"
    assert python(program, PYTHONPATH=str(tmp_path)).strip() == "DifferentialEvolution"


@pytest.mark.slow
def test_studies_and_swings_run_with_numba_switched_off():
    program = """
import pandapower.networks as pn, pandapower_metaopt as m
print(m.reconfigure(pn.case33bw(), max_evaluations=5).engine)
print(m.simulate_fault(m.networks.stability39(), m.Fault(28, 0.05, 34), duration_s=0.3).max_angle_degree)
"""
    engine, angle = python(program, NUMBA_DISABLE_JIT="1").split()
    compiled = metaopt.simulate_fault(nets.load("stability39"), metaopt.Fault(28, 0.05, 34), duration_s=0.3)
    assert (engine, float(angle)) == ("pandapower", pytest.approx(compiled.max_angle_degree))


def test_garbage_collection_goes_on_after_pauses_that_overlap(monkeypatch):
    def as_another_threads_pause_ends():
        gc.enable()
        return False

    with monkeypatch.context() as patch:
        patch.setattr(gc, "isenabled", as_another_threads_pause_ends)
        with paused_collection():
            pass
    is_enabled = gc.isenabled()
    gc.enable()
    assert is_enabled

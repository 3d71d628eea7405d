"""Comparisons: their figures, their backends and their failures."""

import os

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.stats import mannwhitneyu

import pandapower_metaopt as metaopt

from .. import nets
from ..search.test_algorithms import RandomSearch, spoilt
from ..test_plugins import plugin


def compared(**options):
    options = {"algos": ["okh", RandomSearch], "trials": 4, "max_evaluations": 300} | options
    return metaopt.compare(metaopt.reconfigure, nets.load("mv_oberrhein"), **options)


def test_the_summary_and_the_plot():
    comparison = compared(trials=6, max_evaluations=600)
    trials, summary = comparison.trials, comparison.summary
    assert trials.seed.tolist() == [0, 1, 2, 3, 4, 5] * 2
    assert (trials.evaluations == 600).all()
    alone = metaopt.reconfigure(
        nets.load("mv_oberrhein"), algo="okh", seed=2, max_evaluations=600, polish=False
    )
    assert trials.objective[2] == alone.after.objective
    okh, sampled = trials.objective.to_numpy().reshape(2, -1)
    expected = [okh.min(), okh.mean(), okh.max(), okh.std(ddof=1), 1]
    np.testing.assert_allclose(
        summary.loc["okh", ["best", "mean", "worst", "std", "feasible_rate"]], expected
    )
    assert summary.p_value["RandomSearch"] == pytest.approx(mannwhitneyu(okh, sampled).pvalue)
    lines = comparison.plot().get_lines()
    assert [line.get_label() for line in lines] == ["okh", "RandomSearch"]
    assert np.sort(okh)[2] - 1e-6 < lines[0].get_ydata()[-1] < np.sort(okh)[3] + 1e-6


@pytest.mark.usefixtures("fresh_plugins")
@pytest.mark.slow
def test_serial_processes_and_dask_give_identical_figures():
    distributed = pytest.importorskip("distributed")
    metaopt.register(
        plugin("local", metaopt_objectives=lambda: {"sag": lambda state: -state.vm_pu.min(axis=1)})
    )
    serial = compared(objective="sag").trials.drop(columns="time_s")
    assert serial.error.isna().all()
    processes = compared(objective="sag", n_jobs=2)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            on_dask = compared(objective="sag")
        assert all(client.run(lambda: "pandapower_metaopt" in __import__("sys").modules).values())
    for other in (processes, on_dask):
        pd.testing.assert_frame_equal(other.trials.drop(columns="time_s"), serial, check_exact=True)


def test_a_failed_trial_loses_no_other():
    comparison = compared(algos=["okh", spoilt(tell=lambda self, points, scores: 1 / 0)], trials=2)
    assert comparison.trials.error.str.contains("ZeroDivisionError").tolist() == [None, None, True, True]
    assert comparison.summary.failed.tolist() == [0, 2]
    assert comparison.summary.feasible_rate.tolist() == [1, 0]


@pytest.mark.slow
def test_a_worker_that_dies_loses_no_other():
    dying = spoilt(ask=lambda self: os._exit(1))
    trials = metaopt.compare(metaopt.reconfigure, nets.ring(), algos=[dying, "de"], trials=1, n_jobs=2).trials
    assert trials.feasible.tolist() == [False, True]


def test_ctrl_c_returns_the_finished_trials():
    def interrupt(self):
        raise KeyboardInterrupt

    assert compared(algos=["de", spoilt(ask=interrupt), "kh"], trials=2).trials.algo.tolist() == ["de", "de"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algos": ["okh", "pso"]}, "Unknown algorithm"),
        ({"algos": ["okh", "okh"]}, "each once"),
        ({"algos": []}, "one or more"),
        ({"trials": 0}, "trials must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"switches": [-1]}, "switches names"),
        ({"algo_options": {"okh": {"size": 3}}}, "no option 'size'"),
        ({"budget": 3}, "no option 'budget'"),
    ],
)
def test_bad_input_is_refused_before_any_trial(options, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        compared(**options)

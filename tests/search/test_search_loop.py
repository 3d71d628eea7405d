"""Budget, seed, time, callback, progress and interruption."""

import copy
import itertools
import types

import numba
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.search import run

from .. import nets
from ..checks import assert_same_tables, assert_true_result


@pytest.mark.parametrize("algo", ["okh", "auto"])
def test_a_seed_repeats_on_any_thread_count(algo):
    net, results = nets.load("mv_oberrhein"), []
    for threads in (1, numba.config.NUMBA_NUM_THREADS):
        numba.set_num_threads(threads)
        options = {"population": 400} if algo == "okh" else {}
        results.append(
            metaopt.reconfigure(net, algo=algo, algo_options=options, seed=7, objective="load_balance")
        )
    pd.testing.assert_frame_equal(results[0].history, results[1].history, check_exact=True)
    pd.testing.assert_frame_equal(results[0].changes, results[1].changes)


def test_the_drawn_seed_repeats_the_run():
    net = nets.load("case33bw")
    first = metaopt.reconfigure(net, algo="kh", max_evaluations=300)
    again = metaopt.reconfigure(net, algo="kh", max_evaluations=300, seed=first.seed)
    pd.testing.assert_frame_equal(first.history, again.history)


@pytest.mark.parametrize(("algo", "budget"), list(itertools.product(["okh", "auto"], [1, 2, 37, 500])))
def test_the_budget_holds_and_a_valid_start_is_never_made_worse(algo, budget):
    result = metaopt.reconfigure(nets.load("mv_oberrhein"), algo=algo, seed=0, max_evaluations=budget)
    assert result.evaluations <= budget
    assert result.feasible
    assert result.after.loss_mw <= result.before.loss_mw


def test_history_tells_search_from_polish():
    net = nets.load("mv_oberrhein")
    polished = metaopt.reconfigure(net, algo="kh", seed=0, max_evaluations=1000)
    pure = metaopt.reconfigure(net, algo="kh", seed=0, max_evaluations=1000, polish=False)
    assert polished.history.phase.unique().tolist() == ["start", "search", "polish"]
    assert pure.history.phase.unique().tolist() == ["start", "search"]
    assert pure.evaluations == pure.history.evaluations.iloc[-1] == 1000
    assert polished.history.objective.is_monotonic_decreasing


def test_the_time_limit_ends_the_search(monkeypatch):
    late = []
    clock = types.SimpleNamespace(monotonic=lambda real=run.time.monotonic: real() + 1e4 * len(late))
    monkeypatch.setattr(run, "time", clock)
    result = metaopt.reconfigure(
        nets.load("case33bw"), algo="exhaustive", time_limit_s=1e3, callback=late.append
    )
    assert len(late) == 1
    assert not result.proven_optimal
    assert "time limit" in str(result)


def test_a_callback_sees_progress_and_can_stop():
    seen = []

    def callback(progress):
        seen.append(progress)
        return progress.evaluations > 200

    result = metaopt.reconfigure(nets.load("case33bw"), algo="kh", seed=0, callback=callback)
    assert [progress.evaluations for progress in seen] == [51, 101, 151, 201]
    assert seen[-1].objective == pytest.approx(result.after.loss_mw)


def test_ctrl_c_returns_the_best_so_far_and_leaves_the_net():
    def interrupt(progress):
        if progress.evaluations > 500:
            raise KeyboardInterrupt

    net = nets.load("mv_oberrhein")
    untouched = copy.deepcopy(net)
    result = metaopt.reconfigure(net, algo="okh", seed=0, callback=interrupt)
    assert 500 < result.evaluations < 700
    assert "interrupt" in str(result)
    assert_same_tables(net, untouched)
    assert_true_result(net, result)


def test_the_net_is_unchanged_after_success_and_error():
    net = nets.random_net(1, zip_loads=True)
    untouched = copy.deepcopy(net)
    metaopt.reconfigure(net)
    with pytest.raises(ZeroDivisionError):
        metaopt.reconfigure(net, callback=lambda progress: 1 / 0)
    assert_same_tables(net, untouched)


def test_the_progress_bar_shows_only_when_asked_or_on_a_terminal(capsys):
    metaopt.reconfigure(nets.ring(), algo="okh")
    assert capsys.readouterr() == ("", "")
    metaopt.reconfigure(nets.ring(), algo="okh", progress=True)
    assert "search" in capsys.readouterr().err

"""Compares algorithms by running seeded trials of each on one study, at an equal budget."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from numbers import Integral
from typing import Any

from joblib import Parallel, delayed
from typing_extensions import Unpack

from .._utils.arguments import whole_number
from .._utils.errors import MetaoptError, MetaoptWarning, listing
from .._utils.plugins import look_up
from .._utils.process import silenced
from .._utils.tables import Net
from ..methods.confirmation import NothingConverges
from ..methods.options import SearchSettings
from ..report.results.comparison import Comparison, Trial
from ..report.results.result import Result
from .options import Algo, CompareOptions

# The algorithms of the papers that the manual reproduces.
_PAPERS_ALGORITHMS = ("kh", "okh", "de", "ode", "gwo", "mgwo", "bbo", "gsa")


def compare(
    study: Callable[..., Result],
    net: Net,
    *,
    algos: Algo | Iterable[Algo] = _PAPERS_ALGORITHMS,
    trials: int = 30,
    n_jobs: int | None = None,
    seed: int = 0,
    max_evaluations: int = 5000,
    polish: bool = False,
    algo_options: Mapping[str, Any] | None = None,
    **options: Unpack[CompareOptions],
) -> Comparison:
    """Run a study with each algorithm on the same seeds and budget.

    A trial that fails is recorded with its error. Ctrl-C returns the trials that have finished.

    Parameters
    ----------
    study
        A study such as :func:`reconfigure`.
    net
        A pandapower net.
    algos
        Names or factories. By default, the papers' eight.
    trials
        How many runs of each, with the seeds ``seed``, ``seed + 1`` and so on.
    n_jobs
        Worker processes, as in joblib; -1 uses all cores. ``joblib.parallel_config`` chooses the backend.
    max_evaluations, polish
        As in :func:`optimize`. The defaults are the papers' budget, and pure algorithms.
    algo_options
        Options for all algorithms, or a dict of options for each name.
    **options
        The study's other arguments.

    Returns
    -------
    Comparison
    """
    if not callable(study) or "algo" in options:
        raise MetaoptError("Call compare(study, net, algos=[...]) with a study such as metaopt.reconfigure.")
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise MetaoptError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    by_algorithm = _options_by_algorithm(algos, algo_options or {})
    seeds = range(whole_number("seed", seed), seed + whole_number("trials", trials, least=1))
    shared: dict[str, Any] = {"progress": False, **options, "polish": polish}
    with suppress(NothingConverges):
        study(net, **shared, max_evaluations=1)  # bad input is an error, not a table of failed trials
    shared["max_evaluations"] = whole_number("max_evaluations", max_evaluations, least=1)
    if "objective" in options:
        shared["objective"] = _portable(options["objective"])
    jobs = {
        (name, seed): shared | own | {"seed": seed} for name, own in by_algorithm.items() for seed in seeds
    }
    done = _run_all(study, net, jobs, n_jobs)
    return Comparison([done[key] for key in jobs if key in done])


def _options_by_algorithm(algos: Any, algo_options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the checked ``algo`` and ``algo_options`` of each algorithm, by its name.

    Each is given as its factory, since a plugin may not be registered in a worker process.
    """
    listed = [algos] if isinstance(algos, str) or callable(algos) else list(algos)
    names = [SearchSettings(algo=algo).algo for algo in listed]
    if not names or len(set(names)) < len(names):
        raise MetaoptError(f"algos must name one or more algorithms, each once, not {names}.")
    is_by_name = isinstance(algo_options, Mapping) and not set(algo_options).isdisjoint(names)
    if is_by_name and (stray := [name for name in algo_options if name not in names]):
        raise MetaoptError(f"algo_options names {listing(stray)}, which is not in algos. Add it, or drop it.")
    by_algorithm = {}
    for name, algo in zip(names, listed, strict=True):
        own = algo_options.get(name) if is_by_name else algo_options
        SearchSettings(algo=algo, algo_options=own)
        by_algorithm[name] = {
            "algo": algo if callable(algo) else look_up("algorithm", algo),
            "algo_options": own,
        }
    return by_algorithm


def _portable(objective: Any) -> Any:
    """Return an objective with functions in place of names, which a worker process may not know."""
    if isinstance(objective, Mapping):
        return {_portable(key): weight for key, weight in objective.items()}
    return look_up("objective", objective) if isinstance(objective, str) else objective


def _run_all(
    study: Callable[..., Result], net: Net, jobs: dict[tuple[str, int], dict[str, Any]], n_jobs: int | None
) -> dict[tuple[str, int], Trial]:
    """Run the jobs, and return their trials by algorithm and seed. Ctrl-C returns those that are done."""
    done: dict[tuple[str, int], Trial] = {}

    def run(keys: list[tuple[str, int]]) -> None:
        calls = (delayed(_trial)(study, net, key[0], jobs[key]) for key in keys)
        try:
            parallel = Parallel(n_jobs=n_jobs, return_as="generator_unordered")
        except ValueError:  # a backend that hands back all results at once, such as multiprocessing
            parallel = Parallel(n_jobs=n_jobs)
        for trial in parallel(calls):
            done[trial.algo, trial.seed] = trial

    with suppress(KeyboardInterrupt):
        with suppress(Exception):
            run(list(jobs))
        # A worker that dies takes its whole pool along, so the rest run one by one to find the culprit.
        for key in [key for key in jobs if key not in done]:
            try:
                run([key])
            except Exception as error:
                done[key] = _failed(*key, error)
    return done


def _trial(study: Callable[..., Result], net: Net, algo: str, options: dict[str, Any]) -> Trial:
    """Run the study once, and return its figures or its error as a trial."""
    started = time.perf_counter()
    try:
        with silenced(MetaoptWarning):  # given once already, by the first check
            result = study(net, **options)
    except Exception as error:
        return _failed(algo, options["seed"], error)
    if result._was_interrupted:
        raise KeyboardInterrupt
    time_s, objective = time.perf_counter() - started, result.after.objective
    return Trial(
        algo, result.seed, objective, result.feasible, result.evaluations, time_s, None, result.history
    )


def _failed(algo: str, seed: int, error: Exception) -> Trial:
    return Trial(algo, seed, math.nan, False, 0, math.nan, f"{type(error).__name__}: {error}", None)

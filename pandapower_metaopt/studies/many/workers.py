"""Runs jobs on joblib's workers, and goes on with the rest if one of them takes its worker down."""

from __future__ import annotations

import gc
import itertools
import multiprocessing
import pickle
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
from joblib.parallel import get_active_backend

from ..._utils.errors import MetaoptError
from .call import Call
from .job import Job
from .output import Outcome

Ended = tuple[Hashable, Outcome]
_JOBS_PER_WORKER = 2  # that are under way at a time: one runs, and the next waits for it


def check_portable(call: Call, n_jobs: int | None) -> None:
    """Refuse a call that cannot be sent to worker processes, if there are to be any."""
    if effective_n_jobs(n_jobs) == 1 or getattr(get_active_backend()[0], "uses_threads", False):
        return
    try:
        pickle.dumps(wrap_non_picklable_objects(call))
    except Exception as error:
        raise MetaoptError(
            f"The study or an option cannot be sent to the workers ({error}). Open files and connections "
            "inside the function that uses them, or leave n_jobs out."
        ) from error


def run_jobs(jobs: Iterable[Job], n_jobs: int | None) -> Iterator[Ended]:
    """Yield each job's name and outcome as it ends.

    A local worker that dies takes its whole pool along. The jobs that were under way then run one by one,
    which shows the one at fault, and the others go on in a new pool. Dask loses only that worker's jobs.
    """
    waiting = iter(jobs)
    under_way: dict[Hashable, Job] = {}

    def handed_out() -> Iterator[Job]:
        for job in waiting:
            under_way[job.name] = job
            yield job

    while True:
        try:
            for name, outcome in _in_parallel(handed_out(), n_jobs):
                del under_way[name]
                yield name, outcome
            return
        except Exception:
            if not under_way:  # then no net is at fault, but the backend
                raise
        while under_way:
            yield _alone(under_way.pop(next(iter(under_way))), n_jobs)


def _alone(job: Job, n_jobs: int | None) -> Ended:
    try:
        (ended,) = _in_parallel(iter([job]), n_jobs)
    except Exception as error:
        kind = type(error).__name__
        if kind in ("TerminatedWorkerError", "KilledWorker"):  # loky's and Dask's, which name the process
            return job.name, job.failed(
                f"{kind}: The worker died on this net. It crashed, or ran out of memory."
            )
        return job.name, job.failed(f"{kind}: {error}")
    return ended


def _in_parallel(jobs: Iterator[Job], n_jobs: int | None) -> Iterable[Ended]:
    backend, _ = get_active_backend()
    if n_jobs != 1 and hasattr(backend, "client"):
        return _on_dask(jobs, backend)
    # Large arrays are not shared as memory maps, since those are read-only.
    settings = {"batch_size": 1, "pre_dispatch": f"{_JOBS_PER_WORKER}*n_jobs", "max_nbytes": None}
    try:
        parallel = Parallel(n_jobs, return_as="generator_unordered", **settings)
    except ValueError:  # a backend that hands back all results at once, such as multiprocessing
        parallel = Parallel(n_jobs, **settings)
    return parallel(delayed(_run)(job) for job in jobs)


def _on_dask(jobs: Iterator[Job], backend: Any) -> Iterator[Ended]:
    """Run jobs on the client of joblib's Dask backend, and raise at the end if any was lost.

    That backend itself would wait for ever for a job that kills workers.
    """
    from distributed import as_completed

    pending = as_completed(loop=backend.client.loop)
    futures: set[Any] = set()
    lost = None

    def fill_up() -> None:
        threads = sum(backend.client.nthreads().values())  # a cluster may grow, or be restarting all workers
        room = _JOBS_PER_WORKER * max(threads, 1) - len(futures)
        for job in itertools.islice(jobs, max(room, 0)):
            futures.add(future := backend.client.submit(_run, job, pure=False, **backend.submit_kwargs))
            pending.add(future)

    try:
        fill_up()
        for future in pending:
            futures.remove(future)
            try:
                yield future.result()
            except Exception as error:  # the others cannot be stopped, so they must not be started again
                lost = error
            fill_up()
    finally:
        backend.client.cancel(list(futures))
    if lost:
        raise lost


def _run(job: Job) -> Ended:
    # Without psutil, a loky worker collects garbage every second. Freezing spares it all imported objects.
    if multiprocessing.current_process().name.startswith("LokyProcess") and not gc.get_freeze_count():
        gc.freeze()
    return job.name, job()

"""Splits a batch of work among threads, when it is large enough to gain from them."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar

import numba

_LEAST_WORK_PER_THREAD = 10_000  # in nodes solved; less does not repay waking a thread
_is_shared_out = ContextVar("is_shared_out", default=False)


def in_threads(task: Callable[[int, int], None], count: int, work_each: int, multiple: int = 1) -> None:
    """Run ``task(start, stop)`` over ``range(count)``, on as many threads as numba is set to use.

    Plain threads around GIL-free kernels survive ``fork`` and concurrent studies; ``prange`` does not.
    A call from within such a task stays on its thread.
    """
    shares = count * work_each // _LEAST_WORK_PER_THREAD
    threads = min(shares, numba.get_num_threads()) if shares > 1 and not _is_shared_out.get() else 1
    if threads == 1:
        return task(0, count)

    def run_share(start: int) -> None:
        token = _is_shared_out.set(True)
        try:
            task(start, min(start + size, count))
        finally:
            _is_shared_out.reset(token)

    size = -(-count // (threads * multiple)) * multiple
    others = [_pool(os.getpid()).submit(run_share, start) for start in range(size, count, size)]
    try:
        run_share(0)
    finally:
        wait(others)
    for other in others:
        other.result()


@functools.cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """Return this process's thread pool. A forked child inherits no threads, so it gets its own."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix="metaopt")

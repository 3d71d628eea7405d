"""How kernels are compiled, cached and spread over threads."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime a kernel cannot allocate, and pays for no reference counts.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_LEAST_WORK_PER_THREAD = 10_000  # in nodes solved; less does not repay waking a thread
_is_shared_out = ContextVar("is_shared_out", default=False)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep the machine code on disk."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(**_OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A subroutine for inner loops, where passing its tuples of arrays would cost more than its work."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def indices(values: Any) -> Array:
    """A fresh int64 array. Any other type, or a read-only view, would compile a kernel again."""
    return np.array(values, dtype=np.int64, order="C")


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
    """One pool a process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix="metaopt")


def one_blas_thread() -> AbstractContextManager[Any]:
    """Our matrices are small, so more threads only slow them down, and change the last digits."""
    return _thread_pools().limit(limits=1, user_api="blas")


_thread_pools = functools.cache(ThreadpoolController)


class _CompileNotice(event.Listener):
    told = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith(__package__)
        if ours and not _CompileNotice.told and sys.stderr is not None and sys.stderr.isatty():
            _CompileNotice.told = True
            print("metaopt: compiling kernels for this machine; later runs reuse them", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Tell a terminal, once, why the first run is slow."""
    with event.install_listener("numba:compile", _CompileNotice()):
        yield

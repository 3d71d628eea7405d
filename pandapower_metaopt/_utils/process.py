"""Changes process-wide settings, such as BLAS threads and warning filters, only while a study runs."""

from __future__ import annotations

import ctypes
import functools
import gc
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, cast

from numba.core import event
from threadpoolctl import ThreadpoolController

from .compilation import WhileCompiling

_thread_pools = functools.cache(ThreadpoolController)


@functools.cache
def _solver_blas(folder: Path) -> ctypes.CDLL | None:
    """Return the OpenBLAS that CasADi brings, whose file name threadpoolctl does not know."""
    for ending in (".so.0", ".0.dylib", ".dll"):
        with suppress(OSError):
            library = ctypes.CDLL(str(folder / f"libcasadi-tp-openblas{ending}"))
            if hasattr(library, "openblas_set_num_threads"):
                return library
    return None


class _Settings:
    """Counts the studies in all threads. The first changes the settings, and the last restores them."""

    def __init__(self) -> None:
        self._lock, self._calls, self._borrowed = threading.RLock(), 0, ExitStack()

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        with self._lock:
            if not self._calls:
                self._filters, self._have_overlapped = list(warnings.filters), False
                self._borrowed.enter_context(event.install_listener("numba:compile", WhileCompiling()))
                # Our matrices are small, so more threads only slow them down, and change the last digits.
                self._borrowed.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
                self._thread = threading.get_ident()
            self._have_overlapped |= self._thread != threading.get_ident()
            self._calls += 1
            self.limit_solver_threads()
        try:
            yield
        finally:
            with self._lock:
                self._calls -= 1
                if not self._calls:
                    self._borrowed.close()
                    if self._have_overlapped:  # pandas' own catch_warnings then restore each other's filters
                        _filters()[:] = self._filters

    def limit_solver_threads(self) -> None:
        """Keep the BLAS of CasADi, once that is imported, to one thread until the last study ends."""
        with self._lock:
            file = getattr(sys.modules.get("casadi"), "__file__", None)
            blas = _solver_blas(Path(file).parent) if file and self._calls else None
            if blas and (threads := blas.openblas_get_num_threads()) > 1:
                blas.openblas_set_num_threads(1)
                self._borrowed.callback(blas.openblas_set_num_threads, threads)


_settings = _Settings()
borrowed_settings, limit_solver_threads = _settings.borrowed, _settings.limit_solver_threads


_c_output_lock = threading.RLock()


@contextmanager
def without_c_output() -> Iterator[None]:
    """Discard what compiled libraries print, which no option of theirs stops. Python's own output goes on.

    Only the GNU C library lets its ``stdout`` be swapped, so elsewhere this does nothing.
    """
    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    if library is None or not hasattr(library, "gnu_get_libc_version"):
        yield
        return
    with _c_output_lock:
        stdout = ctypes.c_void_p.in_dll(library, "stdout")
        own, stdout.value = stdout.value, _null_stream() or stdout.value
        try:
            yield
        finally:
            stdout.value = own


@functools.cache
def _null_stream() -> int | None:
    """Open a C stream that discards all. It stays open, since another thread may be writing to it."""
    fopen = ctypes.CDLL(None).fopen
    fopen.restype = ctypes.c_void_p
    return cast(int | None, fopen(os.fsencode(os.devnull), b"we"))


class _ThisThread:
    """Takes the place of a warning filter's message pattern, and matches every warning of one thread."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return self.thread == threading.get_ident()


@contextmanager
def silenced(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore warnings in this thread alone. ``catch_warnings`` would swap the filters of all threads."""
    filters, rule = _filters(), ("ignore", pattern := _ThisThread(), category, None, 0)
    filters.insert(0, rule)
    try:
        yield
    finally:
        pattern.thread = None  # a copy of the filters may outlive us
        for each in (filters, _filters()):
            with suppress(ValueError):
                each.remove(rule)


@contextmanager
def paused_collection() -> Iterator[None]:
    """Pause garbage collection while many lasting objects are made, since it would walk them in vain."""
    if was_enabled := gc.isenabled():  # else another thread's pause may just have ended, and ours never would
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _filters() -> list[Any]:
    return cast(list[Any], warnings.filters)

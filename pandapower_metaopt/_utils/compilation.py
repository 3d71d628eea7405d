"""Compiles the numerical kernels with numba, and caches their machine code on disk.

numba's own cache misses changes in imported files, raises if a file is damaged, and lets each of several
processes compile the same kernel. The decorator ``kernel`` mends those three things.
"""

from __future__ import annotations

import functools
import gc
import hashlib
import os
import re
import sqlite3
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime a kernel cannot allocate, and pays for no reference counts.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PACKAGE = __name__.partition(".")[0]
_LONGEST_WAIT_S = 300  # for another process to compile a kernel; the slowest takes well under a minute
_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep the machine code on disk.

    numba notices a change only in the function's own file. It names the cache after the function, so that
    name also gets a digest of all the source that the file imports.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    if numba.config.DISABLE_JIT:  # numba then returns the plain function, which has nothing to cache
        return compiled
    with suppress(OSError, RuntimeError):  # no source to read, or no folder that can be written
        function.__qualname__ += "_" + _source_digest(Path(function.__code__.co_filename))
        compiled._cache = _OptionalCache(function)
        lock_file = Path(compiled._cache.cache_path) / f"{function.__name__}.lock"
        compiled.compile = functools.partial(_compile_in_turn, compiled.compile, lock_file)
    return compiled


def _compile_in_turn(compile_or_load: Callable[[Any], Any], lock_file: Path, signature: Any) -> Any:
    """Let one process at a time compile a kernel, so that the others find it in the cache.

    An empty SQLite database is a lock that works on every system, and that ends with its process.
    """
    with global_compiler_lock, ExitStack() as held:
        with suppress(sqlite3.Error):  # without the lock, each compiles for itself
            database = held.enter_context(closing(sqlite3.connect(lock_file, timeout=_LONGEST_WAIT_S)))
            database.execute("PRAGMA journal_mode = OFF")
            database.execute("BEGIN EXCLUSIVE")
        return compile_or_load(signature)


class _OptionalCache(FunctionCache):
    """Caches as numba does, but a file that is damaged or cannot be written only costs a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file may raise anything
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._forget()

    def _forget(self) -> None:
        """Delete the index, which may be damaged itself, or name a file that holds other machine code."""
        with suppress(OSError):
            os.remove(self._cache_file._index_path)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a subroutine into its callers, where passing its arrays would cost more than its work."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


@functools.cache
def _source_digest(module: Path) -> str:
    """Return a hash of a module's source and of all that it imports from this package, however indirectly."""
    digest, files = hashlib.sha256(), [module]
    for file in files:
        digest.update(source := file.read_bytes())
        for dots, path, names in _RELATIVE_IMPORT.findall(source):
            parent = file.parents[len(dots) - 1].joinpath(*path.decode().split("."))
            inside = [parent / name for name in ["__init__", *re.findall(r"\w+", names.decode())]]
            imported = (each.with_suffix(".py") for each in (parent, *inside))
            files += [each for each in imported if each not in files and each.is_file()]
    return digest.hexdigest()[:12]


class WhileCompiling(event.Listener):
    """Explains once on a terminal why the first run is slow, and pauses garbage collection to shorten it."""

    has_announced = False
    _paused_by: Any = None

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        module = dispatcher.py_func.__module__ or ""  # a function made by exec has none, as in a jitclass
        if module.partition(".")[0] != _PACKAGE:
            return
        if not WhileCompiling.has_announced and sys.stderr is not None and sys.stderr.isatty():
            WhileCompiling.has_announced = True
            print("metaopt: compiling kernels for this machine; later runs reuse them", file=sys.stderr)
        if gc.isenabled():
            self._paused_by = dispatcher
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self._paused_by:
            self._paused_by = None
            gc.enable()

"""Makes a digest of nets, options and functions, which is the same in every process for the same content.

A hash of a pickle would not do. It names a function without its code, and it depends on which strings are
shared and on how pandas has grouped a table's columns.
"""

from __future__ import annotations

import copyreg
import dis
import functools
import hashlib
import itertools
import logging
import pickle
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

_PACKAGE = __name__.partition(".")[0]
_LIBRARY_FOLDERS = ("site-packages", "dist-packages")
_VARIABLE_LOADS, _ATTRIBUTE_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF"), ("LOAD_ATTR", "LOAD_METHOD")
_SOLVING_LIBRARIES = ("pandapower", "casadi", "scipy")


def digest(*values: object) -> str:
    """Return a digest of the values' content."""
    hashed = hashlib.sha256()
    for part in _parts(values, ()):
        data = part.encode("utf-8", "backslashreplace") if isinstance(part, str) else part
        hashed.update(b"%d:" % len(data))
        hashed.update(data)
    return hashed.hexdigest()


@functools.cache
def package_digest() -> str:
    """Return a digest of this package's files, and of the versions of the libraries that solve for it."""
    folder = Path(__file__).parents[1]
    files = sorted(each for each in folder.rglob("*") if each.suffix in (".py", ".css", ".js", ".json"))
    return digest([each.read_bytes() for each in files], list(map(version, _SOLVING_LIBRARIES)))


def _parts(value: Any, parents: tuple[int, ...]) -> Iterator[str | bytes]:
    """Yield the texts and bytes that describe a value. ``parents`` are the ids of those that hold it."""
    if value is None or isinstance(value, str | int | float | complex | np.generic):
        yield repr(value)
    elif isinstance(value, bytes):
        yield value
    elif id(value) in parents:
        yield f"parent {parents.index(id(value))}"
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype} {value.shape}"
        yield value.tobytes()
    else:
        contents = _contents(value)
        yield f"{type(value).__qualname__} of {len(contents)}"
        for each in contents:
            yield from _parts(each, (*parents, id(value)))


def _contents(value: Any) -> list[Any]:
    """Return the simpler values that make up a value."""
    if isinstance(value, pd.DataFrame):
        columns = [_cells(cells) for _, cells in value.items()] if len(value) else []
        return [value.index, value.columns, *columns]
    if isinstance(value, pd.Series):
        return [value.index, _cells(value)]
    if isinstance(value, pd.Index):
        return _cells(value)
    if isinstance(value, np.ndarray):
        return [value.tolist()]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(digest, value))
    if isinstance(value, ModuleType | logging.Logger):
        return [getattr(value, "__name__", "")]
    if isinstance(value, CodeType):  # without its file and lines, which change with each cell of a notebook
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, FunctionType):
        return _function_contents(value)
    if isinstance(value, type):
        return _class_contents(value)
    return _object_contents(value)


def _cells(cells: pd.Series | pd.Index) -> list[Any]:
    return [str(cells.dtype), cells.values if isinstance(cells.values, np.ndarray) else cells.tolist()]


def _function_contents(function: FunctionType) -> list[Any]:
    """Return a library function's name, or the code of a user's and the outer variables that it reads."""
    code, outer = function.__code__, {}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            outer[name] = cell.cell_contents
    if _is_library(module := function.__globals__.get("__name__")):
        wrapped = getattr(function, "__wrapped__", None)
        is_made_to_order = "<locals>" in function.__qualname__
        return [_release(module), function.__qualname__, wrapped, outer if is_made_to_order else None]
    names = sorted(set(_names_read(code)))
    variables = function.__globals__ | outer
    read = {name: variables[name] for name in names if name in variables}
    modules = [each for each in read.values() if isinstance(each, ModuleType)]
    attributes = [
        {name: vars(each)[name] for name in names if name in vars(each)}
        for each in modules
        if not _is_library(each.__name__)
    ]
    return [code, function.__defaults__, function.__kwdefaults__, read, attributes]


def _names_read(code: CodeType) -> Iterator[str]:
    """Yield the outer variables and attributes that code loads, but for a log to which it only appends."""
    for this, following in itertools.pairwise(dis.get_instructions(code)):
        is_log = following.opname in _ATTRIBUTE_LOADS and following.argval == "append"
        if isinstance(this.argval, CodeType):
            yield from _names_read(this.argval)
        elif this.opname in (*_VARIABLE_LOADS, *_ATTRIBUTE_LOADS) and not is_log:
            yield this.argval


def _class_contents(kind: type) -> list[Any]:
    """Return a library class's name, or the bases, methods and constants of a user's."""
    if _is_library(kind.__module__):
        return [_release(kind.__module__), kind.__qualname__]
    members = {
        name: member
        for name, member in sorted(vars(kind).items())
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
    }
    return [kind.__qualname__, kind.__bases__, members]


def _object_contents(value: Any) -> list[Any]:
    """Return what a pickle would keep of an object, or only its class if it is a file, a lock or the like."""
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if "__wrapped__" in dir(value):  # such as a static method, or a function that is cached or compiled
        return [value.__wrapped__]
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        recipe = reduce(value) if reduce else value.__reduce_ex__(4)
    except (TypeError, ValueError, RuntimeError, pickle.PicklingError):
        return [type(value)]
    if isinstance(recipe, str):
        return [recipe]
    return [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]


def _is_library(module_name: str | None) -> bool:
    """Say whether a module belongs to Python or to an installed package, and so is not being edited."""
    package = (module_name or "").partition(".")[0]
    if package in (_PACKAGE, *sys.builtin_module_names):
        return True
    file = Path(getattr(sys.modules.get(package), "__file__", None) or "")
    is_installed = any(each in file.parts for each in _LIBRARY_FOLDERS)
    return package != "__main__" and (is_installed or file.is_relative_to(sysconfig.get_path("stdlib")))


def _release(module_name: str) -> str:
    """Return a library module's name, with its package's version if it states one."""
    package = sys.modules.get(module_name.partition(".")[0])
    return f"{module_name} {getattr(package, '__dict__', {}).get('__version__', '')}"

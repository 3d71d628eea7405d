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
import secrets
import sys
import sysconfig
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, MappingView
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

_PACKAGE = __name__.partition(".")[0]
_LIBRARY_FOLDERS = ("site-packages", "dist-packages")
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_SOURCE_SUFFIXES = (".py", ".css", ".js", ".json")
_SOLVING_LIBRARIES = ("pandapower", "casadi", "scipy")


def digest(*values: object) -> str:
    """Return a digest of the values' content. For what is nested too deeply, it is one that never recurs."""
    try:
        return _digest(values, {}).hex()
    except RecursionError:
        return secrets.token_hex(32)


@functools.cache
def package_digest() -> str:
    """Return a digest of this package's files, and of the versions of the libraries that solve for it."""
    return digest(_files_digest(Path(__file__).parents[1]), list(map(version, _SOLVING_LIBRARIES)))


@functools.cache
def _files_digest(path: Path) -> str:
    """Return a digest of the source of a module or a package."""
    files = (each for each in (path, *sorted(path.rglob("*"))) if each.suffix in _SOURCE_SUFFIXES)
    return digest([each.read_bytes() for each in files if each.is_file()])


def _digest(value: Any, seen: dict[int, tuple[Any, bytes]]) -> bytes:
    """Return one value's digest. ``seen`` has the digests so far by id, and keeps their objects alive."""
    if value is None or isinstance(value, str | int | float | complex | np.generic):
        return hashlib.sha256(ascii(value).encode()).digest()
    if isinstance(value, bytes):
        return hashlib.sha256(value).digest()
    if id(value) not in seen:
        seen[id(value)] = value, b"holds itself"
        hashed = hashlib.sha256(type(value).__qualname__.encode())
        for each in _contents(value):
            hashed.update(_digest(each, seen))
        seen[id(value)] = value, hashed.digest()
    return seen[id(value)][1]


def _contents(value: Any) -> list[Any]:
    """Return the simpler values that make up a value."""
    if isinstance(value, pd.DataFrame):
        columns = [_cells(cells) for _, cells in value.items()] if len(value) else []
        return [value.index, value.columns, value.attrs, *columns]
    if isinstance(value, pd.Series):
        return [value.index, value.name, value.attrs, _cells(value)]
    if isinstance(value, pd.Index):
        return [list(value.names), *_cells(value)]
    if isinstance(value, np.ndarray):
        return [str(value.dtype), value.shape, value.tolist() if value.dtype.hasobject else value.tobytes()]
    if isinstance(value, Mapping):
        return [*value.items(), *_added_by_subclass(value)]
    if isinstance(value, list | tuple | MappingView):
        return [*value, *_added_by_subclass(value)]  # type: ignore[misc]
    if isinstance(value, set | frozenset):
        return [*sorted(map(digest, value)), *_added_by_subclass(value)]
    if isinstance(value, GeneratorType):  # reading it would use it up
        return [secrets.token_hex(32)]
    if isinstance(value, ModuleType) and not _is_library(value.__name__):
        return [{name: each for name, each in vars(value).items() if not name.startswith("__")}]
    if isinstance(value, ModuleType | logging.Logger):
        return [getattr(value, "__name__", "")]
    if isinstance(value, CodeType):  # without its file and lines, which change with each cell of a notebook
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, FunctionType):
        return _function_contents(value)
    if isinstance(value, type):
        return _class_contents(value)
    return _object_contents(value)


def _added_by_subclass(container: object) -> list[Any]:
    """Return the default of a ``defaultdict``, and the class and attributes of a user's own container."""
    kind = type(container)
    default = [container.default_factory] if isinstance(container, defaultdict) else []
    return default if _is_library(kind.__module__) else [*default, kind, getattr(container, "__dict__", None)]


def _cells(cells: pd.Series | pd.Index) -> list[Any]:
    return [str(cells.dtype), cells.values if isinstance(cells.values, np.ndarray) else cells.tolist()]


def _function_contents(function: FunctionType) -> list[Any]:
    """Return a library function's name, or the code of a user's and the outer variables that it reads."""
    code, outer = function.__code__, {}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            outer[name] = cell.cell_contents
    if _is_library(module := function.__globals__.get("__name__", "")):
        wrapped = getattr(function, "__wrapped__", None)
        is_made_to_order = "<locals>" in function.__qualname__
        return [_release(module), function.__qualname__, wrapped, outer if is_made_to_order else None]
    loads = sorted(set(_loads(code)))
    scopes = {"LOAD_GLOBAL": function.__globals__, "LOAD_NAME": function.__globals__, "LOAD_DEREF": outer}
    read = {
        name: scopes[how][name]
        for name, how, is_appended_to in loads
        if name in scopes.get(how, ())
        and not (is_appended_to and isinstance(scopes[how][name], list | deque))
    }
    names = [name for name, how, _ in loads if how in (*_ATTRIBUTE_LOADS, "IMPORT_FROM")]
    attributes = _attributes([*read.values(), *_imported(code, function.__globals__)], names)
    variables = list(map(_with_modules_by_name, [read, *attributes.values()]))
    return [
        code,
        function.__name__,
        function.__defaults__,
        function.__kwdefaults__,
        vars(function),
        variables,
    ]


def _with_modules_by_name(variables: dict[str, Any]) -> dict[str, Any]:
    """Return the variables with each module's name in its place, since only what is read of it counts."""
    return {name: each.__name__ if isinstance(each, ModuleType) else each for name, each in variables.items()}


def _attributes(values: list[Any], names: list[str]) -> dict[str, dict[str, Any]]:
    """Return what these names stand for in the user's modules among the values, and in their submodules."""
    found: dict[str, dict[str, Any]] = {}
    while values:
        module = values.pop()
        if isinstance(module, ModuleType) and not (module.__name__ in found or _is_library(module.__name__)):
            found[module.__name__] = {name: vars(module)[name] for name in names if name in vars(module)}
            values += found[module.__name__].values()
    return found


def _imported(code: CodeType, scope: dict[str, Any]) -> Iterator[ModuleType]:
    """Yield the modules that code imports as it runs, as far as they can be imported here."""
    instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    for at, this in enumerate(instructions):
        if isinstance(this.argval, CodeType):
            yield from _imported(this.argval, scope)
        elif this.opname == "IMPORT_NAME":
            level, members = (each.argval for each in instructions[at - 2 : at])
            with suppress(Exception):  # the function meets the same error, and that is reported
                yield __import__(this.argval, scope, None, members, level)


def _loads(code: CodeType) -> Iterator[tuple[str, str, bool]]:
    """Yield each name that code loads, the instruction, and whether it is only appended to, as a log is."""
    instructions = (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
    for this, following in itertools.pairwise(instructions):
        is_appended_to = following.opname in _ATTRIBUTE_LOADS and following.argval == "append"
        if isinstance(this.argval, CodeType):
            yield from _loads(this.argval)
        elif this.opname.startswith(("LOAD_", "IMPORT_")) and isinstance(this.argval, str):
            yield this.argval, this.opname, is_appended_to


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
    if isinstance(value, MethodType):
        return [value.__self__, value.__func__]
    has_own_state = isinstance(value, functools.partial) or not _is_library(type(value).__module__)
    if "__wrapped__" in dir(value) and not has_own_state:  # as a static, cached or compiled function
        return [value.__wrapped__]
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        recipe = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:  # each class refuses in its own way
        return [type(value)]
    if isinstance(recipe, str):
        return [recipe]
    return [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]


def _is_library(module_name: str | None) -> bool:
    """Say whether a module belongs to Python or to an installed package, and so is not being edited."""
    package = (module_name or "").partition(".")[0]
    if package == _PACKAGE or package in sys.builtin_module_names:
        return True
    file = Path(getattr(sys.modules.get(package), "__file__", None) or "")
    is_installed = any(each in file.parts for each in _LIBRARY_FOLDERS)
    return package != "__main__" and (is_installed or file.is_relative_to(sysconfig.get_path("stdlib")))


def _release(module_name: str) -> str:
    """Return a library module's name, with its package's version, or else with a digest of its files."""
    package = getattr(sys.modules.get(module_name.partition(".")[0]), "__dict__", {})
    file = Path(package.get("__file__") or "")
    if "__version__" in package or not any(each in file.parts for each in _LIBRARY_FOLDERS):
        return f"{module_name} {package.get('__version__', '')}"
    return f"{module_name} {_files_digest(file.parent if file.stem == '__init__' else file)}"

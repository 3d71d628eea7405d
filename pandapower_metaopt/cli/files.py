"""Reads and writes the nets that the command is given."""

from __future__ import annotations

import difflib
import inspect
import io
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
from pandapower.io_utils import to_dict_of_dfs

from .. import networks
from .._utils.atomic_files import atomically
from .._utils.errors import MetaoptError, import_extra
from .._utils.excel import misfit
from .._utils.tables import Net
from ..elements.files.reading import read_file

NET_SUFFIXES = (".json", ".xlsx")
_WRITTEN_DICTS = ("std_types", "profiles", "user_pf_options")  # pandapower makes sheets of these alone


def read_net(source: str) -> Net:
    """Load a file if there is one of that name, else a built-in net."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandapower's own deprecations, which a user cannot mend
        path = Path(source)
        if os.path.isfile(path):
            return read_file(path)
        builders = _builders()
        if source in builders:
            return builders[source]()
    close = difflib.get_close_matches(source, builders, n=1)
    hint = (
        f"Did you mean {close[0]}?"
        if close
        else "Give a .json or .xlsx file, or a name such as mv_oberrhein."
    )
    raise MetaoptError(f"{source} is neither a file nor a net in pandapower.networks. {hint}")


def is_folder(source: str) -> bool:
    """Say whether the command was given a folder of nets. A built-in net of the same name comes first."""
    return os.path.isdir(source) and source not in _builders()


def _builders() -> dict[str, Callable[[], Net]]:
    """Return, by name, the functions that build a net and need no arguments."""
    ours = {name: getattr(networks, name) for name in networks.__all__}
    built_in = {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith(pandapower.networks.__name__)
        and all(
            p.default is not p.empty or p.kind == p.VAR_KEYWORD
            for p in inspect.signature(function).parameters.values()
        )
    }
    return built_in | ours  # our case57 and case118 are repaired


def check_writable(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse an output path that cannot be written, before time is spent on the study."""
    if path.suffix.lower() not in suffixes:
        raise MetaoptError(f"{path} must end in {' or '.join(suffixes)}.")
    if os.path.isdir(path) or not os.path.isdir(path.parent) or not os.access(path.parent, os.W_OK):
        raise MetaoptError(f"{path} cannot be written. Name a file in a folder that exists and is writable.")
    if path.suffix.lower() == ".xlsx":
        import_extra("xlsxwriter", "excel")


def check_apart(report: Path, nets: list[Any]) -> None:
    """Refuse a report's path that is also the path of the input or output net."""
    if any(each and os.path.realpath(each) == os.path.realpath(report) for each in nets):
        raise MetaoptError(f"--excel would replace the net in {report} with the report. Name another file.")


def check_fits(net: Net, path: Path) -> None:
    """Refuse a workbook that would not hold the whole net, before time is spent on the study."""
    if path.suffix.lower() == ".xlsx":
        _sheets(net, path)


def write_net(net: Net, path: Path) -> None:
    """Save a net as JSON or as a workbook, according to the path's suffix, whole or not at all."""
    with atomically(path) as draft, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if path.suffix.lower() == ".json":
            pp.to_json(net, str(draft))
        else:
            draft.write_bytes(_as_workbook(net, path))


def _as_workbook(net: Net, path: Path) -> bytes:
    """Return the content of the net's workbook.

    ``pandapower.to_excel`` would turn a name that starts with "=" into a formula, and cut a long text short.
    """
    refusals = ValueError, import_extra("xlsxwriter", "excel").exceptions.XlsxWriterException
    options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="xlsxwriter", engine_kwargs={"options": options}) as writer:
        for name, table in _sheets(net, path).items():
            try:
                table.to_excel(writer, sheet_name=name)
            except refusals as error:  # such as a title that is too long, or times with a zone
                _refuse_workbook(path, name, f"does not suit Excel ({error})")
    return content.getvalue()


def _sheets(net: Net, path: Path) -> dict[str, pd.DataFrame]:
    """Return the net's tables by sheet, and refuse a net of which a workbook would lose a part."""
    for name, value in net.items():
        is_collection = isinstance(value, dict | list | tuple | set | np.ndarray | pd.Series)
        if is_collection and len(value) and not name.startswith("_") and name not in _WRITTEN_DICTS:
            _refuse_workbook(path, name, "is not a table")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tables = to_dict_of_dfs(net, include_results=True, include_empty_tables=False)
    for name, table in tables.items():
        if fault := misfit(table):
            _refuse_workbook(path, name, fault)
    return tables


def _refuse_workbook(path: Path, name: str, fault: str) -> NoReturn:
    raise MetaoptError(f"{path} cannot hold the whole net, since net.{name} {fault}. Name a .json file.")

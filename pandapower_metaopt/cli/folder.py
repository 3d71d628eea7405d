"""Runs the command on a folder of nets."""

from __future__ import annotations

import functools
import unicodedata
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

from .._utils.errors import MetaoptError, listing
from .._utils.excel import write_workbook
from .._utils.tables import Net
from ..report.as_json import as_json
from ..report.export.reported import worded_sheet
from ..report.text.summary import text_table
from ..studies.many.call import Call
from ..studies.many.output import INDEX
from ..studies.many.run import INTERRUPTED, run_call
from ..studies.trade_off import trade_off
from . import files
from .inputs import study_arguments

_FOR_ONE_NET = ("html", "plan", "gain_by_operations", "alternatives", "table", "row")


def run_on_folder(options: dict[str, Any]) -> bool:
    """Study every net of the folder, deliver the table, and return whether all are feasible and secure."""
    if flags := [f"--{name.replace('_', '-')}" for name in _FOR_ONE_NET if name in options]:
        raise MetaoptError(
            f"{flags[0]} is for one net. With a folder, --output FOLDER gets each net's report."
        )
    study, folder = options.pop("study"), Path(options.pop("net"))
    output, workbook, jobs, is_json = (
        options.pop(name, None) for name in ("output", "excel", "jobs", "json")
    )
    if output and output.suffix.lower() in files.NET_SUFFIXES:
        raise MetaoptError(f"With a folder of nets, --output names a folder too, not {output}.")
    if workbook:
        files.check_writable(workbook, (".xlsx",))
        if workbook.resolve().parent == folder.resolve():
            raise MetaoptError(f"{workbook} would be taken for a net in the next run. Name another folder.")
    called = functools.partial(trade_off, study) if "objectives" in options else study
    call = Call.of(called, {}, functools.partial(_arguments, study, _with_absolute_paths(options)))
    table = run_call(call, folder, output, jobs)
    if is_json:
        print(as_json(table, {}))
    else:
        figures = table.drop(columns=["error", "warnings", *table.filter(regex="_before$")])
        print(text_table(figures.astype(object).where(figures.notna(), "").reset_index()))
        for (name, _), message in table[["error", "warnings"]].stack().dropna().items():
            print(f"{name}: {message}")
        if output:
            print(f"\nThe grids are ranked in {output / INDEX}")
    if workbook:
        write_workbook(workbook, [worded_sheet("Grids", table.reset_index())])
    if table.error.eq(INTERRUPTED).any():
        raise KeyboardInterrupt
    return bool(table.filter(["feasible", "secure"]).all(axis=None))


def _with_absolute_paths(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options with paths that every worker finds, and refuse one that leads nowhere."""
    paths = {name: each for name, each in options.items() if isinstance(each, Path)}
    if options.get("profiles", "controllers") != "controllers":
        paths["profiles"] = Path(options["profiles"])
    for name, path in paths.items():
        if not path.exists():
            raise MetaoptError(f"--{name} names {path}, which does not exist.")
    return options | {name: path.absolute() for name, path in paths.items()}


def _arguments(
    study: Callable[..., Any], options: dict[str, Any], net: Net, name: Hashable
) -> dict[str, Any]:
    """Return the study's arguments for one net, with its own folder of profiles if it has one."""
    profiles = options.get("profiles")
    if isinstance(profiles, Path) and profiles.is_dir():
        options = options | {"profiles": _own_profiles(profiles, str(name))}
    return study_arguments(options, net, study)


def _own_profiles(folder: Path, name: str) -> Path:
    """Return the subfolder with a net's name, in any case or spacing, or else the folder itself."""
    subfolders = {each.name: each for each in sorted(folder.iterdir()) if each.is_dir()}
    alike = [name] if name in subfolders else [each for each in subfolders if _plain(each) == _plain(name)]
    if len(alike) > 1:
        raise MetaoptError(f"In {folder}, each of {listing(alike)} could be meant. Name one exactly {name}.")
    return subfolders[alike[0]] if alike else folder


def _plain(name: str) -> list[str]:
    return unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split()

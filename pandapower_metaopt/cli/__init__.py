"""Runs the ``metaopt`` command, which reads a net, runs a study, and prints or writes its report."""

from __future__ import annotations

import gc
import io
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from .._utils.errors import MetaoptError
from ..report.as_json import as_json
from ..report.results.outages.result import OutageCheck
from ..report.results.result import Result
from ..report.results.schedule.result import Schedule, check_empty_folder
from ..report.text.summary import text_table
from ..studies.schedule import schedule
from . import files
from .folder import run_on_folder
from .inputs import study_arguments
from .parser import ANALYSES, build_parser
from .trade_off import front_and_choice

_FEASIBLE, _INFEASIBLE, _BAD_INPUT, _INTERRUPTED = 0, 1, 2, 130
_TABLES: dict[str, tuple[str, Callable[[Result], pd.DataFrame]]] = {
    "plan": ("Switching plan", lambda result: result.switching_plan().reset_index()),
    "gain_by_operations": ("Gain by operations", Result.gain_by_operations),
    "alternatives": ("Alternatives", lambda result: result.alternatives),
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if arguments is None:  # run as a command: spare the garbage collector the many imported objects
        gc.freeze()
    options = vars(build_parser().parse_args(arguments))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may be in any script
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"metaopt: warning: {message}", file=sys.stderr)
            run = run_on_folder if files.is_folder(options["net"]) else _run
            return _FEASIBLE if run(options) else _INFEASIBLE
    except MetaoptError as error:
        print(f"metaopt: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("metaopt: interrupted", file=sys.stderr)
        return _INTERRUPTED


def _run(options: dict[str, Any]) -> bool:
    """Run the study, deliver its reports, and return whether the result keeps the limits."""
    study, source = options.pop("study"), options.pop("net")
    output, page, workbook = (options.pop(name, None) for name in ("output", "html", "excel"))
    if "jobs" in options:
        raise MetaoptError(f"--jobs shares out a folder of nets, and {source} is no folder. Leave it out.")
    if output and study in ANALYSES:
        raise MetaoptError(
            "This command changes no net, so --output is only for a folder of nets. Use --html."
        )
    folder = None
    if output and study is schedule:
        folder, output = output, None
        check_empty_folder(folder)
    for path, suffixes in [(output, files.NET_SUFFIXES), (page, (".html", ".htm")), (workbook, (".xlsx",))]:
        if path:
            files.check_writable(path, suffixes)
    if workbook:
        files.check_apart(workbook, [source, output])
    asked = [name for name in _TABLES if options.pop(name, False)]
    is_json = options.pop("json", False)
    shows_rows = options.pop("table", False)
    net = files.read_net(source)
    if output:
        files.check_fits(net, output)
    row = options.pop("row", None)
    arguments = study_arguments(options, net, study)
    result: Any
    if "objectives" in options:
        result, chosen = front_and_choice(study, net, row, arguments)
    else:
        result = chosen = study(net, **arguments)
    if not is_json:
        print(_as_text(result, shows_rows), flush=True)
        if row is not None and result.feasible:
            print(f"\nRow {row}: {chosen}", flush=True)
    if output:
        files.write_net(chosen.net, output)
    if folder and isinstance(result, Schedule):
        result.to_csv(folder)
    tables = {name: _TABLES[name][1](chosen) for name in asked}
    if page:
        result.to_html(page)
    if workbook:
        result.to_excel(workbook)
    if is_json:
        print(as_json(result, tables))
    else:
        for name, table in tables.items():
            print(f"\n{_TABLES[name][0]}\n{text_table(table) if len(table) else '  none'}")
    if isinstance(chosen, Result | Schedule):
        return chosen.feasible
    return result.secure if isinstance(result, OutageCheck) else True


def _as_text(result: Any, shows_rows: bool) -> str:
    if isinstance(result, pd.DataFrame):
        return text_table(result.reset_index())
    if not shows_rows:
        return str(result)
    rows = result.table if isinstance(result, OutageCheck) else result.loads.reset_index()
    return f"{result}\n\n{text_table(rows)}"

"""The ``metaopt`` command: arguments in, report out."""

from __future__ import annotations

import gc
import io
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from ..errors import MetaoptError
from ..report.outages import OutageCheck, Reliability
from ..report.result import Result
from ..report.summary import text_table
from . import files
from .catalogue import read_catalogue
from .parser import build_parser

_FEASIBLE, _INFEASIBLE, _BAD_INPUT, _INTERRUPTED = 0, 1, 2, 130
_TABLES: dict[str, tuple[str, Callable[[Result], pd.DataFrame]]] = {
    "plan": ("Switching plan", lambda result: result.switching_plan().reset_index()),
    "gain_by_operations": ("Gain by operations", Result.gain_by_operations),
    "alternatives": ("Alternatives", lambda result: result.alternatives),
}


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # the process is ours, and collecting among its imports slows compiling by seconds
        gc.freeze()
    options = vars(build_parser().parse_args(arguments))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may be in any script
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"metaopt: warning: {message}", file=sys.stderr)
            return _FEASIBLE if _run(options) else _INFEASIBLE
    except MetaoptError as error:
        print(f"metaopt: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("metaopt: interrupted", file=sys.stderr)
        return _INTERRUPTED


def _run(options: dict[str, Any]) -> bool:
    """Return whether the answer keeps the limits."""
    study, source = options.pop("study"), options.pop("net")
    output, page = options.pop("output", None), options.pop("html", None)
    tables = [table for name, table in _TABLES.items() if options.pop(name, False)]
    if output:
        files.check_writable(output, files.NET_SUFFIXES)
    if page:
        files.check_writable(page, (".html", ".htm"))
    if "catalogue" in options:
        options["catalogue"] = read_catalogue(options["catalogue"])
    shows_rows = options.pop("table", False)
    result = study(files.read_net(source), **options)
    if isinstance(result, pd.DataFrame):
        print(text_table(result.reset_index()))
        return True
    if not isinstance(result, Result):
        return _print_analysis(result, shows_rows)
    print(result)
    if output:
        files.write_net(result.net, output)
    if page:
        result.to_html(page)
    for title, table_of in tables:
        print(f"\n{title}\n{text_table(table) if len(table := table_of(result)) else '  none'}")
    return result.feasible


def _print_analysis(result: OutageCheck | Reliability, shows_rows: bool) -> bool:
    print(result)
    if shows_rows:
        print(
            f"\n{text_table(result.table if isinstance(result, OutageCheck) else result.loads.reset_index())}"
        )
    return not isinstance(result, OutageCheck) or result.secure

"""Turns the flags that need the net, or that name files, into a study's arguments."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd
from pandapower.std_types import basic_std_types

from .._utils.errors import MetaoptError, warn
from .._utils.tables import Net
from ..elements.names import by_name
from ..problem.scenarios.profile_tables import PROFILE_COLUMNS
from ..problem.scheduling.timetable import SCHEDULE_COLUMNS
from ..studies.reinforce import reinforce
from ..studies.schedule import schedule
from ..transient.fault import Fault
from .catalogue import BRANCH_TYPES, read_catalogue
from .profile_files import read_folder

_TABLES = {"switches": "switch", "lines": "line", "buses": "bus"}


def study_arguments(options: dict[str, Any], net: Net, study: object) -> dict[str, Any]:
    """Return the study's arguments, with element names turned into indices and files read in."""

    def row(flag: str, table: str, element: Any) -> Any:
        return by_name(net, [table], element, flag)[1] if isinstance(element, str) else element

    arguments = dict(options)
    for name, table in _TABLES.items():
        if isinstance(options.get(name), list):
            arguments[name] = [row(f"--{name}", table, each) for each in options[name]]
    if options.get("secure_against") == ["all"]:
        arguments["secure_against"] = "all"
    if "faults" in options:
        arguments["faults"] = [
            Fault(row("--fault", "bus", bus), time_s, row("--fault", "line", line))
            for bus, time_s, line in options["faults"]
        ]
    if study is reinforce:
        arguments |= _things_to_build(options, net)
    elif "catalogue" in options:
        arguments["catalogue"] = read_catalogue(options["catalogue"])
    if study is schedule and "profiles" not in options:
        raise MetaoptError("A schedule needs steps. Give --profiles a folder of CSV files, or controllers.")
    if options.get("profiles", "controllers") != "controllers":
        allowed = SCHEDULE_COLUMNS if study is schedule else PROFILE_COLUMNS
        arguments["profiles"] = read_folder(Path(options["profiles"]), net, allowed)
        steps = next(iter(arguments["profiles"].values())).index
        has_hours = "step_hours" in options or isinstance(steps, pd.DatetimeIndex | pd.TimedeltaIndex)
        if not has_hours and study is not reinforce:  # a load case needs no duration
            warn(
                "The profiles have no times, so each step lasts a quarter of an hour. --step-hours sets that."
            )
    return arguments


def _things_to_build(options: dict[str, Any], net: Net) -> dict[str, Any]:
    """Return the catalogue and the candidates of a reinforcement."""
    if "catalogue" not in options and "candidates" not in options:
        raise MetaoptError(
            "There is nothing to build. Give --catalogue a CSV file or workbook, or --candidates."
        )
    catalogue = pd.DataFrame()
    if "catalogue" in options:
        catalogue = read_catalogue(options["catalogue"], BRANCH_TYPES)
        _add_basic_types(net, {" ".join(each.split()) for each in catalogue.get("std_type", ())})
    prices: dict[str, dict[int, float]] = {}
    for element, price in options.get("candidates", ()):
        table, row = element if isinstance(element, tuple) else ("", element)
        if isinstance(row, str):
            table, row = by_name(net, [table] if table else ["line", "trafo"], row, "--candidates")
        own = prices.setdefault(table or "line", {})
        if row in own:
            raise MetaoptError(f"--candidates names {table or 'line'} {row} twice. Give it one price.")
        own[row] = price
    return {"catalogue": catalogue, "candidates": prices}


def _add_basic_types(net: Net, names: set[str]) -> None:
    """Add those of pandapower's own types that an older net lacks, since a command's user cannot."""
    for table, types in basic_std_types().items():
        for name in sorted(names & types.keys()):
            net.std_types.setdefault(table, {}).setdefault(name, types[name])

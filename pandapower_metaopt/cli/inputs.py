"""Turns the flags that need the net, or that name files, into a study's arguments."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from .._utils.errors import MetaoptError, warn
from .._utils.tables import Net
from ..elements.names import by_name
from ..problem.scenarios.profile_tables import PROFILE_COLUMNS
from ..problem.scheduling.timetable import SCHEDULE_COLUMNS
from ..studies.schedule import schedule
from ..transient.fault import Fault
from .catalogue import read_catalogue
from .profile_files import read_folder

_TABLES = {"switches": "switch", "lines": "line", "buses": "bus"}


def study_arguments(options: dict[str, Any], net: Net, study: object = None) -> dict[str, Any]:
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
    if "catalogue" in options:
        arguments["catalogue"] = read_catalogue(options["catalogue"])
    if study is schedule and "profiles" not in options:
        raise MetaoptError("A schedule needs steps. Give --profiles a folder of CSV files, or controllers.")
    if options.get("profiles", "controllers") != "controllers":
        allowed = SCHEDULE_COLUMNS if study is schedule else PROFILE_COLUMNS
        arguments["profiles"] = read_folder(Path(options["profiles"]), net, allowed)
        steps = next(iter(arguments["profiles"].values())).index
        if "step_hours" not in options and not isinstance(steps, pd.DatetimeIndex | pd.TimedeltaIndex):
            warn(
                "The profiles have no times, so each step lasts a quarter of an hour. --step-hours sets that."
            )
    return arguments

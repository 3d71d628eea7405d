"""Writes a result as JSON, with the names and units that it has in Python."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..report.results.hosting import HostingCapacity
from ..report.results.outages import OutageCheck
from ..report.results.reliability import Reliability
from ..report.results.result import Result

_FIELDS = {
    Result: (
        *("feasible", "objective", "before", "after", "violations", "changes", "controller_moves"),
        *("binding_outages", "unsupplied_buses", "dark_buses", "notes"),
        *("algo", "seed", "evaluations", "engine", "proven_optimal"),
    ),
    OutageCheck: ("secure", "table", "violations", "intact_violations", "notes"),
    Reliability: (
        "saifi",
        "saidi_h",
        "caidi_h",
        "ens_mwh",
        "maifi",
        "loads",
        "other_loads",
        "branches",
        "notes",
    ),
}


def as_json(result: Any, tables: Mapping[str, pd.DataFrame]) -> str:
    if isinstance(result, HostingCapacity):
        fields = {"table": result, "notes": result._notes}
    else:
        fields = {name: getattr(result, name) for name in _FIELDS[type(result)]}
    if isinstance(result, Reliability):
        fields["loads"] = result.loads.rename_axis("load")
    return json.dumps(_plain(fields | dict(tables)), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    """Convert a value to JSON's types. A table becomes a list of rows, and NaN and infinity become null."""
    if isinstance(value, pd.DataFrame):
        return _plain((value.reset_index() if value.index.name else value).to_dict("records"))
    if isinstance(value, dict | pd.Series):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    if pd.isna(value) or (isinstance(value, float) and math.isinf(value)):
        return None
    if isinstance(value, bool | int | float | str):
        return value
    return value.isoformat() if hasattr(value, "isoformat") else str(value)

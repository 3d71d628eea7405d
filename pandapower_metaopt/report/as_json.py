"""Writes a result as JSON, with the names and units that it has in Python."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .results.hosting import HostingCapacity
from .results.outages.result import OutageCheck
from .results.reliability import Reliability
from .results.result import Result
from .results.schedule.result import Schedule
from .results.trade_off.result import TradeOff

_FIELDS = {
    Result: (
        *("feasible", "objective", "before", "after", "violations", "changes", "controller_moves"),
        *("measures", "measures", "binding_outages", "unsupplied_buses", "dark_buses", "notes"),
        *("algo", "seed", "evaluations", "engine", "proven_optimal"),
    ),
    TradeOff: (
        *("feasible", "objectives", "table", "compromise", "changes", "before", "violations", "notes"),
        *("algo", "seed", "evaluations", "engine", "proven_optimal"),
    ),
    Schedule: (
        *("feasible", "objective", "after", "steps", "settings", "soc_percent", "curtailed_mw", "violations"),
        *("notes", "seed", "engine"),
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
    elif type(result) in _FIELDS:
        fields = {name: getattr(result, name) for name in _FIELDS[type(result)]}
    else:
        fields = _public_fields(result)
    if isinstance(result, Reliability):
        fields["loads"] = result.loads.rename_axis("load")
    if isinstance(result, Schedule):
        fields |= {name: _by_step(fields[name]) for name in ("steps", "soc_percent", "curtailed_mw")}
        fields["settings"] = {key: _by_step(each) for key, each in result.settings.items()}
    return json.dumps(_plain(fields | dict(tables)), indent=2, allow_nan=False)


def _by_step(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(table.index.to_flat_index().rename("step"))


def _public_fields(result: Any) -> dict[Any, Any]:
    """Return the fields of any other value that a call or a user's function may return."""
    if isinstance(result, pd.DataFrame):
        return {"table": result}
    if isinstance(result, Mapping | pd.Series):
        return dict(result.items())
    public = {
        name: each for name, each in getattr(result, "__dict__", {}).items() if not name.startswith("_")
    }
    return public or {"value": result}


def _plain(value: Any) -> Any:
    """Convert a value to JSON's types. A table becomes a list of rows, and NaN and infinity become null."""
    if isinstance(value, pd.DataFrame):
        has_labels = value.index.name or isinstance(value.index, pd.DatetimeIndex)
        return _plain((value.reset_index() if has_labels else value).to_dict("records"))
    if isinstance(value, dict | pd.Series):
        return {_key(key): _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    if pd.isna(value) or (isinstance(value, float) and math.isinf(value)):
        return None
    if isinstance(value, bool | int | float | str):
        return value
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _key(key: Any) -> str:
    """Return a key as text, such as ``load.p_mw`` for a table and its column."""
    return ".".join(map(str, key)) if isinstance(key, tuple) else str(key)

"""Checks the profiles that a user gives, puts their rows and columns in order, and makes cases of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.arguments import number
from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError, listing
from ..._utils.tables import Net
from ...elements.consumers import CONSTANT_POWER_COLUMNS
from ...engine.cases import Cases, Key

MOST_STEPS = 1_000_000  # a judgement: it admits a year of minutes, and guards the memory against more
_USUAL_STEP_HOURS = 0.25  # the usual metering interval, which SimBench has too
_JSON_TIMES_MS = (3e11, 7e12)  # since 1970: the years 1979 to 2191, above any count of steps or YYYYMMDDhhmm
PROFILE_COLUMNS = {
    **CONSTANT_POWER_COLUMNS,
    "gen": ("p_mw", "scaling", "vm_pu"),
    "ext_grid": ("vm_pu",),
}


def read_profiles(
    net: Net, profiles: Any, step_hours: Any, allowed: Mapping[str, Sequence[str]] = PROFILE_COLUMNS
) -> Cases:
    """Return one case for each step of the profiles, weighted by the step's length."""
    frames = _frames(profiles, allowed)
    labels = _common_labels(frames)
    hours = _hours(labels, step_hours, [frame.index for frame in frames.values()])
    rows, values = {}, {}
    for key, frame in frames.items():
        places = _places(net, key, frame)
        order = np.argsort(net[key[0]].index[places])
        rows[key] = places[order]
        values[key] = _numbers(key, frame)[np.ix_(frame.index.get_indexer(labels), order)]
    return Cases(rows, values, hours / hours.sum(), np.arange(len(labels)), labels, float(hours.sum()))


def _frames(profiles: Any, allowed: Mapping[str, Sequence[str]]) -> dict[Key, pd.DataFrame]:
    """Return the checked tables, but for those without elements, as SimBench gives for an empty table."""
    if not isinstance(profiles, Mapping):
        raise MetaoptError(
            'profiles must be a dict such as {("load", "p_mw"): DataFrame of steps × loads}, '
            'or "controllers", '
            f"not {type(profiles).__name__}."
        )
    for key, frame in profiles.items():
        if not isinstance(key, tuple) or len(key) != 2 or key[1] not in allowed.get(key[0], ()):
            known = "; ".join(f"{table}: {', '.join(columns)}" for table, columns in allowed.items())
            raise MetaoptError(f"profiles has the key {key!r}. Use a (table, column) from {known}.")
        if not isinstance(frame, pd.DataFrame):
            raise MetaoptError(
                f"profiles[{key}] must be a DataFrame of steps × elements, not {type(frame).__name__}."
            )
        if len(frame) > MOST_STEPS:
            raise MetaoptError(
                f"profiles[{key}] has {len(frame):,} steps, and the limit is {MOST_STEPS:,}. Resample it."
            )
    frames = {key: profiles[key] for key in sorted(profiles) if len(profiles[key].columns)}
    if not any(map(len, frames.values())):
        raise MetaoptError("profiles holds no steps. Give it a table with a row for each step.")
    return frames


def _common_labels(frames: dict[Key, pd.DataFrame]) -> pd.Index:
    """Return the sorted labels of the steps, and refuse tables that do not all have the same ones."""
    first_key, first = next(iter(frames.items()))
    for key, frame in frames.items():
        if len(frame) != len(first):
            raise MetaoptError(
                f"profiles[{key}] has {len(frame)} steps, but profiles[{first_key}] has {len(first)}. "
                "Give all the same steps."
            )
        if (odd := frame.index.duplicated() | pd.isna(frame.index.to_flat_index())).any():
            raise MetaoptError(
                f"profiles[{key}] has a repeated or empty step: {listing(frame.index[odd])}. "
                "Give each row its own label; across a change of clocks, use a time zone."
            )
        if (odd := ~frame.index.isin(first.index)).any():
            raise MetaoptError(
                f"profiles[{key}] has step {listing(frame.index[odd])}, which profiles[{first_key}] lacks. "
                "Give all the same index."
            )
    try:
        return first.index.sort_values()
    except TypeError:
        return first.index.sort_values(key=lambda labels: labels.map(str))


def _hours(labels: pd.Index, step_hours: Any, orders: list[pd.Index]) -> Array:
    """Return the length of each step in hours. ``orders`` holds each table's index as it was given."""
    if pd.api.types.is_list_like(step_hours):
        return _hours_of_each(labels, step_hours, orders)
    spacing = _spacing_hours(labels, needs_times=step_hours is None)
    return np.full(len(labels), spacing if step_hours is None else number("step_hours", step_hours, above=0))


def _spacing_hours(labels: pd.Index, needs_times: bool) -> float:
    """Return the hours between the steps of a time index, else the usual length, and refuse gaps."""
    if len(labels) < 2:
        return _USUAL_STEP_HOURS
    if labels.inferred_type == "time":
        return _spacing_of_clock_times(labels)
    times = _as_times(labels, needs_times)
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        gaps = np.asarray((times[1:] - times[:-1]) / pd.Timedelta(hours=1))
        _refuse_gaps(times, gaps)
        return float(gaps[0])
    # Numbers that mostly count up by one are a series. Others merely name their steps.
    if labels.dtype.kind in "iu" and np.mean(np.diff(labels) == 1) >= 0.5:
        _refuse_gaps(labels, np.diff(labels))
    return _USUAL_STEP_HOURS


def _spacing_of_clock_times(labels: pd.Index) -> float:
    """Return the hours between sorted times of day, which may run past midnight. Uneven ones are names."""
    hours = np.array([each.hour + each.minute / 60 + each.second / 3600 for each in labels])
    gaps = np.sort(np.diff(hours, append=hours[0] + 24))[:-1]  # the longest leads from the end to the start
    return float(gaps[0]) if gaps[0] > 0 and np.allclose(gaps, gaps[0]) else _USUAL_STEP_HOURS


def _as_times(labels: pd.Index, needs_times: bool) -> pd.Index:
    """Return the labels as times if they are times, and otherwise as they are.

    A CSV reader leaves times as text. Only the ISO form is unambiguous, so other text merely names the steps.
    """
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    labels = times_from_json(labels)
    if isinstance(labels, pd.DatetimeIndex) or labels.inferred_type not in ("string", "datetime", "date"):
        return labels
    text = labels.map(str)
    if text.str.match(r"\d{4}-\d\d-\d\d").all():
        times = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        if not times.hasnans:
            return times.sort_values()
    if needs_times and text.str.contains(r"\d:\d\d|\d+[./-]\d+[./-]\d+").all():
        raise MetaoptError(
            f"profiles have times as text, such as {text[0]!r}. "
            "Convert the index with pandas.to_datetime, or give step_hours."
        )
    return labels


def times_from_json(labels: pd.Index) -> pd.Index:
    """Return the times or durations that JSON has turned into milliseconds, and other labels as they are.

    JSON keeps no time zone, so times that had one come back in UTC.
    """
    if labels.dtype.kind not in "iu" or not len(labels):
        return labels
    values = labels.to_numpy()
    if values.min() < 0 or values.max() > _JSON_TIMES_MS[1]:
        return labels
    if values.min() >= _JSON_TIMES_MS[0]:
        return pd.to_datetime(labels, unit="ms")
    are_whole_minutes = values.any() and not (values.astype(np.int64) % 60_000).any()
    return pd.to_timedelta(labels, unit="ms") if are_whole_minutes else labels


def _refuse_gaps(labels: pd.Index, gaps: Array) -> None:
    """Refuse steps that are not evenly spaced."""
    if (odd := ~np.isclose(gaps, np.quantile(gaps, 0.5, method="lower"), rtol=1e-6)).any():
        raise MetaoptError(
            f"profiles have a gap or an uneven step after {listing(labels[:-1][odd])}. "
            "Fill it, or give step_hours one value for each step."
        )


def _hours_of_each(labels: pd.Index, step_hours: Any, orders: list[pd.Index]) -> Array:
    """Return the lengths that ``step_hours`` gives step by step, in the order of the labels."""
    if isinstance(step_hours, Mapping | pd.Series):
        given = pd.Series(step_hours)
    elif not all(order.equals(orders[0]) for order in orders):
        raise MetaoptError(
            "The profiles' rows are in different orders, so give step_hours as a Series by step."
        )
    else:
        given = pd.Series(list(step_hours))
        given.index = orders[0] if len(given) == len(labels) else given.index
    if len(given) != len(labels) or not labels.isin(given.index).all():
        raise MetaoptError(f"step_hours must have one value for each of the profiles' {len(labels)} steps.")
    hours = pd.to_numeric(given, errors="coerce").reindex(labels).to_numpy(dtype=float, na_value=np.nan)
    if not (np.isfinite(hours).all() and hours.min() >= 0 and hours.sum() > 0):
        raise MetaoptError("step_hours must hold finite numbers that are not negative, and not all 0.")
    return hours


def _places(net: Net, key: Key, frame: pd.DataFrame) -> Array:
    """Return the place in the net's table of each column's element. An index given as text counts too."""
    elements = pd.to_numeric(frame.columns.to_flat_index().map(str), errors="coerce")
    places = net[key[0]].index.get_indexer(elements)
    if (places < 0).any():
        raise MetaoptError(
            f"profiles[{key}] has a column {listing(frame.columns[places < 0])}, which is no index of "
            f"net.{key[0]}. Name each column by its element's index."
        )
    if (twice := pd.Index(places).duplicated()).any():
        raise MetaoptError(
            f"profiles[{key}] has two columns for {key[0]} {listing(frame.columns[twice])}. Drop one."
        )
    return places


def _numbers(key: Key, frame: pd.DataFrame) -> Array:
    """Return a table's values as floats, and refuse a gap or a voltage that is not positive."""
    if any(dtype.kind not in "fiu" for dtype in frame.dtypes):
        frame = frame.astype(str).apply(pd.to_numeric, errors="coerce")
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    is_bad = ~np.isfinite(values) | ((values <= 0) if key[1] == "vm_pu" else False)
    if is_bad.any():
        step, element = np.unravel_index(is_bad.argmax(), is_bad.shape)
        raise MetaoptError(
            f"profiles[{key}] has a gap or no usable number for {key[0]} {frame.columns[element]} at step "
            f"{frame.index[step]}. Fill it, as DataFrame.interpolate does."
        )
    return values

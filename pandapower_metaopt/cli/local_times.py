"""Reads the steps of a profile: numbers, labels, or dates and times as they are written locally."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import MetaoptError, warn

_DATE = r"(?P<a>\d{1,4})(?P<mark>[-./ ])\s?(?P<b>\d\d?|[A-Za-z]{3,9})[-./ ]\s?(?P<c>\d{4}|\d\d?)(?![\d:])\.?"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?\s*(?P<half>[AaPp])?(?:\.?[Mm]\.?)?"
)
_ZONE = r"\s*(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?"
LOOKS_LIKE_TIME = re.compile(rf"{_DATE}|\d\d?:\d\d")
_MOMENT = re.compile(rf"^(?:{_DATE})?[T, ]*(?:{_CLOCK}{_ZONE})?$")
_MONTHS = {name: at for at, name in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)}  # noqa: SIM905
_EXCEL_DAYS = (25_000, 75_000)  # the years 1968 to 2105
_HOUR = pd.Timedelta(hours=1)
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def read_steps(path: Path, headers: list[str], cells: Array, lines: list[int]) -> pd.Index:
    """From the columns before the elements'. A date and a time may each have their own."""
    if not headers:
        return pd.RangeIndex(len(cells))
    timed = [at for at in range(len(headers)) if LOOKS_LIKE_TIME.match(cells[0, at])]
    if not timed:
        return _untimed(headers[-1], pd.Series(cells[:, -1]))
    text = pd.Series(map(" ".join, cells[:, timed[:2]]))
    if len(timed) > 1 and not _MOMENT.match(text[0]):  # the start and the end of each step
        text = pd.Series(cells[:, timed[0]])
    parts = text.str.extract(_MOMENT)
    has_dates = parts.a.notna()[0]
    _refuse(path, text, lines, (parts.a.notna() != has_dates) | parts[["a", "hour"]].isna().all(axis=1))
    if not has_dates:
        clock = _clock(parts)
        return pd.TimedeltaIndex(clock + pd.to_timedelta((clock.diff() < -12 * _HOUR).cumsum(), "D"))
    readings = [_without_clock_changes(each + _clock(parts)) for each in _dates(parts)]
    times, changes = min(readings, key=lambda each: (each[0].isna().sum(), each[0].diff().nunique()))
    _refuse(path, text, lines, times.isna())
    for other, _ in readings:
        if (
            other.notna().all()
            and other.diff().nunique() == times.diff().nunique()
            and not other.equals(times)
        ):
            if not other.diff().equals(times.diff()):
                raise MetaoptError(
                    f"{path} has dates such as {text[0]!r}, in which day and month may be either way round. "
                    "Write them as 2024-12-31."
                )
            warn(f"{path} has dates such as {text[0]!r}, which is taken for {times[0]:%d %B %Y}.")
    if changes:
        warn(f"The clocks change in {path}, so its steps are all named in the time of its first row.")
    return pd.DatetimeIndex(times)


def _refuse(path: Path, text: pd.Series, lines: list[int], is_bad: pd.Series) -> None:
    if is_bad.any():
        at = int(is_bad.to_numpy().argmax())
        raise MetaoptError(
            f"{path} has {text[at]!r} in line {lines[at]}, which is no time. Write it as 2024-12-31 23:45."
        )


def _untimed(header: str, text: pd.Series) -> pd.Index:
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    if numbers.isna().any():
        return pd.Index(text)
    if numbers.between(*_EXCEL_DAYS).all() and ((numbers % 1).any() or re.search("date|datum", header, re.I)):
        return pd.DatetimeIndex(pd.to_datetime(numbers, unit="D", origin="1899-12-30").dt.round("min"))
    return pd.TimedeltaIndex(pd.to_timedelta(numbers, "h")) if header.lower() == "hour" else pd.Index(numbers)


def _clock(parts: pd.DataFrame) -> pd.Series:
    """The time of day, in the zone of the first row."""
    hour, minute, second, zone, zone_minutes = (
        parts[name].astype(float).fillna(0) for name in ("hour", "minute", "second", "zone", "zone_minutes")
    )
    hour = hour.where(parts.half.isna(), hour % 12 + 12 * parts.half.isin(["P", "p"]))
    offset = 60 * zone + np.copysign(zone_minutes, zone)
    return pd.to_timedelta(3600 * hour + 60 * (minute - offset + offset[0]) + second, "s")


def _dates(parts: pd.DataFrame) -> list[pd.Series]:
    """Each way to read them. With points between its parts, a date never has its month first."""
    a, c = parts.a.astype(int), parts.c.astype(int)
    b = pd.to_numeric(parts.b, errors="coerce").fillna(parts.b.str[:3].str.lower().map(_MONTHS))
    year = c.where(c > 99, c + 2000)
    orders = [(a, b, c)] if len(parts.a[0]) == 4 else [(year, b, a), (year, a, b)]
    orders = orders[: 1 if parts.mark[0] == "." or parts.b[0].isalpha() else 2]
    frames = (pd.DataFrame(dict(zip(("year", "month", "day"), each, strict=True))) for each in orders)
    return [pd.to_datetime(each, errors="coerce") for each in frames]


def _without_clock_changes(times: pd.Series) -> tuple[pd.Series, bool]:
    """Local time skips an hour or repeats one, early on a Sunday in spring and in autumn."""
    if len(times) < 3 or times.hasnans:
        return times, False
    jump = times.diff() - times.diff().median()
    is_change = (jump.abs() == _HOUR) & (times.dt.dayofweek == 6) & times.dt.hour.between(0, 4)
    is_change &= times.dt.month.isin(_CLOCK_CHANGE_MONTHS)
    return times - jump.where(is_change, 0 * _HOUR).cumsum(), bool(is_change.any())

"""Reads the steps of a profile: numbers, labels, or dates and times as they are written locally."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from .._utils.arrays import Array
from .._utils.errors import MetaoptError, warn
from ..problem.scenarios.profile_tables import times_from_json

_DATE = r"(?P<a>\d{1,4})(?P<mark>[-./ ])\s?(?P<b>\d\d?|[A-Za-z]{3,9})[-./ ]\s?(?P<c>\d{4}|\d\d?)(?![\d:])\.?"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>\d\d(?:\.\d+)?))?\s*(?P<half>[AaPp])?(?:\.?[Mm]\.?)?"
)
_ZONE = r"\s*(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?"
LOOKS_LIKE_TIME = re.compile(rf"{_DATE}|\d\d?:\d\d")
_MOMENT = re.compile(rf"^(?:{_DATE})?[T, ]*(?:{_CLOCK}{_ZONE})?$")
_MONTHS = {name: at for at, name in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)}  # noqa: SIM905
_EXCEL_DAYS = (25_000, 75_000)  # the years 1968 to 2105
_HOUR = pd.Timedelta(hours=1)
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)  # daylight saving in Europe, North America and Australasia


def read_steps(path: Path, headers: list[str], cells: Array, lines: list[int]) -> pd.Index:
    """Return a profile's index, from the columns that label its steps.

    The date and the time may be in separate columns. Where day and month could be swapped, the reading with
    the most even steps is taken.
    """
    if not headers:
        if (gaps := np.diff(lines)).size and np.ptp(gaps):
            raise MetaoptError(
                f"{path} has an empty row before line {lines[gaps.argmax() + 1]}. Fill it in, or delete it."
            )
        return pd.RangeIndex(len(cells))
    timed = [at for at in range(len(headers)) if LOOKS_LIKE_TIME.match(cells[0, at])]
    if not timed:
        return _steps_without_times(path, headers[-1], pd.Series(cells[:, -1]), lines)
    timed.sort(key=lambda at: not re.match(_DATE, cells[0, at]))
    text = pd.Series(map(" ".join, cells[:, timed[:2]]))
    if len(timed) > 1 and not _MOMENT.match(text[0]):  # the start and the end of each step
        text = pd.Series(cells[:, timed[0]])
    parts = text.str.extract(_MOMENT)
    has_dates = parts.a.notna()[0]
    _refuse(path, text, lines, (parts.a.notna() != has_dates) | parts[["a", "hour"]].isna().all(axis=1))
    if not has_dates:
        clock = _clock(parts)
        return pd.TimedeltaIndex(clock + pd.to_timedelta((clock.diff() < -12 * _HOUR).cumsum(), "D"))
    readings = [(each + _clock(parts), False) for each in _dates(parts)]
    if not text.str.contains(r"\d\s*(?:Z|UTC)$").any() and parts.zone.isna().all():
        readings = [_without_clock_changes(each) for each, _ in readings]
    times, changes = min(readings, key=lambda each: _unevenness(each[0]))
    _refuse(path, text, lines, times.isna())
    alternatives = [
        each for each, _ in readings if _unevenness(each) == _unevenness(times) and not each.equals(times)
    ]
    if any(not each.diff().equals(times.diff()) for each in alternatives):
        raise MetaoptError(
            f"{path} has dates such as {text[0]!r}, in which day and month may be either way round. "
            "Write them as 2024-12-31."
        )
    if alternatives:
        warn(f"{path} has dates such as {text[0]!r}, which is taken for {times[0]:%d %B %Y}.")
    if changes or parts.zone.nunique() > 1:
        warn(f"The clocks change in {path}, so its steps are all named in the time of its first row.")
    return pd.DatetimeIndex(times)


def _unevenness(times: pd.Series) -> tuple[int, int]:
    """Rank a reading of the dates by its number of invalid dates, then of different step lengths."""
    return times.isna().sum(), times.diff().nunique()


def _refuse(path: Path, text: pd.Series, lines: list[int], is_bad: pd.Series) -> None:
    if is_bad.any():
        at = int(is_bad.to_numpy().argmax())
        raise MetaoptError(
            f"{path} has {text[at]!r} in line {lines[at]}, which is no time. Write it as 2024-12-31 23:45."
        )


def _steps_without_times(path: Path, header: str, text: pd.Series, lines: list[int]) -> pd.Index:
    """Return the index for steps given as labels, numbers, hours or Excel's serial dates."""
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    is_word = numbers.isna() & ~text.str.match(LOOKS_LIKE_TIME)
    if (is_odd := (text == "") | (is_word & ~is_word.all())).any():
        at = int(is_odd.to_numpy().argmax())
        raise MetaoptError(
            f"{path} has {text[at]!r} in line {lines[at]}, which is no step. Correct or delete it."
        )
    if numbers.isna().any():
        return pd.Index(text)
    if numbers.between(*_EXCEL_DAYS).all() and ((numbers % 1).any() or re.search("date|datum", header, re.I)):
        return pd.DatetimeIndex(pd.to_datetime(numbers, unit="D", origin="1899-12-30").dt.round("min"))
    if header.lower() == "hour":
        return pd.TimedeltaIndex(pd.to_timedelta(numbers, "h"))
    return times_from_json(pd.Index(numbers))


def _clock(parts: pd.DataFrame) -> pd.Series:
    """Return each row's time of day, in the time zone of the first row."""
    hour, minute, second, zone, zone_minutes = (
        parts[name].astype(float).fillna(0) for name in ("hour", "minute", "second", "zone", "zone_minutes")
    )
    hour = hour.where(parts.half.isna(), hour % 12 + 12 * parts.half.isin(["P", "p"]))
    offset = 60 * zone + np.copysign(zone_minutes, zone)
    return pd.to_timedelta(3600 * hour + 60 * (minute - offset + offset[0]) + second, "s")


def _dates(parts: pd.DataFrame) -> list[pd.Series]:
    """Return the dates as read in each plausible order. A date with points never has its month first."""
    a, c = parts.a.astype(int), parts.c.astype(int)
    b = pd.to_numeric(parts.b, errors="coerce").fillna(parts.b.str[:3].str.lower().map(_MONTHS))
    year = c.where(c > 99, c + 2000)
    orders = [(a, b, c)] if len(parts.a[0]) == 4 else [(year, b, a), (year, a, b)]
    orders = orders[: 1 if parts.mark[0] == "." or parts.b[0].isalpha() else 2]
    if parts.mark[0] == "-" and len(parts.a[0]) == len(parts.c[0]) == 2 and parts.b[0].isdecimal():
        orders.append((a + 2000, b, c))
    frames = (pd.DataFrame(dict(zip(("year", "month", "day"), each, strict=True))) for each in orders)
    return [pd.to_datetime(each, errors="coerce") for each in frames]


def _without_clock_changes(times: pd.Series) -> tuple[pd.Series, bool]:
    """Return the times without the jumps of daylight saving, and whether there were any.

    Local time skips or repeats an hour early on a Sunday in spring and in autumn.
    """
    if len(times) < 3 or times.hasnans:
        return times, False
    jump = times.diff() - times.diff().median()
    is_change = (jump.abs() == _HOUR) & (times.dt.dayofweek == 6) & times.dt.hour.between(0, 4)
    is_change &= times.dt.month.isin(_CLOCK_CHANGE_MONTHS)
    return times - jump.where(is_change, 0 * _HOUR).cumsum(), bool(is_change.any())

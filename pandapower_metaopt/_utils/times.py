"""Writes times as text, with the offset from UTC in the hour that is repeated when clocks go back."""

from __future__ import annotations

from datetime import datetime, timezone

import pandas as pd


def needs_offset(time: datetime) -> bool:
    """Say whether a time may be in the repeated hour. One with a bare offset, and no named zone, may."""
    if time.tzinfo is None or isinstance(time.tzinfo, timezone):
        return bool(time.utcoffset())
    return pd.Timestamp(time).tz_localize(None).tz_localize(time.tzinfo, ambiguous="NaT") is pd.NaT


def clock_time(time: datetime) -> str:
    """Return the date and the time to the minute, with the offset from UTC where it is needed."""
    return time.isoformat(" ", "minutes") if needs_offset(time) else f"{time:%Y-%m-%d %H:%M}"

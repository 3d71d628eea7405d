"""Makes the progress bar that long searches and checks show."""

from __future__ import annotations

from typing import Any

from .._utils.process import silenced
from .._utils.unattended import is_unattended

with silenced():  # in a notebook without widgets, where it falls back to text
    from tqdm.auto import tqdm

_SECONDS_BEFORE_BAR = 2.0  # quicker work is over before anyone wonders, and a bar would only flicker


def progress_bar(name: str, total: int | None, unit: str, progress: bool | None) -> Any:
    """Return a tqdm bar. With ``progress=None`` it shows only on a terminal, and only for slow work."""
    progress = False if progress is None and is_unattended() else progress
    return tqdm(
        desc=name,
        total=total,
        unit=unit,
        unit_scale=True,
        leave=False,
        delay=0 if progress else _SECONDS_BEFORE_BAR,
        disable=None if progress is None else not progress,
    )

"""What all plots share."""

from __future__ import annotations

from typing import Any

from .errors import import_extra


def axes_for(ax: Any, size_inch: tuple[float, float] = (7.0, 4.0)) -> Any:
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").subplots(figsize=size_inch, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: Any) -> str:
    """A user's text as a label: not typeset as mathematics, nor hidden for a leading underscore."""
    label = str(text).replace("$", r"\$")
    return " " + label if label.startswith("_") else label

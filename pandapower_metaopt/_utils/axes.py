"""Provides the matplotlib axes and the safe labels that all plots use."""

from __future__ import annotations

from typing import Any

from .errors import import_extra


def axes_for(ax: Any, size_inch: tuple[float, float] = (7.0, 4.0)) -> Any:
    """Return ``ax``, or new axes if it is None, without the top and right borders."""
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").subplots(figsize=size_inch, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: Any) -> str:
    """Return a user's text as a label that matplotlib neither typesets as mathematics nor hides.

    A legend would leave out a label that starts with an underscore.
    """
    label = str(text).replace("$", r"\$")
    return " " + label if label.startswith("_") else label

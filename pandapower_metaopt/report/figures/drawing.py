"""Draws a report's charts and maps with matplotlib, for notebooks and ``metaopt.plotting``."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._utils.axes import axes_for, plain
from ..._utils.errors import import_extra
from ..document import BEFORE, INK, Chart, GridMap, Mark
from .maps import MARKS

MAP_INCH = 7.0, 6.0
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"lw": 1.3},
    "faint": {"lw": 0.8, "zorder": 1},
    "limit": {"lw": 1.0, "ls": "--"},
    "steps": {"lw": 1.3, "drawstyle": "steps-post"},
    "dots": {"ls": "", "marker": "o"},
    "rings": {"ls": "", "marker": "o", "mfc": "none", "ms": 9},
}
_PLAIN_BRANCH = "#5f6368"  # the grey of what no colouring covers
_POINTS_PER_PIXEL = 0.7  # turns the page's pixels into matplotlib's points, of which 72 make 96 pixels
_LONGEST_LABEL = 34  # characters; a longer one would squeeze the plot beside it


def draw_chart(chart: Chart, ax: Any = None) -> Any:
    """Draw a chart on the axes, or in a new figure, and return the axes."""
    ax = axes_for(ax)
    groups = [each for each in chart.series if each.kind == "bars"]
    for each in chart.series:
        style = {"color": each.colour, "label": each.label and plain(shortened(each.label))}
        if each.kind == "bars":
            height = 0.8 / len(groups)
            place = next(at for at, other in enumerate(groups) if other is each)
            ax.barh(each.y - 0.4 + (place + 0.5) * height, each.x, height, **style)
        else:
            ax.plot(np.asarray(each.x, float), np.asarray(each.y, float), **style, **_STYLES[each.kind])
    if chart.categories:
        ax.set_yticks(range(len(chart.categories)), [plain(shortened(each)) for each in chart.categories])
        ax.set_ylim(len(chart.categories) - 0.5, -0.5)
    if chart.y_range:
        ax.set_ylim(chart.y_range)
    if all(np.all(np.asarray(each.x, float) % 1 == 0) for each in chart.series):
        ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel=plain(chart.x_title), ylabel=plain(chart.y_title))
    _legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def shortened(label: str) -> str:
    """Return a label with its middle cut out if it is too long, since names often differ only at an end."""
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[: half - 1]}…{label[-half:]}"


def draw_map(grid: GridMap, ax: Any = None, state: str = "", colouring: str = "") -> Any:
    """Draw a map on the axes, or in a new figure, and return the axes.

    By default it has the state and the colouring that a page shows at first.
    """
    ax = axes_for(ax, MAP_INCH)
    state = state or list(grid.states)[-1]
    segments = import_extra("matplotlib.collections", "plot").LineCollection
    shown = grid.states[state]
    classes, of_branches, of_buses = grid.colourings.get(
        colouring or next(iter(grid.colourings), ""), ([], {}, {})
    )
    branch_class = of_branches.get(state, np.full(len(grid.ends), -1))
    bus_class = of_buses.get(state, np.full(len(grid.buses), -1))
    is_unsupplied = shown.is_unsupplied[grid.ends].all(axis=1)

    def lines(is_own: Any, **style: Any) -> None:
        routes = [grid.routes.get(at, grid.buses[grid.ends[at]]) for at in np.flatnonzero(is_own).tolist()]
        if routes:
            ax.add_collection(segments([np.column_stack([each.real, each.imag]) for each in routes], **style))

    lines(~shown.is_closed, color=BEFORE, lw=0.8, linestyle=":", label="open")
    size = min(6 if of_branches else 30, 8000 / len(grid.buses))
    for number, (label, colour) in [(-1, ("", _PLAIN_BRANCH)), *enumerate(classes)]:
        style = {"color": colour, "label": label and plain(shortened(label))}
        lines(
            shown.is_closed & ~is_unsupplied & (branch_class == number),
            lw=1.4 if number >= 0 else 0.8,
            **style,
        )
        _draw_dots(
            ax,
            grid.buses[bus_class == number],
            s=size if number >= 0 else min(size, 4),
            lw=0,
            zorder=2,
            **style,
        )
    lines(shown.is_closed & is_unsupplied, color=INK, lw=5, alpha=0.3)
    _draw_dots(ax, grid.buses[shown.is_unsupplied], s=30, color=INK, alpha=0.5, lw=0, label="without supply")
    _draw_marks([mark for mark in grid.marks if state in (mark.states or [state])], ax)
    ax.set_aspect("auto" if grid.is_schematic else "equal", "datalim")
    ax.set_axis_off()
    _legend(ax, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)
    return ax


def _draw_dots(ax: Any, points: Any, **style: Any) -> None:
    if len(points):
        ax.scatter(np.real(points), np.imag(points), **style)


def _draw_marks(marks: list[Mark], ax: Any) -> None:
    """Draw the symbols, and beside each step of the plan its number."""
    for kind, (_, marker, colour, is_filled) in MARKS.items():
        own = [mark for mark in marks if mark.kind == kind]
        style = {"marker": marker, "edgecolors": colour, "facecolors": colour if is_filled else "none"}
        _draw_dots(
            ax, [mark.point for mark in own], s=45 if len(own) < 40 else 15, label=kind, zorder=3, **style
        )
        for mark in (mark for mark in own if mark.number):
            ax.annotate(
                str(mark.number),
                (mark.point.real, mark.point.imag),
                (_POINTS_PER_PIXEL * mark.offset.real, _POINTS_PER_PIXEL * mark.offset.imag),
                textcoords="offset points",
                **{"color": "white", "fontsize": 8, "ha": "center", "va": "center"},
                bbox={"boxstyle": "round,pad=0.2", "color": colour},
                arrowprops={"arrowstyle": "-", "color": colour, "lw": 0.8},
            )


def _legend(ax: Any, **place: Any) -> None:
    """Add a legend that has each label once."""
    if handles := dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True)):
        ax.legend(handles.values(), handles.keys(), frameon=False, fontsize="small", **place)

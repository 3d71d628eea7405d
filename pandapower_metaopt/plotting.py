"""Draws the plots of the report, and a few more, on matplotlib's axes. They need the extra ``plot``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from ._utils.arguments import one_of, whole_number
from ._utils.axes import axes_for
from ._utils.errors import MetaoptError
from ._utils.tables import Net, require_net
from .report.figures import charts
from .report.figures.drawing import MAP_INCH, draw_chart, draw_map
from .report.figures.plots import branch_losses, require_result, voltage_profile
from .report.results.hosting import capacity_map
from .report.results.result import Result
from .report.results.study_report import StudyReport
from .report.text.figure_names import objective_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "branch_loading",
    "branch_losses",
    "duration_curve",
    "gain_by_operations",
    "grid",
    "hosting_capacity",
    "swing_curves",
    "violation_hours",
    "voltage_by_distance",
    "voltage_profile",
]


def grid(
    result: Result,
    ax: Axes | None = None,
    *,
    color_by: Literal["feeder", "loading", "voltage"] | None = None,
    state: Literal["before", "after"] = "after",
) -> Axes:
    """Draw the map, with the numbered operations, new units, faults and unsupplied buses.

    Parameters
    ----------
    result
        The result of any study.
    ax
        Where to draw. By default, in a new figure.
    color_by
        What the colours show. By default that is the feeder, or in a meshed grid the loading.
    state
        Whether to draw the grid before or after the study.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_result(result)
    grid_map = result._report().grid_map().grid
    known = [name.lower() for name in grid_map.colourings]
    colouring = "" if color_by is None else one_of("color_by for this grid", color_by, known)
    return draw_map(grid_map, ax, one_of("state", state, ("before", "after")).title(), colouring.title())


def voltage_by_distance(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the voltage against the distance from the source, one line a feeder, with the limits.

    With profiles, a feeder has its lowest and its highest line. A meshed grid's buses are sorted by voltage.

    Parameters
    ----------
    result
        The result of any study.
    ax
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    return draw_chart(charts.voltages(_report(result).states), ax)


def branch_loading(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the most loaded branches, before and after. With profiles, each is at its worst step.

    Parameters
    ----------
    result
        The result of any study.
    ax
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    return draw_chart(charts.loadings(_report(result).states), ax)


def duration_curve(
    result: Result, ax: Axes | None = None, *, of: Literal["loading", "voltage"] = "loading"
) -> Axes:
    """Plot all steps, the worst first, before and after. The figures are those of the study's engine.

    Parameters
    ----------
    result
        The result of a study with ``profiles``.
    ax
        Where to draw. By default, in a new figure.
    of
        Whether to plot the highest loading, or the lowest and the highest voltage.

    Returns
    -------
    matplotlib.axes.Axes
    """
    report = _over_time(result)
    curves = charts.duration_curves(report.durations, report.states)
    return draw_chart(curves[one_of("of", of, curves)], ax)


def violation_hours(result: Result, ax: Axes | None = None) -> Axes:
    """Plot for how long each limit is broken, before and after. The study's engine counts the hours.

    Parameters
    ----------
    result
        The result of a study with ``profiles``.
    ax
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    report = _over_time(result)
    return draw_chart(charts.violation_hours(report.durations, report.names), ax)


def swing_curves(result: Result, ax: Axes | None = None, *, fault: int = 0) -> Axes:
    """Plot the rotors' angles after a fault, with the one that swung widest before the study.

    Parameters
    ----------
    result
        The result of a study with ``faults``.
    ax
        Where to draw. By default, in a new figure.
    fault
        The fault's position in the study's ``faults``, from 0.

    Returns
    -------
    matplotlib.axes.Axes
    """
    report = _report(result)
    count = len(result._faults.faults) if result._faults else 0
    if whole_number("fault", fault) >= count:
        raise MetaoptError(f"fault is {fault}, but this study has {count} faults. Give them as faults=.")
    return draw_chart(report.swing_chart(fault), ax)


def gain_by_operations(result: Result, ax: Axes | None = None, *, max_operations: int = 20) -> Axes:
    """Plot the table of :meth:`.Result.gain_by_operations`, with the states that break a limit hollow.

    Parameters
    ----------
    result
        The result of any study.
    ax
        Where to draw. By default, in a new figure.
    max_operations
        The most operations that the curve shows.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_result(result)
    return draw_chart(charts.gains(result.gain_by_operations(max_operations), objective_column(result)), ax)


def hosting_capacity(net: Net, capacity: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Colour each bus by its capacity. One without a limit is hollow.

    Parameters
    ----------
    net
        A pandapower net.
    capacity
        What :func:`pandapower_metaopt.hosting_capacity` found for it.
    ax
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_net(net)
    is_table = isinstance(capacity, pd.DataFrame) and "p_mw" in capacity
    if not is_table or not capacity.index.isin(net.bus.index).all():
        raise MetaoptError("capacity must be the table that hosting_capacity gave for this net.")
    grid_map = capacity_map(net, capacity).grid
    ax = axes_for(ax, MAP_INCH)
    points = grid_map.buses[net.bus.index.get_indexer(capacity.index)]
    p_mw = capacity.p_mw.to_numpy()
    limited, free = points[np.isfinite(p_mw)], points[np.isinf(p_mw)]
    dots = ax.scatter(limited.real, limited.imag, c=p_mw[np.isfinite(p_mw)], s=28, zorder=2.5)
    ax.scatter(free.real, free.imag, s=28, facecolors="white", edgecolors="0.2", zorder=2.5)
    ax.figure.colorbar(dots, ax=ax, label="Hosting capacity (MW)", shrink=0.7)
    return draw_map(grid_map._replace(colourings={}), ax)


def _report(result: Result) -> StudyReport:
    require_result(result)
    return StudyReport(result, result._durations)


def _over_time(result: Result) -> StudyReport:
    if not (report := _report(result)).durations:
        raise MetaoptError("This plots the steps of a study with profiles, and this result has none.")
    return report

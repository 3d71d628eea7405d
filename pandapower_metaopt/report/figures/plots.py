"""Plots a result against the indices of its buses and branches, as papers usually show them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..._utils.axes import axes_for
from ..._utils.errors import MetaoptError
from ..._utils.tables import Net, source_buses
from ..document import AFTER, BEFORE, OPENED
from ..findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Curve(NamedTuple):
    """Holds a solved net, and how its curve is shown."""

    label: str
    net: Net
    colour: str


def voltage_profile(result: Findings, ax: Axes | None = None) -> Axes:
    """Plot each bus's voltage before and after, with the limits that any bus comes near.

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
    nets = _solved_nets(result)
    ax = axes_for(ax)
    buses = result.net.bus.index.sort_values()
    style = ".-" if len(buses) <= 120 else "."  # a large net's numbering seldom follows its feeders
    for label, net, colour in nets:
        ax.plot(net.res_bus.vm_pu.loc[buses].to_numpy(), style, color=colour, label=label, lw=0.8, ms=4)
    bottom, top = ax.get_ylim()
    limit = result._limits[0]  # that of the bus voltages
    for bound in (limit.low, limit.high):
        values = pd.Series(bound, limit.index).loc[buses].drop(source_buses(result.net)).reindex(buses)
        if values.between(bottom - 0.02, top + 0.02).any():
            ax.plot(values.to_numpy(), "--", drawstyle="steps-mid", color=OPENED, lw=0.8, label="limit")
    return _finished(ax, buses, "bus", "voltage (pu)")


def branch_losses(result: Findings, ax: Axes | None = None) -> Axes:
    """Plot the loss of each line, then of each transformer, before and after.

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
    nets = _solved_nets(result)
    ax = axes_for(ax)
    index = {table: result.net[table].index.sort_values() for table in ("line", "trafo", "trafo3w")}
    labels = [f"{row}" if table == "line" else f"{row}\n{table}" for table in index for row in index[table]]
    for label, net, colour in nets:
        loss_kw = 1e3 * np.concatenate([net[f"res_{table}"].pl_mw.loc[rows] for table, rows in index.items()])
        edges = np.arange(len(labels) + 1) - 0.5
        ax.stairs(np.nan_to_num(loss_kw), edges, fill=label == "before", color=colour, label=label, lw=1.2)
    return _finished(ax, labels, "line", "loss (kW)")


def require_result(result: Any) -> None:
    """Raise unless this is the result of a study."""
    if not isinstance(result, Findings):
        raise MetaoptError(f"This plots the result of a study, not {type(result).__name__}.")


def _solved_nets(result: Findings) -> list[_Curve]:
    """Return the nets before and after the study, without any whose power flow has no solution."""
    require_result(result)
    both = [_Curve("before", result._solved_before, BEFORE), _Curve("after", result.net, AFTER)]
    return [each for each in both if each.net.converged]


def _finished(ax: Any, labels: Any, xlabel: str, ylabel: str) -> Any:
    """Give the axes their titles, a few of the labels as ticks, and a legend without repeats."""
    ticks = np.unique(np.linspace(0, len(labels) - 1, min(7, len(labels))).round().astype(int))
    ax.set_xticks(ticks, [str(labels[tick]) for tick in ticks])
    ax.set(xlabel=xlabel, ylabel=ylabel)
    handles = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    ax.legend(handles.values(), handles.keys(), frameon=False)
    return ax

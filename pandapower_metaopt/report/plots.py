"""Pictures of a result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..axes import axes_for, plain
from ..elements.changes import is_new
from ..engine.state import closed_lines
from ..errors import MetaoptError, import_extra
from ..tables import BRANCH_ENDS, SWITCHED_TABLE, Net, source_buses
from .findings import Findings
from .layout import bus_positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BEFORE, _AFTER, _OPENED, _CLOSED, _DARK = "#9aa0a6", "#1565c0", "#d55e00", "#009e73", "#000000"
_UNITS = {"shunt": ("new capacitor", "D", "#7b3294"), "sgen": ("new generator", "^", "#e69f00")}


def voltage_profile(result: Findings, ax: Axes | None = None) -> Axes:
    """Plot each bus's voltage before and after, with the limits that any bus comes near.

    Parameters
    ----------
    result
        Of any study.
    ax
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    nets, ax = solved_nets(result), axes_for(ax)
    buses = result.net.bus.index.sort_values()
    style = ".-" if len(buses) <= 120 else "."  # a large net's numbering seldom follows its feeders
    for label, net, colour in nets:
        ax.plot(net.res_bus.vm_pu.loc[buses].to_numpy(), style, color=colour, label=label, lw=0.8, ms=4)
    (bottom, top), limit = ax.get_ylim(), result._limits[0]
    for bound in (limit.low, limit.high):
        values = pd.Series(bound, limit.index).loc[buses].drop(source_buses(result.net)).reindex(buses)
        if values.between(bottom - 0.02, top + 0.02).any():
            ax.plot(values.to_numpy(), "--", drawstyle="steps-mid", color=_OPENED, lw=0.8, label="limit")
    return _finished(ax, buses, "bus", "voltage (pu)")


def branch_losses(result: Findings, ax: Axes | None = None) -> Axes:
    """Plot the loss of each line, then of each transformer, before and after.

    Parameters
    ----------
    result
        Of any study.
    ax
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    nets, ax = solved_nets(result), axes_for(ax)
    index = {table: result.net[table].index.sort_values() for table in ("line", "trafo", "trafo3w")}
    labels = [f"{row}" if table == "line" else f"{row}\n{table}" for table in index for row in index[table]]
    for label, net, colour in nets:
        loss_kw = 1e3 * np.concatenate([net[f"res_{table}"].pl_mw.loc[rows] for table, rows in index.items()])
        edges = np.arange(len(labels) + 1) - 0.5
        ax.stairs(np.nan_to_num(loss_kw), edges, fill=label == "before", color=colour, label=label, lw=1.2)
    return _finished(ax, labels, "line", "loss (kW)")


def grid(result: Findings, ax: Axes | None = None) -> Axes:
    """Draw the grid, with the branches that close and open, the new units, and any buses without supply.

    Parameters
    ----------
    result
        Of any study.
    ax
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    solved_nets(result)
    net, ax = result.net, axes_for(ax, (7.0, 6.0))
    place = bus_positions(result._solved_before)
    segments = import_extra("matplotlib.collections", "plot").LineCollection

    def draw(pairs: list[Any], **style: Any) -> None:
        if pairs:
            ends = place.loc[np.ravel(pairs)].to_numpy().reshape(-1, 2, 2)
            ax.add_collection(segments(ends, **style))

    def mark(buses: Any, label: str, marker: str, colour: str, size: float = 60) -> None:
        if len(buses):
            ax.scatter(
                *place.loc[buses].to_numpy().T, s=size, marker=marker, color=colour, label=label, zorder=3
            )

    closed, opened = _branches(net)
    draw(closed, color="#5f6368", lw=0.9)
    draw(opened, color=_BEFORE, lw=0.8, linestyle=":", label="open")
    cells = list(result.changes.itertuples(index=False))
    for state, label, colour in ((True, "closed now", _CLOSED), (False, "opened now", _OPENED)):
        pairs = [
            _ends(net, *cell[:2]) for cell in cells if cell.after is state and cell[:2] not in result._failed
        ]
        draw(pairs, color=colour, lw=3, label=label, capstyle="round")
    draw(
        [_ends(net, *cell[:2]) for cell in cells if cell[:2] in result._failed],
        color=_DARK,
        lw=3,
        label="failed",
    )
    ax.scatter(place.x, place.y, s=min(8, 1500 / len(place)), color="#5f6368", lw=0)
    mark(source_buses(net), "source", "s", _AFTER)
    mark(result.dark_buses, "without supply", "x", _DARK, 25)
    for table, style in _UNITS.items():
        new = {row for name, row, *_ in cells if name == table and is_new(result._solved_before, table, row)}
        mark(net[table].bus.loc[sorted(new)], *style)
    ax.set_axis_off()
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False)
    return ax


def gains(table: pd.DataFrame, objective: str, ax: Axes | None = None) -> Axes:
    ax = axes_for(ax)
    ax.plot(table.operations, table.gain_percent, drawstyle="steps-post", color=_AFTER, lw=1.2)
    for is_feasible, rows in table.groupby("feasible"):
        face, label = (_AFTER, "feasible") if is_feasible else ("white", "breaks a limit")
        ax.scatter(rows.operations, rows.gain_percent, color=face, edgecolors=_AFTER, label=label, zorder=3)
    ax.xaxis.get_major_locator().set_params(integer=True)
    of_what = "unsupplied_mw" if "unsupplied_mw" in table else objective
    ax.set(xlabel="operations", ylabel=f"gain in {plain(of_what)} (%)")
    if not table.feasible.all():
        ax.legend(frameon=False)
    return ax


def solved_nets(result: Findings) -> list[tuple[str, Net, str]]:
    if not isinstance(result, Findings):
        raise MetaoptError(f"This plots the result of a study, not {type(result).__name__}.")
    both = [("before", result._solved_before, _BEFORE), ("after", result.net, _AFTER)]
    return [each for each in both if each[1].converged]


def _finished(ax: Any, labels: Any, xlabel: str, ylabel: str) -> Any:
    ticks = np.unique(np.linspace(0, len(labels) - 1, min(7, len(labels))).round().astype(int))
    ax.set_xticks(ticks, [str(labels[tick]) for tick in ticks])
    ax.set(xlabel=xlabel, ylabel=ylabel)
    handles = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    ax.legend(handles.values(), handles.keys(), frameon=False)
    return ax


def _branches(net: Net) -> tuple[list[Any], list[Any]]:
    """The bus pairs of the closed branches, and of the open ones."""
    is_closed, lines = closed_lines(net), net.line[["from_bus", "to_bus"]].to_numpy()
    couplers = net.switch[net.switch.et == "b"]
    closed = [*lines[is_closed], *couplers.loc[couplers.closed, ["bus", "element"]].to_numpy()]
    for table, (first, *others) in BRANCH_ENDS.items():
        for other in others if table != "line" else ():
            closed += list(net[table].loc[net[table].in_service.astype(bool), [first, other]].to_numpy())
    return closed, [*lines[~is_closed], *couplers.loc[~couplers.closed, ["bus", "element"]].to_numpy()]


def _ends(net: Net, table: str, row: int) -> Any:
    if table == "switch":
        bus, element, kind = net.switch.loc[row, ["bus", "element", "et"]]
        return (bus, element) if kind == "b" else _ends(net, SWITCHED_TABLE[kind], element)
    if table not in BRANCH_ENDS:
        return (row if table == "bus" else net[table].bus.at[row],) * 2
    return tuple(net[table].loc[row, list(BRANCH_ENDS[table][:2])])

"""Makes the plots of a report, as data that both plotly and matplotlib draw.

The arguments ``states`` and ``durations`` hold the grid "Before" and "After" the study, under those keys.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.arrays import Array, indices
from ...methods.cases.durations import Durations
from ...transient.simulation import Simulation
from ..document import AFTER, BEFORE, BROKEN, INK, Chart, Series
from ..text.words import Names, header_of, in_sentence
from .readings import Readings, feeder_classes

BARS = 12  # the most in one chart, so that their labels stay readable
_COLOURS = {"Before": BEFORE, "After": AFTER}
_BAR_COLOURS = _COLOURS | {"Intact": BEFORE}
_ROTOR_COLOURS = (AFTER, "#e69f00", "#7b3294", "#2ba02b", "#17a5b5")
_NEAR_PU = 0.12  # a limit that is further from every bus would only flatten the curves
_CURVE_POINTS = 400  # enough for a smooth curve, and few enough to keep the page small


def voltages(states: Mapping[str, Readings]) -> Chart:
    """Chart the voltages against the distance from the source or, in a meshed grid, in rising order."""
    before, after = states["Before"], states["After"]
    if after.feeders.is_meshed:
        return _sorted_voltages(states)
    classes, (_, feeder) = feeder_classes([before, after])
    series = _voltage_along(before, np.isfinite(before.vm_pu), Series("Before", (), (), BEFORE, "faint"))
    for number, (label, colour) in [(-1, ("", INK)), *enumerate(classes)]:
        series += _voltage_along(after, feeder == number, Series(label, (), (), colour))
    reach_km = np.nanmax([0, *before.feeders.distance_km, *after.feeders.distance_km])
    return Chart("Distance from the source (km)", "Voltage (pu)", series + _voltage_limits(states, reach_km))


def _voltage_along(state: Readings, is_own: Array, style: Series) -> list[Series]:
    """Return the voltage along the branches that supply these buses: one line, or two with a profile."""
    # In the path, -1 is a gap in the line, from which it jumps to the start of the next side branch.
    tree, path = state.feeders.tree, [-1]
    for bus in (bus for bus in tree.order if is_own[bus] and tree.parent[bus] >= 0):
        path += [bus] if path[-1] == tree.parent[bus] else [-1, tree.parent[bus], bus]
    if len(path) == 1:
        return []
    at = indices(path[2:])
    names = [state.bus_names[bus] if bus >= 0 else "" for bus in path[2:]] if style.kind == "line" else []
    distance_km = np.append(state.feeders.distance_km, np.nan)[at]
    curves = state.voltage_curves
    return [style._replace(x=distance_km, y=np.append(each, np.nan)[at], names=names) for each in curves]


def _sorted_voltages(states: Mapping[str, Readings]) -> Chart:
    series = []
    for label, state in states.items():
        for vm_pu in state.voltage_curves:
            order = np.argsort(vm_pu)[: np.isfinite(vm_pu).sum()]
            names = [state.bus_names[bus] for bus in order]
            series.append(
                Series(label, 1 + np.arange(len(order)), vm_pu[order], _COLOURS[label], "line", names)
            )
    limits = _voltage_limits(states, len(states["After"].vm_pu))
    return Chart("Buses, from the lowest voltage to the highest", "Voltage (pu)", series + limits)


def _voltage_limits(states: Mapping[str, Readings], reach: float) -> list[Series]:
    """Return lines for the usual voltage limits and for those that are broken.

    A limit is usual if over a tenth of the buses have it. One that only holds a source at its set-point is
    left out, and so is one far from every voltage. The lines run from 0 to ``reach`` on the x axis.
    """
    after, series = states["After"], []
    seen = np.concatenate([each for state in states.values() for each in (state.low_pu, state.high_pu)])
    is_downstream = np.array(after.feeders.tree.parent) >= 0
    for bounds in after.voltage_limits:
        usual = (
            pd.Series(bounds[is_downstream]).value_counts(normalize=True).loc[lambda share: share > 0.1].index
        )
        for bound in {*usual, *pd.Series(bounds[after.breaks_voltage]).value_counts().index[:2]}:
            if np.nanmin(seen) - _NEAR_PU < bound < np.nanmax(seen) + _NEAR_PU:
                series.append(Series("Limit", [0, reach], [bound, bound], BROKEN, "limit"))
    return series


def loadings(states: Mapping[str, Readings]) -> Chart:
    """Chart the branches that are most loaded in either state, with their limits."""
    after = states["After"]
    highest = np.nan_to_num(np.fmax.reduce([each.loading_percent for each in states.values()]), nan=-1)
    elements = pd.DataFrame({"table": after.branches.table, "row": after.branches.row})
    highest[elements.duplicated().to_numpy()] = -1  # the second leg of a three-winding transformer
    top = np.argsort(-highest, kind="stable")[: min(BARS, (highest >= 0).sum())]
    values = {label: each.loading_percent[top] for label, each in states.items()}
    chart = bars("loading_percent", [after.branch_names[branch] for branch in top], values)
    limit = after.loading_limits[top]
    is_near = limit < 2 * max(highest.max(initial=0), 50)  # a limit far beyond the bars would dwarf them
    limit = np.where(is_near, limit, np.nan)
    y = (np.arange(len(top))[:, None] + [-0.5, 0.5]).ravel()
    if np.isfinite(limit).any():
        chart.series.append(Series("Limit", limit.repeat(2), y, BROKEN, "limit"))
    return chart


def bars(column: str, names: list[str], values: Mapping[str, Any]) -> Chart:
    """Chart a group of horizontal bars for each name. ``column`` gives the axis its title and unit."""
    series = [
        Series(
            label,
            np.asarray(each, float),
            np.arange(len(names)),
            _BAR_COLOURS.get(label, AFTER),
            "bars",
            names,
        )
        for label, each in values.items()
    ]
    return Chart(header_of(column), "", series, names)


def duration_curve(durations: Mapping[str, Durations], columns: list[str], limits: Any = ()) -> Chart:
    """Chart the steps' values of each column, the worst first, against the hours that they add up to."""
    series, total_h = [], 0.0
    for label, (steps, *_) in durations.items():
        for column in columns if len(steps) else ():
            ordered = steps.sort_values(column, ascending=column.startswith("min"))
            total_h = max(total_h, ordered.hours.sum())
            hours = np.append(0, ordered.hours.cumsum())
            values = np.append(ordered[column], ordered[column].iloc[-1])
            # The few worst steps matter most, so the points lie closest there.
            at = np.unique((np.linspace(0, 1, _CURVE_POINTS) ** 2 * (len(hours) - 1)).round().astype(int))
            kind: Any = "steps" if len(at) == len(hours) else "line"
            series.append(Series(label, hours[at], values[at], _COLOURS[label], kind))
    series += [Series("Limit", [0, total_h], [limit, limit], BROKEN, "limit") for limit in limits]
    y_title = header_of(columns[0]) if len(columns) == 1 else "Lowest and highest voltage (pu)"
    return Chart("Hours in which it is this bad or worse", y_title, series)


def duration_curves(durations: Mapping[str, Durations], states: Mapping[str, Readings]) -> dict[str, Chart]:
    """Return the duration curves of the loading and of the voltage, each with its limits."""
    after = states["After"]
    usual = pd.Series(after.loading_limits).replace(np.inf, np.nan).value_counts().index[:1]
    voltage_limits = [each.y[0] for each in _voltage_limits(states, 0)]
    return {
        "loading": duration_curve(durations, ["max_loading_percent"], usual),
        "voltage": duration_curve(durations, ["min_vm_pu", "max_vm_pu"], voltage_limits),
    }


def violation_hours(durations: Mapping[str, Durations], names: Names) -> Chart:
    """Chart for how long limits are broken: first the longest after the study, then the longest before."""
    before, after = (durations[label].broken_h for label in _COLOURS)
    keys = sorted({*before, *after}, key=lambda key: (-after.get(key, 0), -before.get(key, 0), key))[:BARS]
    labels = [
        f"{names(table, row)}, {quantity if table == 'constraint' else in_sentence(quantity)}"
        for table, row, quantity in keys
    ]
    values = {label: [each.broken_h.get(key, 0) for key in keys] for label, each in durations.items()}
    return bars("time_beyond_the_limit_h", labels, values)


def swings(before: Simulation | None, after: Simulation | None, names: Names) -> Chart:
    """Chart every rotor's angle after the study, and that of the one that swung widest before it."""
    titles = "Time (s)", "Angle from the centre of inertia (°)"
    if after is None:
        return Chart(*titles, [])
    series, limit = [], after.limit_degree
    widest = after.angles_degree.abs().max().sort_values(ascending=False).index

    def curve(simulation: Simulation, machine: str, label: str, colour: str, kind: Any) -> Series:
        angles = simulation.angles_degree[machine]
        angles = angles.iloc[:: max(1, len(angles) // _CURVE_POINTS)]
        table, row = machine.split()
        return Series(label.format(names(table, int(row))), angles.index, angles.to_numpy(), colour, kind)

    series += [curve(after, machine, "", BEFORE, "faint") for machine in widest[len(_ROTOR_COLOURS) :]]
    for machine, colour in zip(widest, _ROTOR_COLOURS, strict=False):
        series.append(curve(after, machine, "{}", colour, "line"))
    if before:
        series.append(curve(before, before.angles_degree.abs().max().idxmax(), "{}, before", INK, "limit"))
    end_s = after.angles_degree.index[-1]
    series += [Series("Limit", [0, end_s], [sign * limit] * 2, BROKEN, "limit") for sign in (1, -1)]
    return Chart(*titles, series, y_range=(-1.4 * limit, 1.4 * limit))


def gains(table: pd.DataFrame, objective: str) -> Chart:
    """Chart the gain against the number of operations. A state that breaks a limit is hollow."""
    series = [Series("", table.operations, table.gain_percent, AFTER, "steps")]
    for is_feasible, rows in table.groupby("feasible"):
        label = "" if table.feasible.all() else "Limits hold" if is_feasible else "Breaks a limit"
        series.append(
            Series(label, rows.operations, rows.gain_percent, AFTER, "dots" if is_feasible else "rings")
        )
    y_title = "Load restored (%)" if "unsupplied_mw" in table else f"Gain in {in_sentence(objective)} (%)"
    return Chart("Operations", y_title, series)

"""Makes the plots of a schedule, which all have the hours from its start on their x axis."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..document import AFTER, BEFORE, BROKEN, INK, Chart, Series
from ..text.violations import quantity_title
from ..text.words import Names, title_of
from .charts import BARS

_COLOURS = (AFTER, "#e69f00", "#7b3294", "#2ba02b", "#17a5b5", INK)
_MOST_POINTS = 1500  # of a curve; more would only make the page large


class TimeCharts:
    """Charts values by step. In a long schedule, each point stands for several steps."""

    def __init__(self, hours: pd.Series, first_step: str) -> None:
        self._together = -(-len(hours) // _MOST_POINTS)
        self._point = np.arange(len(hours)) // self._together
        self._edges_h = np.append(0.0, np.bincount(self._point, hours.to_numpy()).cumsum())
        self._x_title = f"Hours from the start of step {first_step}"
        self.caption = f"Each point is the mean of {self._together} steps." if self._together > 1 else ""

    def _points(self, values: pd.DataFrame, how: Any = "mean") -> Array:
        return (
            values.set_axis(range(values.shape[1]), axis=1)
            .groupby(self._point)
            .agg(how)
            .to_numpy(dtype=float)
        )

    def _chart(self, labels: Any, points: Array, kind: Any, y_title: str) -> Chart:
        """Chart a curve for each column. Those beyond the colours are faint, and have no label."""
        series = [
            Series(str(label), self._edges_h, curve, _COLOURS[at], kind)
            if at < len(_COLOURS)
            else Series("", self._edges_h, curve, BEFORE, "faint")
            for at, (label, curve) in enumerate(zip(labels, points.T, strict=True))
        ]
        return Chart(self._x_title, y_title, series[: 4 * len(_COLOURS)])

    def levels(self, values: pd.DataFrame, y_title: str) -> Chart:
        """Chart values that hold throughout their steps, such as powers."""
        points = self._points(values)
        return self._chart(values.columns, np.vstack([points, points[-1]]), "steps", y_title)

    def contents(self, values: pd.DataFrame, first: Array, y_title: str) -> Chart:
        """Chart values at the ends of their steps, from the ``first`` at the start."""
        return self._chart(values.columns, np.vstack([first, self._points(values)]), "line", y_title)

    def extremes(self, values: pd.DataFrame, y_title: str) -> Chart:
        """Chart two columns, of which the first is a lowest value and the second a highest."""
        points = self._points(values, {0: "min", 1: "max"})
        return self._chart(map(title_of, values.columns), np.vstack([points, points[-1]]), "steps", y_title)

    def limits(self, binding: pd.DataFrame, broken: pd.DataFrame, names: Names) -> Chart:
        """Chart when each limit binds or is broken. Those that are broken, or bind most often, come first."""
        columns = ["element_type", "element_index", "quantity"]
        counts = [each.groupby(columns).size().sort_values(ascending=False) for each in (broken, binding)]
        keys = list(dict.fromkeys([*counts[0].index, *counts[1].index]))[:BARS]
        labels = [
            f"{names(table, row)}, {quantity_title(table, quantity).lower()}" for table, row, quantity in keys
        ]
        middles_h, series = (self._edges_h[:-1] + self._edges_h[1:]) / 2, []
        for label, rows, colour in (("At its limit", binding, AFTER), ("Beyond it", broken, BROKEN)):
            place = pd.MultiIndex.from_tuples(keys).get_indexer(pd.MultiIndex.from_frame(rows[columns]))
            if (place >= 0).any():
                pairs = np.column_stack([self._point[rows.step.to_numpy(dtype=int)], place])[place >= 0]
                point, place = np.unique(pairs, axis=0).T
                series.append(
                    Series(label, middles_h[point], place, colour, "dots", [labels[at] for at in place])
                )
        return Chart(self._x_title, "", series, labels)

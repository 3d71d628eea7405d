"""The table of hosting capacities, and its report."""

from __future__ import annotations

from collections.abc import Iterator
from os import PathLike
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._utils.tables import Net
from ..document import Document, Figure, Section, Table
from ..export.reported import Reported
from ..figures import charts
from ..figures.maps import MapMaker, NotedMap
from ..figures.readings import Readings
from ..text.verdict import Verdict
from ..text.words import Names, amount, counted, title_of
from .study_report import titled

_NOTHING_MW = 1e-4  # less is only what the tolerance of a limit leaves
_CAUSES = {
    "no_limit": "Nothing",
    "no_supply": "It has no supply",
    "voltage_collapse": "Voltage collapse",
    "no_solution": "The power flow has no solution",
}


class HostingCapacity(pd.DataFrame):
    """What :func:`hosting_capacity` returns: a DataFrame that can also write its report.

    Whatever is derived from it, such as a selection or a copy, is a plain DataFrame.
    """

    _metadata: ClassVar = ["_net", "_kind", "_notes", "_breaks_limits"]
    _net: Net
    _kind: str
    _notes: list[str]
    _breaks_limits: bool

    def to_html(self, path: Any = None, *more: Any, **options: Any) -> Any:
        """Make the page, as :meth:`Result.to_html` does. Given more than a path, pandas writes its table."""
        if more or options or not isinstance(path, str | PathLike | None):
            return super().to_html(*_positional(path), *more, **options)
        return _Report(self).to_html(path)

    def to_excel(self, path: Any = None, *more: Any, **options: Any) -> None:
        """Write the workbook, as :meth:`Result.to_excel` does. Given more than a path, pandas does."""
        if more or options or not isinstance(path, str | PathLike):
            return super().to_excel(*_positional(path), *more, **options)
        return _Report(self).to_excel(path)

    def _repr_html_(self) -> str:
        return _Report(self)._repr_html_()


def _positional(path: Any) -> tuple[Any, ...]:
    """Return the path as pandas' first argument, or nothing if it may have been given by keyword."""
    return () if path is None else (path,)


class _Report(Reported):
    """The report of a table of hosting capacities."""

    def __init__(self, capacity: HostingCapacity) -> None:
        self._capacity = capacity
        self._names = Names(capacity._net)
        self._table = capacity.assign(p_mw=capacity.p_mw.mask(capacity.p_mw < _NOTHING_MW, 0.0))
        self._causes = _causes(self._table, self._names)
        p_mw = self._table.p_mw
        self._limited_mw = p_mw[np.isfinite(p_mw)].sort_values(kind="stable")  # the least first

    def _document(self, *, is_hurried: bool = False) -> Document:
        notes = list(self._capacity._notes)
        if not self._table.confirmed.all():
            notes.append("The rows that pandapower did not solve come from metaopt's own power flow.")
        title = titled("Hosting capacity", self._capacity._net)
        return Document(title, *self._verdict(), self._figures(), list(self._sections()), notes)

    def _verdict(self) -> Verdict:
        """Say how much the buses can take, and which takes least."""
        p_mw, sentences = self._limited_mw, []
        if full := (p_mw == 0).sum():
            sentences.append(f"{counted(full, 'bus takes', 'buses take')} nothing.")
        if len(p_mw):
            weakest = p_mw.index[0]
            sentences += [
                f"{self._names('bus', weakest)} takes the least. What limits it: {self._causes[weakest]}.",
                "Each figure holds for that bus alone, so they do not add up.",
            ]
        if self._capacity._breaks_limits:
            sentences.append(
                "The grid breaks limits as given. A bus takes only what makes none of them worse."
            )
        return Verdict(
            "warning" if full or self._capacity._breaks_limits else "good", self._headline(), sentences
        )

    def _headline(self) -> str:
        kind = self._capacity._kind
        if self._table.p_mw.isna().all():
            return "No bus with supply was asked for"
        if self._limited_mw.empty:
            return f"No limit on new {kind} was found at these buses"
        least, most = self._limited_mw.iloc[0], self._limited_mw.iloc[-1]
        reach = amount("p_mw", least)
        if most > least:
            reach += f" to {amount('p_mw', most)}"
        return f"A bus can take {reach} of new {kind}"

    def _figures(self) -> list[Figure]:
        p_mw, figures = self._limited_mw, []
        if len(p_mw):
            picks = {"Least": p_mw.iloc[0], "Median": p_mw.median(), "Most": p_mw.iloc[-1]}
            figures = [Figure(title, amount("p_mw", each)) for title, each in picks.items()]
        return [*figures, Figure("Buses", f"{len(self._table):,}")]

    def _sections(self) -> Iterator[Section]:
        """Yield the map, the chart of the weakest buses, and the table of all."""
        table = self._table
        grid, note = capacity_map(self._capacity._net, table)
        yield Section("Map", note, grid)
        rows = pd.DataFrame({"bus": [self._names("bus", bus) for bus in table.index]}, table.index)
        rows = rows.assign(
            reference=[f"bus {bus}" for bus in rows.index], capacity_mw=table.p_mw, limited_by=self._causes
        )
        rows = rows.join(table.filter(["step", "confirmed"]).rename(columns={"step": "worst_step"}))
        rows = rows.sort_values("capacity_mw", kind="stable")
        if len(weakest := self._limited_mw.head(charts.BARS)):
            chart = charts.bars("hosting_capacity_mw", rows.bus[weakest.index].tolist(), {"": weakest})
            yield Section("The buses that take least", content=chart)
        yield Section("Buses", content=Table(rows, rows.capacity_mw == 0))


def _causes(capacity: pd.DataFrame, names: Names) -> pd.Series:
    """Say for each bus what limits its capacity."""
    columns = capacity.reindex(columns=["element_type", "element_index", "quantity"]).itertuples(index=False)
    causes = [
        f"{title_of(quantity)} of {names(table, row)}"
        if isinstance(table, str)
        else _CAUSES.get(quantity, "")
        for table, row, quantity in columns
    ]
    return pd.Series(causes, capacity.index, object)


def capacity_map(net: Net, capacity: pd.DataFrame) -> NotedMap:
    """Return the map on which each bus has the colour of its hosting capacity."""
    maker = MapMaker(net, {"As given": Readings.unsolved(net)})
    p_mw = capacity.p_mw.reindex(net.bus.index).to_numpy(dtype=float)
    causes = _causes(capacity, maker.last.names).reindex(net.bus.index, fill_value="")
    colourings = {"Hosting capacity": maker.by_bus("p_mw", p_mw, is_good=True)}
    grid = maker.made(colourings, {"hosting_capacity_mw": p_mw, "limited_by": causes})
    return NotedMap(grid, maker.layout.note)

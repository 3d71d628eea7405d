"""Defines the table of hosting capacities, and its report."""

from __future__ import annotations

from collections.abc import Iterator
from os import PathLike
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ..._utils.errors import listing
from ..._utils.tables import Net
from ...topology.outages import Element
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
    "no_resupply": "It cannot be resupplied",
    "voltage_collapse": "Voltage collapse",
    "no_solution": "The power flow has no solution",
}


class CheckedOutages(NamedTuple):
    """Holds the outages for which the capacities are firm, and those that fail before any connection."""

    named: int
    insecure: list[Element]
    unsolved: list[Element]  # insecure too, and without a power flow solution

    def warning(self, most: int = 8) -> str:
        """Name up to so many outages that fail before any connection, and say how they count."""
        sentences = []
        if self.insecure:
            sentences.append(
                f"Before any connection, the outage of {_listed(self.insecure, most)} is insecure. A bus "
                "takes only what makes that no worse; to ignore it, leave it out of secure_against."
            )
        if self.unsolved:
            sentences.append(
                f"Before any connection, the outage of {_listed(self.unsolved, most)} has no power flow "
                "solution. It is left out, so no capacity is firm against it."
            )
        return " ".join(sentences)

    def notes(self) -> list[str]:
        notes = [
            f"The capacities were checked against {counted(self.named, 'outage')}, each with the switching "
            "that an outage check allows. A connection that no switching reaches is off until the repair, "
            "which does not lower its capacity."
        ]
        return [*notes, self.warning(self.named)] if self.warning() else notes


def _listed(elements: list[Element], most: int) -> str:
    return listing([f"{table} {row}" for table, row in elements], most)


class HostingCapacity(pd.DataFrame):
    """Holds what :func:`hosting_capacity` has found. It is a DataFrame that can also write its report.

    Whatever is derived from it, such as a selection or a copy, is a plain DataFrame.
    """

    _metadata: ClassVar = ["_net", "_kind", "_notes", "_breaks_limits", "_outages"]
    _net: Net
    _kind: str
    _notes: list[str]
    _breaks_limits: bool
    _outages: CheckedOutages | None = None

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

    def _document(self, *, is_hurried: bool = False) -> Document:
        return _Report(self)._document()

    def _repr_html_(self) -> str:
        return _Report(self)._repr_html_()


def _positional(path: Any) -> tuple[Any, ...]:
    """Return the path as pandas' first argument, or nothing if it may have been given by keyword."""
    return () if path is None else (path,)


class _Report(Reported):
    """Makes the report of a table of hosting capacities."""

    def __init__(self, capacity: HostingCapacity) -> None:
        self._capacity = capacity
        self._names = Names(capacity._net)
        powers = capacity.filter(["p_mw", "intact_p_mw"])
        self._table = capacity.assign(**powers.mask(powers < _NOTHING_MW, 0.0))
        self._outages = capacity._outages
        self._causes = _causes(self._table, self._names)
        p_mw = self._table.p_mw
        self._limited_mw = p_mw[np.isfinite(p_mw)].sort_values(kind="stable")  # the least first

    def _document(self, *, is_hurried: bool = False) -> Document:
        notes = list(self._capacity._notes)
        if not self._table.confirmed.all():
            notes.append("The rows that pandapower did not solve come from metaopt's own power flow.")
        title = titled("Firm hosting capacity" if self._outages else "Hosting capacity", self._capacity._net)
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
        if self._outages and len(p_mw):
            sentences.append(self._beside_intact())
        sentences += (failing := self._failing_as_given())
        is_doubtful = full or failing or self._capacity._breaks_limits
        return Verdict("warning" if is_doubtful else "good", self._headline(), sentences)

    def _failing_as_given(self) -> list[str]:
        """Name the outages that are insecure before any connection, and count the buses that they limit."""
        if not self._outages or not (failing := self._outages.insecure + self._outages.unsolved):
            return []
        named = listing(self._names(*each) for each in failing)
        subject = counted(len(failing), "outage is", "outages are")
        sentences = [f"{subject} insecure before any connection: {named}."]
        binding = self._table[["outage_type", "outage_index"]].dropna().itertuples(index=False)
        if count := sum(each in failing for each in binding):
            sentences.append(f"{counted(count, 'bus takes', 'buses take')} only what makes that no worse.")
        return sentences

    def _beside_intact(self) -> str:
        """Compare the firm capacities with those of the intact grid."""
        if not (lowered := self._table.outage_type.notna().sum()):
            return "No outage lowers any capacity below that of the intact grid."
        sentence = f"An outage lowers the capacity of {counted(lowered, 'bus', 'buses')}."
        if len(intact_mw := self._intact_mw):
            sentence += f" In the intact grid, a bus can take {_reach(intact_mw)}."
        return sentence

    @property
    def _intact_mw(self) -> pd.Series:
        return self._table.intact_p_mw[np.isfinite(self._table.intact_p_mw)]

    def _headline(self) -> str:
        kind = self._capacity._kind
        if self._table.p_mw.isna().all():
            return "No bus with supply was asked for"
        if self._limited_mw.empty:
            return f"No limit on new {kind} was found at these buses"
        headline = f"A bus can take {_reach(self._limited_mw)} of new {kind}"
        return f"{headline} as firm capacity" if self._outages else headline

    def _figures(self) -> list[Figure]:
        p_mw, figures = self._limited_mw, []
        if len(p_mw):
            picks = {"Least": p_mw.iloc[0], "Median": p_mw.median(), "Most": p_mw.iloc[-1]}
            figures = [Figure(title, amount("p_mw", each)) for title, each in picks.items()]
        if self._outages and len(self._intact_mw):
            figures.append(Figure("Median in the intact grid", amount("p_mw", self._intact_mw.median())))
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
        is_full = rows.capacity_mw == 0
        if self._outages:
            rows = rows.rename(columns={"capacity_mw": "firm_capacity_mw"})
            rows.insert(3, "intact_capacity_mw", table.intact_p_mw)
        if len(weakest := self._limited_mw.head(charts.BARS)):
            bars = {"": weakest}
            if self._outages:
                bars = {"Intact": self._intact_mw.reindex(weakest.index), "Firm": weakest}
            chart = charts.bars("hosting_capacity_mw", rows.bus[weakest.index].tolist(), bars)
            yield Section("The buses that take least", content=chart)
        yield Section("Buses", content=Table(rows, is_full))


def _reach(p_mw: pd.Series) -> str:
    """Write the range of some capacities."""
    least, most = p_mw.min(), p_mw.max()
    return amount("p_mw", least) + (f" to {amount('p_mw', most)}" if most > least else "")


def _causes(capacity: pd.DataFrame, names: Names) -> pd.Series:
    """Say for each bus what limits its capacity."""
    columns = ["element_type", "element_index", "quantity", "outage_type", "outage_index"]
    causes = []
    for table, row, quantity, *outage in capacity.reindex(columns=columns).itertuples(index=False):
        is_limit = isinstance(table, str) and quantity != "no_resupply"
        cause = f"{title_of(quantity)} of {names(table, row)}" if is_limit else _CAUSES.get(quantity, "")
        causes.append(
            f"{cause} after the outage of {names(*outage)}" if isinstance(outage[0], str) else cause
        )
    return pd.Series(causes, capacity.index, object)


def capacity_map(net: Net, capacity: pd.DataFrame) -> NotedMap:
    """Return the map on which each bus has the colour of its hosting capacity."""
    maker = MapMaker(net, {"As given": Readings.unsolved(net)})
    p_mw = capacity.p_mw.reindex(net.bus.index).to_numpy(dtype=float)
    causes = _causes(capacity, maker.last.names).reindex(net.bus.index, fill_value="")
    colourings = {"Hosting capacity": maker.by_bus("p_mw", p_mw, is_good=True)}
    figures = {"hosting_capacity_mw": p_mw}
    if "intact_p_mw" in capacity:
        intact_mw = capacity.intact_p_mw.reindex(net.bus.index).to_numpy(dtype=float)
        colourings = {
            "Firm capacity": colourings["Hosting capacity"],
            "Intact capacity": maker.by_bus("p_mw", intact_mw, is_good=True),
        }
        figures = {"firm_capacity_mw": p_mw, "intact_capacity_mw": intact_mw}
    grid = maker.made(colourings, figures | {"limited_by": causes})
    return NotedMap(grid, maker.layout.note)

"""The table of hosting capacities, and its report."""

from __future__ import annotations

from os import PathLike
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._utils.tables import Net
from ..document import Document, Figure, GridMap, Section, Table
from ..export.reported import Reported
from ..figures import charts
from ..figures.maps import MapMaker
from ..figures.readings import Readings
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
            return super().to_html(*[path] * (path is not None), *more, **options)
        return _Report(self).to_html(path)

    def to_excel(self, path: Any = None, *more: Any, **options: Any) -> None:
        """Write the workbook, as :meth:`Result.to_excel` does. Given more than a path, pandas does."""
        if more or options or not isinstance(path, str | PathLike):
            return super().to_excel(*[path] * (path is not None), *more, **options)
        return _Report(self).to_excel(path)

    def _repr_html_(self) -> str:
        return _Report(self)._repr_html_()


class _Report(Reported):
    def __init__(self, capacity: HostingCapacity) -> None:
        self.capacity = capacity

    def _document(self, *, is_hurried: bool = False) -> Document:
        net, kind, names = self.capacity._net, self.capacity._kind, Names(self.capacity._net)
        capacity = self.capacity.assign(p_mw=self.capacity.p_mw.mask(self.capacity.p_mw < _NOTHING_MW, 0.0))
        p_mw = capacity.p_mw[np.isfinite(capacity.p_mw)].sort_values(kind="stable")
        verdict, sentences, figures = f"No limit on new {kind} was found at these buses", [], []
        verdict = verdict if capacity.p_mw.notna().any() else "No bus with supply was asked for"
        causes = _causes(capacity, names)
        if len(p_mw):
            least, most, weakest = p_mw.iloc[0], p_mw.iloc[-1], p_mw.index[0]
            reach = amount("p_mw", least) + f" to {amount('p_mw', most)}" * bool(most > least)
            verdict = f"A bus can take {reach} of new {kind}"
            sentences = [
                f"{names('bus', weakest)} takes the least. What limits it: {causes[weakest]}.",
                "Each figure holds for that bus alone, so they do not add up.",
            ]
            picks = {"Least": least, "Median": p_mw.median(), "Most": most}
            figures = [Figure(title, amount("p_mw", each)) for title, each in picks.items()]
        if full := (p_mw == 0).sum():
            sentences.insert(0, f"{counted(full, 'bus takes', 'buses take')} nothing.")
        if self.capacity._breaks_limits:
            sentences.append(
                "The grid breaks limits as given. A bus takes only what makes none of them worse."
            )
        rows = pd.DataFrame({"bus": [names("bus", bus) for bus in capacity.index]}, capacity.index)
        rows = rows.assign(
            reference=[f"bus {bus}" for bus in rows.index], capacity_mw=capacity.p_mw, limited_by=causes
        )
        rows = rows.join(capacity.filter(["step", "confirmed"]).rename(columns={"step": "worst_step"}))
        rows, weakest = rows.sort_values("capacity_mw", kind="stable"), p_mw.head(charts.BARS)
        chart = charts.bars("hosting_capacity_mw", rows.bus[weakest.index].tolist(), {"": weakest})
        grid, note = capacity_map(net, capacity)
        sections = [
            Section("Map", note, grid),
            *[Section("The buses that take least", content=chart)] * bool(len(weakest)),
            Section("Buses", content=Table(rows, rows.capacity_mw == 0)),
        ]
        solved = "The rows that pandapower did not solve are the kernel's, metaopt's own power flow."
        title, figures = (
            titled("Hosting capacity", net),
            [*figures, Figure("Buses", f"{len(rows):,}")],
        )
        notes = [*self.capacity._notes, *[solved] * (not capacity.confirmed.all())]
        return Document(
            title,
            "warning" if full or self.capacity._breaks_limits else "good",
            verdict,
            sentences,
            figures,
            sections,
            notes,
        )


def _causes(capacity: pd.DataFrame, names: Names) -> pd.Series:
    columns = capacity.reindex(columns=["element_type", "element_index", "quantity"]).itertuples(index=False)
    told = [
        f"{title_of(quantity)} of {names(table, row)}"
        if isinstance(table, str)
        else _CAUSES.get(quantity, "")
        for table, row, quantity in columns
    ]
    return pd.Series(told, capacity.index, object)


def capacity_map(net: Net, capacity: pd.DataFrame) -> tuple[GridMap, str]:
    maker = MapMaker(net, {"As given": Readings.unsolved(net)})
    p_mw = capacity.p_mw.reindex(net.bus.index).to_numpy(dtype=float)
    causes = _causes(capacity, maker.last.names).reindex(net.bus.index, fill_value="")
    colourings = {"Hosting capacity": maker.by_bus("p_mw", p_mw, is_good=True)}
    return maker.made(colourings, {"hosting_capacity_mw": p_mw, "limited_by": causes}), maker.layout.note

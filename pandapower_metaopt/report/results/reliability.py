"""Defines the result of a reliability analysis, and its report."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..._utils.tables import Net
from ..document import Document, Figure, Section, Table
from ..export.reported import Reported
from ..figures import charts
from ..figures.maps import MapMaker
from ..figures.readings import Readings
from ..text.summary import text_table
from ..text.words import amount, title_of
from .study_report import titled


@dataclass(frozen=True, eq=False, repr=False)
class Reliability(Reported):
    """Holds what :func:`reliability` found. Print it for a summary. Every figure is for one year.

    Attributes
    ----------
    saifi, saidi_h, caidi_h
        The average customer's interruptions and hours without supply, and the hours of one interruption.
    ens_mwh
        The energy not supplied.
    maifi
        The average customer's interruptions of up to five minutes, which count in no other figure.
    loads : DataFrame
        By ``net.load``: ``name``, ``customers``, ``p_mw``, and the same five figures for that load alone.
    other_loads : DataFrame
        The same for asymmetric loads, motors, wards and sgens that only draw, by ``element_type`` and
        ``element_index``.
    branches : DataFrame
        One row for each that can fail: its share of ``saifi``, ``saidi_h``, ``ens_mwh`` and ``maifi``.
    notes : list of str
        What was assumed or left out.
    """

    saifi: float
    saidi_h: float
    caidi_h: float
    ens_mwh: float
    loads: pd.DataFrame
    branches: pd.DataFrame
    notes: list[str]
    _net: Net
    maifi: float
    other_loads: pd.DataFrame

    def __repr__(self) -> str:
        head = f"SAIFI {self.saifi:.4g}, SAIDI {self.saidi_h:.4g} h, CAIDI {self.caidi_h:.4g} h; "
        head += f"{self.ens_mwh:.4g} MWh a year are not supplied."
        if self.maifi:
            head += f" MAIFI {self.maifi:.4g}."
        worst = text_table(self.branches.nlargest(5, "ens_mwh"))
        return "\n".join([head, "", "The branches with the largest shares", worst, "", *self.notes]).rstrip()

    def _document(self, *, is_hurried: bool = False) -> Document:
        net, maker = self._net, MapMaker(self._net, {"As given": Readings.unsolved(self._net)})
        names, branches = (
            maker.last.names,
            self.branches.sort_values("ens_mwh", ascending=False, kind="stable"),
        )
        loads = self.loads.assign(element_type="load", element_index=self.loads.index)
        loads = loads[self.other_loads.columns]
        if len(self.other_loads):
            loads = (
                pd.concat([loads, self.other_loads], ignore_index=True) if len(loads) else self.other_loads
            )
        buses = [
            net[table].bus.at[row] for table, row in zip(loads.element_type, loads.element_index, strict=True)
        ]
        at_buses = (
            loads.groupby(pd.Series(buses, loads.index))[["saidi_h", "saifi"]].max().reindex(net.bus.index)
        )
        loads = loads.sort_values("saidi_h", ascending=False)
        shares = maker.of_branches(branches.set_index(["element_type", "element_index"]).ens_mwh.to_dict())
        colourings = {title_of(name): maker.by_bus(name, each.to_numpy()) for name, each in at_buses.items()}
        colourings["Energy not supplied"] = maker.by_branch("ens_mwh", shares)
        grid = maker.made(colourings, dict(at_buses.items()), {"ens_mwh": shares})
        branches, loads = names.in_table(branches, with_place=True), names.in_table(loads, with_place=True)
        top = branches.head(charts.BARS)
        sentences = [
            f"That is {amount('saifi', self.saifi)} interruptions a year, in which "
            f"{amount('ens_mwh', self.ens_mwh)} are not supplied."
        ]
        if self.ens_mwh:
            share = 100 * top.ens_mwh.iloc[0] / self.ens_mwh
            sentences.append(
                f"Faults of {top.element.iloc[0]} cause the largest share of that, {share:.0f} %."
            )
        values = {name: getattr(self, name) for name in ("saifi", "saidi_h", "caidi_h", "ens_mwh", "maifi")}
        return Document(
            titled("Reliability", net),
            "good",
            f"The average customer is without supply for {amount('saidi_h', self.saidi_h)} a year",
            sentences,
            [Figure(title_of(name), amount(name, value)) for name, value in values.items()],
            [
                Section("Map", f"Each bus has the figures of its worst load. {maker.layout.note}", grid),
                Section(
                    "The faults that cost most",
                    "",
                    charts.bars("ens_mwh", list(top.element), {"": top.ens_mwh}),
                ),
                Section("Branches", "What the faults of each add to the system's figures.", Table(branches)),
                Section("Loads", "The longest without supply come first.", Table(loads)),
            ],
            ["Every figure is an expected value for one year, by the analytical method.", *self.notes],
            [Section("Figures", content=Table(pd.DataFrame([values])))],
        )

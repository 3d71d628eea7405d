"""Defines a report as plain data, from which the page, the notebook's view and the workbook are all made."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import pandas as pd

from .._utils.arrays import Array

BEFORE = "#9aa0a6"  # grey
AFTER = "#1565c0"  # blue
BROKEN = "#d01c1c"  # red
OPENED = "#c24e00"  # orange
CLOSED = "#00795a"  # green
INK = "#202124"  # nearly black
Status = Literal["good", "warning", "bad"]


class Table(NamedTuple):
    """Holds a table of a report.

    Its columns have the names of the code, such as ``loss_mw``, from which headers, units and digits follow.
    """

    rows: pd.DataFrame
    is_flagged: Any = None  # for each row, whether a page highlights it
    remark: str = ""  # a column of sentences, which a page puts beneath each row
    in_workbook: pd.DataFrame | None = None  # the same with numbers, where its rows have them as text
    needs_caption: bool = False  # whether its sheet repeats the caption, without which it would mislead
    may_fold: bool = True  # whether a page may show only the first rows, until the reader asks for all
    unfolded_rows: int = 0  # the number of first rows that must show even then
    decimals: Mapping[str, int] = MappingProxyType({})  # of columns that depart from the usual
    links: Sequence[str] = ()  # for each row, the relative address to which its first cell leads, or ""


class Series(NamedTuple):
    """Holds one curve, or one group of points or bars, of a chart.

    A NaN leaves a gap in a line. Series of one label share an entry in the legend, and those without a label
    have none.
    """

    label: str
    x: Any
    y: Any
    colour: str
    kind: Literal["line", "faint", "limit", "steps", "dots", "rings", "bars"] = "line"
    names: Sequence[str] = ()  # of its points


class Chart(NamedTuple):
    """Holds a plot, as data that both plotly and matplotlib can draw."""

    x_title: str
    y_title: str
    series: list[Series]
    categories: Sequence[str] = ()  # name the values 0, 1, ... of y, from the top
    y_range: tuple[float, float] | None = None


class Colouring(NamedTuple):
    """Holds one way to colour a map.

    It gives, for each state, each branch's and each bus's position in ``classes``, or -1 for no colour.
    """

    classes: list[tuple[str, str]]  # labels and colours
    of_branches: dict[str, Array]
    of_buses: dict[str, Array]


class MapState(NamedTuple):
    """Holds what a map shows of the grid in one state, such as before or after the study."""

    is_closed: Array  # by branch
    is_unsupplied: Array  # by bus
    bus_facts: dict[str, Any]  # by column: a value for each, to show on hover
    branch_facts: dict[str, Any]


class Mark(NamedTuple):
    """Holds a symbol on a map, such as an opened switch. Its ``kind`` is a key of ``maps.MARKS``."""

    kind: str
    point: complex
    name: str
    detail: str = ""
    states: Sequence[str] = ()  # in which it shows; all if none is named
    number: int = 0  # its step in the plan
    offset: complex = 0j  # of that number, in pixels


class GridMap(NamedTuple):
    """Holds the map of a grid in one or more states.

    Points are complex numbers, ``x + jy``. The last state and the first colouring show at first.
    """

    buses: Array
    bus_names: list[str]
    ends: Array  # branches × 2
    routes: dict[int, Array]  # of the branches that are not straight
    branch_names: list[str]
    states: dict[str, MapState]
    colourings: dict[str, Colouring]
    marks: list[Mark]
    is_schematic: bool


class Choice(NamedTuple):
    """Holds charts whose first series have the same points, and a table to show for each chosen point."""

    charts: list[Chart]
    labels: list[str]
    tables: list[Table]
    chosen: int  # at first, and where nothing can be clicked


class Section(NamedTuple):
    """Holds one part of a report, with its heading, its caption, and a table, chart or map."""

    title: str
    text: str = ""
    content: Table | Chart | GridMap | Choice | None = None


class Figure(NamedTuple):
    """Holds a key figure at the top of a report, already written with its unit."""

    title: str
    value: str
    before: str = ""


class Document(NamedTuple):
    """Holds a whole report. The status gives the verdict its colour, and the sentences stand beneath it."""

    title: str
    status: Status
    verdict: str
    sentences: list[str]
    figures: list[Figure]
    sections: list[Section]
    notes: list[str]
    appendix: Iterable[Section] = ()  # tables for the workbook alone; read once, so it may be a generator

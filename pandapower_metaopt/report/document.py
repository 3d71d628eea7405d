"""A report as plain data, from which the page, the notebook's view and the workbook are all made."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import pandas as pd

from .._utils.arrays import Array

BEFORE, AFTER, BROKEN, OPENED, CLOSED, INK = "#9aa0a6", "#1565c0", "#d01c1c", "#c24e00", "#00795a", "#202124"
Status = Literal["good", "warning", "bad"]


class Table(NamedTuple):
    """Its columns have the names of the code, from which headers, units and digits follow."""

    rows: pd.DataFrame
    is_flagged: Any = None  # by row
    remark: str = ""  # a column of sentences, which a page puts beneath each row
    in_workbook: pd.DataFrame | None = None  # the same with numbers, where its rows have them as text
    needs_caption: bool = False  # on its own sheet too, since it would mislead without
    may_fold: bool = True  # so that a page shows only its first rows, until it is asked
    unfolded_rows: int = 0  # at the top, which show even so


class Series(NamedTuple):
    """A NaN parts a line. Series of one label share an entry in the legend, and those without have none."""

    label: str
    x: Any
    y: Any
    colour: str
    kind: Literal["line", "faint", "limit", "steps", "dots", "rings", "bars"] = "line"
    names: Sequence[str] = ()  # of its points


class Chart(NamedTuple):
    x_title: str
    y_title: str
    series: list[Series]
    categories: Sequence[str] = ()  # name the values 0, 1, ... of y, from the top
    y_range: tuple[float, float] | None = None


class Colouring(NamedTuple):
    """For each state, the class of each branch and bus; -1 for none."""

    classes: list[tuple[str, str]]  # labels and colours
    of_branches: dict[str, Array]
    of_buses: dict[str, Array]


class MapState(NamedTuple):
    is_closed: Array  # by branch
    is_unsupplied: Array  # by bus
    bus_facts: dict[str, Any]  # by column: a value for each, to show on hover
    branch_facts: dict[str, Any]


class Mark(NamedTuple):
    kind: str
    point: complex
    name: str
    detail: str = ""
    states: Sequence[str] = ()  # in which it shows; all if none is named
    number: int = 0  # its step in the plan
    offset: complex = 0j  # of that number, in pixels


class GridMap(NamedTuple):
    """Points are ``x + jy``. The last state and the first colouring show at first."""

    buses: Array
    bus_names: list[str]
    ends: Array  # branches × 2
    routes: dict[int, Array]  # of the branches that are not straight
    branch_names: list[str]
    states: dict[str, MapState]
    colourings: dict[str, Colouring]
    marks: list[Mark]
    is_schematic: bool


class Section(NamedTuple):
    title: str
    text: str = ""
    content: Table | Chart | GridMap | None = None


class Figure(NamedTuple):
    title: str
    value: str
    before: str = ""


class Document(NamedTuple):
    title: str
    status: Status
    verdict: str
    sentences: list[str]
    figures: list[Figure]
    sections: list[Section]
    notes: list[str]
    appendix: Iterable[Section] = ()  # tables for the workbook alone; read once, so it may be a generator

"""Reads a catalogue of capacitors or of branch types, from a CSV file or a workbook as people save it."""

from __future__ import annotations

import csv
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.errors import MetaoptError, listing
from .._utils.process import silenced
from ..elements.files.reading import WORKBOOK_SUFFIXES
from ..elements.files.sheet import Unreadable
from ..elements.files.workbook import read_sheets
from .csv_table import read_text

Rows = dict[int, list[Any]]  # the cells of each row by its number, from the header on
_CURRENCY = re.compile(r"[$€£¥₹]|(?:(?<![a-z])|(?<=\b[ktm]))(?:eur|usd|gbp|chf)(?![a-z])", re.I)
# A price's header may say in which multiple of the currency it is, and that it is for a km or a unit.
_PRICE_HEADER = re.compile(r"(cost|fixed_cost)(?:_in)?(_[ktm])?(?:(?:_per|_or)+_(?:km|unit))*")


class Form(NamedTuple):
    """Describes one kind of catalogue."""

    header: re.Pattern[str]  # is found in the header, and in no title
    demand: str  # the columns, for a message
    units: Mapping[str, str]  # for each column of numbers, the pattern of the unit that may stand beside them


CAPACITORS = Form(
    re.compile(r"q[\W_]*[mk]var", re.I),
    "q_mvar or q_kvar, and cost or cost_per_kvar",
    {"q_mvar": "mvar", "q_kvar": "kvar", "cost": "", "cost_per_kvar": "(/|per) ?kvar"},
)
BRANCH_TYPES = Form(
    re.compile(r"^(?=.*element[\W_]*type)(?=.*std[\W_]*type)", re.I),
    "element_type, std_type, vn_kv, cost and max_parallel",
    {"vn_kv": "kv", "cost": "((/|per) ?(km|unit))?", "fixed_cost": "", "max_parallel": ""},
)


def read_catalogue(path: Path, form: Form = CAPACITORS) -> pd.DataFrame:
    """Return the catalogue's cells as text, indexed by line number so that a message can name the line."""
    is_workbook = path.suffix.lower() in WORKBOOK_SUFFIXES
    # A number that a workbook holds as text may come from any locale, as in a file with semicolons.
    rows, delimiter = (_workbook_rows(path, form), ";") if is_workbook else _csv_rows(path, form)
    header = rows.pop(min(rows))
    names, records = _column_names(path, list(map(str, header))), {}
    for number, cells in rows.items():
        if not is_workbook and any(cells[len(names) :]):
            raise _ambiguous(path, number)
        cells = [_text(cell, name in form.units) for name, cell in zip(names, cells, strict=False)]
        if any(cells) and not _is_total_or_remark(cells):
            records[number] = [*cells, *[""] * len(names)][: len(names)]
    catalogue = _without_units(path, pd.DataFrame.from_dict(records, orient="index", columns=names), form)
    is_number = catalogue.columns.isin(form.units)
    catalogue.loc[:, is_number] = _with_decimal_points(
        path, catalogue.loc[:, is_number], delimiter
    ).to_numpy()
    return catalogue


def _csv_rows(path: Path, form: Form) -> tuple[Rows, str]:
    """Return the rows of a CSV file, and its delimiter."""
    lines = read_text(path).splitlines()
    top = next((at for at, line in enumerate(lines) if form.header.search(line)), None)
    if top is None:
        raise _no_header(path, form)
    delimiter = max(",;\t|", key=lines[top].count)
    table = csv.reader(lines[top:], delimiter=delimiter, skipinitialspace=True)
    try:
        return {at: [cell.strip() for cell in row] for at, row in enumerate(table, top + 1)}, delimiter
    except csv.Error as error:
        raise MetaoptError(f"{path} is no CSV file: {error}. Save it again.") from error


def _workbook_rows(path: Path, form: Form) -> Rows:
    """Return the rows of the one sheet that has a catalogue."""
    try:
        with silenced():  # openpyxl's remarks on styles
            sheets = read_sheets(path)
    except MetaoptError:
        raise
    except Exception as error:
        raise MetaoptError(
            f"{path} cannot be read as a workbook ({error}). Name one, or a CSV file."
        ) from error
    tops = {}
    for title, sheet in sheets.items():
        lines = {number: " ".join(map(str, cells.values())) for number, cells in sheet.rows.items()}
        if top := next((at for at, line in lines.items() if form.header.search(" ".join(line.split()))), 0):
            tops[title] = top
    if not tops:
        raise _no_header(path, form)
    if len(tops) > 1:
        raise MetaoptError(
            f"{path} has a catalogue on each of the sheets {listing(tops)}. Join them, or keep one."
        )
    ((title, top),) = tops.items()
    sheet, columns = sheets[title], list(sheets[title].rows[top])
    rows = {at: [cells.get(each, "") for each in columns] for at, cells in sheet.rows.items() if at >= top}
    for number, cells in rows.items():
        for column, cell in zip(columns, cells, strict=True):
            if isinstance(cell, Unreadable) and not _is_total_or_remark(list(map(str, cells))):
                sheet.refuse(number, column, cell.fault)
    return rows


def _no_header(path: Path, form: Form) -> MetaoptError:
    return MetaoptError(
        f"{path} has no header with {form.demand}. Add one, in a CSV file or an .xlsx workbook."
    )


def _text(cell: Any, is_number: bool) -> str:
    """Return a cell as text. A workbook's number gets an exponent, so that its point is beyond doubt."""
    return (
        np.format_float_scientific(float(cell), trim="0")
        if is_number and type(cell) in (int, float)
        else str(cell)
    )


def _is_total_or_remark(cells: list[str]) -> bool:
    """Say whether a row is a sum, a comment, or a few words that stand alone in the first column."""
    is_remark = cells[0].startswith("#") or (not any(cells[1:]) and re.fullmatch(r"\D+ \D.*", cells[0]))
    return bool(is_remark or {"total", "sum"} & {cell.lower() for cell in cells})


def _column_names(path: Path, header: list[str]) -> list[str]:
    """Return the name that each header stands for, such as ``cost_per_kvar`` for "Cost (€/kvar)"."""
    names, units = [], set()
    for cell in header:
        name = re.sub(r"[\W_]+", "_", _CURRENCY.sub("", cell).lower().replace("/", " per ")).strip("_")
        price = _PRICE_HEADER.fullmatch(name)
        names.append(price[1] if price else name)
        if price and (currency := _CURRENCY.search(cell)):
            units.add((price[2] or "").lstrip("_") + currency[0].upper())
    if len(units) > 1:
        raise MetaoptError(f"{path} has costs in {listing(sorted(units))}. Use one currency.")
    return names


def _without_units(path: Path, catalogue: pd.DataFrame, form: Form) -> pd.DataFrame:
    """Drop a row of units, and the units beside numbers, wherever they agree with the column's name."""
    currencies, plain = set(), catalogue.copy()
    for at, (name, cells) in enumerate(catalogue.items()):
        if name in form.units:
            currencies |= {sign.upper() for cell in cells for sign in _CURRENCY.findall(cell)}
            unit = re.compile(rf"[\[(]?\s*{form.units[name]}\s*[\])]?$|^-$", re.I)
            plain.iloc[:, at] = [unit.sub("", _CURRENCY.sub("", cell)).strip() for cell in cells]
    if len(currencies) > 1:
        raise MetaoptError(f"{path} has costs in {listing(sorted(currencies))}. Use one currency.")
    is_read = plain.columns.isin(form.units)
    has_units = len(plain) and any(catalogue.iloc[0, is_read]) and not any(plain.iloc[0, is_read])
    return plain.iloc[1:].copy() if has_units else plain


def _with_decimal_points(path: Path, numbers: pd.DataFrame, delimiter: str) -> pd.DataFrame:
    """Write the numbers with a decimal point and no separator of thousands, and refuse ambiguous ones."""
    cells = numbers.to_numpy().ravel().tolist()
    # Only a number with both marks, such as 1,204.25, shows for certain which one separates thousands.
    both = (re.fullmatch(r"\d{1,3}(?:([,.])\d{3})+(?!\1)[,.]\d+", cell) for cell in cells)
    separators = {found[1] for found in both if found}
    separator = separators.pop() if len(separators) == 1 else ""
    thousands = re.compile(rf"^[1-9]\d{{0,2}}([ \xa0\u202f'\u2019{separator}]\d{{3}})+(?!\d)")
    ambiguous = _grouped_number(delimiter, cells)
    plain = numbers.map(lambda cell: thousands.sub(lambda found: re.sub(r"\D", "", found[0]), cell))
    for number, row in plain.iterrows():
        if not separator and any(map(ambiguous.fullmatch, row)):
            raise _ambiguous(path, number)
    return plain.map(lambda cell: cell.replace(",", "."))


def _grouped_number(delimiter: str, cells: list[str]) -> re.Pattern[str]:
    """Return the pattern of the numbers whose comma or point may separate thousands.

    A file with semicolons or decimal commas comes from a locale that writes 1200 as 1.200.
    """
    has_comma, has_point = (
        any(re.fullmatch(rf"0[{mark}]\d+|\d+[{mark}](\d\d?|\d{{4,}})", cell) for cell in cells)
        for mark in ",."
    )
    marks = ",." if has_comma or (delimiter == ";" and not has_point) else ","
    return re.compile(rf"[1-9]\d{{0,2}}[{marks}]\d{{3}}")


def _ambiguous(path: Path, line: object) -> MetaoptError:
    return MetaoptError(
        f"{path} has an ambiguous comma or point in line {line}. "
        "Use commas between columns, a decimal point, and no separator of thousands."
    )

"""Reads a catalogue of capacitor banks from a CSV file, as spreadsheets save it."""

from __future__ import annotations

import csv
import re
from pathlib import Path

import pandas as pd

from .._utils.errors import MetaoptError, listing
from .csv_table import read_text

_CURRENCY = re.compile(r"[$€£¥₹]|(?<![a-z])(?:eur|usd|gbp|chf)(?![a-z])", re.I)
_SIZE_HEADER = re.compile(r"q[\W_]*[mk]var", re.I)
_COLUMNS = ("q_mvar", "q_kvar", "cost", "cost_per_kvar")


def read_catalogue(path: Path) -> pd.DataFrame:
    """Return the catalogue's cells as text, indexed by line number so that a message can name the line."""
    lines = read_text(path).splitlines()
    top = next((at for at, line in enumerate(lines) if _SIZE_HEADER.search(line)), None)
    if top is None:
        raise MetaoptError(
            f"{path} has no header with q_mvar or q_kvar. Add one, with cost or cost_per_kvar."
        )
    delimiter = max(",;\t|", key=lines[top].count)
    table = csv.reader(lines[top:], delimiter=delimiter, skipinitialspace=True)
    header, *rows = ([cell.strip() for cell in row] for row in table)
    names, records = list(map(_column_name, header)), {}
    for number, cells in enumerate(rows, start=top + 2):
        if any(cells[len(names) :]):
            raise _ambiguous(path, number)
        if any(cells) and not {"total", "sum"} & {cell.lower() for cell in cells}:
            records[number] = [*cells, *[""] * len(names)][: len(names)]
    catalogue = pd.DataFrame.from_dict(records, orient="index", columns=names)
    return _with_decimal_points(path, _without_units(path, catalogue), delimiter)


def _column_name(header: str) -> str:
    """Return the name that a header stands for, such as ``cost_per_kvar`` for "Cost (€/kvar)"."""
    return re.sub(r"[\W_]+", "_", _CURRENCY.sub("", header).lower().replace("/", " per ")).strip("_")


def _without_units(path: Path, catalogue: pd.DataFrame) -> pd.DataFrame:
    """Drop a row of units, and the units beside numbers, wherever they agree with the column's name."""
    units = {"q_mvar": "mvar", "q_kvar": "kvar", "cost": "", "cost_per_kvar": "(/|per) ?kvar"}
    currencies, plain = set(), catalogue.copy()
    for at, (name, cells) in enumerate(catalogue.items()):
        if name in units:
            currencies |= {sign.upper() for cell in cells for sign in _CURRENCY.findall(cell)}
            unit = re.compile(rf"[\[(]?\s*{units[name]}\s*[\])]?$|^-$", re.I)
            plain.iloc[:, at] = [unit.sub("", _CURRENCY.sub("", cell)).strip() for cell in cells]
    if len(currencies) > 1:
        raise MetaoptError(f"{path} has costs in {listing(sorted(currencies))}. Use one currency.")
    is_read = plain.columns.isin(_COLUMNS)
    has_units = len(plain) and any(catalogue.iloc[0, is_read]) and not any(plain.iloc[0, is_read])
    return plain.iloc[1:] if has_units else plain


def _with_decimal_points(path: Path, catalogue: pd.DataFrame, delimiter: str) -> pd.DataFrame:
    """Write the numbers with a decimal point and no separator of thousands, and refuse ambiguous ones."""
    cells = catalogue.loc[:, catalogue.columns.isin(_COLUMNS)].to_numpy().ravel().tolist()
    # Only a number with both marks, such as 1,204.25, shows for certain which one separates thousands.
    both = (re.fullmatch(r"\d{1,3}(?:([,.])\d{3})+(?!\1)[,.]\d+", cell) for cell in cells)
    separators = {found[1] for found in both if found}
    separator = separators.pop() if len(separators) == 1 else ""
    thousands = re.compile(rf"^[1-9]\d{{0,2}}([ \xa0\u202f'\u2019{separator}]\d{{3}})+(?!\d)")
    ambiguous = _grouped_number(delimiter, cells)
    plain = catalogue.map(lambda cell: thousands.sub(lambda found: re.sub(r"\D", "", found[0]), cell))
    for number, row in plain.loc[:, plain.columns.isin(_COLUMNS)].iterrows():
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

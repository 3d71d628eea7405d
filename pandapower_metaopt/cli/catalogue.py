"""Reads a catalogue of capacitor banks from a CSV file, as spreadsheets save it."""

from __future__ import annotations

import csv
import re
from pathlib import Path

import pandas as pd

from .._utils.errors import MetaoptError
from .csv_table import read_text


def read_catalogue(path: Path) -> pd.DataFrame:
    """Return the catalogue's cells as text, indexed by line number so that a message can name the line."""
    lines = read_text(path).splitlines()
    top = next((at for at, line in enumerate(lines) if re.search("q_[mk]var", line.lower())), None)
    if top is None:
        raise MetaoptError(
            f"{path} has no header with q_mvar or q_kvar. Add one, with cost or cost_per_kvar."
        )
    delimiter = max(",;\t|", key=lines[top].count)
    table = csv.reader(lines[top:], delimiter=delimiter, skipinitialspace=True)
    header, *rows = ([cell.strip() for cell in row] for row in table)
    names, records = [name.lower() for name in header], {}
    grouped = _grouped_number(delimiter, [cell for row in rows for cell in row])
    for number, cells in enumerate(rows, start=top + 2):
        if any(cells[len(names) :]) or any(map(grouped.fullmatch, cells)):
            raise MetaoptError(
                f"{path} has an ambiguous comma or point in line {number}. "
                "Use commas between columns, a decimal point, and no separator of thousands."
            )
        if any(cells) and not {"total", "sum"} & {cell.lower() for cell in cells}:
            records[number] = [cell.replace(",", ".") for cell in [*cells, *[""] * len(names)][: len(names)]]
    return pd.DataFrame.from_dict(records, orient="index", columns=names)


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

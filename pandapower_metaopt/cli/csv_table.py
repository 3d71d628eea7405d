"""Finds the table in a CSV file, in whichever encoding and dialect a spreadsheet saved it."""

from __future__ import annotations

import csv
import io
import json
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .._utils.errors import MetaoptError
from .local_numbers import LOOKS_NUMERIC
from .local_times import LOOKS_LIKE_TIME

Row = tuple[int, list[str]]  # its line, and its cells
TOTAL = re.compile(r"(grand )?total.*|sum|summe|gesamt.*|mean|average|m(in|ax)(imum)?", re.I)
LOAD_CASE = re.compile(r"(load[ _]?)?case", re.I)  # heads a first column of names, in place of times
_DELIMITERS = ";\t|,"
_UNIT = re.compile(r"[\[(]?(-|%|[km]?(w|va|var|v)|p\.?u\.?|units?)?[\])]?", re.I)
_HEADER_DEPTH = 40  # lines searched for the header; a judgement that leaves room for a title block


class CsvTable(NamedTuple):
    """Holds a CSV file's table as text, with the line number of each row for messages."""

    header: list[str]
    cells: Array  # of text
    lines: list[int]  # of its rows
    delimiter: str
    captions: list[str]  # the cells of its titles, and of a row of units


def read_text(path: Path) -> str:
    """Return a file's text, decoded as Unicode or else as Windows-1252.

    A wrong guess can garble only names, and a garbled name matches no element.
    """
    try:
        content = path.read_bytes()
    except OSError as error:
        raise MetaoptError(f"{path} cannot be read ({error.strerror}). Name a CSV file.") from error
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def read_table(path: Path) -> CsvTable:
    """Return the file's table, without empty rows and columns or the totals and remarks at its end."""
    text = read_text(path)
    rows = _rows(path, text, delimiter := _delimiter(text))
    top = _last_row_above_numbers(path, rows)
    above, body = [cells for _, cells in rows[: top + 1]], rows[top + 1 :]
    has_units = top > 0 and all(map(_UNIT.fullmatch, above[-1][1:] or above[-1]))
    header = above.pop(-2 if has_units else -1)
    while body and _is_footer(body[-1][1], has_names=bool(LOAD_CASE.fullmatch(header[0]))):
        body.pop()
    if not body:
        raise MetaoptError(f"{path} holds no steps. Give one row of numbers for each.")
    width = max(len(header), *(len(cells) for _, cells in body))
    grid = np.array([each + [""] * (width - len(each)) for _, each in [(0, header), *body]], dtype=object)
    grid, captions = grid[:, (grid != "").any(axis=0)], [cell for cells in above for cell in cells]
    return CsvTable(grid[0].tolist(), grid[1:], [line for line, _ in body], delimiter, captions)


def _delimiter(text: str) -> str:
    """Return the delimiter that most lines use. A comma counts last, since it may be the decimal mark."""
    lines = [
        re.sub(r'"[^"]*"', lambda quoted: re.sub(r"\D", "", quoted[0]), line)  # keeps only a cell's digits
        for line in text.strip().splitlines()[:_HEADER_DEPTH]
    ]
    marks = (
        next((mark for mark in _DELIMITERS if mark in line), "") for line in lines if re.search(r"\d", line)
    )
    delimiter = next((mark for mark, _ in Counter(marks).most_common() if mark), ";")
    is_one_column = all(re.fullmatch(r"[-+]?\d*(,\d+)?\s*", line) for line in lines[1:])
    return ";" if delimiter == "," and is_one_column and "," not in lines[0] else delimiter


def _rows(path: Path, text: str, delimiter: str) -> list[Row]:
    """Return the rows that are neither empty nor comments, without their trailing empty cells."""
    reader, rows = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True), []
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not re.match(r"sep=|# ", cells[0]):
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise MetaoptError(
            f"{path} is no CSV file: {error} in line {reader.line_num}. Save it again."
        ) from error
    return rows


def _last_row_above_numbers(path: Path, rows: list[Row]) -> int:
    """Return the position of the row just above the numbers, which is the header or a row of units.

    A title of one cell is skipped, even if the header below it consists of numbers.
    """
    widths = Counter(len(cells) for _, cells in rows[:_HEADER_DEPTH])
    is_one_column = widths[1] > widths.total() - widths[1]
    for at, (line, cells) in enumerate(rows[:_HEADER_DEPTH][:-1]):
        if (len(cells) > 1 or is_one_column) and any(map(LOOKS_NUMERIC.fullmatch, rows[at + 1][1])):
            if LOOKS_LIKE_TIME.match(cells[0]):
                raise MetaoptError(f"{path} has no header above line {line}. Add one with names or indices.")
            return at
    raise MetaoptError(f"{path} holds no table. It needs a header, and one row of numbers for each step.")


def _is_footer(cells: list[str], has_names: bool) -> bool:
    """Say whether a row is a total or a remark. Where steps have names, one may well be called "max"."""
    is_remark = len(cells) == 1 and re.match(r"\D\S* \S+ \S|\D+: ", cells[0])
    is_total = cells[0].lower() in ("total", "sum") if has_names else TOTAL.fullmatch(cells[0])
    return bool(is_total or is_remark)

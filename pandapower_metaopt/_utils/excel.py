"""Writes tables as one Excel workbook, in which a user's text never becomes a formula."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .atomic_files import FileName, atomically
from .errors import MetaoptError, import_extra
from .times import needs_offset

_WIDEST = 60  # characters; keeps a column of long notes from filling the screen
_LONGEST_TITLE = 31  # characters; Excel's limit
_MOST_ROWS = 1_048_000  # Excel's limit of 1,048,576, less room for the lines above the table
_MOST_COLUMNS = 16_383  # Excel's limit of 16,384, less one for an index
_LONGEST_TEXT = 32_767  # characters in a cell; Excel's limit


class Sheet(NamedTuple):
    """Describes one worksheet: a table, and the lines of text above it."""

    title: str
    table: pd.DataFrame
    decimals: Sequence[int | None] = ()  # that each column shows; the cells keep all their digits
    above: Sequence[str] = ()  # lines of text


def write_workbook(path: FileName, sheets: Iterable[Sheet]) -> None:
    xlsxwriter, content = import_extra("xlsxwriter", "excel"), io.BytesIO()
    with atomically(path) as draft:
        if Path(path).suffix.lower() != ".xlsx":
            raise MetaoptError(f"{path} must end in .xlsx.")
        with xlsxwriter.Workbook(content, {"in_memory": True, "remove_timezone": True}) as book:
            for sheet in sheets:
                _write_sheet(book, sheet)
        draft.write_bytes(content.getvalue())


def misfit(table: pd.DataFrame, above: Sequence[str] = ()) -> str | None:
    """Return what Excel would cut off a table or the lines above it, or None if they fit on a sheet."""
    if len(table) > _MOST_ROWS:
        return "has more rows than Excel takes"
    if table.shape[1] > _MOST_COLUMNS:
        return "has more columns than Excel takes"
    too_long = f"more than the {_LONGEST_TEXT:,} characters that a cell of Excel takes"
    if any(len(str(text)) > _LONGEST_TEXT for text in (*above, *table.columns)):
        return f"has a heading of {too_long}"
    for name, cells in table.select_dtypes(exclude=["number", "bool"]).items():
        for row, cell in cells.items():
            if len(str(cell)) > _LONGEST_TEXT:
                return f"has, in row {row} of {name}, {too_long}"
    return None


def _write_sheet(book: Any, sheet: Sheet) -> None:
    if fault := misfit(sheet.table, sheet.above):
        raise MetaoptError(f"The sheet {sheet.title} {fault}. Write its table with DataFrame.to_csv.")
    title = re.sub(r"[\[\]:*?/\\]", " ", sheet.title)[:_LONGEST_TITLE].strip("'")
    is_taken = title.lower() in map(str.lower, book.sheetnames)
    page = book.add_worksheet(f"{title[:-4]} {len(book.sheetnames)}" if is_taken else title)
    top = len(sheet.above) + 1 if sheet.above else 0
    for row, line in enumerate(sheet.above):
        page.write_string(row, 0, line, book.add_format({"bold": row == 0}))
    header = book.add_format({"bold": True, "bottom": 1, "text_wrap": True, "valign": "bottom"})
    as_time = book.add_format({"num_format": "yyyy-mm-dd hh:mm"})
    for column, (name, cells) in enumerate(sheet.table.items()):
        decimals = sheet.decimals[column] if sheet.decimals else None
        pattern = _number_format(decimals)
        as_number = book.add_format({"num_format": pattern})
        width = min(len(str(name)), 16)
        page.write_string(top, column, str(name), header)
        for row, cell in enumerate(cells.tolist(), start=top + 1):
            if _is_excel_time(cell):
                page.write_datetime(row, column, cell, as_time)
                width = max(width, 16)
            elif is_number(cell):
                page.write_number(row, column, cell, as_number)
            elif text := as_text(cell):
                page.write_string(row, column, text)
                width = max(width, len(text))
        page.set_column(column, column, min(max(width, 9), _WIDEST) + 2)
    if len(sheet.above) <= 1 and sheet.table.size:
        page.freeze_panes(top + 1, 0)
        page.autofilter(top, 0, top + len(sheet.table), sheet.table.shape[1] - 1)


def _is_excel_time(cell: Any) -> bool:
    """Say whether a cell is a time that Excel can hold, whose times begin in 1900 and have no zone."""
    return isinstance(cell, datetime) and cell is not pd.NaT and cell.year >= 1900 and not needs_offset(cell)


def _number_format(decimals: int | None) -> str:
    if decimals is None:
        return "General"
    return "#,##0." + "0" * decimals if decimals else "#,##0"


def is_number(cell: Any) -> bool:
    """Say whether a cell is a finite number, and not True or False."""
    return isinstance(cell, Real) and not isinstance(cell, bool) and math.isfinite(cell)


def as_text(cell: Any) -> str:
    """Return the text to show for a cell that is not a finite number."""
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if isinstance(cell, float) and math.isinf(cell):
        return "∞" if cell > 0 else "−∞"
    return "" if pd.isna(cell) is True else str(cell)

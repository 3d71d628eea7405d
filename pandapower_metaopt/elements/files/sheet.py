"""Finds the table on a worksheet, wherever a person has moved it and however they have typed its headers."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from ..._utils.errors import MetaoptError, listing

Row = dict[int, Any]  # the filled cells, by column number

_HEADER_DEPTH = 100  # filled rows searched for the header; a judgement that leaves room for notes
_EMPTY_WORDS = {"nan", "na", "n/a", "<na>", "none", "null"}
_TRUTH = {"true": True, "false": False, "1": True, "0": False}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_UNIT_SIGNS = str.maketrans({"%": "percent", "°": "degree", "ω": "ohm", "μ": "u", "/": "_per_", ".": ""})


class Unreadable(NamedTuple):
    """Stands for a cell whose value the file does not tell."""

    fault: str


class Layout(NamedTuple):
    """Describes what is known of a table before its sheet is read."""

    dtypes: Mapping[Any, str]  # by column, in order; "" where the cells decide
    labels: str = "number"  # of the index: or "text", or "" if the rows need none
    saved: Collection[Any] = ()  # the columns that the workbook says it has


def key(name: Any) -> str:
    """Return a name without its case, spacing and punctuation, so that retyped headers still match."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


@dataclass
class Sheet:
    """Holds a worksheet's filled cells, and reads a table from them."""

    place: str  # the file and the sheet, for messages
    rows: dict[int, Row] = field(default_factory=dict)  # the filled ones, by number

    def refuse(self, row: int, column: int, fault: str) -> NoReturn:
        from openpyxl.utils import get_column_letter

        raise MetaoptError(f"{self.place}, cell {get_column_letter(column)}{row}: {fault}")

    def header(self, columns: Collection[Any]) -> tuple[int, int]:
        """Return the first row that names the most of these columns, and how many it names."""
        keys = set(map(key, columns))
        counts = {
            row: len(keys & set(map(key, self.rows[row].values()))) for row in list(self.rows)[:_HEADER_DEPTH]
        }
        return max(counts.items(), key=lambda pair: pair[1], default=(0, 0))

    def table(self, layout: Layout, other_names: Mapping[str, str]) -> pd.DataFrame:
        """Return the sheet's table, or raise an error that names the cell at fault.

        ``other_names`` holds the optional columns that may have been added by hand, by their keys.
        """
        top, named = self.header(layout.dtypes)
        if not named:
            raise MetaoptError(
                f"{self.place} has no header. Name its columns in one row: {listing(layout.dtypes)}."
            )
        names = self._names(top, layout, other_names)
        body = {row: cells for row, cells in self.rows.items() if row > top}
        if body and _is_row_of_units(body[min(body)], names):
            del body[min(body)]
        if layout.labels:
            at = self._index_column(top, names, body, layout)
        else:
            at = next((column for column, name in names.items() if key(name) == "index"), 0)
        names.pop(at, None)
        body = {row: cells for row, cells in body.items() if not _is_note(cells, names, at)}
        self._refuse_lost_cells(top, at, names, body, layout)
        index = [self._label(row, at, layout) for row in body] if layout.labels else range(len(body))
        order = {name: place for place, name in enumerate(layout.dtypes)}
        table = pd.DataFrame(
            {
                name: self._column(body, column, name, layout.dtypes.get(name, ""))
                for column, name in sorted(names.items(), key=lambda pair: order.get(pair[1], len(order)))
            }
        ).set_axis(index)
        if layout.labels == "text" and table.index.has_duplicates:
            row = list(body)[table.index.duplicated().argmax()]
            self.refuse(row, at, f"{body[row][at]!r} names a second row. Rename or drop one.")
        return table

    def _names(self, top: int, layout: Layout, other_names: Mapping[str, str]) -> dict[int, Any]:
        """Return the column name that each header cell stands for, by column number."""
        known = {**other_names, **{key(name): name for name in layout.dtypes}}
        names: dict[int, Any] = {}
        for column, text in self.rows[top].items():
            name = text if text in layout.dtypes else known.get(key(text), text)
            if name in names.values():
                self.refuse(top, column, f"{text!r} is a second header for {name}. Rename or drop one.")
            names[column] = name
        return names

    def _index_column(self, top: int, names: dict[int, Any], body: dict[int, Row], layout: Layout) -> int:
        """Return the number of the index column.

        pandapower writes it first and without a header, but it may have been moved or named since.
        """
        first = min(column for column, name in names.items() if name in layout.dtypes)
        rows = [cells for cells in body.values() if cells.keys() & names.keys()]
        if not rows:
            return first - 1
        fits = (lambda cell: cell is not None) if layout.labels == "text" else _is_whole
        spare = sorted({at for cells in rows for at in cells if names.get(at) not in layout.dtypes})
        full = [at for at in spare if 2 * sum(fits(cells.get(at)) for cells in rows) >= len(rows)]
        unnamed = [at for at in full if key(names.get(at, "")) in ("", "index")]
        # A column in the usual place is the index even if its cells are spoilt, so that they get named.
        usual = [at for at in spare if at == first - 1 and at not in names]
        found = [at for at in unnamed if at < first] or [at for at in full if at < first] or usual or unnamed
        if not found:
            self.refuse(top, first, 'the table has no index. Add a column "index" with each row\'s own.')
        if len(found) > 1:
            self.refuse(top, found[1], "this column and another could be the index. Keep only one of them.")
        return found[0]

    def _refuse_lost_cells(
        self, top: int, at: int, names: dict[int, Any], body: dict[int, Row], layout: Layout
    ) -> None:
        """Refuse data that would otherwise be silently dropped or replaced by a default."""
        for row, cells in self.rows.items():
            if row < top and _is_whole(cells.get(at)) and len(cells.keys() & names.keys()) > 1:
                self.refuse(row, at, "a row of data stands above the header. Move it below.")
        if not (missing := {key(name): name for name in layout.saved if name not in names.values()}):
            return
        for column, name in names.items():
            if name not in layout.dtypes and (close := difflib.get_close_matches(key(name), missing, 1, 0.7)):
                meant = missing[close[0]]
                self.refuse(top, column, f"{name!r} is unknown, and {meant} is missing. Rename or drop it.")
        if unnamed := {column for cells in body.values() for column in cells} - {at, *names}:
            fault = f"this column has no header, and {listing(missing.values())} is missing. Name or drop it."
            self.refuse(top, min(unnamed), fault)

    def _label(self, row: int, at: int, layout: Layout) -> Any:
        """Return a row's index value, and refuse one that is missing or of the wrong kind."""
        cell = self.rows[row].get(at)
        if cell is None:
            self.refuse(row, at, "the row has no index. Give it one, or drop it if it holds units or totals.")
        if layout.labels == "text":
            return cell
        if not _is_whole(cell):
            self.refuse(row, at, f"the index must be a whole number, not {cell!r}. Correct or drop the row.")
        return int(_number(cell))

    def _column(self, body: dict[int, Row], column: int, name: Any, dtype: str) -> pd.Series:
        """Return a column's cells in its dtype, and refuse a cell that does not fit."""
        cells = [cells.get(column) for cells in body.values()]
        is_flag, is_number = dtype.startswith("bool"), dtype.lower().startswith(("float", "int", "uint"))
        for place, (row, cell) in enumerate(zip(body, cells, strict=True)):
            if isinstance(cell, Unreadable) and (is_flag or is_number or not dtype):
                self.refuse(row, column, cell.fault)
            elif isinstance(cell, Unreadable) or (dtype != "object" and _text(cell) in _EMPTY_WORDS):
                cells[place] = None
            elif cell is not None and is_flag:
                cells[place] = bool(cell) if cell in (0, 1) else _TRUTH.get(_text(cell))
                if cells[place] is None:
                    self.refuse(row, column, f"{name} holds {cell!r}. Make it TRUE or FALSE.")
            elif cell is not None and is_number:
                cells[place] = _number(cell)
                if cells[place] is None:
                    self.refuse(row, column, f"{name} holds {cell!r}. Make it a number.")
                if _MAYBE_THOUSANDS.fullmatch(_text(cell)):
                    fault = f"{name} holds the text {cell!r}, whose point may mark thousands"
                    self.refuse(row, column, f"{fault}. Store it as a number.")
        return _typed(cells, dtype, is_flag or is_number)


def _is_note(cells: Row, names: Collection[int], index: int) -> bool:
    """Say whether a row holds no more than a remark beside or below the table."""
    return not any(column in names for column in cells) and not _is_whole(cells.get(index))


def _is_row_of_units(cells: Row, names: Mapping[int, Any]) -> bool:
    """Say whether each cell of a row is a dash, or the unit with which its column's name ends."""
    for column, cell in cells.items():
        unit = _text(cell).strip("[]() ").translate(_UNIT_SIGNS)
        if unit != "-" and not (unit and str(names.get(column)).endswith(f"_{unit}")):
            return False
    return True


def _text(cell: Any) -> str:
    return unicodedata.normalize("NFKC", cell).lower().replace("−", "-") if isinstance(cell, str) else ""


def _number(cell: Any) -> Any:
    if isinstance(cell, int | float):
        return cell
    return float(_text(cell)) if _NUMBER.fullmatch(_text(cell)) else None


def _is_whole(cell: Any) -> bool:
    value = _number(cell)
    return value is not None and not isinstance(cell, bool) and abs(value) < 2**63 and value == int(value)


def _typed(cells: list[Any], dtype: str, is_numeric: bool) -> pd.Series:
    """Return the cells in their dtype, unless that would change a value, as bool makes an empty cell True."""
    if not dtype:
        numbers = [np.nan if cell is None else _number(cell) for cell in cells]
        return pd.Series([np.nan if cell is None else cell for cell in cells] if None in numbers else numbers)
    plain = pd.Series(cells, dtype=float if is_numeric else object)
    try:
        typed = plain.astype(dtype)
    except (TypeError, ValueError):
        return plain
    if not is_numeric or dtype.lower().startswith("float"):
        return typed
    is_same = np.array_equal(typed.to_numpy(dtype=float, na_value=np.nan), plain, equal_nan=True)
    return typed if is_same else pd.Series(cells, dtype=object if dtype == "bool" else float)

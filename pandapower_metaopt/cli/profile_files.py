"""Reads a folder of profiles: one ``<table>.<column>.csv`` each, as spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from ..arrays import Array
from ..elements.names import by_name, rows_by_name
from ..engine.cases import Key
from ..errors import MetaoptError, listing, warn
from ..problem.scenarios.profile_tables import PROFILE_COLUMNS
from ..tables import Net
from .csv_text import read_text
from .local_numbers import LOOKS_NUMERIC, read_numbers
from .local_times import LOOKS_LIKE_TIME, read_steps

Row = tuple[int, list[str]]  # its line, and its cells
_DELIMITERS = ";\t|,"
_STEP_HEADER = re.compile(
    r"|index|step|period|hour|no\.?|nr\.?|#|t|unnamed: \d+|.*(date|time|datum|zeit).*", re.I
)
_TOTAL = re.compile(r"(grand )?total.*|sum|summe|gesamt.*|mean|average", re.I)
_UNIT = re.compile(r"[\[(]?(-|%|[km](w|var)|p\.?u\.?|units?)?[\])]?", re.I)
_HEAD = 40  # lines, in which the header must be


def read_folder(folder: Path, net: Net) -> dict[Key, pd.DataFrame]:
    try:
        paths = sorted(each for each in folder.iterdir() if not each.name.startswith((".", "~$")))
    except OSError as error:
        raise MetaoptError(
            f"--profiles must name a folder, but {folder} cannot be read ({error.strerror})."
        ) from error
    profiles = {}
    for path in paths:
        table, _, column = path.stem.lower().partition(".")
        is_profile = column in PROFILE_COLUMNS.get(table, ())
        if path.suffix.lower() != ".csv":
            if is_profile and not any(
                each.stem == path.stem and each.suffix.lower() == ".csv" for each in paths
            ):
                warn(f"{path} is not read. Save it as CSV.")
        elif not is_profile or (table, column) in profiles:
            known = ", ".join(f"{t}.{c}.csv" for t, columns in PROFILE_COLUMNS.items() for c in columns)
            raise MetaoptError(
                f"{path} is no profile, or a second one. Move it away, or name it one of: {known}."
            )
        else:
            profiles[table, column] = _read_file(path, net, table)
    if not profiles:
        raise MetaoptError(f"{folder} holds no profile. Put in files such as load.p_mw.csv.")
    return profiles


def _read_file(path: Path, net: Net, table: str) -> pd.DataFrame:
    delimiter, rows = _rows(path)
    known = {*rows_by_name(net, table), *map(str, net[table].index)}
    top = _header_at(path, rows)
    header, body = rows[top][1], [row for row in rows[top + 1 :] if not _is_aside(row[1])]
    if top and all(map(_UNIT.fullmatch, header[1:] or header)) and known.isdisjoint(header):
        if kilo := next((each for each in header if re.search("k(w|va)", each, re.I)), None):
            raise MetaoptError(f"{path} is in {kilo}. Convert it to MW or Mvar, which pandapower uses.")
        header = rows[top - 1][1]
    if not body:
        raise MetaoptError(f"{path} holds no steps. Give one row of numbers for each.")
    header = [re.sub(r"^(\d+)[.,]0$", r"\1", each) if each not in known else each for each in header]
    width = max(len(header), *(len(cells) for _, cells in body))
    header, lines = header + [""] * (width - len(header)), [line for line, _ in body]
    cells = np.array([each + [""] * (width - len(each)) for _, each in body], dtype=object)
    is_used = (cells != "").any(axis=0) | (np.array(header) != "")
    header, cells = np.array(header, dtype=object)[is_used].tolist(), cells[:, is_used]
    labels, own = _kinds_of_columns(path, header, cells, known)
    if not own or any(not header[at] for at in own):
        fault = "a column without a header" if own else f"no column for a {table}"
        raise MetaoptError(
            f"{path} has {fault}. Give each the name or index of its {table}; "
            "with decimal commas, put semicolons between the columns."
        )
    columns = _elements(path, net, table, [header[at] for at in own])
    values = read_numbers(path, cells[:, own], lines, delimiter)
    return pd.DataFrame(
        values, read_steps(path, [header[at] for at in labels], cells[:, labels], lines), columns
    )


def _kinds_of_columns(
    path: Path, header: list[str], cells: Array, known: set[str]
) -> tuple[list[int], list[int]]:
    """Those that say which step a row is, and those of elements. Totals and remarks are neither."""
    labels, own = [], []
    for at, name in enumerate(header):
        if name in known:
            own.append(at)
        elif LOOKS_LIKE_TIME.match(cells[0, at]) or (at == 0 and _STEP_HEADER.fullmatch(name)):
            labels.append(at)
        elif at and not any(map(LOOKS_NUMERIC.fullmatch, cells[:, at])):
            warn(f"{path} has a column {name!r} without numbers, which is not read.")
        elif not _TOTAL.fullmatch(name):
            own.append(at)
    return labels, own


def _rows(path: Path) -> tuple[str, list[Row]]:
    """Those that are not empty, without their empty cells at the end."""
    text = read_text(path)
    last = [re.sub(r'"[^"]*"', "", line) for line in text.splitlines()[:_HEAD] if re.search(r"\d", line)]
    counts = Counter(next((mark for mark in _DELIMITERS if mark in line), "") for line in last)
    delimiter = next((mark for mark, _ in counts.most_common() if mark), ";")
    if delimiter == "," and all(re.fullmatch(r"[-+]?\d+(,\d+)?\s*", line) for line in last[1:]):
        delimiter = "," if "," in text.strip().splitlines()[0] else ";"  # one column, with decimal commas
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
    return delimiter, rows


def _header_at(path: Path, rows: list[Row]) -> int:
    """The first row that is as wide as most, and has one with a number beneath it. Titles are narrower."""
    widths = Counter(len(cells) for _, cells in rows[:_HEAD])
    usual = max(widths, key=lambda width: (widths[width], width), default=0)
    for at, (line, cells) in enumerate(rows[:_HEAD][:-1]):
        below = rows[at + 1][1]
        if (len(cells) >= usual or len(cells) > 1) and any(map(LOOKS_NUMERIC.fullmatch, below)):
            if LOOKS_LIKE_TIME.match(cells[0]):
                raise MetaoptError(f"{path} has no header above line {line}. Add one with names or indices.")
            return at
    raise MetaoptError(f"{path} holds no table. It needs a header, and one row of numbers for each step.")


def _is_aside(cells: list[str]) -> bool:
    """A total, or a remark beneath the table."""
    is_remark = len(cells) == 1 and " " in cells[0] and not LOOKS_LIKE_TIME.match(cells[0])
    return bool(_TOTAL.fullmatch(cells[0])) or (is_remark and not LOOKS_NUMERIC.fullmatch(cells[0]))


def _elements(path: Path, net: Net, table: str, headers: list[str]) -> list[int]:
    """Whole numbers are indices, unless only as names they all fit. ``index:`` or ``name:`` settles it."""
    names, rows = rows_by_name(net, table), set(net[table].index)
    numbers = [each for each in headers if each.isdecimal()]
    are_indices, are_names = (
        all(int(each) in rows for each in numbers),
        all(each in names for each in numbers),
    )
    if are_indices and are_names and (odd := [each for each in numbers if names[each] != [int(each)]]):
        raise MetaoptError(
            f"{path} has a column {odd[0]}, which is the index of one {table} and the name of another. "
            f"Write index:{odd[0]} or name:{odd[0]}, and the other headers alike."
        )
    elements = []
    for header in headers:
        if header not in names and (index := re.fullmatch(r"index: *(\d+)", header)):
            elements.append(int(index[1]))
        elif header.isdecimal() and (are_indices or not are_names):
            elements.append(int(header))
        else:
            name = header if header in names else header.removeprefix("name:")
            elements.append(by_name(net, [table], name, str(path))[1])
    if unknown := [each for each in elements if each not in rows]:
        raise MetaoptError(
            f"{path} has a column {listing(unknown)}, which is no index of net.{table}. Correct it."
        )
    return elements

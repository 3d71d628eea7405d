"""Reads a folder of profiles: one ``<table>.<column>.csv`` each, as spreadsheets save them."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from .._utils.arrays import Array
from .._utils.errors import MetaoptError, listing, warn
from .._utils.tables import Net
from ..elements.names import by_name, rows_by_name
from ..engine.cases import Key
from ..problem.scenarios.profile_tables import PROFILE_COLUMNS
from .csv_table import LOAD_CASE, TOTAL, read_table
from .local_numbers import LOOKS_NUMERIC, read_numbers
from .local_times import LOOKS_LIKE_TIME, read_steps

_STEP_HEADER = re.compile(
    r"|index|step|period|hour|no\.?|nr\.?|#|t|unnamed: \d+|.*(date|time|datum|zeit).*", re.I
)
_UNIT = r"%|[kmg]?(?:w|wh|va|var)|kv|p\.?u\.?"
# By the last word of a column's name.
_UNITS = {"mw": "MW", "mvar": "Mvar", "scaling": "pu", "pu": "pu", "percent": "%"}


def read_folder(
    folder: Path, net: Net, allowed: Mapping[str, Sequence[str]] = PROFILE_COLUMNS
) -> dict[Key, pd.DataFrame]:
    """Return the folder's profiles by table and column, each as steps × elements."""
    try:
        paths = sorted(each for each in folder.iterdir() if not each.name.startswith((".", "~$")))
    except OSError as error:
        raise MetaoptError(
            f"--profiles must name a folder, but {folder} cannot be read ({error.strerror})."
        ) from error
    profiles = {}
    for path in paths:
        table, _, column = path.stem.lower().partition(".")
        is_profile = column in allowed.get(table, ())
        if path.suffix.lower() != ".csv":
            if is_profile and not any(
                each.stem == path.stem and each.suffix.lower() == ".csv" for each in paths
            ):
                warn(f"{path} is not read. Save it as CSV.")
        elif not is_profile or (table, column) in profiles:
            known = ", ".join(f"{t}.{c}.csv" for t, columns in allowed.items() for c in columns)
            raise MetaoptError(
                f"{path} is no profile, or a second one. Move it away, or name it one of: {known}."
            )
        else:
            profiles[table, column] = _read_file(path, net, table, column)
    if not profiles:
        raise MetaoptError(f"{folder} holds no profile. Put in files such as load.p_mw.csv.")
    return profiles


def _read_file(path: Path, net: Net, table: str, column: str) -> pd.DataFrame:
    header, cells, lines, delimiter, captions = read_table(path)
    known = {*rows_by_name(net, table), *map(str, net[table].index)}
    if table != "poly_cost":  # a price is in any currency
        _check_unit(path, column, captions)
        header = [_without_unit(path, column, each, known) for each in header]
    header = [each if each in known else re.sub(r"^(\d+)[.,]0$", r"\1", each) for each in header]
    header = _spelt_as_in_net(header, cells, known)
    step_columns, element_columns = _kinds_of_columns(path, header, cells, known)
    if not element_columns or not all(header[at] for at in element_columns):
        fault = "a column without a header" if element_columns else f"no column for a {table}"
        raise MetaoptError(
            f"{path} has {fault}. Give each the name or index of its {table}; "
            "with decimal commas, put semicolons between the columns."
        )
    elements = _elements(path, net, table, [header[at] for at in element_columns])
    values = read_numbers(path, cells[:, element_columns], lines, delimiter)
    if step_columns == [0] and LOAD_CASE.fullmatch(header[0]):
        return pd.DataFrame(values, pd.Index(cells[:, 0]), elements)
    steps = read_steps(path, [header[at] for at in step_columns], cells[:, step_columns], lines)
    return pd.DataFrame(values, steps, elements)


def _check_unit(path: Path, column: str, captions: list[str]) -> None:
    """Refuse a file whose captions state another unit than the column's.

    A unit is recognised at the start of a cell, in brackets, or after "in".
    """
    expected = _UNITS[column.rpartition("_")[2]]
    for caption in captions:
        for unit in re.findall(rf"(?:^|\bin |[\[(])({_UNIT})(?:$|[\]) ,])", caption, re.I):
            if unit.lower().replace(".", "") != expected.lower():
                raise MetaoptError(f"{path} is in {unit}, but {column} is in {expected}. Convert it.")


def _without_unit(path: Path, column: str, name: str, known: set[str]) -> str:
    """Return a header such as ``Mill [MW]`` without its unit, and refuse another unit than the column's."""
    parts = re.fullmatch(rf"(.+?) *([\[(](?:{_UNIT})[\])])", name, re.I)
    if not parts or name.casefold() in map(str.casefold, known):
        return name
    _check_unit(path, column, [parts[2]])
    return parts[1]


def _spelt_as_in_net(header: list[str], cells: Array, known: set[str]) -> list[str]:
    """Return the header, with the net's own name for each that differs from just one in case or spacing."""

    def plain(name: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())

    spellings = defaultdict(list)
    for name in known:
        spellings[plain(name)].append(name)
    return [
        found[0] if len(found := spellings[plain(name)]) == 1 and not _is_step(at, name, cells) else name
        for at, name in enumerate(header)
    ]


def _is_step(at: int, name: str, cells: Array) -> bool:
    """Say whether a column labels the steps, by its first cell or by its header."""
    has_header = at == 0 and (_STEP_HEADER.fullmatch(name) or LOAD_CASE.fullmatch(name))
    return bool(has_header or LOOKS_LIKE_TIME.match(cells[0, at]))


def _kinds_of_columns(
    path: Path, header: list[str], cells: Array, known: set[str]
) -> tuple[list[int], list[int]]:
    """Return the positions of the step columns and of the element columns, skipping totals and remarks."""
    step_columns, element_columns = [], []
    for at, name in enumerate(header):
        if name in known:
            element_columns.append(at)
        elif _is_step(at, name, cells):
            step_columns.append(at)
        elif at and not any(map(LOOKS_NUMERIC.fullmatch, cells[:, at])):
            warn(f"{path} has a column {name!r} without numbers, which is not read.")
        elif not TOTAL.fullmatch(name):
            element_columns.append(at)
    return step_columns, element_columns


def _elements(path: Path, net: Net, table: str, headers: list[str]) -> list[int]:
    """Return the index of the element that each header names.

    Whole numbers are read as indices, unless they all fit only as names. The prefix ``index:`` or ``name:``
    settles a doubt.
    """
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

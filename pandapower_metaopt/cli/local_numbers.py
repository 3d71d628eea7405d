"""Reads numbers with a decimal point or a decimal comma, and refuses those that could be either."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from .._utils.arrays import Array
from .._utils.errors import MetaoptError

LOOKS_NUMERIC = re.compile(r"[-+−]?[\d.,'\u2019\s]*\d[.,]?([eE][-+]?\d+)?")
_SPACES = re.compile(r"(?<=\d)[ \xa0\u202f'\u2019](?=\d{3}\b)")  # between thousands
_USUAL_MARK = {",": ".", ";": ","}  # by delimiter; spreadsheets turn to semicolons because of decimal commas


def read_numbers(path: Path, cells: Array, lines: list[int], delimiter: str) -> Array:
    """Convert text cells to floats, with one decimal mark for the whole file.

    Any cell that can be read in only one way decides which mark that is.
    """
    text = "\n".join(cells.ravel().tolist())

    def refuse(at: int, fault: str) -> NoReturn:
        raise MetaoptError(f"{path} has {cells.flat[at]!r} in line {lines[at // cells.shape[1]]}, {fault}")

    def first(pattern: str) -> int | None:
        found = re.search(pattern, text, re.M)
        return text.count("\n", 0, found.start()) if found else None

    if text.count("\n") >= cells.size:
        refuse(
            next(at for at, cell in enumerate(cells.flat) if "\n" in cell), "which is no number. Correct it."
        )
    if re.search("[^-+.,\\deE\n]", text):
        text = _SPACES.sub("", text.replace("−", "-"))
    comma, point = (first(_surely_decimal(*marks)) if marks[0] in text else None for marks in (",.", ".,"))
    if comma is not None and point is not None:
        refuse(max(comma, point), "but the other decimal mark in an earlier cell. Use one throughout.")
    mark = "," if comma is not None else "." if point is not None else _USUAL_MARK.get(delimiter, "")
    if comma is None and point is None and (at := first(f"[{',.'.replace(mark, '')}]")) is not None:
        refuse(
            at, "in which the mark may be a decimal one or part thousands. Save the file with more decimals."
        )
    mark, other = (",", ".") if mark == "," else (".", ",")
    if other in text:
        grouped = rf"^[-+]?[1-9]\d{{0,2}}([{other}]\d{{3}})+(?=[{mark}]|$)"
        text = re.sub(grouped, lambda found: found[0].replace(other, ""), text, flags=re.M)
    plain = text.replace(other, "?").replace(mark, ".").split("\n")
    values = pd.to_numeric(np.array(plain, dtype=object), errors="coerce").astype(float)
    if not np.isfinite(values).all():
        refuse(int(np.isfinite(values).argmin()), "which is no number. Fill it in.")
    return values.reshape(cells.shape)


def _surely_decimal(mark: str, other: str) -> str:
    """Return the pattern of the numbers in which ``mark`` cannot be a separator of thousands."""
    forms = [
        rf"(0?|\d{{4,}}|\d+([{other}]\d{{3}})+)[{mark}]\d+",
        rf"\d+[{mark}](\d\d?|\d{{4,}}|\d+(?=[eE]))",
    ]
    return rf"^[-+]?({'|'.join(forms)})([eE].*)?$"

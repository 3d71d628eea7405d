"""Works on matrices of expressions, which have a row for each element and a column for each case.

Arrays of numbers are the other way round, cases × elements, as in the engine. CasADi stores by columns and
NumPy by rows, so both then list their entries in the same order. A single column serves all cases.
"""

from __future__ import annotations

from typing import Any

import casadi
import numpy as np
from scipy.sparse import csc_matrix

from ..._utils.arrays import Array
from ...problem.objectives.symbols import Expression


def constant(values: Array) -> Expression:
    """Return numbers, by element or as cases × elements, as expressions."""
    by_case = np.atleast_2d(values)
    return casadi.MX(casadi.DM(by_case.ravel().astype(float).tolist()).reshape(by_case.shape[::-1]))


def widened(values: Any, cases: int) -> Expression:
    """Return a matrix with a column for each case, even if one serves them all."""
    values = casadi.MX(values)
    return values if values.size2() == cases else casadi.repmat(values, 1, cases)


def taken(values: Any, places: Array) -> Expression:
    """Return some rows."""
    values = casadi.MX(values)
    return values[np.asarray(places).tolist(), :] if len(places) else casadi.MX(0, values.size2())


def picked(values: Expression, is_wanted: Array) -> Expression:
    """Return, as one column, the entries that a mask of cases × elements marks."""
    every = casadi.vec(widened(values, len(is_wanted)))
    return every if is_wanted.all() else taken(every, np.flatnonzero(is_wanted))


def scattered(values: Expression, places: Array, size: int) -> Expression:
    """Return a matrix with so many rows, and each of the given rows added at its place."""
    values = casadi.MX(values)
    if not len(places):
        return casadi.MX.zeros(size, values.size2())
    matrix = csc_matrix((np.ones(len(places)), (places, np.arange(len(places)))), (size, len(places)))
    return casadi.densify(casadi.mtimes(casadi.DM(matrix), values))


def replaced(given: Any, places: Array, values: Any, where: Array | None = None) -> Expression:
    """Return a copy with other rows at some places. A mask of cases × places may say ``where``."""
    if not len(places):
        return casadi.MX(given)
    cases = max(casadi.MX(given).size2(), casadi.MX(values).size2(), 0 if where is None else len(where))
    matrix = casadi.MX(casadi.vec(widened(given, cases)))
    entries = np.arange(cases)[:, None] * (matrix.numel() // cases) + np.asarray(places)
    where = np.broadcast_to(True if where is None else where, entries.shape)
    if where.any():
        matrix[entries[where].tolist()] = picked(values, where)
    return matrix.reshape((matrix.numel() // cases, cases))

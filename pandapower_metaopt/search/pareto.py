"""Compares rows of several objectives, all of which are minimised.

One row *beats* another if it is no worse in any objective and better in one. The rows that no other beats are
the Pareto front.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.spatial.distance import cdist

from .._utils.arrays import Array

_BLOCK = 256  # rows that are compared with each other at once; the work grows with its square
_SAME_GAP = 0.05  # of a gap's width: a search that moved its middle by less has found it empty


def no_worse(first: Array, second: Array) -> Array:
    """Say, as rows of ``first`` × rows of ``second``, whether the first is no worse in every objective."""
    result = first[:, None, 0] <= second[:, 0]
    for column in range(1, first.shape[1]):
        result &= first[:, None, column] <= second[:, column]
    return result


def least_beaten(values: Array, depth: int, preference: Array) -> tuple[Array, Array]:
    """Return the rows that fewer than ``depth`` others beat, and how many beat each, the fewest first.

    Among equal rows, one of a lower ``preference`` counts as beating the others.
    """
    order = np.lexsort((preference, *values.T[::-1]))  # so that only an earlier row can beat a later one
    kept, counts = order[:0], order[:0]
    for first in range(0, len(order), _BLOCK):
        rows = order[first : first + _BLOCK]
        count = no_worse(values[kept, 1:], values[rows, 1:]).sum(axis=0)
        rows, count = rows[count < depth], count[count < depth]
        count += np.triu(no_worse(values[rows, 1:], values[rows, 1:]), 1).sum(axis=0)
        kept, counts = np.append(kept, rows[count < depth]), np.append(counts, count[count < depth])
    by_count = np.argsort(counts, kind="stable")
    return kept[by_count], counts[by_count]


def distinct_front(values: Array, tolerance: Array, preference: Array) -> Array:
    """Return the rows of the front, by rising first objective, if differences within a tolerance are ties.

    Of any two rows, each is then better in some objective by more than the tolerance. Of rows that tie in all
    objectives, the one of the lowest ``preference`` stays.
    """
    kept = np.zeros(0, dtype=np.int64)
    for row in np.argsort(preference, kind="stable"):
        if not (values[kept] <= values[row] + tolerance).all(axis=1).any():
            kept = np.append(kept[~(values[row] <= values[kept] + tolerance).all(axis=1)], row)
    return kept[np.lexsort(values[kept].T[::-1])]


def ranges(values: Array) -> Array:
    """Return how far each objective spreads, or its size where it does not, to serve as its unit."""
    spread, size = np.ptp(values, axis=0), np.abs(values).max(axis=0)
    return np.where(spread > 1e-9 * size, spread, np.where(size > 0, size, 1.0))


def ends(values: Array) -> list[int]:
    """Return the best row in each objective."""
    return values.argmin(axis=0).tolist()


def compromise(values: Array) -> int:
    """Return the row whose least satisfied objective is most satisfied: the fuzzy max-min rule.

    An objective's membership falls in a straight line from 1 at its best row to 0 at its worst. The sum of
    the memberships breaks a tie.
    """
    membership = 1 - (values - values.min(axis=0)) / ranges(values)
    return int(np.lexsort((-membership.sum(axis=1).round(9), -membership.min(axis=1).round(9)))[0])


def evenly_spread(values: Array, count: int, first: Iterable[int] = (), least_gap: float = 0.0) -> Array:
    """Return about ``count`` rows: the ends, the ``first``, and then always the row furthest from those.

    It stops early if that row is within ``least_gap``, as a share of the objectives' ranges.
    """
    scaled = values / ranges(values)
    chosen = list(dict.fromkeys([*ends(values), *first]))
    distance = cdist(scaled, scaled[chosen]).min(axis=1)
    while len(chosen) < count and distance.max() > least_gap:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
    return np.sort(chosen)


def widest_gap(scaled: Array, tried: Array) -> tuple[int, int] | None:
    """Return the two rows furthest apart that have no row between them, nor a ``tried`` middle."""
    first, second = np.triu_indices(len(scaled), 1)
    width = np.linalg.norm(scaled[first] - scaled[second], axis=1)
    middle = (scaled[first] + scaled[second]) / 2
    for points, least in ((scaled, 0.5 - 1e-9), (tried, _SAME_GAP)):
        width *= cdist(middle, points).min(axis=1, initial=np.inf) >= least * width
    if not width.any():
        return None
    return int(first[width.argmax()]), int(second[width.argmax()])

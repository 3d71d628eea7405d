"""Remembers the scores of discrete settings, so that none is solved twice."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._utils.arrays import Array
from .scores import Scores

_MOST_BYTES = 100_000_000  # small beside a laptop's memory; when it is full, all is forgotten
_BYTES_PER_ENTRY = 150  # an estimate of what Python's dict, key and value take beside the setting itself


class Memory:
    """Keeps the objective and violation of the settings that have been scored."""

    def __init__(self, dimension: int) -> None:
        self._known: dict[bytes, complex] = {}  # objective and violation as one number, which unpacks fast
        self._most = _MOST_BYTES // (_BYTES_PER_ENTRY + 8 * dimension)

    def recall(self, settings: Array, solve: Callable[[Array], Scores]) -> tuple[Array, Array]:
        """Return the objective and violation of each row, and solve only those that are new."""
        if len(self._known) > self._most:
            self._known.clear()
        known = self._known
        keys = row_keys(settings)
        if fresh := {key: row for row, key in enumerate(keys) if key not in known}:
            scores = solve(settings[list(fresh.values())])
            pairs = np.column_stack([scores.objective, scores.violation])
            known.update(zip(fresh, pairs.view(complex).ravel().tolist(), strict=True))
        pairs = np.array([known[key] for key in keys])
        return pairs.real.copy(), pairs.imag.copy()


def row_keys(rows: Array) -> list[bytes]:
    """Return the bytes of each row, which can serve as keys of a dict."""
    if not rows.size:
        return [b""] * len(rows)
    return np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist()

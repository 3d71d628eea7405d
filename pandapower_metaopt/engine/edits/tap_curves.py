"""Gives transformers' admittances as functions of their tap positions.

They are sampled from pandapower's own model, so no kind of tap changer is modelled twice.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array, indices
from ..._utils.compilation import kernel
from ..._utils.tables import flags
from ..kernels.lanes import load, spread, store
from ..snapshot import Snapshot, admittances_with_taps

_SAMPLES = 10  # Chebyshev points; enough for 1e-10 over ±20 % or ±30°


class Polynomials(NamedTuple):
    """Holds each branch's four admittances as polynomials in ``(position − middle) / reach``."""

    coefficients: Array  # branches × powers × 4, the highest power first
    middle: Array
    reach: Array


class TapCurves:
    """Holds the admittances of some transformers over the ranges of their taps.

    ``taps`` has one row a transformer, with its ``table``, ``row``, ``column``, ``low`` and ``high``.
    ``branches`` are their windings in the snapshot, and ``owner`` is the transformer of each. A transformer
    with a tap table is sampled at each step; any other is fitted by a polynomial.
    """

    def __init__(self, snapshot: Snapshot, taps: pd.DataFrame) -> None:
        windings = [
            (at, branch)
            for at, (table, row) in enumerate(zip(taps.table, taps.row, strict=True))
            for branch in snapshot.branches[table][snapshot.net[table].index.get_loc(row)]
        ]
        self.owner, self.branches = map(indices, indices(windings).reshape(-1, 2).T)
        low, high = taps.low.to_numpy(dtype=float), taps.high.to_numpy(dtype=float)
        high = np.where(high > low, high, low + 1e-3)  # a fit needs a range
        has_table = {
            table: pd.Series(
                flags(snapshot.net[table], "tap_dependency_table", False), snapshot.net[table].index
            )
            for table in set(taps.table)
        }
        is_tabled = np.array([has_table[table][row] for table, row in zip(taps.table, taps.row, strict=True)])
        is_tabled &= taps.column.to_numpy() == "tap_pos"
        count = int(max([_SAMPLES, *(high - low + 1)[is_tabled]]))
        nodes = np.cos(np.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
        smooth = (high + low) / 2 + np.outer(np.resize(nodes, count), high - low) / 2
        positions = np.where(is_tabled, np.minimum(low + np.arange(count)[:, None], high), smooth)
        samples = admittances_with_taps(snapshot, taps, positions)[:, self.branches]
        # A tabled transformer keeps its samples; the others get the coefficients of their polynomials.
        fitted = np.tensordot(np.linalg.inv(np.vander(nodes)), samples[:_SAMPLES], axes=1)
        samples[:_SAMPLES] = np.where(is_tabled[self.owner, None], samples[:_SAMPLES], fitted)
        self._curves = np.ascontiguousarray(samples.swapaxes(0, 1))
        self._shape = np.array([low, high, is_tabled]).T[self.owner].copy()

    def polynomials(self) -> Polynomials:
        """Return the fitted polynomials. They mean nothing for a transformer with a tap table."""
        low, high, _ = self._shape.T
        return Polynomials(self._curves[:, :_SAMPLES], (low + high) / 2, (high - low) / 2)

    def admittances(self, positions: Array) -> Array:
        """Return the admittances as candidates × ``branches`` × 4, from positions as candidates ×
        transformers.
        """
        out = np.empty((len(positions), len(self.branches), 4), dtype=complex)
        _evaluate(self._curves.view(float), self._shape, positions.take(self.owner, axis=1), out.view(float))
        return out


@kernel
def _evaluate(curves: Array, shape: Array, positions: Array, out: Array) -> None:
    """Look up or evaluate each branch's curve. Its four complex admittances fill the eight lanes."""
    for row in range(len(positions)):
        for branch in range(len(curves)):
            low, high, is_tabled = shape[branch, 0], shape[branch, 1], shape[branch, 2]
            if is_tabled:
                value = load(curves[branch], int(positions[row, branch] - low + 0.5))
            else:
                x, value = (2 * positions[row, branch] - low - high) / (high - low), spread(0.0)
                for power in range(_SAMPLES):
                    value = value * x + load(curves[branch], power)
            store(out[row], branch, value)

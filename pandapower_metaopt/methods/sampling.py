"""Picks the rows that pandapower solves again, where it would take too long to confirm them all."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np


def rows_to_confirm(count: int, critical: Iterable[int], sampled: int) -> list[int]:
    """Return the sorted positions, among ``count`` rows, of the critical rows and of an even sample.

    The sample is the middle row of each of ``sampled`` equal spans, so it does not depend on a seed.
    """
    if not count:
        return []
    middles = np.linspace(0, count - 1, 2 * sampled + 1).astype(int)[1::2]
    return sorted({*critical, *middles.tolist()})

"""Checks that the kernels' solutions equal pandapower's, within what its own tolerance allows."""

from __future__ import annotations

import numpy as np

from .base import Solution
from .state import MACHINE_TABLES, RATED_TABLES

# Each quantity's absolute and relative tolerance. pandapower's own is about a tenth of these.
_AGREEMENT = {
    "vm_pu": (1e-6, 0.0),
    "loss_mw": (1e-6, 1e-5),
    **{f"{table}_loading_percent": (1e-2, 1e-4) for table in RATED_TABLES},
    **{f"{table}_{column}": (1e-3, 1e-5) for table in MACHINE_TABLES for column in ("p_mw", "q_mvar")},
}


def first_disagreement(solved: Solution, expected: Solution) -> str | None:
    """Return the first quantity in which two solutions of the same candidates differ, or None."""
    for quantity, (absolute, relative) in _AGREEMENT.items():
        ours, theirs = np.asarray(solved.read(quantity)), np.asarray(expected.read(quantity))
        if not np.allclose(ours, theirs, rtol=relative, atol=absolute, equal_nan=True):
            return quantity
    return None

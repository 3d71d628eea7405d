"""Defines the array type, and the form of index arrays that the compiled kernels expect."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def indices(values: Any) -> Array:
    """Return a new int64 array. Another dtype or a read-only view would make numba compile again."""
    return np.array(values, dtype=np.int64, order="C")

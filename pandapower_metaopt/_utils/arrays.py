"""The arrays that kernels and everything around them pass on."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def indices(values: Any) -> Array:
    """A fresh int64 array. Any other type, or a read-only view, would compile a kernel again."""
    return np.array(values, dtype=np.int64, order="C")

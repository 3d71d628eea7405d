"""Defines what each kind of controller provides to the control loop.

A kind repeats the rule of pandapower's controller on arrays, so that it steps a whole batch at once.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.arrays import Array, indices
from ...elements.controllers import cells_of
from ..cases import Key
from ..kernels.blocks import NO_VOLTAGE_SQUARED
from ..snapshot import Snapshot

Values = dict[Key, Array]  # rows of a batch × the places of that table which any controller touches
SHIFT = ("controller", "shift_pu")  # what a study adds to a controller's voltage set-point


class Regulators(ABC):
    """Holds controllers of one kind, level and table, which act side by side.

    ``controllers`` holds them by their rows in ``net.controller``. The arrays have one entry for each element
    that they control.
    """

    def __init__(self, snapshot: Snapshot, controllers: pd.Series, places: Mapping[str, Array]) -> None:
        self.controllers, self.table = controllers, cells_of(controllers.iloc[0])[0][0]
        rows = [np.atleast_1d(cells_of(each)[0][2]) for each in controllers]
        self._counts = indices([len(each) for each in rows])
        self.controller_rows = controllers.index.repeat(self._counts)
        self.frame = snapshot.net[self.table].loc[np.concatenate(rows)]
        self.columns = places[self.table].searchsorted(
            snapshot.net[self.table].index.get_indexer(self.frame.index)
        )

    def each(self, read: str | Callable[[Any], Any]) -> Array:
        """Return an attribute of the controllers, or a function of each, with one value for each element."""
        values = (getattr(each, read) if isinstance(read, str) else read(each) for each in self.controllers)
        return np.concatenate(
            [
                np.broadcast_to(np.asarray(v, dtype=float), n)
                for v, n in zip(values, self._counts, strict=True)
            ]
        )

    def together(self, is_unsettled: Array) -> Array:
        """Say which elements move: a controller steps all its elements if any of them has not settled."""
        by_controller = np.logical_or.reduceat(is_unsettled, self._counts.cumsum() - self._counts, axis=1)
        return by_controller.repeat(self._counts, axis=1)

    def begin(self, values: Values) -> None:  # noqa: B027
        """Change the values before the first power flow."""

    @abstractmethod
    def step(self, voltage: Array, values: Values) -> Array:
        """Move the values, and return which rows had not settled."""


def magnitudes(voltage: Array, node: Array) -> Array:
    """Return the voltage magnitudes at some nodes, with NaN where a node is unsupplied."""
    vm_pu = np.abs(voltage[:, node])
    return np.where((node < 0) | (vm_pu**2 < NO_VOLTAGE_SQUARED), np.nan, vm_pu)

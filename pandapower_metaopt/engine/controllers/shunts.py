"""Steps pandapower's ``DiscreteShuntController`` for a whole batch."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._utils.arrays import Array, indices
from ..._utils.tables import floats
from ..snapshot import Snapshot
from .base import Regulators, Values, magnitudes


class DiscreteShunts(Regulators):
    """Moves shunts one increment at a time until their bus is near its set-point."""

    def __init__(self, snapshot: Snapshot, controllers: pd.Series, places: Mapping[str, Array]) -> None:
        super().__init__(snapshot, controllers, places)
        self._node = snapshot.nodes_of(indices(self.each("controlled_bus")))
        self._vm_set_pu, self._tolerance = self.each("vm_set_pu"), self.each("tol")
        self._lowering = np.sign(floats(self.frame, "q_mvar"))  # the direction that lowers the voltage
        self._increment, self._resets = self.each("increment"), self.each("reset_at_init") > 0
        self._least = self.each(lambda each: each.step_min if each.check_step_bounds else -np.inf)
        self._most = self.each(lambda each: each.step_max if each.check_step_bounds else np.inf)

    def begin(self, values: Values) -> None:
        values["shunt", "step"][:, self.columns[self._resets]] = 0.0

    def step(self, voltage: Array, values: Values) -> Array:
        step = values["shunt", "step"][:, self.columns]
        above_pu = magnitudes(voltage, self._node) - self._vm_set_pu
        is_up = (above_pu > 0) == (self._lowering >= 0)
        is_unsettled = (np.abs(above_pu) >= self._tolerance) & (
            step != np.where(is_up, self._most, self._least)
        )
        moved = (step + self._increment * self._lowering * np.sign(above_pu)).clip(self._least, self._most)
        values["shunt", "step"][:, self.columns] = np.where(is_unsettled, moved, step)
        return np.any(is_unsettled, axis=1)

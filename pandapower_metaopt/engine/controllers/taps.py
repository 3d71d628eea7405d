"""Steps pandapower's ``DiscreteTapControl`` and ``ContinuousTapControl`` for a whole batch."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array, indices
from ..snapshot import Snapshot
from .base import SHIFT, Regulators, Values, magnitudes


class _Reading(NamedTuple):
    """Holds what the tap controllers see, as rows × transformers."""

    vm_pu: Array
    shift_pu: Array  # what the study adds to the set-point
    position: Array


class _Taps(Regulators):
    """Holds what both kinds of tap controller share."""

    def __init__(self, snapshot: Snapshot, controllers: pd.Series, places: Mapping[str, Array]) -> None:
        super().__init__(snapshot, controllers, places)
        self.node = snapshot.nodes_of(indices(self.each("trafobus")))
        # The direction of a step that raises the voltage.
        self.raising = -self.each("tap_side_coeff") * self.each("tap_sign")
        self.least, self.most = self.each("tap_min"), self.each("tap_max")
        self._shifts = places["controller"].searchsorted(
            snapshot.net.controller.index.get_indexer(self.controller_rows)
        )

    def measured(self, voltage: Array, values: Values) -> _Reading:
        """Return the controlled voltages, the shifts of their set-points, and the taps' positions."""
        return _Reading(
            magnitudes(voltage, self.node),
            values[SHIFT][:, self._shifts],
            values[self.table, "tap_pos"][:, self.columns],
        )

    def is_at_end(self, position: Array, direction: Array) -> Array:
        """Say whether each tap is at the end of its range in the direction that it should move."""
        return ((direction > 0) & (position == self.most)) | ((direction < 0) & (position == self.least))


class DiscreteTaps(_Taps):
    """Moves taps one step at a time until the voltage is inside its band."""

    @cached_property
    def _band(self) -> tuple[Array, Array]:
        return self.each("vm_lower_pu"), self.each("vm_upper_pu")

    def step(self, voltage: Array, values: Values) -> Array:
        vm_pu, shift, position = self.measured(voltage, values)
        lower, upper = self._band
        direction = self.raising * np.where(vm_pu - shift < lower, 1.0, -1.0 * (vm_pu - shift > upper))
        has_room = np.where(direction > 0, position < self.most, position > self.least)
        values[self.table, "tap_pos"][:, self.columns] = position + direction * has_room
        return np.any((direction != 0) & ~self.is_at_end(position, direction), axis=1)


class ContinuousTaps(_Taps):
    """Moves taps to any position, by the amount that should bring the voltage to its set-point."""

    @cached_property
    def _settings(self) -> list[Array]:
        per_step = self.each("tap_step_percent") * self.each("t_nom") / 100
        return [self.each("vm_set_pu"), self.each("tol"), per_step, self.each("check_tap_bounds") > 0]

    def step(self, voltage: Array, values: Values) -> Array:
        vm_pu, shift, position = self.measured(voltage, values)
        vm_set_pu, tolerance, per_step, is_bounded = self._settings
        below_pu = np.nan_to_num(vm_set_pu + shift - vm_pu)
        is_blocked = is_bounded & self.is_at_end(position, self.raising * below_pu)
        is_unsettled = (np.abs(below_pu / vm_pu) >= tolerance) & ~is_blocked
        moved = position + self.raising * below_pu / per_step
        moved = np.where(is_bounded, moved.clip(self.least, self.most), moved)
        values[self.table, "tap_pos"][:, self.columns] = np.where(
            self.together(is_unsettled), moved, position
        )
        return np.any(is_unsettled, axis=1)

"""The reactive power that a unit can give: by its capability curve if it has one, else by its columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.tables import Net, flags, floats

Curve = tuple[Array, Array]  # active powers, and the reactive power at each


class Capability:
    def __init__(self, net: Net, table: str, *, with_curves: bool = True) -> None:
        frame = net[table]
        self.least, self.most = floats(frame, "min_q_mvar", -np.inf), floats(frame, "max_q_mvar", np.inf)
        has_curve = flags(frame, "reactive_capability_curve", False) & with_curves
        numbers = floats(frame, "id_q_capability_characteristic")
        self.curves = {
            int(at): curves for at in np.flatnonzero(has_curve) if (curves := _curves(net, numbers[at]))
        }

    def envelope(self) -> tuple[Array, Array]:
        """By row: the least and the most at any active power."""
        least, most = self.least.copy(), self.most.copy()
        for at, ((_, lower), (_, upper)) in self.curves.items():
            least[at], most[at] = lower.min(), upper.max()
        return least, most

    def at(self, p_mw: Array, places: Any = slice(None)) -> tuple[Array, Array]:
        """The least and the most, at candidates × some rising places of ``p_mw``, before scaling."""
        least, most = (np.tile(each[places], (len(p_mw), 1)) for each in (self.least, self.most))
        for column, place in enumerate(np.arange(len(self.least))[places] if self.curves else ()):
            for bound, curve in zip((least, most), self.curves.get(place, ()), strict=False):
                bound[:, column] = np.interp(p_mw[:, column], *curve)
        return least, most


def _curves(net: Net, number: float) -> list[Curve]:
    """From the objects that pandapower's power flow reads, else from the table that they are made of."""
    objects, points = net.get("q_capability_characteristic"), net.get("q_capability_curve_table")
    if objects is not None and number in objects.index:
        pair = (objects.at[number, f"q_{side}_characteristic"] for side in ("min", "max"))
        return [(np.asarray(each.x_vals, dtype=float), np.asarray(each.y_vals, dtype=float)) for each in pair]
    if points is None or not len(own := points[points.id_q_capability_curve == number].sort_values("p_mw")):
        return []
    return [(floats(own, "p_mw"), floats(own, f"q_{side}_mvar")) for side in ("min", "max")]

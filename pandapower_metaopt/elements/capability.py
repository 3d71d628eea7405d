"""Reads a generating unit's reactive power limits from its capability curve, or else from its columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.tables import Net, flags, floats

Curve = tuple[Array, Array]  # active powers, and the reactive power at each


class Capability:
    """Holds the reactive power limits of each row of a table such as ``net.gen`` or ``net.sgen``."""

    def __init__(self, net: Net, table: str, *, with_curves: bool = True) -> None:
        frame = net[table]
        self.least, self.most = floats(frame, "min_q_mvar", -np.inf), floats(frame, "max_q_mvar", np.inf)
        has_curve = flags(frame, "reactive_capability_curve", False) & with_curves
        numbers = floats(frame, "id_q_capability_characteristic")
        self.curves = {
            int(at): curves for at in np.flatnonzero(has_curve) if (curves := _curves(net, numbers[at]))
        }

    def envelope(self) -> tuple[Array, Array]:
        """Return each unit's lowest and highest reactive power over all active powers, in Mvar."""
        least, most = self.least.copy(), self.most.copy()
        for at, ((_, lower), (_, upper)) in self.curves.items():
            least[at], most[at] = lower.min(), upper.max()
        return least, most

    def at(self, p_mw: Array, places: Any = slice(None)) -> tuple[Array, Array]:
        """Return the lower and upper reactive power limits at the active powers ``p_mw``, before scaling.

        All three arrays are candidates × units. ``places`` gives the units' positions in the table, in rising
        order.
        """
        least, most = (np.tile(each[places], (len(p_mw), 1)) for each in (self.least, self.most))
        for column, place in enumerate(np.arange(len(self.least))[places] if self.curves else ()):
            for bound, curve in zip((least, most), self.curves.get(place, ()), strict=False):
                bound[:, column] = np.interp(p_mw[:, column], *curve)
        return least, most


def _curves(net: Net, number: float) -> list[Curve]:
    """Return the lower and the upper curve of a characteristic, or an empty list if the net has none.

    The objects that pandapower's power flow reads take precedence over the table that they are made from.
    """
    objects, points = net.get("q_capability_characteristic"), net.get("q_capability_curve_table")
    if objects is not None and number in objects.index:
        pair = (objects.at[number, f"q_{side}_characteristic"] for side in ("min", "max"))
        return [(np.asarray(each.x_vals, dtype=float), np.asarray(each.y_vals, dtype=float)) for each in pair]
    if points is None or not len(own := points[points.id_q_capability_curve == number].sort_values("p_mw")):
        return []
    return [(floats(own, "p_mw"), floats(own, f"q_{side}_mvar")) for side in ("min", "max")]

"""The limits of what machines, inverters and converters can give."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.tables import Net, flags, floats, refuse_rows
from ...elements.capability import Capability, Curve
from ...engine.state import MACHINE_TABLES, State, beyond
from ...topology.wiring import Wiring
from .base import SEARCH_TOLERANCE, Limit

POWER_SCALE_MVA = 100.0


@dataclass(frozen=True, eq=False)
class CapabilityLimit(Limit):
    """On reactive power, where some rows have a curve over their active power."""

    curves: dict[int, list[Curve]] = field(default_factory=dict)  # the lower and the upper one, by place

    def bounds(self, state: State) -> tuple[Array, Array]:
        p_mw = state._read(f"{self.table}_p_mw")
        low, high = (np.tile(each, (len(p_mw), 1)) for each in (self.low, self.high))
        for at, curves in self.curves.items():
            for bound, curve in zip((low, high), curves, strict=True):
                if np.isfinite(bound[0, at]):
                    bound[:, at] = np.interp(p_mw[:, at], *curve)
        return low, high

    def violation(self, state: State) -> Array:
        excess = beyond(self.values(state), *self.bounds(state)) / self.scale
        return (excess - SEARCH_TOLERANCE).clip(0).sum(axis=1)


def machine_limits(net: Net, limited: Collection[str]) -> list[Limit]:
    """From their own columns. ``limited`` holds ``q_mvar``, ``p_mw``, or ``slack_p_mw`` for sources alone."""
    supplied = Wiring(net).supplied_buses() if limited else set()
    limits = [*_active(net, supplied, limited), *(_reactive(net, supplied) if "q_mvar" in limited else ())]
    return [limit for limit in limits if np.isfinite([limit.low, limit.high]).any()]


def _active(net: Net, supplied: set[int], limited: Collection[str]) -> Iterator[Limit]:
    for table in MACHINE_TABLES if {"p_mw", "slack_p_mw"} & set(limited) else ():
        frame = net[table]
        counts = _is_live(frame, "bus", supplied) & (
            flags(frame, "slack", table == "ext_grid") | ("p_mw" in limited)
        )
        bounds = floats(frame, "min_p_mw", -np.inf), floats(frame, "max_p_mw", np.inf)
        yield Limit(
            table, frame.index, "p_mw", *_checked(net, table, "p_mw", counts, *bounds), POWER_SCALE_MVA
        )


def _reactive(net: Net, supplied: set[int]) -> Iterator[Limit]:
    for table in (*MACHINE_TABLES, "sgen"):
        frame, capability = net[table], Capability(net, table)
        counts = _is_live(frame, "bus", supplied)
        if table == "sgen":  # a control keeps it within its columns
            counts &= flags(frame, "controllable", False) & np.isin(
                range(len(frame)), list(capability.curves)
            )
        limit = (
            table,
            frame.index,
            "q_mvar",
            *_checked(net, table, "q_mvar", counts, *capability.envelope()),
            POWER_SCALE_MVA,
        )
        yield CapabilityLimit(*limit, curves=capability.curves) if capability.curves else Limit(*limit)
    for end in ("from", "to"):
        frame, quantity = net.dcline, f"q_{end}_mvar"
        bounds = floats(frame, f"min_{quantity}", -np.inf), floats(frame, f"max_{quantity}", np.inf)
        least, most = _checked(net, "dcline", quantity, _is_live(frame, f"{end}_bus", supplied), *bounds)
        # The columns limit what a converter gives, and the results show what it draws.
        yield Limit("dcline", frame.index, quantity, -most, -least, POWER_SCALE_MVA)


def _is_live(frame: pd.DataFrame, end: str, supplied: set[int]) -> Array:
    return flags(frame, "in_service", True) & frame[end].isin(supplied).to_numpy()


def _checked(
    net: Net, table: str, quantity: str, counts: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    fault = f"has min_{quantity} above max_{quantity}"
    refuse_rows(table, net[table], counts & (low > high), fault, "Swap or widen them.")
    return np.where(counts, low, -np.inf), np.where(counts, high, np.inf)

"""Reads the limits of active and reactive power of machines, inverters and DC converters from the net."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.tables import Net, flags, floats, refuse_rows
from ...elements.capability import Capability, Curve
from ...elements.size import power_scale_mva
from ...engine.state import MACHINE_TABLES, State, beyond
from ...topology.wiring import Wiring
from .base import SEARCH_TOLERANCE, VERDICT_TOLERANCE, Limit

_POWERS = (("p", "mw"), ("q", "mvar"))


@dataclass(frozen=True, eq=False)
class CapabilityLimit(Limit):
    """Limits reactive power where some rows have a capability curve over their active power."""

    curves: dict[int, list[Curve]] = field(default_factory=dict)  # the lower and the upper one, by place
    may_stop: Array | None = None  # by row: it has no limit while it gives no power, as after an outage

    def is_stopped(self, read: Callable[[str], Array]) -> Array:
        """Return cases × rows: whether each gives neither P nor Q, and may. ``read`` gives a quantity."""
        if self.may_stop is None:
            return np.zeros((1, len(self.index)), dtype=bool)
        end = self.quantity.split("_")[1:-1]  # of a DC line
        p_mw, q_mvar = (read("_".join([self.table, kind, *end, unit])) for kind, unit in _POWERS)
        return self.may_stop & (np.hypot(p_mw, q_mvar) <= VERDICT_TOLERANCE * self.scale)

    def while_running(self, values: Array, state: State) -> Array:
        """Return the values, with NaN for the machines that have stopped."""
        return values if self.may_stop is None else np.where(self.is_stopped(state._read), np.nan, values)

    def values(self, state: State) -> Array:
        return self.while_running(super().values(state), state)

    def bounds(self, state: State) -> tuple[Array, Array]:
        if not self.curves:
            return self.low, self.high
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


def letting_machines_stop(limit: Limit) -> Limit:
    """Return a limit as it holds after an outage, which may stop a machine whose least power is not 0.

    That is one that fails or loses supply, or a slack that is left with nothing to feed.
    """
    is_power = limit.quantity.endswith(("_mw", "_mvar"))
    if not is_power or limit.table not in (*MACHINE_TABLES, "sgen", "dcline"):
        return limit
    may_stop = (limit.low > 0) | (limit.high < 0)
    for at, (lower, upper) in getattr(limit, "curves", {}).items():
        may_stop[at] |= np.interp(0.0, *lower) > 0 or np.interp(0.0, *upper) < 0
    if not may_stop.any():
        return limit
    own = limit if isinstance(limit, CapabilityLimit) else CapabilityLimit(**vars(limit))
    return replace(own, may_stop=may_stop, is_summed_by_engines=False)


def machine_limits(net: Net, limited: Collection[str]) -> list[Limit]:
    """Return the limits in the machines' own columns, for the quantities that ``limited`` names.

    It may hold ``q_mvar``, ``p_mw``, or ``slack_p_mw`` for the active power of the slacks alone.
    """
    if not limited:
        return []
    supplied, scale_mva = Wiring(net).supplied_buses(), power_scale_mva(net)
    limits: list[Limit] = []
    if "p_mw" in limited or "slack_p_mw" in limited:
        limits += _active_power_limits(net, supplied, scale_mva, slacks_only="p_mw" not in limited)
    if "q_mvar" in limited:
        limits += _reactive_power_limits(net, supplied, scale_mva)
    return [limit for limit in limits if np.isfinite([limit.low, limit.high]).any()]


def _active_power_limits(
    net: Net, supplied: set[int], scale_mva: float, *, slacks_only: bool
) -> Iterator[Limit]:
    for table in MACHINE_TABLES:
        frame = net[table]
        is_limited = _is_energised(frame, "bus", supplied)
        if slacks_only:
            is_limited &= flags(frame, "slack", table == "ext_grid")
        bounds = floats(frame, "min_p_mw", -np.inf), floats(frame, "max_p_mw", np.inf)
        if table == "gen":  # as in runopp, a slack that is not controllable keeps its power
            is_fixed = flags(frame, "slack", False) & ~flags(frame, "controllable", True)
            given = floats(frame, "p_mw") * floats(frame, "scaling", 1.0)
            bounds = np.where(is_fixed, given, bounds[0]), np.where(is_fixed, given, bounds[1])
        yield Limit(
            table,
            frame.index,
            "p_mw",
            *_checked_bounds(net, table, "p_mw", is_limited, *bounds),
            scale_mva,
        )


def _reactive_power_limits(net: Net, supplied: set[int], scale_mva: float) -> Iterator[Limit]:
    for table in (*MACHINE_TABLES, "sgen"):
        frame, capability = net[table], Capability(net, table)
        is_limited = _is_energised(frame, "bus", supplied)
        if table == "sgen":  # without a curve, the control's own range already keeps it within its limits
            has_curve = np.isin(range(len(frame)), list(capability.curves))
            is_limited &= flags(frame, "controllable", False) & has_curve
        low, high = _checked_bounds(net, table, "q_mvar", is_limited, *capability.envelope())
        if capability.curves:
            yield CapabilityLimit(
                table, frame.index, "q_mvar", low, high, scale_mva, curves=capability.curves
            )
        else:
            yield Limit(table, frame.index, "q_mvar", low, high, scale_mva)
    for end in ("from", "to"):
        frame, quantity = net.dcline, f"q_{end}_mvar"
        bounds = floats(frame, f"min_{quantity}", -np.inf), floats(frame, f"max_{quantity}", np.inf)
        least, most = _checked_bounds(
            net, "dcline", quantity, _is_energised(frame, f"{end}_bus", supplied), *bounds
        )
        # The columns limit what a converter gives, and the results show what it draws.
        yield Limit("dcline", frame.index, quantity, -most, -least, scale_mva)


def _is_energised(frame: pd.DataFrame, end: str, supplied: set[int]) -> Array:
    """Say for each row whether it is in service, and its bus in the column ``end`` is supplied."""
    return flags(frame, "in_service", True) & frame[end].isin(supplied).to_numpy()


def _checked_bounds(
    net: Net, table: str, quantity: str, is_limited: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Return the bounds, infinite for the rows that are not limited, and refuse any that are crossed."""
    fault = f"has min_{quantity} above max_{quantity}"
    refuse_rows(table, net[table], is_limited & (low > high), fault, "Swap or widen them.")
    return np.where(is_limited, low, -np.inf), np.where(is_limited, high, np.inf)

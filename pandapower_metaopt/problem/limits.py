"""The limits that a candidate must keep, and by how much it breaks them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import number, ordered
from ..arrays import Array
from ..engine.state import MACHINE_TABLES, RATED_TABLES, State
from ..errors import MetaoptError
from ..tables import Net, floats, refuse_rows
from ..topology.wiring import Wiring
from .terms import highest_loading_percent

# In units of a limit's scale. The search is the stricter, so pandapower confirms what it finds feasible.
_SEARCH_TOLERANCE = 2e-7
_VERDICT_TOLERANCE = 1e-6
_POWER_SCALE_MVA = 100.0
_FAR = 1e6  # the margin of an element that has no value, such as a dark bus
VIOLATION_COLUMNS = ["element_type", "element_index", "quantity", "value", "limit"]


@dataclass(frozen=True)
class Limit:
    """Bounds on one quantity, for each row of a table. An infinite bound is no bound."""

    table: str
    index: pd.Index
    quantity: str
    low: Array
    high: Array
    scale: float  # an excess of this much counts as a violation of 1

    @property
    def is_summed_by_kernels(self) -> bool:
        return self.table in ("bus", *RATED_TABLES)

    def values(self, state: State) -> Array:
        name = self.quantity if self.table == "bus" else f"{self.table}_{self.quantity}"
        return np.asarray(getattr(state, name))

    def reported(self, state: State) -> Array:
        return self.values(state)

    def tolerant(self) -> tuple[Array, Array]:
        return self.low - _SEARCH_TOLERANCE * self.scale, self.high + _SEARCH_TOLERANCE * self.scale

    def violation(self, state: State) -> Array:
        values, (low, high) = self.values(state), self.tolerant()
        return np.fmax(0.0, np.maximum(low - values, values - high)).sum(axis=1) / self.scale

    def margins(self, state: State) -> Array:
        """The room left to each finite bound, negative where it is broken."""
        values = self.values(state)
        above = (values - self.low)[:, np.isfinite(self.low)]
        below = (self.high - values)[:, np.isfinite(self.high)]
        return np.fmin(np.concatenate([above, below], axis=1) / self.scale, _FAR)

    def excess(self, state: State) -> Array:
        """Rows × elements: by how much each breaks the limit, as far as a verdict counts it."""
        values = self.reported(state)
        excess = np.fmax(0.0, np.abs(values - values.clip(self.low, self.high)) / self.scale)
        return np.where(excess > _VERDICT_TOLERANCE, excess, 0.0)

    def broken(self, state: State) -> list[tuple[Any, ...]]:
        """For each element that breaks the limit, ``VIOLATION_COLUMNS`` at its worst row, and that row."""
        values, excess = self.reported(state), self.excess(state)
        nearest, worst = values.clip(self.low, self.high), excess.argmax(axis=0)
        broken = np.flatnonzero(excess.max(axis=0))
        return [
            (self.table, self.index[at], self.quantity, values[row, at], nearest[row, at], row)
            for at, row in zip(broken, worst[broken], strict=True)
        ]

    def widened_for(self, state: State) -> Limit:
        values = self.values(state)
        low, high = np.fmin.reduce([self.low, *values]), np.fmax.reduce([self.high, *values])
        return replace(self, low=low, high=high)


def voltage_limit(net: Net, min_vm_pu: float | None, max_vm_pu: float | None) -> Limit:
    """From the arguments, else the buses' own columns, else 0.9 to 1.1 pu."""
    low, high = _own_bound(net, "min_vm_pu", 0.9, filler=0.0), _own_bound(net, "max_vm_pu", 1.1, filler=2.0)
    for name, value in (("min_vm_pu", min_vm_pu), ("max_vm_pu", max_vm_pu)):
        if pd.api.types.is_list_like(value):
            raise MetaoptError(f"{name} is one limit for all buses. Put one for each in net.bus.{name}.")
    if min_vm_pu is not None:
        low[:] = number("min_vm_pu", min_vm_pu, least=0, most=2)
    if max_vm_pu is not None:
        high[:] = number("max_vm_pu", max_vm_pu, above=0)
    if min_vm_pu is None and max_vm_pu is None:
        crossed = (low > high) & net.bus.in_service
        refuse_rows("bus", net.bus, crossed, "has min_vm_pu above max_vm_pu", "Swap or widen them.")
    else:
        # An argument may pass some buses' own bound, such as a slack's 1.0 to 1.0: that is merely infeasible.
        ordered("min_vm_pu", low.min(), "max_vm_pu", high.max())
    return Limit("bus", net.bus.index, "vm_pu", low, high, 1.0)


def _own_bound(net: Net, column: str, usual: float, filler: float) -> Array:
    """When one bus is created with a limit, pandapower writes the ``filler`` into all the others."""
    given = floats(net.bus, column)
    is_filler = given == filler
    return np.where(np.isnan(given) | (is_filler & ~is_filler.all()), usual, given)


def loading_limits(net: Net, max_loading_percent: float | None) -> list[Limit]:
    """From the argument, else the branches' own column, else 100 %."""
    limits = []
    for table in RATED_TABLES:
        high = floats(net[table], "max_loading_percent", 100.0)
        if max_loading_percent is not None:
            high[:] = number("max_loading_percent", max_loading_percent, above=0)
        elif (high < 0).any():
            raise MetaoptError(f"net.{table}.max_loading_percent is negative. Correct it, or leave it empty.")
        high[high == 0] = np.inf  # as in pandapower's OPF
        limits.append(
            Limit(table, net[table].index, "loading_percent", np.full(len(high), -np.inf), high, 100.0)
        )
    return limits


def generation_limits(net: Net, quantity: str) -> list[Limit]:
    """Of generators and external grids in service, from their own columns."""
    limits, lit = [], Wiring(net).supplied_buses()
    for table in MACHINE_TABLES:
        machines = net[table]
        is_live = machines.in_service.to_numpy(dtype=bool) & machines.bus.isin(lit).to_numpy()
        low = np.where(is_live, floats(machines, f"min_{quantity}", -np.inf), -np.inf)
        high = np.where(is_live, floats(machines, f"max_{quantity}", np.inf), np.inf)
        refuse_rows(
            table, machines, low > high, f"has min_{quantity} above max_{quantity}", "Swap or widen them."
        )
        if np.isfinite([low, high]).any():
            limits.append(Limit(table, machines.index, quantity, low, high, _POWER_SCALE_MVA))
    return limits


def violations(limits: list[Limit], state: State, step_labels: pd.Index | None = None) -> pd.DataFrame:
    """If the state's rows are steps, a further column names each element's worst."""
    rows = [row for limit in limits for row in limit.broken(state)]
    table = pd.DataFrame(rows, columns=[*VIOLATION_COLUMNS, "step"]).astype({"value": float, "limit": float})
    if step_labels is None:
        return table.drop(columns="step")
    return table.assign(step=step_labels.to_flat_index()[table.step.to_numpy(dtype=int)])


def extremes(state: State) -> dict[str, Array]:
    """Each row's lowest and highest voltage, and its highest loading."""
    vm_pu = np.asarray(state.vm_pu)
    return {
        "min_vm_pu": np.fmin.reduce(vm_pu, axis=1),
        "max_vm_pu": np.fmax.reduce(vm_pu, axis=1),
        "max_loading_percent": highest_loading_percent(state),
    }

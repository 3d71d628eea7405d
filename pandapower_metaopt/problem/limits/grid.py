"""The limits of buses, branches and machines."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...arguments import number, ordered
from ...arrays import Array
from ...engine.state import MACHINE_TABLES, RATED_TABLES
from ...errors import MetaoptError
from ...tables import Net, floats, refuse_rows
from ...topology.wiring import Wiring
from .base import Limit

_POWER_SCALE_MVA = 100.0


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


def machine_limits(net: Net, quantity: str) -> list[Limit]:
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

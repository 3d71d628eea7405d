"""Limits the apparent power of the static generators and storages that a study moves to their ``sn_mva``."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._utils.arguments import rows
from ..._utils.arrays import Array
from ..._utils.tables import Net, flags, floats
from ...controls import ActivePower, Column, ReactivePower
from ...controls.base import Control
from ...engine.state import INVERTER_TABLES, State
from .base import Limit

_POWER_COLUMNS = ("p_mw", "q_mvar", "scaling")


@dataclass(frozen=True, eq=False, kw_only=True)
class InverterLimit(Limit):
    """Limits the apparent power of units, in percent of their rating."""

    percent_per_mva: Array

    def values(self, state: State) -> Array:
        p_mw, q_mvar = (state._read(f"{self.table}_{column}") for column in ("p_mw", "q_mvar"))
        return np.hypot(p_mw, q_mvar) * self.percent_per_mva


def inverter_limits(net: Net, controls: Sequence[Control]) -> Iterator[Limit]:
    """Yield a limit for each table in which the controls move a unit that has a rating."""
    for table in INVERTER_TABLES:
        sn_mva = floats(net[table], "sn_mva")
        is_moved = np.any([_moves(net, table, control) for control in controls], axis=0)
        is_limited = is_moved & (sn_mva > 0) & np.isfinite(sn_mva)
        if is_limited.any():
            low, high = np.full(len(sn_mva), -np.inf), np.where(is_limited, 100.0, np.inf)
            per_mva = 100 / np.where(is_limited, sn_mva, np.inf)
            yield InverterLimit(
                table, net[table].index, "loading_percent", low, high, 100.0, percent_per_mva=per_mva
            )


def _moves(net: Net, table: str, control: Control) -> Array:
    """Say for each row of the table whether the control may set its power."""
    frame = net[table]
    if isinstance(control, ActivePower | ReactivePower):
        argument, by_default = f"{table}s", flags(frame, "controllable", False)
    elif isinstance(control, Column) and control.table == table and control.column in _POWER_COLUMNS:
        argument, by_default = "rows", np.ones(len(frame), dtype=bool)
    else:
        return np.zeros(len(frame), dtype=bool)
    named = getattr(control, argument)
    return by_default if named is None else frame.index.isin(rows(argument, named, net, table))

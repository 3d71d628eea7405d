"""Reads by how much generators and external grids may change their power between steps."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from ..._utils.errors import listing
from ..._utils.tables import Net, flags, floats, refuse_rows
from ...elements.size import power_scale_mva
from ...engine.state import MACHINE_TABLES, State

RAMP = "max_ramp_mw_per_h"


class Ramps:
    """Holds the machines in service that have a ramp limit. Arrays have a column for each, table by table."""

    def __init__(self, net: Net, hours: Array) -> None:
        self.places: dict[str, Array] = {}
        self.elements: list[tuple[str, int]] = []
        rates, is_slack = [], []
        for table in MACHINE_TABLES:
            frame = net[table]
            rate = floats(frame, RAMP, np.inf, table)
            refuse_rows(table, frame, rate < 0, f"has a negative {RAMP}", "It holds both up and down.")
            self.places[table] = places = np.flatnonzero((rate < np.inf) & flags(frame, "in_service", True))
            self.elements += [(table, int(row)) for row in frame.index[places]]
            rates.append(rate[places])
            is_slack.append(flags(frame, "slack", table == "ext_grid")[places])
        self.mw_per_h, self.is_slack = np.concatenate(rates), np.concatenate(is_slack)
        self.scale_mw = power_scale_mva(net)  # an excess of this much counts as a violation of 1
        self._start_h = np.cumsum(hours) - hours
        self.notes = [
            f"{RAMP} of {table} {listing(net[table].index[is_given])} is not kept. Only gens and external "
            "grids have ramps."
            for table in ("sgen", "storage", "load", "dcline")
            if (is_given := np.isfinite(floats(net[table], RAMP, name=table))).any()
        ]

    def __len__(self) -> int:
        return len(self.elements)

    def power_mw(self, state: State) -> Array:
        """Return the machines' power in each row of a state, or NaN where that has no solution."""
        by_table = [state._read(f"{table}_p_mw")[:, at] for table, at in self.places.items() if len(at)]
        power_mw = np.hstack([np.empty((len(state.loss_mw), 0)), *by_table])
        return np.where(np.isfinite(state.loss_mw)[:, None], power_mw, np.nan)

    def hours_between(self, steps: Array) -> Array:
        """Return the time from the start of each step to that of the next, as a column."""
        return np.diff(self._start_h[steps])[:, None]

    def excess(self, power_mw: Array, steps: Array) -> Array:
        """Return how far each change is beyond its limit, in units of the scale. The first step has none."""
        beyond_mw = np.abs(np.diff(power_mw, axis=0)) - self.mw_per_h * self.hours_between(steps)
        return np.vstack([np.zeros((1, len(self))), np.fmax(beyond_mw, 0.0) / self.scale_mw])

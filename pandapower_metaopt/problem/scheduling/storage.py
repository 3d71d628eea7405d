"""Reads the energy data of a net's storage, and works out the state of charge from the powers.

As in pandapower, a positive power charges. The efficiencies are shares of the power at the grid.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ..._utils.errors import listing
from ..._utils.tables import Net, flags, floats, refuse_rows

_EFFICIENCIES = ("charge_efficiency", "discharge_efficiency")
_ROUNDING = 1e-9  # of the capacity, so that 10 % of 0.3 MWh is not below a min_e_mwh of 0.03


class Storage(NamedTuple):
    """Holds the energy data of some rows of ``net.storage``."""

    places: Array  # in the table
    start_mwh: Array
    min_e_mwh: Array
    max_e_mwh: Array
    charge_efficiency: Array
    discharge_efficiency: Array

    @classmethod
    def of(cls, net: Net) -> Storage:
        """Return all rows. The start is NaN where the capacity or the state of charge is unknown."""

        def column(name: str, default: float = np.nan) -> Array:
            return floats(net.storage, name, default, "storage")

        most = column("max_e_mwh")
        most = np.where((most > 0) & (most < np.inf), most, np.nan)
        start = column("soc_percent") / 100 * most
        efficiencies = (column(name, 1.0) for name in _EFFICIENCIES)
        return cls(np.arange(len(most)), start, column("min_e_mwh", 0.0), most, *efficiencies)

    def take(self, places: Array) -> Storage:
        return Storage(*(each[places] for each in self))

    @property
    def is_lossy(self) -> Array:
        return self.charge_efficiency * self.discharge_efficiency < 1

    def stored_mw(self, p_mw: Array) -> Array:
        """Return how fast the energy rises at these powers, which are steps × storages."""
        return np.where(p_mw > 0, p_mw * self.charge_efficiency, p_mw / self.discharge_efficiency)

    def energy_mwh(self, p_mw: Array, hours: Array, start_mwh: Array | None = None) -> Array:
        """Return the energy at the end of each step."""
        start = self.start_mwh if start_mwh is None else start_mwh
        return start + np.cumsum(self.stored_mw(p_mw) * hours[:, None], axis=0)


def check_storage(net: Net, is_scheduled: Array) -> list[str]:
    """Refuse unusable data of the storage that is scheduled, and return notes on what it lacks."""
    frame, storage = net.storage, Storage.of(net)

    def refuse(is_bad: Array, fault: str, remedy: str) -> None:
        refuse_rows("storage", frame, is_bad & is_scheduled, fault, remedy)

    otherwise = "or set controllable=False."
    refuse(np.isnan(storage.max_e_mwh), "has no positive max_e_mwh", f"Give its capacity, {otherwise}")
    refuse(np.isnan(storage.start_mwh), "has no soc_percent", f"Give its charge at the start, {otherwise}")
    is_outside = (storage.min_e_mwh < 0) | (storage.min_e_mwh > storage.max_e_mwh)
    refuse(is_outside, "has a min_e_mwh outside 0 to max_e_mwh", "Correct it.")
    beyond_mwh = np.maximum(storage.min_e_mwh - storage.start_mwh, storage.start_mwh - storage.max_e_mwh)
    refuse(
        beyond_mwh > _ROUNDING * storage.max_e_mwh,
        "has a soc_percent outside its range",
        "It is in percent of max_e_mwh, and must lie from min_e_mwh to max_e_mwh.",
    )
    is_running = flags(frame, "in_service", True)
    for name in _EFFICIENCIES:
        share = getattr(storage, name)
        is_bad = ((share <= 0) | (share > 1)) & is_running
        refuse_rows("storage", frame, is_bad, f"has a {name} outside (0, 1]", "Give a share, such as 0.95.")
    refuse(
        (floats(frame, "min_p_mw") > 0) | (floats(frame, "max_p_mw") < 0),
        "has a min_p_mw above 0 or a max_p_mw below 0",
        "A positive power charges, so give the most discharge as a negative min_p_mw.",
    )
    return [
        f"storage {listing(frame.index[is_empty])} has no {name}, so it is taken as 1."
        for name in _EFFICIENCIES
        if (is_empty := np.isnan(floats(frame, name)) & is_scheduled).any()
    ]


def fill_power_ranges(net: Net, is_scheduled: Array, hours: Array) -> list[str]:
    """Fill the empty power limits of scheduled storage, and return a note on those.

    ``sn_mva`` stands in for them, or else the power that fills the storage in the shortest step.
    """
    frame, storage = net.storage, Storage.of(net)
    is_empty = np.isnan(floats(frame, "min_p_mw") + floats(frame, "max_p_mw")) & is_scheduled
    if not is_empty.any():
        return []
    filling_mw = storage.max_e_mwh / storage.charge_efficiency / hours[hours > 0].min()
    sn_mva = floats(frame, "sn_mva")
    most = np.where(is_empty, np.where(sn_mva > 0, sn_mva, filling_mw), np.nan)
    frame["min_p_mw"], frame["max_p_mw"] = floats(frame, "min_p_mw", -most), floats(frame, "max_p_mw", most)
    return [
        f"storage {listing(frame.index[is_empty])} lacks min_p_mw or max_p_mw, so only its sn_mva and its "
        "energy limit its power."
    ]

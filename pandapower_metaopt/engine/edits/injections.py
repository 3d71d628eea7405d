"""Works out the power of loads, generators, storage and shunts from their columns, as pandapower does."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import Net, flags, floats
from ...elements.capability import Capability
from ...elements.consumers import CONSTANT_POWER_COLUMNS, unscaled_power
from ...elements.zip_loads import load_shares
from ..cases import Key
from ..snapshot import Snapshot
from .edit_list import EditList

_FEEDING_TABLES = ("sgen", "asymmetric_sgen", "gen")  # whose positive power is fed into the bus
POWER_COLUMNS = {
    **CONSTANT_POWER_COLUMNS,
    "gen": ("p_mw", "scaling"),
    "shunt": ("p_mw", "q_mvar", "step"),
}


class DemandChange(NamedTuple):
    """Holds more demand at some nodes, in per unit. A part that is nil throughout is the number 0."""

    power: Any
    current: Any
    admittance: Any


def edited_column(snapshot: Snapshot, edits: EditList, key: Key, places: Array, is_set: bool = True) -> Array:
    """Return a column's values in each row of a batch, as rows × ``places``, which must be in rising order.

    The cases' values replace the net's. With ``is_set``, those of controls and controllers replace both.
    """
    values = snapshot.column(*key)[None, places]
    if edits.cases and key in edits.cases.values:
        values = edits.cases.column(snapshot.net, *key)[:, places]
    values = np.tile(values, (edits.count // len(values), 1))
    for own_key, own_places, own_values in edits.cells + edits.settled if is_set else ():
        if own_key == key:
            is_among = (
                np.isin(own_places, places) if len(places) < len(snapshot.column(*key)) else slice(None)
            )
            values[:, places.searchsorted(own_places[is_among])] = own_values[:, is_among]
    return values


class Injections:
    """Holds the units at some ``places`` of one table, in rising order, or else all of its units.

    Arrays are rows of a batch × those places. Of a ward only the constant power counts; its impedance stays
    in the snapshot.
    """

    def __init__(self, snapshot: Snapshot, table: str, places: Array | None = None) -> None:
        net = snapshot.net
        self.snapshot, self.table = snapshot, table
        self.places = places = np.arange(len(net[table])) if places is None else places
        self.frame = frame = net[table].iloc[places]
        options = snapshot.options
        self.node = snapshot.nodes_of(frame.bus).clip(0)
        self.is_live = snapshot.is_live(table)[places]
        sign = -1 if table in _FEEDING_TABLES else 1
        self.per_mva = sign * (self.is_live & ~flags(frame, "slack", False)) / snapshot.base_mva
        if table == "shunt":
            bus_kv = snapshot.node_kv[self.node]
            self.per_mva *= (bus_kv / floats(frame, "vn_kv", bus_kv)) ** 2
        self.shares = load_shares(net)[places] if table == "load" else np.zeros((len(places), 4))
        self.follows_voltage = bool(self.shares.any())
        is_tabled = flags(frame, "step_dependency_table", False)
        self._tables = {at: shunt_characteristic(net, frame.index[at]) for at in np.flatnonzero(is_tabled)}
        self._p_range, self._capability = None, None
        if table in ("gen", "sgen") and options.get("enforce_p_lims"):
            self._p_range = floats(frame, "min_p_mw", -np.inf), floats(frame, "max_p_mw", np.inf)
        # The releases of pandapower that know enforce_p_lims are those that also limit an sgen's Q.
        if table == "sgen" and options.get("enforce_q_lims") and "enforce_p_lims" in options:
            self._capability = Capability(net, table, with_curves="q_capability_characteristic" in net)

    def columns(self, edits: EditList, *, is_set: bool = True) -> dict[str, Array]:
        """Return the columns that make the units' power, as ``edited_column`` gives them."""
        return {
            name: edited_column(self.snapshot, edits, (self.table, name), self.places, is_set)
            for name in POWER_COLUMNS[self.table]
        }

    def power_mva(self, columns: Mapping[str, Array]) -> Array:
        """Return the units' power at 1 pu, with the table's own signs, clipped as the net's options ask."""
        p_mw, q_mvar = unscaled_power(self.table, self.frame, columns)
        factor = columns.get("step" if self.table == "shunt" else "scaling", np.ones(1))
        if self._capability:
            q_mvar = np.clip(q_mvar, *self._capability.at(p_mw, self.places))
        power = np.empty(np.broadcast_shapes(p_mw.shape, np.shape(q_mvar), factor.shape), dtype=complex)
        power.real = (p_mw.clip(*self._p_range) if self._p_range else p_mw) * factor
        power.imag = q_mvar * factor
        for at, by_step in self._tables.items():
            power[:, at] = np.interp(factor[:, at], list(by_step), list(by_step.values()))
        return power

    def demand(self, change_mva: Array) -> DemandChange:
        """Split a change of the units' power into constant power, current and admittance at ``node``."""
        change = change_mva * self.per_mva
        if self.table == "shunt":
            return DemandChange(0j, 0j, change.conj())
        if not self.follows_voltage:
            return DemandChange(change, 0j, 0j)
        current, impedance = (
            change.real * self.shares[:, at] + 1j * change.imag * self.shares[:, at + 2] for at in (0, 1)
        )
        return DemandChange(change - current - impedance, current, impedance.conj())


def shunt_characteristic(net: Net, shunt: int) -> dict[int, complex]:
    """Return what a shunt with a characteristic table draws at each of its steps, in MVA."""
    table = net.shunt_characteristic_table
    own = table[table.id_characteristic == net.shunt.id_characteristic_table.at[shunt]].sort_values("step")
    return {int(row.step): complex(row.p_mw, row.q_mvar) for row in own.itertuples()}

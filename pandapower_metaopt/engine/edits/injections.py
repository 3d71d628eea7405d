"""The power of loads, generators, storage and shunts, from the columns that make it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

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


def edited_column(snapshot: Snapshot, edits: EditList, key: Key, places: Array, is_set: bool = True) -> Array:
    """Rows × some rising places of a column: as the cases have it and, if it ``is_set``, the controls."""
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
    """Some rising places of one table. Arrays are rows of a batch × those places.

    Of a ward only the constant power counts; its impedance stays in the snapshot.
    """

    def __init__(self, snapshot: Snapshot, table: str, places: Array | None = None) -> None:
        net = snapshot.net
        self.snapshot, self.table = snapshot, table
        self.places = places = np.arange(len(net[table])) if places is None else places
        frame, options = net[table].iloc[places], snapshot.options
        self.node, self.is_live = snapshot.nodes_of(frame.bus).clip(0), snapshot.is_live(table)[places]
        self.frame, sign = frame, -1 if table in _FEEDING_TABLES else 1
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
        if (
            table == "sgen" and options.get("enforce_q_lims") and "enforce_p_lims" in options
        ):  # the two came together
            self._capability = Capability(net, table, with_curves="q_capability_characteristic" in net)

    def columns(self, edits: EditList, *, is_set: bool = True) -> dict[str, Array]:
        return {
            name: edited_column(self.snapshot, edits, (self.table, name), self.places, is_set)
            for name in POWER_COLUMNS[self.table]
        }

    def power_mva(self, columns: Mapping[str, Array]) -> Array:
        """At 1 pu, with the table's own signs, and clipped as the net's options have pandapower clip it."""
        p_mw, q_mvar = unscaled_power(self.table, self.frame, columns)
        factor = columns.get("step" if self.table == "shunt" else "scaling", np.ones(1))
        if self._capability:
            q_mvar = np.clip(q_mvar, *self._capability.at(p_mw, self.places))
        power = np.empty(np.broadcast_shapes(p_mw.shape, np.shape(q_mvar), factor.shape), dtype=complex)
        power.real, power.imag = (
            (p_mw.clip(*self._p_range) if self._p_range else p_mw) * factor,
            q_mvar * factor,
        )
        for at, by_step in self._tables.items():
            power[:, at] = np.interp(factor[:, at], list(by_step), list(by_step.values()))
        return power

    def demand(self, change_mva: Array) -> tuple[Any, Any, Any]:
        """A change of power as a change of demand at ``node``: constant power, current and admittance."""
        change = change_mva * self.per_mva
        if self.table == "shunt":
            return 0j, 0j, change.conj()
        if not self.follows_voltage:
            return change, 0j, 0j
        current, impedance = (
            change.real * self.shares[:, at] + 1j * change.imag * self.shares[:, at + 2] for at in (0, 1)
        )
        return change - current - impedance, current, impedance.conj()


def shunt_characteristic(net: Net, shunt: int) -> dict[int, complex]:
    """What a shunt with a table draws at each of its steps, in MVA."""
    table = net.shunt_characteristic_table
    own = table[table.id_characteristic == net.shunt.id_characteristic_table.at[shunt]].sort_values("step")
    return {int(row.step): complex(row.p_mw, row.q_mvar) for row in own.itertuples()}

"""A batch that the compiled engine has solved, read as pandapower's result tables would give it."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property, partial

import numpy as np

from ..arrays import Array
from ..elements.zip_loads import load_shares
from ..tables import BRANCH_ENDS
from .base import Solution
from .blocks import DARK
from .cells import edited_column
from .edits import EditList
from .kernels import Kernels
from .ratings import base_ka
from .snapshot import Snapshot
from .state import MACHINE_TABLES, RATED_TABLES, by_bus, closed_lines, table_and_column
from .switch_currents import switch_places
from .upfcs import seen_from_bus, solve_with_upfcs


class Batch(Solution):
    def __init__(
        self, kernels: Kernels, settings: Array | None, edits: EditList, wanted: Collection[str]
    ) -> None:
        self.kernels, self.snapshot, self.edits = kernels, kernels.snapshot, edits
        self.count, self.settings = edits.count, settings
        self.arrays, self.demand = edits.arrays(), edits.demand or kernels.snapshot.demand
        self._solve(kernels.wanted.union(wanted))

    def _solve(self, wanted: set[str]) -> None:
        self._filled, self._settled = wanted, self.arrays
        if self.edits.upfcs is None:
            self.solutions = self.kernels.solve(self.arrays, self.demand, wanted)
            return
        solve = partial(self.kernels.solve, demand=self.demand, wanted={*wanted, "voltage"})
        self.solutions, self._settled = solve_with_upfcs(
            self.snapshot.network, self.arrays, self.edits.upfcs, solve
        )

    def field(self, name: str) -> Array:
        if name not in self._filled:
            self.kernels.wanted.add(name)
            self._solve({*self._filled, name})
        return getattr(self.solutions, name)

    def read(self, quantity: str) -> Array:
        if quantity == "loss_mw":
            return self.solutions.loss * self.snapshot.base_mva
        if quantity == "excess":
            return self.solutions.violation
        if quantity == "is_dark":
            is_dark = self.arrays.is_dark[:, self.snapshot.bus_node] if self.arrays.is_dark.size else False
            return np.broadcast_to(
                is_dark | (self.snapshot.bus_node < 0), (self.count, len(self.snapshot.bus_node))
            )
        if quantity == "switch_i_ka":
            branch, is_measured = self.snapshot.derived(switch_places)
            return (self.end_flows[1][:, branch] * is_measured).max(axis=2)
        if quantity == "line_closed":
            return self._closed_lines()
        table, column = table_and_column(quantity)
        if table == "bus":
            return self._voltages(column)
        if table in RATED_TABLES:
            return self._loading(table) if column == "loading_percent" else self._flow(table, column)
        return self._generation(table, column) if table in MACHINE_TABLES else self._power(table, column)

    def _voltages(self, column: str) -> Array:
        voltage = self.field("voltage").take(self.snapshot.bus_node, axis=1)
        squared = voltage.real**2 + voltage.imag**2
        values = np.sqrt(squared) if column == "vm_pu" else np.angle(voltage, deg=True)
        values[(squared < DARK) | (self.snapshot.bus_node < 0)] = np.nan
        return by_bus(values)

    def _loading(self, table: str) -> Array:
        branches = self.snapshot.branches[table]
        if not (branches >= 0).any():
            return np.zeros((self.count, len(branches)))
        return (self.field("loading")[:, branches] * (100.0 * (branches >= 0))).max(axis=2)

    def _flow(self, table: str, column: str) -> Array:
        branch, name = self.snapshot.branches[table][:, 0], column.partition("_")[0]
        sides = [end for end, bus in enumerate(BRANCH_ENDS[table]) if bus.replace("bus", "") in column] or [
            0,
            1,
        ]
        power_mva, current_ka = (each[:, branch][..., sides] for each in self.end_flows)
        if name == "i":
            return current_ka.max(axis=2)
        return (power_mva.real if name in ("p", "pl") else power_mva.imag).sum(axis=2)

    @cached_property
    def end_flows(self) -> tuple[Array, Array]:
        """Rows × branches × ends: the power that enters in MVA, and the current in kA. Branch -1 has none."""
        voltage, snapshot = self.field("voltage"), self.snapshot
        edits, rows = self._settled, np.arange(self.count)[:, None]
        ends = np.vstack([snapshot.network.entries[:, [0, 3]], [0, 0]])
        own = np.vstack([snapshot.network.admittance, np.zeros(4)])
        at_ends = voltage[:, ends]
        current = _currents(own, at_ends)
        current[rows, edits.branch] = _currents(edits.admittance, at_ends[rows, edits.branch])
        if (upfcs := self.edits.upfcs) is not None:  # their lines begin behind the series converters
            branch, near = np.where(upfcs.is_built, upfcs.branch, -1), upfcs.at_to_end.astype(int)
            y = seen_from_bus(snapshot.network, upfcs.branch, upfcs.at_to_end)[2]
            far = rows, branch, 1 - near
            at_ends[rows, branch, near] = (current[far] - y[..., 3] * at_ends[far]) / y[..., 2]
        current[:, -1] = 0
        return at_ends * current.conj() * snapshot.base_mva, np.abs(current) * np.vstack(
            [base_ka(snapshot), [0, 0]]
        )

    def _generation(self, table: str, column: str) -> Array:
        part = np.real if column == "p_mw" else np.imag
        held, given_mva, share = self.snapshot.machines[table]
        mva_per_pu = part(share) * self.snapshot.base_mva
        values = part(self.field("generation"))[:, held] * mva_per_pu + part(given_mva)
        is_edited = self.edits.cases or any(
            key[0] == "gen" and key[1] != "vm_pu" for key, *_ in self.edits.cells
        )
        if (table, column) == ("gen", "p_mw") and is_edited:
            values = np.where(self.snapshot.column("gen", "slack"), values, self._scheduled(table, column))
        if self.arrays.is_dark.size:
            values *= ~self.arrays.is_dark[:, self.snapshot.derived(_nodes, table)]
        return values

    def _scheduled(self, table: str, column: str) -> Array:
        is_live = self.snapshot.is_live(table)
        power, scaling = (
            edited_column(self.snapshot, self.edits, (table, name), np.arange(len(is_live)))
            for name in (column, "scaling")
        )
        return power * scaling * is_live

    def _power(self, table: str, column: str) -> Array:
        snapshot = self.snapshot
        vm_pu = np.abs(self.field("voltage")[:, snapshot.derived(_nodes, table)])
        power = self._scheduled(table, column) * (vm_pu**2 >= DARK)
        if table == "load" and self.demand.follows_voltage:
            current, impedance = np.split(load_shares(snapshot.net).T, 2)[column == "q_mvar"]
            power *= 1 + current * (vm_pu - 1) + impedance * (vm_pu**2 - 1)
        return power

    def _closed_lines(self) -> Array:
        snapshot, edits = self.snapshot, self.arrays
        closed = np.ones((self.count, len(snapshot.network.admittance) + 1), dtype=bool)
        np.put_along_axis(closed, edits.branch, edits.admittance[:, :, 1] != 0, axis=1)
        return closed[:, snapshot.branches["line"][:, 0]] & closed_lines(snapshot.net)


def _nodes(snapshot: Snapshot, table: str) -> Array:
    return snapshot.nodes_of(snapshot.net[table].bus)


def _currents(admittance: Array, voltage: Array) -> Array:
    return admittance[..., ::2] * voltage[..., :1] + admittance[..., 1::2] * voltage[..., 1:]

"""A batch that the compiled engine has solved, read as pandapower's result tables would give it."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .blocks import DARK
from .compiled import CompiledEngine
from .edits import EditList
from .state import MACHINE_TABLES, by_bus, closed_lines, table_and_column


class Batch:
    def __init__(self, engine: CompiledEngine, edits: EditList) -> None:
        self.engine, self.snapshot, self.edits = engine, engine.snapshot, edits
        self.arrays = edits.arrays()
        self._solve()

    def _solve(self) -> None:
        self._filled = set(self.engine.wanted)
        self.solutions = self.engine.solve(self.arrays, self._filled, self.edits.upfcs, self.edits.demand)

    def field(self, name: str) -> Array:
        if name not in self._filled:
            self.engine.wanted.add(name)
            self._solve()
        return getattr(self.solutions, name)

    def read(self, quantity: str) -> Array:
        if quantity == "loss_mw":
            return self.solutions.loss * self.snapshot.base_mva
        if quantity == "line_closed":
            return self._closed_lines()
        table, column = table_and_column(quantity)
        if table == "bus":
            return self._voltages(column)
        return self._generation(table, column) if table in MACHINE_TABLES else self._loading(table)

    def _voltages(self, column: str) -> Array:
        voltage = self.field("voltage").take(self.snapshot.bus_node, axis=1)
        squared = voltage.real**2 + voltage.imag**2
        values = np.sqrt(squared) if column == "vm_pu" else np.angle(voltage, deg=True)
        values[(squared < DARK) | (self.snapshot.bus_node < 0)] = np.nan
        return by_bus(values)

    def _loading(self, table: str) -> Array:
        branches = self.snapshot.branches[table]
        if not (branches >= 0).any():
            return np.zeros((len(self.solutions.loss), len(branches)))
        return (self.field("loading")[:, branches] * (100.0 * (branches >= 0))).max(axis=2)

    def _generation(self, table: str, column: str) -> Array:
        part = np.real if column == "p_mw" else np.imag
        held, given_mva, share = self.snapshot.machines[table]
        mva_per_pu = part(share) * self.snapshot.base_mva
        values = part(self.field("generation"))[:, held] * mva_per_pu + part(given_mva)
        for rows, p_mw in self.edits.dispatched if (table, column) == ("gen", "p_mw") else ():
            values[:, rows] = p_mw
        return values

    def _closed_lines(self) -> Array:
        snapshot, edits = self.snapshot, self.arrays
        closed = np.ones((len(edits.step), len(snapshot.network.admittance) + 1), dtype=bool)
        np.put_along_axis(closed, edits.branch, edits.admittance[:, :, 1] != 0, axis=1)
        return closed[:, snapshot.branches["line"][:, 0]] & closed_lines(snapshot.net)

"""Adds one generator or load whose bus and size a method chooses, as the hosting capacity study needs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._utils.arrays import Array, indices
from ..._utils.tables import Net
from ...elements.changes import Change
from ...engine.edits.edit_list import Editor
from ...engine.snapshot import Snapshot
from ..base import ABSENT, Control
from ..ranges import Ranges


@dataclass(frozen=True)
class NewConnection(Control):
    """Adds one row to ``net.sgen`` or ``net.load``, at a fixed power factor."""

    table: str  # sgen or load
    q_per_p: float  # the ratio of reactive to active power, with that table's signs

    def _bind(self, net: Net) -> ConnectionVariables:
        return ConnectionVariables(net, self)


class ConnectionVariables(Ranges):
    """Holds two variables: the place of a supplied bus in ``net.bus``, and the power in MW."""

    has_gradient = False

    def __init__(self, net: Net, control: NewConnection) -> None:
        self._net = net
        self._table = control.table
        self.adds_generation = control.table == "sgen"
        self._per_mw = complex(1, control.q_per_p)
        self._drawn = self._per_mw * (1 if control.table == "load" else -1)
        super().__init__([ABSENT, 0], [len(net.bus) - 1, 0], [ABSENT, 0], is_tabled=[True, False])

    def changes(self, setting: Array) -> list[Change]:
        power = self._per_mw * setting[1]
        if not power:
            return []
        frame = self._net[self._table]
        cells: dict[str, Any] = {
            "bus": int(self._net.bus.index[int(setting[0])]),
            "p_mw": power.real,
            "q_mvar": power.imag,
        }
        row = int(max(frame.index, default=-1)) + 1
        return [Change(self._table, row, *cell) for cell in cells.items()]

    def generator_places(self, settings: Array) -> Array:
        return indices(settings[:, :1])

    def without_generators(self, settings: Array, is_off: Array) -> Array:
        return np.hstack([settings[:, :1], np.where(is_off, 0.0, settings[:, 1:])])

    def editor(self, snapshot: Snapshot) -> Editor:
        node = snapshot.bus_node.clip(0)
        return lambda settings, edits: edits.add_demand(
            node[indices(settings[:, :1])], self._drawn * settings[:, 1:] / snapshot.base_mva
        )

    def adds(self, quantity: str, settings: Array) -> Array | float:
        if not quantity.startswith("placed"):
            return 0.0
        supplied = -(self._drawn.real if quantity == "placed_p_mw" else self._drawn.imag) * settings[:, 1:]
        return supplied * (settings[:, :1] == np.arange(len(self._net.bus)))

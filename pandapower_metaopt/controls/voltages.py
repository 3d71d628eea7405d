"""Sets the voltages that generators, external grids and DC converters hold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arguments import Indices
from .._utils.arrays import Array, indices
from .._utils.tables import Net, floats, refuse_rows
from ..engine.cases import Key
from ..engine.edits.cells import HELD_VOLTAGES, Cells
from ..topology.wiring import Wiring
from .base import Control
from .ranges import Ranges, live_rows, may_move


@dataclass(frozen=True, kw_only=True, eq=False)
class VoltageSetpoints(Control):
    """Sets ``vm_pu`` of generators and external grids, and the voltages at the ends of DC lines.

    Each stays within its bus's limits and its own.

    Machines on one busbar share a set-point, which moves only if all of them may.

    Parameters
    ----------
    gens, ext_grids, dclines
        Indices of the rows that may move. By default a filled ``controllable`` column decides; where there
        is none, external grids may not and the others may.
    """

    gens: Indices | None = None
    ext_grids: Indices | None = None
    dclines: Indices | None = None
    _machine_limits = ("q_mvar",)

    def _bind(self, net: Net) -> VoltageVariables:
        return VoltageVariables(net, self)


class VoltageVariables(Ranges):
    """Holds one voltage set-point for each busbar at which all machines may move."""

    def __init__(self, net: Net, control: VoltageSetpoints) -> None:
        wiring = Wiring(net)
        tables = [_machines(net, wiring, key, getattr(control, f"{key[0]}s")) for key in HELD_VOLTAGES]
        machines = pd.DataFrame({name: np.concatenate([each[name] for each in tables]) for name in tables[0]})
        machines = machines[machines.groupby("busbar").moves.transform("all").astype(bool)]
        busbars = machines.groupby("busbar").agg({"low": "max", "high": "min", "vm_pu": "first"})
        super().__init__(np.minimum(busbars.low, busbars.high), busbars.high, busbars.vm_pu)
        self._variable = busbars.index.get_indexer(machines.busbar)
        self.cells = [
            Cells(table, column, indices(own.row), floats(own, "low"), floats(own, "high"))
            for (table, column), own in machines.groupby(["table", "column"], sort=False)
        ]

    def cell_slopes(self) -> tuple[Array, Array]:
        return self._variable, np.ones(len(self._variable))

    def cell_values(self, settings: Array) -> Array:
        return settings.take(self._variable, axis=1)


def _machines(net: Net, wiring: Wiring, key: Key, named: Any) -> dict[str, Array]:
    """Return the columns of a table of the supplied machines that hold a voltage by one column of the net."""
    table, column = key
    end = HELD_VOLTAGES[key]
    frame = live_rows(net, wiring, table, (end,))
    low, high = floats(frame, "min_vm_pu", 0.0), floats(frame, "max_vm_pu", np.inf)
    refuse_rows(table, frame, low > high, "has min_vm_pu above max_vm_pu", "Swap or widen them.")
    bus = net.bus.loc[frame[end]]
    return {
        "table": np.full(len(frame), table),
        "column": np.full(len(frame), column),
        "row": indices(frame.index),
        "busbar": wiring.busbars(frame[end]),
        "vm_pu": floats(frame, column),
        "low": np.maximum(low, floats(bus, "min_vm_pu")),
        "high": np.minimum(high, floats(bus, "max_vm_pu")),
        "moves": may_move(net, key, frame, table != "ext_grid", f"{table}s", named),
    }

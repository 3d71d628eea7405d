"""The voltage set-points control."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import Indices
from ..arrays import Array, indices
from ..engine.cells import Cells
from ..tables import Net, floats, refuse_rows
from ..topology.wiring import Wiring
from .base import Control
from .ranges import Ranges, live_rows, may_move


@dataclass(frozen=True, kw_only=True, eq=False)
class VoltageSetpoints(Control):
    """Sets ``vm_pu`` of generators and external grids, within their buses' limits and their own.

    Machines on one busbar share a set-point, which moves only if all of them may.

    Parameters
    ----------
    gens, ext_grids
        Indices of the rows that may move. By default a filled ``controllable`` column decides; where there
        is none, generators may and external grids may not.
    """

    gens: Indices | None = None
    ext_grids: Indices | None = None
    _machine_limits = ("q_mvar",)

    def _bind(self, net: Net) -> VoltageVariables:
        return VoltageVariables(net, self)


class VoltageVariables(Ranges):
    def __init__(self, net: Net, control: VoltageSetpoints) -> None:
        wiring = Wiring(net)
        both = [
            _machines(net, wiring, *each) for each in (("ext_grid", control.ext_grids), ("gen", control.gens))
        ]
        machines = pd.DataFrame({name: np.concatenate([each[name] for each in both]) for name in both[0]})
        machines = machines[machines.groupby("busbar").moves.transform("all").astype(bool)]
        busbars = machines.groupby("busbar").agg({"low": "max", "high": "min", "vm_pu": "first"})
        super().__init__(np.minimum(busbars.low, busbars.high), busbars.high, busbars.vm_pu)
        self._variable = busbars.index.get_indexer(machines.busbar)
        self.cells = [
            Cells(table, "vm_pu", indices(own.row), floats(own, "low"), floats(own, "high"))
            for table, own in machines.groupby("table", sort=False)
        ]

    def cell_values(self, settings: Array) -> Array:
        return settings.take(self._variable, axis=1)


def _machines(net: Net, wiring: Wiring, table: str, named: Any) -> dict[str, Array]:
    frame = live_rows(net, wiring, table)
    low, high = floats(frame, "min_vm_pu", 0.0), floats(frame, "max_vm_pu", np.inf)
    refuse_rows(table, frame, low > high, "has min_vm_pu above max_vm_pu", "Swap or widen them.")
    bus = net.bus.loc[frame.bus]
    return {
        "table": np.full(len(frame), table),
        "row": indices(frame.index),
        "busbar": wiring.busbars(frame.bus),
        "vm_pu": floats(frame, "vm_pu"),
        "low": np.maximum(low, floats(bus, "min_vm_pu")),
        "high": np.minimum(high, floats(bus, "max_vm_pu")),
        "moves": may_move(net, (table, "vm_pu"), frame, table == "gen", f"{table}s", named),
    }

"""The voltage set-points control."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array, indices
from ..elements.changes import Change
from ..engine.snapshot import Snapshot
from ..tables import Net, floats, refuse_rows
from ..topology.wiring import Wiring
from .base import Control, Editor
from .ranges import Ranges, changed_cells, live_rows, may_move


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

    gens: Any = None
    ext_grids: Any = None
    _limits_generation = frozenset({"q_mvar"})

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
        self._net = net
        self._machines = machines.assign(variable=busbars.index.get_indexer(machines.busbar))

    def changes(self, setting: Array) -> list[Change]:
        return [
            change
            for table, machines in self._machines.groupby("table")
            for change in changed_cells(self._net, table, machines.row, "vm_pu", setting[machines.variable])
        ]

    def editor(self, snapshot: Snapshot) -> Editor:
        # A movable coupler leaves a busbar as several nodes.
        nodes, first = np.unique(snapshot.nodes_of(self._machines.bus), return_index=True)
        variable = indices(self._machines.variable)[first]
        return lambda settings, edits: edits.hold_voltages(nodes, settings.take(variable, axis=1))


def _machines(net: Net, wiring: Wiring, table: str, named: Any) -> dict[str, Array]:
    frame = live_rows(net, wiring, table)
    low, high = floats(frame, "min_vm_pu", 0.0), floats(frame, "max_vm_pu", np.inf)
    refuse_rows(table, frame, low > high, "has min_vm_pu above max_vm_pu", "Swap or widen them.")
    bus = net.bus.loc[frame.bus]
    return {
        "table": np.full(len(frame), table),
        "row": indices(frame.index),
        "bus": indices(frame.bus),
        "busbar": wiring.busbars(frame.bus),
        "vm_pu": floats(frame, "vm_pu"),
        "low": np.maximum(low, floats(bus, "min_vm_pu")),
        "high": np.minimum(high, floats(bus, "max_vm_pu")),
        "moves": may_move(net, table, frame, table == "gen", f"{table}s", named),
    }

"""The shunts control."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arguments import flag
from ..arrays import Array
from ..elements.changes import Change
from ..engine.edits import EditList
from ..engine.snapshot import Snapshot
from ..tables import Net, flags, floats, refuse_rows
from ..topology.wiring import Wiring
from .base import Control, Editor
from .ranges import Ranges, changed_cells, live_rows, may_move


@dataclass(frozen=True, kw_only=True, eq=False)
class Shunts(Control):
    """Sets ``step`` of existing shunts, from 0 to ``max_step``.

    Parameters
    ----------
    shunts
        Indices of ``net.shunt`` that may move. By default a filled ``controllable`` column decides; where
        there is none, those with more than one step may.
    discrete
        Keep to whole steps. A shunt with a characteristic table always does.
    """

    shunts: Any = None
    discrete: bool = True
    _limits_generation = frozenset({"q_mvar"})

    def _bind(self, net: Net) -> ShuntVariables:
        return ShuntVariables(net, self)


class ShuntVariables(Ranges):
    def __init__(self, net: Net, control: Shunts) -> None:
        shunts = live_rows(net, Wiring(net), "shunt")
        shunts = shunts[
            may_move(net, "shunt", shunts, floats(shunts, "max_step") > 1, "shunts", control.shunts)
        ]
        most = floats(shunts, "max_step", 1.0)
        refuse_rows("shunt", shunts, most < 0, "has a negative max_step", "Correct it.")
        self._net, self._shunts = net, shunts
        is_tabled = flags(shunts, "step_dependency_table", False)
        self._tables = {
            int(at): _characteristic(net, shunts.iloc[[at]], most[at]) for at in np.flatnonzero(is_tabled)
        }
        least = [min(self._tables[at]) if at in self._tables else 0 for at in range(len(shunts))]
        super().__init__(least, most, shunts.step, flag("discrete", control.discrete), is_tabled)

    def changes(self, setting: Array) -> list[Change]:
        return changed_cells(self._net, "shunt", self._shunts.index, "step", setting)

    def editor(self, snapshot: Snapshot) -> Editor:
        shunts, node = self._shunts, snapshot.nodes_of(self._shunts.bus)
        bus_kv = snapshot.node_kv[node]
        per_mva = (bus_kv / floats(shunts, "vn_kv", bus_kv)) ** 2 / snapshot.base_mva
        step_mva = floats(shunts, "p_mw") + 1j * floats(shunts, "q_mvar")

        def drawn_mva(settings: Array) -> Array:
            power = settings * step_mva
            for at, table in self._tables.items():
                power[:, at] = np.interp(settings[:, at], list(table), list(table.values()))
            return power

        def edit(settings: Array, edits: EditList) -> None:
            edits.add_demand(node, shunt=(drawn_mva(settings) - as_found).conj() * per_mva)

        as_found = drawn_mva(self.found[None])
        return edit


def _characteristic(net: Net, shunt: Any, most: float) -> dict[int, complex]:
    table = net.shunt_characteristic_table
    own = table[table.id_characteristic == shunt.id_characteristic_table.iloc[0]].sort_values("step")
    power = {int(row.step): complex(row.p_mw, row.q_mvar) for row in own.itertuples()}
    has_gap = not power or not set(range(min(power), int(most) + 1)) <= set(power)
    refuse_rows("shunt", shunt, [has_gap], "has steps that its characteristic lacks", "Complete the table.")
    return power

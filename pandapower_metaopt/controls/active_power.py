"""The active power control."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..elements.changes import Change
from ..elements.consumers import load_mw_by_bus
from ..engine.edits import EditList
from ..engine.snapshot import Snapshot
from ..errors import listing
from ..tables import Net, active, flags, floats, refuse_rows
from ..topology.wiring import Wiring
from .base import Control, Editor
from .ranges import Ranges, changed_cells, live_rows, may_move


@dataclass(frozen=True, kw_only=True, eq=False)
class ActivePower(Control):
    """Sets ``p_mw`` of generators, so that their output lies from ``min_p_mw`` to ``max_p_mw``.

    The slack takes the rest, within its own limits. An empty limit means 0, or twice the net's load.

    Parameters
    ----------
    gens, sgens
        Indices of the rows that may move. By default a filled ``controllable`` column decides; where there
        is none, gens may and sgens may not.
    """

    gens: Any = None
    sgens: Any = None
    _limits_generation = frozenset({"p_mw", "q_mvar"})

    def _bind(self, net: Net) -> ActivePowerVariables:
        return ActivePowerVariables(net, self)


class ActivePowerVariables(Ranges):
    """Each is an output in MW, after scaling; the gens come first."""

    def __init__(self, net: Net, control: ActivePower) -> None:
        self._net, self._frames, wiring = net, {}, Wiring(net)
        for table, named in (("gen", control.gens), ("sgen", control.sgens)):
            frame = live_rows(net, wiring, table)
            moves = may_move(net, table, frame, table == "gen", f"{table}s", named)
            self._frames[table] = frame = frame[
                moves & ~flags(frame, "slack", False) & (floats(frame, "scaling") > 0)
            ]
            crossed = floats(frame, "min_p_mw") > floats(frame, "max_p_mw")
            refuse_rows(table, frame, crossed, "has min_p_mw above max_p_mw", "Swap or widen them.")
        self.notes = [*_left_alone(net), *_unpriced(net, self._frames)]
        self._gens = len(self._frames["gen"])
        self._scaling = self._column("scaling")
        high = self._column("max_p_mw", 2 * load_mw_by_bus(net).sum())
        super().__init__(
            self._column("min_p_mw", np.minimum(0, high)), high, self._column("p_mw") * self._scaling
        )

    def _column(self, name: str, default: Any = np.nan) -> Array:
        values = np.concatenate([floats(frame, name) for frame in self._frames.values()])
        return np.where(np.isnan(values), default, values)

    def changes(self, setting: Array) -> list[Change]:
        p_mw = np.split(
            np.where(setting == self.found, self._column("p_mw"), setting / self._scaling), [self._gens]
        )
        return [
            change
            for (table, frame), values in zip(self._frames.items(), p_mw, strict=True)
            for change in changed_cells(self._net, table, frame.index, "p_mw", values)
        ]

    def adds(self, quantity: str, settings: Array) -> Array | float:
        if quantity != "sgen_p_mw":
            return 0.0
        added = np.zeros((len(settings), len(self._net.sgen)))
        moving = self._net.sgen.index.get_indexer(self._frames["sgen"].index)
        added[:, moving] = (settings - self.found)[:, self._gens :]
        return added

    def editor(self, snapshot: Snapshot) -> Editor:
        node = snapshot.nodes_of(self._column("bus").astype(int))
        rows = self._net.gen.index.get_indexer(self._frames["gen"].index)

        def edit(settings: Array, edits: EditList) -> None:
            edits.add_demand(node, power=(self.found - settings) / snapshot.base_mva)
            edits.dispatched.append((rows, settings[:, : self._gens]))

        return edit


def _left_alone(net: Net) -> Iterator[str]:
    """What pandapower's OPF would move, and this control does not."""
    for table in ("storage", "load", "dcline"):
        frame = active(net, table)
        if len(rows := frame.index[flags(frame, "controllable", table == "dcline")]):
            yield f"Only gens and sgens are dispatched, so {table} {listing(rows)} keeps its power."


def _unpriced(net: Net, moving: dict[str, pd.DataFrame]) -> Iterator[str]:
    priced = {
        (cost.et, cost.element) for table in (net.poly_cost, net.pwl_cost) for cost in table.itertuples()
    }
    gens = active(net, "gen")
    sources = [
        ("ext_grid", active(net, "ext_grid")),
        ("gen", gens[flags(gens, "slack", False)]),
        *moving.items(),
    ]
    free = [f"{table} {row}" for table, frame in sources for row in frame.index if (table, row) not in priced]
    if priced and free:
        yield f"Without a row in net.poly_cost or net.pwl_cost, power is free from {listing(free)}."

"""The active power control."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arguments import Indices
from ..arrays import indices
from ..elements.consumers import load_mw_by_bus
from ..engine.cells import Cells
from ..errors import listing
from ..tables import Net, active, flags, floats, refuse_rows
from ..topology.wiring import Wiring
from .base import Control
from .ranges import Ranges, live_rows, may_move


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

    gens: Indices | None = None
    sgens: Indices | None = None
    _machine_limits = (
        "p_mw",
        "q_mvar",
    )

    def _bind(self, net: Net) -> ActivePowerVariables:
        return ActivePowerVariables(net, self)


class ActivePowerVariables(Ranges):
    def __init__(self, net: Net, control: ActivePower) -> None:
        frames, wiring, most_mw = {}, Wiring(net), 2 * load_mw_by_bus(net).sum()
        self.cells: list[Cells] = []
        for table, named in (("gen", control.gens), ("sgen", control.sgens)):
            frame = live_rows(net, wiring, table)
            moves = may_move(net, (table, "p_mw"), frame, table == "gen", f"{table}s", named)
            frames[table] = frame = frame[
                moves & ~flags(frame, "slack", False) & (floats(frame, "scaling") > 0)
            ]
            crossed = floats(frame, "min_p_mw") > floats(frame, "max_p_mw")
            refuse_rows(table, frame, crossed, "has min_p_mw above max_p_mw", "Swap or widen them.")
            high, scaling = floats(frame, "max_p_mw", most_mw), floats(frame, "scaling")
            low = floats(frame, "min_p_mw", np.minimum(0, high))
            self.cells.append(Cells(table, "p_mw", indices(frame.index), low / scaling, high / scaling))
        self.pinned_cells = [cells._replace(column="scaling") for cells in self.cells]
        self.notes = [*_left_alone(net), *_unpriced(net, frames)]
        super().__init__(
            np.concatenate([cells.low for cells in self.cells]),
            np.concatenate([cells.high for cells in self.cells]),
            np.concatenate([floats(frame, "p_mw") for frame in frames.values()]),
        )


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

"""Demands supply for the customers that only a candidate of a reinforcement can connect."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import Net, buses_of
from ...elements.changes import Change, changed
from ...elements.consumers import CONSUMER_TABLES
from ...engine.state import State
from ...topology.switch_rules import closings_of
from ...topology.wiring import Wiring
from .base import Limit

UNSUPPLIED = "unsupplied"


@dataclass(frozen=True, eq=False)
class Connection(Limit):
    """Counts a bus without supply as 1, against a limit of 0."""

    is_smooth: ClassVar = False
    holds_while_switching: ClassVar = False

    def values(self, state: State) -> Array:
        return 1.0 * np.asarray(state._read("is_unsupplied"))


def connection_limits(net: Net, candidates: Collection[tuple[str, int]]) -> list[Limit]:
    """Return the limit for the buses with load or generation that have supply only through candidates."""
    if not candidates:
        return []
    built = [Change(table, row, "in_service", True) for table, row in candidates]
    with_all = changed(net, [*built, *closings_of(net, candidates)])
    reached = Wiring(with_all).supplied_buses() - Wiring(net).supplied_buses()
    waiting = reached.intersection(buses_of(net, (*CONSUMER_TABLES, "sgen", "gen", "storage")))
    if not waiting:
        return []
    high = np.where(net.bus.index.isin(waiting), 0.0, np.inf)
    return [Connection("bus", net.bus.index, UNSUPPLIED, np.full(len(high), -np.inf), high, 1.0)]

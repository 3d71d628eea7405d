"""Finds the units that a study may not move, and that would lessen its violation if it could."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import Net, active, flags, floats
from ...engine.snapshot import Snapshot
from ...engine.state import MACHINE_TABLES

_LEAST_HELP = 0.1  # a judgement: the share of the violation that a unit must be able to take away


def voltage_holders(snapshot: Snapshot, nodes: Array) -> Iterator[tuple[str, int]]:
    """Yield the table and row of the machines at some nodes."""
    for table in MACHINE_TABLES:
        frame = active(snapshot.net, table)
        yield from ((table, int(row)) for row in frame.index[np.isin(snapshot.nodes_of(frame.bus), nodes)])


def helpful_generators(net: Net, share_per_mw: Array) -> Iterator[tuple[str, int]]:
    """Yield the generators that are not controllable, although their own limits leave them room to help.

    ``share_per_mw`` is by ``net.bus``: the share of the violation that one more MW fed in takes away.
    """
    for table in ("gen", "sgen"):
        frame = active(net, table)
        frame = frame[~flags(frame, "controllable", table == "gen") & ~flags(frame, "slack", False)]
        p_mw = floats(frame, "p_mw") * floats(frame, "scaling", 1.0)
        slope = share_per_mw[net.bus.index.get_indexer(frame.bus)]
        limit = np.where(slope > 0, floats(frame, "max_p_mw"), floats(frame, "min_p_mw"))
        yield from ((table, int(row)) for row in frame.index[slope * (limit - p_mw) > _LEAST_HELP])

"""What the consumers at each bus draw, in each load case."""

from __future__ import annotations

import numpy as np

from .._utils.arrays import Array
from .._utils.tables import Net
from ..elements.consumers import CONSUMER_TABLES, load_mw_by_bus
from ..engine.cases import Cases


def load_mw_by_case(net: Net, cases: Cases | None, is_wanted: Array) -> Array:
    """Cases × the wanted buses, at nominal voltage. Without cases there is one row."""
    if cases is None or not cases.changes_power("load", "p_mw"):
        return np.tile(load_mw_by_bus(net)[is_wanted], (len(cases) if cases else 1, 1))
    load_mw = np.tile(load_mw_by_bus(net, set(CONSUMER_TABLES) - {"load"})[is_wanted], (len(cases), 1))
    at = net.bus.index.get_indexer(net.load.bus)
    loads = np.flatnonzero(is_wanted[at])
    np.add.at(
        load_mw.T,
        (np.cumsum(is_wanted) - 1)[at[loads]],
        cases.output(net, "load", "p_mw")[:, loads].clip(0).T,
    )
    return load_mw

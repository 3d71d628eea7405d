"""What the consumers at each bus draw, in each load case."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._utils.arrays import Array
from .._utils.tables import Net
from ..elements.consumers import drawn_mw, filled_tables, load_mw_by_bus
from ..engine.cases import Cases


def load_mw_by_case(net: Net, cases: Cases | None, is_wanted: Array) -> Array:
    """Return cases × the wanted buses, at nominal voltage. Without cases there is one row."""
    driven = [table for table in filled_tables(net) if is_driven(cases, table)]
    steady_mw = load_mw_by_bus(net, [table for table in filled_tables(net) if table not in driven])
    load_mw = np.tile(steady_mw[is_wanted], (len(cases) if cases else 1, 1))
    for table in driven:
        at = net.bus.index.get_indexer(net[table].bus)
        rows = np.flatnonzero(is_wanted[at])
        np.add.at(
            load_mw.T, (np.cumsum(is_wanted) - 1)[at[rows]], drawn_mw_by_case(net, cases, table)[:, rows].T
        )
    return load_mw


def drawn_mw_by_case(net: Net, cases: Cases | None, table: str) -> Array:
    """Return what each row of a table draws, as cases × rows. The array is not to be written to."""
    if cases and is_driven(cases, table):
        return drawn_mw(net, table, partial(cases.column, net, table))
    return np.broadcast_to(drawn_mw(net, table), (len(cases) if cases else 1, len(net[table])))


def is_driven(cases: Cases | None, table: str) -> bool:
    """Return whether the cases set any column of a table."""
    return cases is not None and any(own == table for own, _ in cases.values)

"""Works out what the consumers at each bus draw in each case, and which units trip when supply is lost."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array, indices
from .._utils.tables import Net, active, flags
from ..elements.changes import Change
from ..elements.consumers import (
    CONSTANT_POWER_COLUMNS,
    CONSUMER_TABLES,
    LOAD_TABLES,
    STATIC_GENERATOR_TABLES,
    drawn_mw,
    filled_tables,
    load_mw_by_bus,
    unscaled_power,
)
from ..engine.cases import NEW_GENERATION, Cases


def load_mw_by_case(net: Net, cases: Cases | None, is_wanted: Array) -> Array:
    """Return the load at nominal voltage, as cases × the wanted buses. Without cases there is one row."""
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


class Generation(NamedTuple):
    """Lists the units that stop when their bus loses supply, and do not restart when supply returns."""

    bus: Array  # each one's place in ``net.bus``
    switching_off: list[Change]
    feeds_elsewhere: Array  # as a DC line does, so that its loss matters even while its bus has no supply

    def with_new_units_at(self, net: Net, places: Array) -> Generation:
        """Return them with the generators that a setting may add at these rows of ``net.bus``."""
        changes = [Change("bus", bus, NEW_GENERATION, False) for bus in net.bus.index[places].tolist()]
        return Generation(
            np.append(self.bus, places),
            self.switching_off + changes,
            np.append(self.feeds_elsewhere, np.zeros(len(places), dtype=bool)),
        )

    def joined(self, other: Generation) -> Generation:
        """Return the units of both lists. Those that are in both appear twice."""
        return Generation(
            np.append(self.bus, other.bus),
            self.switching_off + other.switching_off,
            np.append(self.feeds_elsewhere, other.feeds_elsewhere),
        )


def generation_by_bus(net: Net, cases: Cases | None) -> Generation:
    """Return the DC lines, gens but for slacks, other units that ever feed in, and loads that never draw."""
    buses, changes = [], []
    for table in filled_tables(net, ("gen", "storage", *LOAD_TABLES)):
        frame, is_generation = net[table], flags(net[table], "in_service", True)
        if table == "gen":
            is_generation &= ~flags(frame, "slack", False)
        else:
            steps = cases if cases and is_driven(cases, table) else Cases.of_net()
            columns = {name: steps.column(net, table, name) for name in CONSTANT_POWER_COLUMNS[table]}
            p_mw = unscaled_power(table, frame, columns)[0] * columns.get("scaling", 1.0)
            fed_mw = p_mw if table in STATIC_GENERATOR_TABLES else -p_mw
            is_generation &= (fed_mw > 0).any(axis=0)
            if table in CONSUMER_TABLES:
                is_generation &= (fed_mw >= 0).all(axis=0)
        buses += net.bus.index.get_indexer(frame.bus[is_generation]).tolist()
        changes += [Change(table, row, "in_service", False) for row in frame.index[is_generation].tolist()]
    units, dclines = len(buses), active(net, "dcline")
    for end in ("from_bus", "to_bus"):
        buses += net.bus.index.get_indexer(dclines[end]).tolist()
        changes += [Change("dcline", row, "in_service", False) for row in dclines.index.tolist()]
    return Generation(indices(buses), changes, np.arange(len(buses)) >= units)

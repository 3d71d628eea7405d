"""Lists the consumers that the reliability indices count, with their customers and their load."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._utils.arrays import Array
from .._utils.errors import listing
from .._utils.tables import Net, flags
from ..elements.consumers import STATIC_GENERATOR_TABLES, filled_tables
from ..engine.cases import Cases
from ..topology.wiring import Wiring
from .demand import drawn_mw_by_case
from .reliability import required_numbers


class Consumers:
    """Holds all rows of ``net.load``, then the other consumers in service. Its arrays are in that order."""

    def __init__(self, net: Net, cases: Cases | None = None) -> None:
        self.net, self.notes = net, list[str]()
        self.rows: dict[str, Array] = {}  # by table: the places of its consumers
        load_mw, customers, without_column = [], [], []
        for table in dict.fromkeys(["load", *filled_tables(net)]):
            frame, drawn_mw = net[table], drawn_mw_by_case(net, cases, table)
            counts = (
                drawn_mw.any(axis=0) if table in STATIC_GENERATOR_TABLES else flags(frame, "in_service", True)
            )
            if table != "load" and not counts.any():
                continue
            own = np.where(counts, 1.0, 0.0)
            if "customers" in frame:
                own[counts] = required_numbers(
                    net, [(table, row) for row in frame.index[counts]], "customers"
                )
            elif counts.any():
                without_column.append(table)
            self.rows[table] = rows = np.flatnonzero(counts | (table == "load"))
            load_mw.append(drawn_mw[:, rows])
            customers.append(own[rows])
            if table in STATIC_GENERATOR_TABLES:
                self.notes.append(
                    f"In net.{table}, row {listing(frame.index[rows])} only draws, and counts as a load."
                )
        for table in without_column:
            consumer = "load" if table == "load" else "of its consumers"
            self.notes.append(f"net.{table} has no column customers, so each {consumer} counts as one.")
        buses = np.concatenate([net[table].bus.to_numpy()[rows] for table, rows in self.rows.items()])
        self.bus = net.bus.index.get_indexer(buses)  # its place in net.bus
        self.is_supplied = np.isin(buses, list(Wiring(net).supplied_buses()))
        self.customers = np.concatenate(customers) * self.is_supplied
        self.load_mw = np.hstack(load_mw)  # steps × consumers
        self.share_of_time = cases.share if cases else np.ones(1)
        self.mean_mw = self.share_of_time @ self.load_mw

    @property
    def share_of_customers(self) -> Array:
        return self.customers / (self.customers.sum() or 1.0)

    def by_bus(self, values: Array) -> Array:
        """Sum a quantity of the consumers by ``net.bus``."""
        return np.bincount(self.bus, values, len(self.net.bus))

    def table(self) -> pd.DataFrame:
        """Return one row for each consumer, which names it and gives its customers and mean load."""
        frames = {table: self.net[table].iloc[rows] for table, rows in self.rows.items()}
        return pd.DataFrame(
            {
                "element_type": [table for table, frame in frames.items() for _ in frame.index],
                "element_index": np.array([row for each in frames.values() for row in each.index], np.int64),
                "name": [name for each in frames.values() for name in each.get("name", [None] * len(each))],
                "customers": self.customers,
                "p_mw": self.mean_mw,
            }
        )

"""The load of a net, whichever tables hold it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._utils.arrays import Array
from .._utils.tables import Net, active, floats

CONSUMER_TABLES = ("load", "asymmetric_load", "motor", "ward", "xward")


def load_mw_by_bus(net: Net, tables: Iterable[str] = CONSUMER_TABLES) -> Array:
    """What the consumers in service draw at nominal voltage, by ``net.bus``. A negative load counts as 0."""
    load_mw = np.zeros(len(net.bus))
    for name in tables:
        if len(table := active(net, name)):
            p_mw = _rated_mw(name, table).clip(0) * floats(table, "scaling", 1.0)
            np.add.at(load_mw, net.bus.index.get_indexer(table.bus), p_mw)
    return load_mw


def _rated_mw(name: str, table: pd.DataFrame) -> Array:
    if name == "motor":
        return (
            floats(table, "pn_mech_mw")
            * floats(table, "loading_percent")
            / floats(table, "efficiency_percent")
        )
    by_table = {"load": ["p_mw"], "asymmetric_load": ["p_a_mw", "p_b_mw", "p_c_mw"]}
    columns = by_table.get(name, ["ps_mw", "pz_mw"])
    return np.sum([floats(table, column) for column in columns], axis=0)

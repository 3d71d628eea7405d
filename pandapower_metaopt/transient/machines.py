"""Writes and reads the data of classical machines, in columns of ``net.gen`` and ``net.ext_grid``.

A classical machine is a constant voltage behind its transient reactance. An external grid without such data
is an infinite bus.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils.arguments import Indices, number, one_a_row, one_of, rows
from .._utils.errors import MetaoptError
from .._utils.tables import Net, floats, refuse_rows, require_net
from ..engine.snapshot import Snapshot
from ..engine.state import MACHINE_TABLES


def set_machine(
    net: Net,
    table: Literal["gen", "ext_grid"],
    index: Indices,
    *,
    h_s: ArrayLike,
    xds_pu: ArrayLike,
    damping_pu: ArrayLike = 0.0,
) -> None:
    """Give generators or external grids the data of a classical machine.

    Values are on the row's ``sn_mva`` where it has one, else on the net's. Each is one number, or one a row.

    Parameters
    ----------
    net
        A pandapower net, which is changed.
    table : {"gen", "ext_grid"}
    index
        One or more indices of that table.
    h_s
        The inertia constant.
    xds_pu
        The transient reactance.
    damping_pu
        Power per deviation of speed.
    """
    require_net(net)
    chosen = rows("index", index, net, one_of("table", table, MACHINE_TABLES))
    columns = {}
    for name, given in {"h_s": h_s, "xds_pu": xds_pu, "damping_pu": damping_pu}.items():
        values = one_a_row(name, given, len(chosen))
        columns[name] = pd.Series(floats(net[table], name), net[table].index)
        above = -1 if name == "damping_pu" else 0  # only the damping may be 0
        columns[name][chosen] = [number(name, value, least=0, above=above) for value in values]
    for name, column in columns.items():
        net[table][name] = column


def machines_of(snapshot: Snapshot) -> pd.DataFrame:
    """Return one row for each supplied machine in service, in the snapshot's per unit.

    ``inertia_s`` is 2H, and is infinite for an infinite bus. Several of those at one node count as one.
    """
    net, parts = snapshot.net, []
    for table in MACHINE_TABLES[::-1]:
        is_live = net[table].in_service.to_numpy(dtype=bool) & (snapshot.nodes_of(net[table].bus) >= 0)
        frame = net[table][is_live]
        h_s, xds_pu = floats(frame, "h_s"), floats(frame, "xds_pu")
        damping_pu = floats(frame, "damping_pu", 0.0)
        is_infinite = np.isnan(h_s) & np.isnan(xds_pu) & (table == "ext_grid")
        size = floats(frame, "sn_mva", net.sn_mva) / snapshot.base_mva
        for name, values in {"h_s": h_s, "xds_pu": xds_pu, "sn_mva": size}.items():
            is_bad = ~((values > 0) & np.isfinite(values)) & ~is_infinite
            refuse_rows(table, frame, is_bad, f"has no positive {name}", "Give it one, as with set_machine.")
        refuse_rows(table, frame, damping_pu < 0, "has a negative damping_pu", "Correct it.")
        columns = {
            "position": np.flatnonzero(is_live),
            "node": snapshot.nodes_of(frame.bus),
            "inertia_s": np.where(is_infinite, np.inf, 2 * h_s * size),
            "reactance": np.where(is_infinite, 0.0, xds_pu / size),
            "damping": np.where(is_infinite, 0.0, damping_pu * size),
        }
        parts.append(pd.DataFrame({"table": table, "row": frame.index, **columns}).sort_values("row"))
    machines = pd.concat([part for part in parts if len(part)], ignore_index=True)
    if np.isinf(machines.inertia_s).all():
        raise MetaoptError(
            "The net has no machine that can swing. Give h_s and xds_pu to a gen, with set_machine."
        )
    return machines[~(np.isinf(machines.inertia_s) & machines[["node", "inertia_s"]].duplicated())]

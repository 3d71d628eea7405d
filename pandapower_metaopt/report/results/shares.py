"""Gives each machine on a shared busbar its own share in a result's tables."""

from __future__ import annotations

import numpy as np

from ..._utils.errors import listing
from ..._utils.tables import Net
from ...engine.pandapower.reference import SolvedNets
from ...engine.state import State
from ...problem.limits.base import VERDICT_TOLERANCE
from ...problem.limits.busbars import BusbarLimit
from ...problem.model import Model
from ...problem.scenarios.merit_order import merit_orders


def write_shares(model: Model, net: Net) -> list[str]:
    """Write each machine's share into a solved net, and return a note if any differs from that of runpp."""
    by_limits = dict.fromkeys(each.busbars for each in model.study.limits if isinstance(each, BusbarLimit))
    by_costs = merit_orders(model.study.scenarios)
    shared = [*by_costs, *by_limits]
    if not shared or not net.converged:
        return []
    moved = []
    for busbars in shared:
        state = State(model.net, SolvedNets([net], model.net).read)
        for machine, share in zip(busbars.machines, busbars.shares(state)[0][0], strict=True):
            limit, row = machine.limit, machine.limit.index[machine.place]
            more = share - machine.sign * limit.values(state)[0, machine.place]
            net[f"res_{limit.table}"].at[row, limit.quantity] += machine.sign * more
            bus_column = "p_mw" if limit.quantity == "p_mw" else "q_mvar"
            net.res_bus.at[model.net.bus.index[machine.bus], bus_column] -= more
            if abs(more) > VERDICT_TOLERANCE * np.min(limit.scale):
                moved.append(f"{limit.table} {row}")
    if not moved:
        return []
    return [
        f"Machines on one busbar are judged by their sum. The result tables share it among "
        f"{listing(sorted(set(moved)))} by their {'costs and ' if by_costs else ''}limits; "
        "runpp gives the same sum, but other shares."
    ]

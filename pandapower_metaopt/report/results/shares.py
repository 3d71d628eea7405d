"""Gives each machine on a shared busbar its own share in a result's tables."""

from __future__ import annotations

import numpy as np

from ..._utils.errors import listing
from ..._utils.tables import Net
from ...engine.pandapower.reference import SolvedNets
from ...engine.state import State
from ...problem.limits.base import VERDICT_TOLERANCE
from ...problem.limits.busbars import BusbarLimit
from ...problem.scenarios.merit_order import SharedByCost
from ...problem.scheduling.merit_order import SharedByPrice
from ...problem.study import Study


class Shares:
    """Holds the groups of machines whose power a study shares out anew, by cost or by their limits."""

    def __init__(self, study: Study) -> None:
        self._found = study.net
        self._by_cost = [each for each in study.scenarios if isinstance(each, SharedByCost)]
        self._by_limits = list({each.busbars: None for each in study.limits if isinstance(each, BusbarLimit)})

    def write(self, net: Net, step: int = 0) -> list[str]:
        """Write the shares into a solved net, and return a note if any differ from pandapower's.

        ``step`` is the net's place in a schedule, whose prices may change.
        """
        orders = [
            (each.at(step) if isinstance(each, SharedByPrice) else each).order for each in self._by_cost
        ]
        moved = []
        for busbars in [*orders, *self._by_limits] if net.converged else []:
            state = State(self._found, SolvedNets([net], self._found).read)
            for machine, share in zip(busbars.machines, busbars.shares(state)[0][0], strict=True):
                limit, row = machine.limit, machine.limit.index[machine.place]
                more = share - machine.sign * limit.values(state)[0, machine.place]
                net[f"res_{limit.table}"].at[row, limit.quantity] += machine.sign * more
                bus_column = "p_mw" if limit.quantity == "p_mw" else "q_mvar"
                net.res_bus.at[self._found.bus.index[machine.bus], bus_column] -= more
                if abs(more) > VERDICT_TOLERANCE * np.min(limit.scale):
                    moved.append(f"{limit.table} {row}")
        if not moved:
            return []
        return [
            f"Machines on one busbar are judged by their sum. The result tables share it among "
            f"{listing(sorted(set(moved)))} by their {'costs and ' if orders else ''}limits; "
            "runpp gives the same sum, but other shares."
        ]

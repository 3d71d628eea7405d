"""Enforces the generators' reactive limits around the kernels, as ``enforce_q_lims`` does in pandapower.

A gen that passes a limit is fixed at it and no longer holds its voltage, and the power flow is solved again.
Once fixed, it stays so.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix

from .._utils.arrays import Array
from ..elements.capability import Capability
from .edits.edit_list import EditList, with_demand
from .edits.injections import edited_column
from .kernels.arrays import Edits
from .kernels.rounds import Flow, Solver, rows_of
from .snapshot import Snapshot


class QLimits:
    """Holds the gens' reactive limits, by default as pandapower enforces them.

    With ``gens``, only those are limited. ``margin_mvar`` keeps them that far inside their limits.
    """

    def __init__(self, snapshot: Snapshot, gens: Array | None = None, margin_mvar: float = 0.0) -> None:
        net, held = snapshot.net, snapshot.network.held_nodes
        self.snapshot, self._places = snapshot, np.arange(len(net.gen))
        self._capability = Capability(
            net, "gen", with_curves=gens is not None or "q_capability_characteristic" in net
        )
        self._tolerance_mvar = snapshot.options["delta"] - margin_mvar
        is_limited = snapshot.is_live("gen") & (snapshot.nodes_of(net.gen.bus) < snapshot.pattern.free)
        rows = np.flatnonzero(is_limited if gens is None else is_limited & net.gen.index.isin(gens))
        self._at_node = csr_matrix(
            (np.ones(len(rows)), (rows, snapshot.machines["gen"].held[rows])), (len(net.gen), len(held))
        )
        self._has_gen = self._at_node.getnnz(axis=0) > 0

    def of_gens(self, edits: EditList) -> tuple[Array, Array]:
        """Return the least and the most Q of each gen in Mvar, as rows × gens. As in pandapower, 1e9 is no
        limit.
        """
        least, most = self._capability.at(edited_column(self.snapshot, edits, ("gen", "p_mw"), self._places))
        return np.maximum(least - self._tolerance_mvar, -1e9), np.minimum(most + self._tolerance_mvar, 1e9)

    def around(self, solve: Solver, batch: EditList) -> Solver:
        """Return a solver that repeats ``solve`` until no further gen passes a limit.

        The gens of a bus share its Q by their ranges, so they reach their limits together.
        """
        least, most = (each @ self._at_node / self.snapshot.base_mva for each in self.of_gens(batch))

        def solve_within_limits(edits: Edits, rows: Array) -> Flow:
            flow, moving = solve(edits, rows), np.arange(len(rows))
            fixed = np.full(flow.solutions.generation.shape, np.nan)
            if edits.is_released.size:  # those gens have failed
                fixed[edits.is_released] = 0.0
            while len(moving := flow.solved(moving)):
                q = flow.solutions.generation[moving].imag
                within = q.clip(least[rows[moving]], most[rows[moving]])
                is_past = (q != within) & np.isnan(fixed[moving]) & self._has_gen
                fixed[moving] = np.where(is_past, within, fixed[moving])
                if len(moving := moving[is_past.any(axis=1)]):
                    power = 1j * np.nan_to_num(fixed[moving])
                    own = with_demand(rows_of(edits, moving), self.snapshot.network.held_nodes, -power)
                    own = own._replace(is_released=~np.isnan(fixed[moving]), first_guess=_guess(flow, moving))
                    flow.update(moving, solve(own, rows[moving]))
                    flow.solutions.generation[moving] += power
            return flow

        return solve_within_limits


def _guess(flow: Flow, rows: Array) -> Array:
    """Return the last voltages as a first guess.

    An unsupplied node gets 1 pu, which can be scaled to a set-point; the kernel then sets it to 0 again.
    """
    voltage = flow.solutions.voltage[rows]
    return np.where(voltage == 0, 1, voltage)

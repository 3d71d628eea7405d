"""Repairs the points of a population search that break a generator's reactive limit.

Random voltage set-points seldom keep all those limits, so most of the budget would go on infeasible points.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._utils.arrays import Array
from ..controls.voltages import VoltageVariables
from ..engine.edits.cells import held_nodes
from ..engine.q_limits import QLimits
from ..problem.model import Model

# A gen is held this share of the limit's scale inside it, so that rounding does not break it again.
_MARGIN_SHARE = 1e-5


def q_limit_repair(model: Model) -> Callable[[Array], Array] | None:
    """Return a function that repairs points, or None if the study has no use for one.

    A gen that passes its reactive limit is held at that limit, and the voltage that results becomes its
    set-point.
    """
    engine = model.compiled
    offer = model.space.offer(VoltageVariables)
    q_limit = next((limit for limit in model.limits if limit.key == ("gen", "q_mvar")), None)
    if not engine or not offer or model.cases or q_limit is None:
        return None
    control, span = offer
    snapshot = engine.snapshot
    gens = [cells.rows for cells in control.cells if cells.table == "gen"]
    if not gens or engine.kernels.q_limits or len(snapshot.net.dcline):
        return None
    limits = QLimits(snapshot, gens[0], _MARGIN_SHARE * float(np.max(q_limit.scale)))
    node = np.zeros(control.dimension, dtype=int)
    node[control.cell_slopes()[0]] = np.concatenate([held_nodes(snapshot, cells) for cells in control.cells])

    def repair(points: Array) -> Array:
        settings = model.space.decode(points)
        points = points.copy()
        batch = engine.solve_within(limits, settings)
        vm_pu = np.abs(batch.field("voltage")[:, node])
        has_moved = (np.abs(vm_pu - settings[:, span]) > 1e-9) & np.isfinite(batch.read("loss_mw"))[:, None]
        share = (vm_pu - control.lower) / (control.upper - control.lower).clip(1e-12)
        points[:, span] = np.where(has_moved, share.clip(0, 1), points[:, span])
        return points

    return repair

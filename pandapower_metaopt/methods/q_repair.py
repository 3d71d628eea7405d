"""Mends the candidates of a population search that break a reactive limit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._utils.arrays import Array
from ..controls.voltages import VoltageVariables
from ..engine.edits.cells import held_nodes
from ..engine.q_limits import QLimits
from ..problem.model import Model

_MARGIN_MVAR = 1e-3


def q_limit_repair(model: Model) -> Callable[[Array], Array] | None:
    """Of points: a gen that passes its limit is held there, and its voltage becomes its set-point."""
    engine, offer = model.compiled, model.space.offer(VoltageVariables)
    if (
        not engine
        or not offer
        or model.cases
        or all(limit.key != ("gen", "q_mvar") for limit in model.limits)
    ):
        return None
    (control, span), snapshot = offer, engine.snapshot
    gens = [cells.rows for cells in control.cells if cells.table == "gen"]
    if not gens or engine.kernels.q_limits or len(snapshot.net.dcline):
        return None
    limits, node = QLimits(snapshot, gens[0], _MARGIN_MVAR), np.zeros(control.dimension, dtype=int)
    node[control.cell_slopes()[0]] = np.concatenate([held_nodes(snapshot, cells) for cells in control.cells])

    def repair(points: Array) -> Array:
        settings, points = model.space.decode(points), points.copy()
        batch = engine.solve_within(limits, settings)
        vm_pu = np.abs(batch.field("voltage")[:, node])
        has_moved = (np.abs(vm_pu - settings[:, span]) > 1e-9) & np.isfinite(batch.read("loss_mw"))[:, None]
        share = (vm_pu - control.lower) / (control.upper - control.lower).clip(1e-12)
        points[:, span] = np.where(has_moved, share.clip(0, 1), points[:, span])
        return points

    return repair

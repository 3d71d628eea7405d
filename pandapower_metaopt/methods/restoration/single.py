"""Studies one restoration: runs the shared search, and then rearranges what that supplies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array, indices
from ..._utils.errors import MetaoptWarning
from ..._utils.process import silenced
from ..._utils.tables import Net
from ...controls.base import Control
from ...controls.operations import Operations, Resupply
from ...controls.switches import SwitchVariables
from ...elements.changes import Change, changed
from ...problem.model import Model
from ...problem.study import Failure
from ...search.run import Run
from ...topology.outages import Switchboard
from ...topology.wiring import Wiring
from .judge import NO_FLIPS, Restoration, change_sets
from .restorer import OutageSearch, Restorer
from .violations import blocking_limits, broken_limits, by_pandapower, violations_table


class Restored(NamedTuple):
    """Holds what the study of a restoration adds to the outcome of its search."""

    intact: Model
    settings: list[Array]  # the restoration, and then its runners-up
    with_fewer_operations: list[Array]
    tripped_generation: tuple[Change, ...]
    violations_while_tripped: pd.DataFrame  # by pandapower
    blocked_mw: float
    blocking_limits: pd.DataFrame
    is_proven: bool


def restore(model: Model, failure: Failure, run: Run, rearrange: Callable[[Model], bool] | None) -> Restored:
    """Restore the failure of a study, whose model has the fault isolated.

    The search decides who has supply. ``rearrange`` is a further search on the run, among the radial states
    that supply the same, and returns whether it proved its best optimal.
    """
    with silenced(MetaoptWarning):  # the study's own model has given them
        restorer = Restorer(failure.study, failure.board, failure.max_operations, intact=failure.intact)
    rules = [each for each in model.study.limits if each.is_hard]
    model = model.with_limits([*restorer.model.limits, *rules])
    run.move_to(model, [model.space.start])
    search = OutageSearch(restorer, restorer.judged([(failure.outage, NO_FLIPS)])[0], on_batch=run.spend)
    found = None
    with run.phase("search", 0.5 if rearrange else 1.0):
        found = search.run()
        if failure.max_operations is None and restorer.has_existing_violations:
            # With operations to spare, a state that also clears those is the better one.
            strict = restorer.with_limits(restorer.rated_limits)
            other = OutageSearch(strict, strict.judged([(failure.outage, NO_FLIPS)])[0], on_batch=run.spend)
            clearing = other.run()
            if clearing.keeps_limits and not (clearing.unsupplied_zones & ~found.unsupplied_zones).any():
                restorer, search, found = strict, other, clearing
                model = model.with_limits([*strict.model.limits, *rules])
    best = found = found or search.best_so_far()
    if rearrange and not run.stopped_by and found.keeps_limits:
        best = _rearranged(model, restorer, found, search, run, rearrange)
    if len(best.flips) > model.space.dimension:
        model = model.with_controls([Resupply(_operations(model).switchboard, len(best.flips))])
    setting_of = _operations(model).setting_of
    settings = [setting_of(flips) for flips in (best.flips, *found.runners_up)]
    run.move_to(model, settings[:1])
    tripped = []
    if best.tripped_generation:
        broken = broken_limits(restorer, best, np.array([best.by_step.worst]), by_pandapower(restorer))
        tripped = [each for each in broken if each.generation_tripped]
    blocked_mw = restorer.blocked_mw(found)
    return Restored(
        restorer.intact,
        settings,
        [setting_of(flips) for flips in found.with_fewer_operations if len(flips) < len(best.flips)],
        best.tripped_generation,
        violations_table(restorer, tripped).drop(columns="blocks_resupply"),
        blocked_mw,
        violations_table(
            restorer, blocking_limits(restorer, found) if blocked_mw and not run.stopped_by else []
        ),
        best.is_proven,
    )


def _operations(model: Model) -> Operations:
    offer = model.space.offer(Operations)
    assert offer is not None
    return offer[0]


def _rearranged(
    model: Model,
    restorer: Restorer,
    found: Restoration,
    search: OutageSearch,
    run: Run,
    rearrange: Callable[[Model], bool],
) -> Restoration:
    """Return the best radial state with the same supply, if it holds at all steps and ranks higher."""
    operations, steps = _operations(model), restorer.steps
    radial = model.with_controls(
        [_Rearrangement(operations.switchboard, found.flips, restorer.max_operations)]
    )
    if len(steps) > 1 and search.cases is not None:
        steps = replace(search.cases.take(search.cases.change_set == 0), change_sets=())
    radial = radial.on_cases(steps.under(*change_sets((), found.tripped_generation)))
    run.move_to(radial, [radial.space.start])
    is_proven = rearrange(radial) and not found.unsupplied_zones.any()
    edges = (operations.zones.edge_of[change[:2]] for change in radial.space.changes(run.best.setting))
    (other,) = restorer.judged([(found.outage, indices(list(edges)))])
    wide = model.with_controls(
        [Resupply(operations.switchboard, max(len(other.flips), operations.dimension))]
    )
    old, new = wide.score(
        np.array([_operations(wide).setting_of(each.flips) for each in (found, other)])
    ).objective
    if other.keeps_limits and new < old:
        return replace(other, is_proven=is_proven)
    return replace(found, is_proven=is_proven and other.keeps_limits)


@dataclass(frozen=True)
class _Rearrangement(Control):
    """Holds the radial states of what one state of a restoration supplies."""

    board: Switchboard
    flips: Array
    max_operations: int | None

    def _bind(self, net: Net) -> SwitchVariables:
        zones = self.board.zones
        is_supplied = self.board.after(self.flips).was_supplied[zones.of_vertex]
        fixed = []
        for edge in self.flips.tolist():
            ends = list(zones.wiring.connections[zones.edges[edge].connection].ends)
            if not (is_supplied[ends].all() and zones.is_movable[edge]):
                fixed.append(edge)
        changes = zones.changes(fixed)
        movable = {zones.edges[edge].contact.cell for edge in np.flatnonzero(zones.is_movable)}
        net = changed(net, changes)
        wiring = Wiring(net)
        wanted = wiring.mask(bus for bus, vertex in zones.wiring.vertex.items() if is_supplied[vertex])
        wanted[len(wiring.buses) + 1 :] = True  # the star points of transformers
        return SwitchVariables(
            net, wiring, movable - {each[:2] for each in changes}, wanted, self.max_operations, changes
        )

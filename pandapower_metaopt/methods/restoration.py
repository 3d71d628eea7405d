"""Restoration: asks for full supply first, and for less only where the limits forbid that."""

from __future__ import annotations

import copy
from collections.abc import Callable

from ..controls.base import Control
from ..controls.loops import Loops
from ..engine import reference
from ..engine.reference import SolvedNets
from ..problem.limits.base import Limit
from ..problem.model import Model
from ..search.run import Run

_STAGE_SHARE = 0.5  # of the budget that is left


def restore(model: Model, run: Run, search: Callable[[Model], bool]) -> bool:
    """``search`` works on the run, and like this function returns whether it proved its best optimal."""
    if not (shedding := next((part.shedding for part in model.space.parts if isinstance(part, Loops)), None)):
        return search(model)
    proven = _supply_all_or_some(model, shedding, run, search)
    if run.best.violation > 0:
        # Some limit is broken whatever is done. That is no reason to leave dark what does not worsen it.
        assert isinstance(run.black_box, Model)
        _supply_all_or_some(model.with_limits(_limits_as_borne(run.black_box, run)), shedding, run, search)
    return proven


def _supply_all_or_some(model: Model, shedding: Control, run: Run, search: Callable[[Model], bool]) -> bool:
    proven = False
    with run.part(_STAGE_SHARE):
        proven = search(model)
    if run.best.violation == 0:
        return proven
    with run.part(_STAGE_SHARE):
        search(model.with_controls([shedding]))
    return False


def _limits_as_borne(model: Model, run: Run) -> list[Limit]:
    """Widened to what the net bore before the outage, and to what the least violating state bears."""
    intact = copy.deepcopy(model.given.net)
    reference.solve(intact)
    before = model.state(SolvedNets([intact]))
    after = model.solve(run.best.setting[None], model.cases)
    return [
        each if each.is_hard else each.widened_for(before).widened_for(after) for each in model.study.limits
    ]

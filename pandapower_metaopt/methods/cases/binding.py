"""Serves many cases: searches under the few that bind, checks the winner on all, and repeats."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

from ...problem.model import Model
from ...search.run import Run


def search_under_binding_cases(
    run: Run,
    search: Callable[[Model], object],
    tightened: Callable[[Model], Model | None],
    rounds: int,
    share: float,
) -> bool:
    """Search on the run's model, and return whether the last winner holds in all cases.

    ``tightened`` checks the run's best setting. It returns the model with the worst cases that fail added,
    or None if none fails. Each round may spend a ``share`` of the budget that is left.
    """
    for _ in range(rounds):
        with run.part(share):
            search(cast(Model, run.black_box))
        if run.stopped_by:
            return False
        with run.phase("check"):
            model = tightened(cast(Model, run.black_box))
            if model is None:
                return True
            run.move_to(model, [model.space.start, *(each.setting for each in run.elite)])
        if run.stopped_by:
            return False
    return False

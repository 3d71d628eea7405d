"""Explores a front on a few steps of a long profile, and scores the best settings on all of them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._utils.arrays import Array
from ...search.pareto import evenly_spread
from ...search.run import Run
from .. import effort
from ..cases.reduction import condensed, with_critical_steps
from ..cases.time_series import TimeSeries
from .model import FrontModel

_ROUNDS = 4  # of search and check; it bounds the work where each front breaks a limit at yet another step
_ROUND_SHARE = 0.7  # of the budget that is left, since the first round is often the only one
_EXAMINED = 3  # settings that break a limit and whose critical steps are added, in one round


def explore_over_time(
    model: FrontModel, run: Run, explore: Callable[[FrontModel], object], least_checked: int
) -> bool:
    """Let ``explore`` fill the model's archive, and say whether it ran on all steps, and to its end."""
    few = condensed(model, model.space.start)
    if few is model:
        with run.part():
            run.move_to(model, [model.space.start])
            explore(model)
            return True
        return False
    for _ in range(_ROUNDS):
        assert isinstance(few, FrontModel)
        few = few.with_new_archive()
        run.move_to(few, [model.space.start, *model.archive.front.settings])
        with run.part(_ROUND_SHARE):
            explore(few)
        most = max(least_checked, int(effort.CHECK_ON_ALL_STEPS / model.work))
        finalists = _finalists(few, 1 if run.stopped_by else most)
        broken = finalists[model.evaluate(finalists).violation > 0]
        if run.stopped_by or not len(broken) or not len(few.archive.members.settings):
            break
        for setting in broken[:: 1 + (len(broken) - 1) // _EXAMINED]:
            few = with_critical_steps(few, TimeSeries.of(model, setting))
    return False


def _finalists(few: FrontModel, most: int) -> Array:
    """Return the settings that are worth a whole profile, since a few steps may rank close ones wrongly."""
    members, front = few.archive.members, few.archive.front
    if not len(front.settings):
        return few.archive.nearest[None]
    if len(front.settings) > most:
        return front.settings[evenly_spread(front.values, most)]
    return np.array(members.settings[:most])

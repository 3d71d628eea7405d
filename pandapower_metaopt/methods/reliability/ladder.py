"""Finds a few restorations of one outage, for light to heavy load, and the best of them at each step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ...topology.outages import Outage
from ..restoration.judge import NO_FLIPS, Restoration
from ..restoration.restorer import OutageSearch, Restorer

_MOST_SEARCHES = 6  # beside that for all steps; each costs as much as the check of the outage


class RestorationsByStep(NamedTuple):
    """Holds an outage's ``restorations``. The first serves all steps, and ``check_outages`` reports it."""

    restorations: list[Restoration]
    choice: Array  # by step: the restoration that serves it
    violation: Array  # by step, of that restoration
    violation_before: Array  # by step, while the fault is only isolated


def restorations_by_step(restorer: Restorer, outage: Outage) -> RestorationsByStep:
    """Restore an outage for all steps, then for the lightest, then for the lightest that this does not cover.

    Each step gets the restoration that supplies most of its load within the limits.
    """
    steps, zone_of_bus = restorer.steps, restorer.board.zones.of_bus
    (isolated,) = restorer.judged([(outage, NO_FLIPS)])
    search = OutageSearch(restorer, isolated)
    restorations = [for_all := search.run()]
    choice, violation = np.zeros(len(steps), dtype=np.int64), for_all.by_step.violation.copy()
    is_blocked = for_all.unsupplied_zones & ~outage.is_stranded
    if len(steps) == 1 or not search.may_gain or (for_all.keeps_limits and not is_blocked.any()):
        return RestorationsByStep(restorations, choice, violation, isolated.by_step.violation)

    lost_mw = restorer.load_mw @ for_all.is_unsupplied
    lost_buses = np.full(len(steps), for_all.is_unsupplied.sum())
    # The load that is to be transferred says best how hard a step is. In a mesh there is none.
    cut_off_mw = restorer.load_mw @ outage.is_cut_off[zone_of_bus]
    uncovered = np.lexsort((restorer.load_mw.sum(axis=1), cut_off_mw))
    may_gain = (violation > 0) | (restorer.peak_mw(is_blocked) > 0)
    uncovered = uncovered[(may_gain & (steps.share > 0))[uncovered]]
    for _ in range(_MOST_SEARCHES):
        if not len(uncovered):
            break
        restoration = restorer.restore(outage, steps.take(uncovered[:1]))
        holds = restorer.violation_by_step(restoration) == 0
        own_mw = restorer.load_mw @ restoration.is_unsupplied
        # A load that draws nothing at a step still has customers, who are better off with supply.
        own_buses = restoration.is_unsupplied.sum()
        supplies_more = (own_mw < lost_mw) | ((own_mw == lost_mw) & (own_buses < lost_buses))
        is_better = holds & ((violation > 0) | supplies_more)
        if is_better.any():
            choice[is_better], violation[is_better] = len(restorations), 0.0
            lost_mw, lost_buses[is_better] = np.where(is_better, own_mw, lost_mw), own_buses
            restorations.append(restoration)
        if is_better[uncovered[0]]:
            uncovered = uncovered[~holds[uncovered]]
        else:  # the steps next to it would most likely fare the same
            uncovered = uncovered[(len(uncovered) + 1) // 2 :]
    return RestorationsByStep(restorations, choice, violation, isolated.by_step.violation)

"""Searches under a limit that is too costly to judge for every candidate: the best candidates are judged first."""

from __future__ import annotations

import heapq
import itertools

import numpy as np

from .._utils.arrays import Array
from ..problem.model import Model
from ..search.run import Run
from .base import wide_descent_is_cheap
from .enumeration import enumeration_is_cheap

_MOST_EXPANDED = (
    30  # states whose neighbours are scored; the limit's own budget mostly ends the search sooner
)


def best_first(model: Model, run: Run) -> bool:
    """Walk from the start through the settings that keep the costly limit, and return whether the best is proven.

    The queue holds the neighbours of every such setting, so the walk also leads on through worse ones. Where
    all settings can be listed, those that beat the best so far are then judged in their order.
    """
    limit, plain, space = model.costly_limit, model.with_costly_limit(None), model.space
    assert limit is not None
    queue: list[tuple[float, int, Array]] = []
    seen, clock, wide = set[bytes](), itertools.count(), wide_descent_is_cheap(plain)

    def expand(setting: Array) -> None:
        neighbours = space.canonical(space.moves(setting, wide=wide).applied(setting))
        run.spend(int(min(len(neighbours), run.evaluations_left)))
        scores, kinds = plain.score(neighbours), space.kinds(neighbours)
        for row in np.argsort(scores.fitness, kind="stable"):
            if np.isfinite(scores.violation[row]) and (kind := kinds[row].tobytes()) not in seen:
                seen.add(kind)
                heapq.heappush(queue, (scores.fitness[row], next(clock), neighbours[row]))

    expand(space.start)
    for _ in range(_MOST_EXPANDED):
        while queue and limit.violation(queue[0][2]):
            heapq.heappop(queue)
        if not queue:
            break
        expand(run.score_one(heapq.heappop(queue)[2]).setting)
    enumeration = space.enumeration()
    if enumeration is None or limit.is_exhausted or not enumeration_is_cheap(plain, run):
        return False
    settings = space.canonical(np.vstack(list(enumeration.batches())))
    fitness = plain.score(settings).fitness
    for row in np.argsort(fitness, kind="stable"):
        if limit.is_exhausted or not run.best.is_beaten_by(fitness[row]):
            break
        if not limit.violation(settings[row]):
            run.score_one(settings[row])
    return not limit.is_exhausted

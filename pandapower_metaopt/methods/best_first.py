"""Searches under a limit that is too costly to judge for every candidate, by judging the best ones first."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from ..problem.limits.base import CostlyLimit
from ..problem.model import Model
from ..search.run import Run
from ..search.scores import Candidate, candidate_of
from .base import wide_descent_is_cheap
from .enumeration import enumeration_is_cheap

_MOST_EXPANDED = (
    50  # settings whose neighbours are scored; the limit's own budget mostly ends the walk sooner
)
_RETREAT = 0.5  # after a move has failed, the next one of its variable gains at most this share of it


class _Entry(NamedTuple):
    """Holds a neighbour that waits to be judged. Entries are taken in the order of their fields."""

    is_deferred: bool
    fitness: float
    number: int
    setting: Array
    gain: float  # over the setting that it is a neighbour of
    origin: tuple[int, int]  # that setting's number, and the variable that moves


def best_first(model: Model, run: Run) -> None:
    """Search the settings that keep the model's costly limit: a walk, and then all, if they can be listed."""
    limit, plain = model.costly_limit, model.with_costly_limit(None)
    assert limit is not None
    _walk(plain, limit, run)
    if limit.is_exhausted or not enumeration_is_cheap(plain, run):
        return
    for candidate in settings_by_fitness(plain):
        run.check()
        if limit.is_exhausted or not run.best.is_beaten_by(candidate.merit):
            break
        if not limit.violation(candidate.setting):
            run.score_one(candidate.setting)


def settings_by_fitness(model: Model, settings: Array | None = None) -> Iterator[Candidate]:
    """Score some settings, or all that the model can list, and yield them from the best on."""
    if settings is None:
        enumeration = model.space.enumeration()
        assert enumeration is not None
        settings = model.space.canonical(np.vstack(list(enumeration.batches())))
    scores = model.score(settings)
    for row in np.argsort(scores.fitness, kind="stable"):
        yield candidate_of(scores, row, settings[row])


def _walk(plain: Model, limit: CostlyLimit, run: Run) -> None:
    """Walk from the limit's start, always on from the best neighbour of any setting that keeps the limit.

    So the walk also leads through worse settings. Like moves fail alike, so a failure defers those of its
    variable that go nearly as far.
    """
    space, wide, numbers = plain.space, wide_descent_is_cheap(plain), itertools.count()
    queue: list[_Entry] = []
    seen, failed_gain = set[bytes](), dict[tuple[int, int], float]()
    setting, fitness = limit.start, plain.score(limit.start[None]).fitness[0]
    for expanded in range(_MOST_EXPANDED):
        moves = space.moves(setting, wide=wide)
        neighbours = space.canonical(moves.applied(setting))
        run.spend(int(min(len(neighbours), run.evaluations_left)))
        scores, kinds = plain.score(neighbours), space.kinds(neighbours)
        for row in np.argsort(scores.fitness, kind="stable")[: np.isfinite(scores.violation).sum()]:
            if (kind := kinds[row].tobytes()) not in seen:
                seen.add(kind)
                own, origin = scores.fitness[row], (expanded, int(moves.columns[row, 0]))
                heapq.heappush(
                    queue, _Entry(False, own, next(numbers), neighbours[row], fitness - own, origin)
                )
        while queue:
            entry = heapq.heappop(queue)
            if not entry.is_deferred and entry.gain > _RETREAT * failed_gain.get(entry.origin, np.inf):
                heapq.heappush(queue, entry._replace(is_deferred=True))
            elif limit.violation(entry.setting):
                failed_gain[entry.origin] = entry.gain if entry.gain > 0 else 4 * entry.gain
            else:
                setting, fitness = entry.setting, entry.fitness
                run.score_one(setting)
                break
        else:
            return

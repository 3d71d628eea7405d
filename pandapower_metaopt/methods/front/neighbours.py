"""Searches around the settings of an archive, which also finds the points in a hollow of the front."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from ...search.archive import Members
from ...search.memory import row_keys
from ...search.run import Run
from ...search.scores import Scores
from .. import effort
from ..base import wide_descent_is_cheap
from .model import FrontModel

_BOOKKEEPING = 100  # what handling a candidate costs beside its power flow, in nodes solved by a kernel
_LEAST_CANDIDATES = 200  # however slow each one is
_ROUND = 16  # settings whose neighbours are scored together, before the archive says which come next
_RANDOM_STEPS = 512  # in one round on continuous variables
_STEPS_PER_VARIABLE = 10_000  # a judgement: more random steps gain little before the gaps are searched


def score_in_batches(model: FrontModel, run: Run, settings: Array) -> Scores:
    """Score settings, which enter the model's archive, or end the run's part once its budget is spent."""
    done, parts = 0, []
    while done < len(settings):
        batch = settings[done : done + int(max(1, min(model.batch_size, run.evaluations_left)))]
        run.spend(len(batch))
        parts.append(model.evaluate(batch))
        done += len(batch)
    return Scores._joined(parts, model.ranking)


class Neighbours:
    """Lists the neighbours of discrete settings, each only once."""

    def __init__(self, model: FrontModel) -> None:
        self._space, self._is_wide = model.space, wide_descent_is_cheap(model)
        self._expanded: set[bytes] = set()
        self._expanded_kinds: set[bytes] = set()
        self._seen: set[bytes] = set()

    def unexpanded(self, members: Members) -> Members:
        """Return those whose neighbours were not listed. Behind the front, one of each kind is enough."""
        keys, kinds = row_keys(members.settings), row_keys(self._space.kinds(members.settings))
        is_new = [
            key not in self._expanded and not (is_behind and kind in self._expanded_kinds)
            for key, kind, is_behind in zip(keys, kinds, members.beaten_by.tolist(), strict=True)
        ]
        return members.only(np.array(is_new, dtype=bool))

    def of(self, settings: Array) -> Array:
        """Return the neighbours of some settings that no earlier call has returned."""
        space = self._space
        self._expanded.update(row_keys(settings))
        self._expanded_kinds.update(row_keys(space.kinds(settings)))
        found = space.canonical(
            np.vstack([space.moves(each, wide=self._is_wide).applied(each) for each in settings])
        )
        fresh = {key: row for row, key in enumerate(row_keys(found)) if key not in self._seen}
        self._seen.update(fresh)
        return found[list(fresh.values())]


def search_around(model: FrontModel, run: Run, rng: np.random.Generator) -> None:
    """Score the neighbours of the archive's settings, until none is left or the effort is spent.

    On a crowded front they would only add rows beside those that it has.
    """
    each = model.work + _BOOKKEEPING
    behind, along = (
        max(_LEAST_CANDIDATES, work / each) for work in (effort.BEHIND_FRONT, effort.ALONG_FRONT)
    )
    if model.is_continuous:
        with run.part(most=min(along, _STEPS_PER_VARIABLE * model.space.dimension)):
            _step_at_random(model, run, rng)
        return
    neighbours, first, size = Neighbours(model), run.evaluations, 1
    with run.part(most=along):
        while len((waiting := neighbours.unexpanded(model.archive.members)).settings):
            if model.is_crowded or (waiting.beaten_by[0] and run.evaluations - first > behind):
                break
            rows = rng.permutation(np.flatnonzero(waiting.beaten_by == waiting.beaten_by[0]))[:size]
            found = neighbours.of(waiting.settings[rows])
            score_in_batches(model, run, found)
            # On a large grid the neighbours of one setting fill a batch, and more would fill the memory.
            size = int(np.clip(model.batch_size * len(rows) / max(1, len(found)), 1, _ROUND))


def _step_at_random(model: FrontModel, run: Run, rng: np.random.Generator) -> None:
    """Score random neighbours of the front's settings, for as long as the run's part lasts."""
    while len(settings := model.archive.front.settings):
        parents = settings[rng.integers(len(settings), size=min(_RANDOM_STEPS, model.batch_size))]
        score_in_batches(model, run, model.space.canonical(model.space.perturb(parents, rng)))

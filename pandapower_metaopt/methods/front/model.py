"""Gives the model of a study with several objectives, which enters all that it scores in an archive."""

from __future__ import annotations

import copy
import operator

import numpy as np

from ..._utils.arrays import Array
from ...engine.state import State
from ...problem.judgement import Judgement, add_cases
from ...problem.model import Model
from ...problem.study import Study
from ...search.archive import Archive
from ...search.scores import Scores

MOST_ROWS = 200  # of a discrete front that is not proven; a judgement of what a reader can still take in
# These are judgements, tried on the test feeders of 33 to 880 buses and on mv_oberrhein.
_DEPTH = 8  # a discrete setting is kept while fewer others beat it
_SECURE_DEPTH = 64  # the same where many of the best will prove insecure
_MOST_CONTINUOUS = 500  # settings of a continuous front: far more than a table shows


class FrontModel(Model):
    """Works out each of the study's terms apart, as its ``objectives``.

    A method may search a copy for any single objective. Whatever it scores also enters the archive, unless
    that copy has other cases, controls or limits, by which a setting might be feasible that is not.
    """

    def __init__(self, given: Study) -> None:
        super().__init__(given)
        self.objectives = list(self.study.terms)
        self.archive = self.new_archive()
        self._archived = self._conditions()

    @property
    def is_continuous(self) -> bool:
        """Say whether the front may have endlessly many points."""
        return bool(self.space.is_continuous.any())

    @property
    def is_crowded(self) -> bool:
        """Say whether the archive's front has so many rows that it is best treated as a continuous one."""
        return len(self.archive.front.values) > MOST_ROWS

    def new_archive(self) -> Archive:
        """Return an empty archive that suits the study."""
        start = self.space.canonical(self.space.start[None])[0]
        if self.is_continuous:
            return Archive(start, len(self.objectives), 1, _MOST_CONTINUOUS)
        return Archive(start, len(self.objectives), _SECURE_DEPTH if self.study.security else _DEPTH)

    def with_new_archive(self) -> FrontModel:
        """Return a copy with an empty archive for what is scored under its own cases, controls and limits."""
        other = copy.copy(self)
        other.archive, other._archived = other.new_archive(), other._conditions()
        return other

    def _conditions(self) -> tuple[object, ...]:
        return self.cases, self.space, self.penalty, *self.limits, *self.rules

    def evaluate(self, settings: Array) -> Scores:
        """Score settings in the intact net, with all their ``objectives``, and enter them in the archive."""
        total, values = Judgement.zeros(len(settings)), np.zeros((len(settings), len(self.objectives)))
        for cases in self.chunks(self.cases) if self.cases else [None]:
            size = max(1, self.rows_per_batch // len(cases)) if cases else max(1, len(settings))
            for first in range(0, len(settings), size):
                rows = slice(first, first + size)
                state = self.solve(settings[rows], cases)
                judged, own = self.judge(state), self._values(state)
                if cases is None:
                    total, values = judged, own
                    continue
                add_cases(total.part(rows), judged, cases)
                by_case = own.reshape(-1, len(cases), own.shape[1])
                values[rows] += cases.share @ np.nan_to_num(by_case, posinf=0.0)
                values[rows][np.isinf(by_case).any(axis=1)] = np.inf
        violation = np.where(np.isinf(values).any(axis=1), np.inf, total.violation)
        self.archive.add(settings, values, violation)
        return Scores(total.objective, violation, self.ranking, values)

    def _values(self, state: State) -> Array:
        """Return rows × objectives, which are infinite where there is no solution."""
        is_solved = np.isfinite(state.loss_mw)
        values = np.full((len(is_solved), len(self.objectives)), np.inf)
        if is_solved.any():
            solved = state._only(is_solved)
            values[is_solved] = np.column_stack([term.factor * term(solved) for term in self.objectives])
        return values

    def _score(self, settings: Array) -> Scores:
        now, stepped = self._conditions(), settings[:, self.space.is_stepped]
        is_same = len(now) == len(self._archived) and all(map(operator.is_, now, self._archived))
        if not is_same or (stepped != stepped.round()).any():
            return super()._score(settings)
        scores = self.evaluate(settings)
        return Scores(scores.objective, scores.violation, self.ranking)

"""Keeps the books of a search: its budget, its clock, its best settings, its history and its progress bar.

Every method scores its candidates through the run, so none has to watch the budget or remember its best.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.arrays import Array
from .black_box import BlackBox, Measures
from .memory import Memory, row_keys
from .progress import progress_bar
from .scores import Candidate, Scores, candidate_of

INTERRUPT = "an interrupt"
_ELITE = 12  # candidates kept: enough to restart from and to fall back on, and few enough to score again


@dataclass(frozen=True)
class Progress:
    """Is given to a ``callback`` after each batch. Its figures are those of the best candidate so far."""

    phase: str
    evaluations: int
    elapsed_s: float
    objective: float
    violation: float


class _Patience(NamedTuple):
    """Says after how many evaluations, and when, a search that has found nothing feasible gives up."""

    evaluations: float = math.inf
    deadline: float = math.inf


class _PartOver(Exception):
    """Unwinds a search method from wherever it asks for more than is left."""


@dataclass
class Run:
    """Scores settings for the search methods, and keeps the best.

    A method works inside a ``part`` or a ``phase``. When that has used up its share of the budget, the next
    request for a score ends the ``with`` block, and the search goes on after it.
    """

    black_box: BlackBox
    max_evaluations: float = math.inf
    deadline: float = math.inf  # on time.monotonic()
    callback: Callable[[Progress], Any] | None = None
    progress: bool | None = False

    def __post_init__(self) -> None:
        self.evaluations = 0
        self.stopped_by: str | None = None
        self.was_short_of_time = False  # whether a part has used up its share of the time limit
        self._history: list[tuple[str, int, float, float]] = []
        self._started = time.monotonic()
        self._phase = "start"
        self._last_evaluation = self.max_evaluations
        self._part_deadline = self.deadline
        self._bar: Any = None
        self._patience = _Patience()
        self.move_to(self.black_box)

    def move_to(
        self, black_box: BlackBox, settings: Sequence[Array] = (), scores: Scores | None = None
    ) -> None:
        """Forget all scores, and go on in another black box from the settings, even if no budget is left.

        The settings are scored, unless the caller has their ``scores`` in that black box.
        """
        if scores is None and len(settings):
            scores = black_box.score(np.array(settings))
        self.black_box, self.space, self.ranking = black_box, black_box.space, black_box.ranking
        self.batch_size = black_box.batch_size
        self._memory = None if self.space.is_continuous.any() else Memory(self.space.dimension)
        self.elite: list[Candidate] = []  # the best candidates, best first, no two of the same kind
        self._kinds: list[bytes] = []
        if scores is not None:
            self.evaluations += int(np.clip(self.evaluations_left, 0, len(settings)))
            self._update_elite(self.space.canonical(np.array(settings)), scores)

    @property
    def best(self) -> Candidate:
        return self.elite[0]

    @property
    def evaluations_left(self) -> float:
        return self._last_evaluation - self.evaluations

    @property
    def seconds_left(self) -> float:
        return self._part_deadline - time.monotonic()

    @contextmanager
    def part(self, share: float = 1.0, most: float = math.inf) -> Iterator[None]:
        """Give a method a share of the evaluations and time that are left, and end it when they run out."""
        outer = self._last_evaluation, self._part_deadline
        now = time.monotonic()
        self._last_evaluation = self.evaluations + np.ceil(min(most, share * self.evaluations_left))
        self._part_deadline = now + share * (self._part_deadline - now)
        try:
            yield
        except _PartOver:
            pass
        finally:
            self._last_evaluation, self._part_deadline = outer

    @contextmanager
    def giving_up_while_infeasible(self, share: float) -> Iterator[None]:
        """End each part once this share of the budget is spent and nothing feasible has been found."""
        deadline = self._started + share * (self.deadline - self._started)
        self._patience = _Patience(share * self.max_evaluations, deadline)
        try:
            yield
        finally:
            self._patience = _Patience()

    @contextmanager
    def phase(self, name: str, share: float = 1.0, most: float = math.inf) -> Iterator[None]:
        """Open a part with a name in the history and a progress bar. Ctrl-C ends it, and all later ones."""
        outer_phase, outer_bar, self._phase = self._phase, self._bar, name
        allowed = min(most, share * self.evaluations_left)
        total = int(np.ceil(allowed)) if math.isfinite(allowed) else None
        self._bar = progress_bar(name, total, " candidates", self.progress)
        try:
            with self.part(share, most):
                yield
        except KeyboardInterrupt:
            self.stopped_by = INTERRUPT
        finally:
            self._bar.close()
            self._bar = outer_bar
            if self.elite:
                self._note_history()
            if outer_bar is not None:
                self._phase = outer_phase

    def score(self, settings: Array, *, remember: bool = True) -> Scores:
        """Score settings, or end the part once as many as it allows have been scored."""
        parts = []
        for batch in self._batches(settings):
            batch = self.space.canonical(batch)
            if self._memory is not None and remember:
                parts.append(Scores(*self._memory.recall(batch, self.black_box.score), self.ranking))
            else:
                parts.append(self.black_box.score(batch))
            self._record(len(batch), batch, parts[-1])
        return Scores._joined(parts, self.ranking)

    def measure(self, settings: Array) -> Measures:
        """Score settings with their margins. One that lies between steps is never kept as a candidate."""
        parts = []
        for batch in self._batches(settings):
            parts.append(self.black_box.measure(batch))
            scores = parts[-1].scores
            stepped = batch[:, self.space.is_stepped]
            rows = (stepped == stepped.round()).all(axis=1)
            on_step = Scores(scores.objective[rows], scores.violation[rows], self.ranking)
            self._record(len(batch), self.space.canonical(batch[rows]), on_step)
        each_scores, absolute_terms, margins = zip(*parts, strict=True)
        return Measures(
            Scores._joined(each_scores, self.ranking), np.concatenate(absolute_terms), np.concatenate(margins)
        )

    def _batches(self, settings: Array) -> Iterator[Array]:
        done = 0
        while done < len(settings):
            self.check()
            size = int(min(self.batch_size, self.evaluations_left))
            yield settings[done : done + size]
            done += size

    def spend(self, count: int) -> None:
        """Count candidates that a method is about to score elsewhere, or end the part if it lacks them."""
        self.check()
        if count > self.evaluations_left:
            raise _PartOver
        self._record(
            count, np.zeros((0, self.space.dimension)), Scores(np.zeros(0), np.zeros(0), self.ranking)
        )

    def score_one(self, setting: Array) -> Candidate:
        return candidate_of(self.score(setting[None]), 0, setting)

    def check_time(self) -> None:
        """End the part if the whole search has been stopped, or is out of time."""
        if time.monotonic() >= self.deadline:
            self.stopped_by = self.stopped_by or "the time limit"
        if self.stopped_by:
            raise _PartOver

    def check(self) -> None:
        """End the part if it is out of evaluations or time. There is always time for one candidate."""
        is_impatient = (
            self.evaluations >= self._patience.evaluations or time.monotonic() >= self._patience.deadline
        )
        self.was_short_of_time |= self.seconds_left <= 0
        is_spent = self.stopped_by or self.evaluations_left < 1 or self.seconds_left <= 0
        if self.elite and (is_spent or (is_impatient and self.best.violation > 0)):
            if time.monotonic() >= self.deadline:
                self.stopped_by = self.stopped_by or "the time limit"
            raise _PartOver

    def _record(self, count: int, settings: Array, scores: Scores) -> None:
        """Count evaluations, keep the best of the settings, and inform the progress bar and the callback."""
        self.evaluations += count
        self._update_elite(settings, scores)
        if self._bar is None:
            return
        if not self._bar.disable:
            self._bar.set_postfix_str(f"best {self._shown[0]:.6g}", refresh=False)
            self._bar.update(count)
        if self.callback is not None and self.callback(self._progress()):
            self.stopped_by = "the callback"

    def _progress(self) -> Progress:
        elapsed_s = time.monotonic() - self._started
        return Progress(self._phase, self.evaluations, elapsed_s, *self._shown)

    def _update_elite(self, settings: Array, scores: Scores) -> None:
        """Merge scored settings into the elite, which keeps only the best of each kind."""
        worst = self.elite[-1].merit if len(self.elite) == _ELITE else math.inf
        rows = np.flatnonzero(scores.fitness < worst)
        if not len(rows):
            return
        rows = rows[np.argsort(scores.fitness[rows], kind="stable")]
        first_rows: dict[bytes, int] = {}
        for kind, row in zip(row_keys(self.space.kinds(settings[rows])), rows.tolist(), strict=True):
            first_rows.setdefault(kind, row)
        before = self.best if self.elite else None
        elite = dict(zip(self._kinds, self.elite, strict=False))
        for kind, row in itertools.islice(first_rows.items(), _ELITE):
            if kind not in elite or scores.fitness[row] < elite[kind].merit:
                elite[kind] = candidate_of(scores, row, settings[row])
        self._kinds = sorted(elite, key=lambda kind: elite[kind].merit)[:_ELITE]
        self.elite = [elite[kind] for kind in self._kinds]
        if self.best is not before:
            self._shown = self.black_box.shown(self.best)
            self._note_history()

    def _note_history(self) -> None:
        row = (self._phase, self.evaluations, *self._shown)
        if not self._history or self._history[-1][1] != self.evaluations:
            self._history.append(row)

    def history(self) -> pd.DataFrame:
        """Return the best objective and violation after each improvement, and at the end of each phase."""
        return pd.DataFrame(self._history, columns=["phase", "evaluations", "objective", "violation"])

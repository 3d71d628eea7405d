"""Solves one setting at every step of the profiles, and finds the steps that matter."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..._utils.arrays import Array
from ...elements.changes import Change
from ...engine.cases import Cases
from ...problem.judgement import Judgement, add_cases
from ...problem.limits.base import extremes
from ...problem.model import Model
from ..profile_walk import Chunk, walk, without_forced_changes


class _Worst(NamedTuple):
    value: float
    step: int


class TimeSeries:
    """Sums up one setting over a profile: its scores, its mean figures, and its critical steps.

    A step is known by its position in the whole profile.
    """

    def __init__(self, model: Model, chunks: Iterable[Chunk]) -> None:
        self.means: dict[str, float] = defaultdict(float)  # by figure; incomplete if a step has no solution
        self.unsolved: list[int] = []
        self._total = Judgement.zeros(1)
        self._extreme: dict[str, _Worst] = {}
        self._broken: dict[tuple[int, int], _Worst] = {}  # by limit and element
        for chunk in chunks:
            self._add(model, chunk)
        self.scores = model.scores(self._total)

    @classmethod
    def of(cls, model: Model, setting: Array | None) -> TimeSeries:
        """Return the series of a setting, or of the net as given for None. A model solves each only once."""
        if setting is None:
            model = without_forced_changes(model)
        known = _known_series(model)
        changes = () if setting is None else tuple(model.space.changes(setting))
        if changes not in known:
            known[changes] = cls(model, walk(model, setting, {"voltage", "loading"}))
        return known[changes]

    @property
    def extreme_steps(self) -> list[int]:
        """Return the steps of the lowest and highest voltage, the highest loading and the worst violation."""
        return list(dict.fromkeys(worst.step for worst in self._extreme.values()))

    @property
    def broken_steps(self) -> list[int]:
        """Return the first step without a solution, then each violated element's worst step, worst first."""
        worst_first = (worst.step for worst in sorted(self._broken.values(), reverse=True))
        return list(dict.fromkeys([*self.unsolved[:1], *worst_first]))

    def _add(self, model: Model, chunk: Chunk) -> None:
        judged = model.judge(chunk.state)
        is_solved = np.isfinite(chunk.state.loss_mw)
        add_cases(self._total, judged, chunk.steps)
        self.unsolved += chunk.steps.number[~is_solved].tolist()
        if (converged := chunk.converged()) is None:
            return
        steps, state = converged
        for name, values in model.figures(state).items():
            self.means[name] += float(values @ steps.share)
        violation = (judged.violation + judged.penalty)[is_solved]
        for name, values in (extremes(state) | {"violation": violation}).items():
            _keep_worst(self._extreme, name, -values if name.startswith("min") else values, steps)
        for number, limit in enumerate(model.study.limits):
            if limit.is_summed_by_engines and limit in model.limits and not judged.violation.any():
                continue  # the engine has found no violation, so the elements need not be read
            excess = limit.excess(state)
            for element in np.flatnonzero(excess.any(axis=0)).tolist():
                _keep_worst(self._broken, (number, element), excess[:, element], steps)


def _known_series(model: Model) -> dict[tuple[Change, ...], TimeSeries]:
    """Return the series that a model has solved, by their changes, so that none is solved twice.

    They are kept on the model's engine, since copies of a model share an engine while their limits and
    controls are the same. An engine for other limits is a shallow copy, so each has an entry of its own.
    """
    by_engine = vars(model.engine).setdefault("_time_series", WeakKeyDictionary())
    return by_engine.setdefault(model.engine, {})


def _keep_worst(known: dict, key: object, values: Array, steps: Cases) -> None:
    """Note the highest value and its step under a key, unless one as high is known."""
    at = values.argmax()
    if key not in known or values[at] > known[key].value:
        known[key] = _Worst(float(values[at]), int(steps.number[at]))

"""Solves one setting at every step of the profiles, and finds the steps that matter."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from weakref import WeakKeyDictionary

import numpy as np

from ..._utils.arrays import Array
from ...elements.changes import Change
from ...engine.base import Engine
from ...engine.cases import Cases
from ...engine.state import State
from ...problem.limits.base import extremes
from ...problem.model import Model, add_cases

# The search and the confirmation ask for the same series. A model's limits and controls go with its engine.
_KNOWN: WeakKeyDictionary[Engine, dict[tuple[Change, ...], TimeSeries]] = WeakKeyDictionary()


class TimeSeries:
    """Cases are known by their number in the whole profile."""

    def __init__(self, model: Model, solved: Iterable[tuple[Cases, State]]) -> None:
        self.means: dict[str, float] = defaultdict(float)  # of the figures; NaN if a step has no solution
        self._marks = np.zeros((3, 1))
        self.unsolved: list[int] = []
        self._extreme: dict[str, tuple[float, int]] = {}
        self._broken: dict[tuple[int, int], tuple[float, int]] = {}
        for steps, state in solved:
            self._add(model, steps, state)
        self.scores = model.scores(self._marks)

    @classmethod
    def of(cls, model: Model, setting: Array | None) -> TimeSeries:
        if setting is None and not model.space.can_solve_as_found:
            model = model.with_controls([])
        assert model.study.cases is not None
        known = _KNOWN.setdefault(model.engine, {})
        if (changes := () if setting is None else tuple(model.space.changes(setting))) not in known:
            chunks, settings = model.chunks(model.study.cases), None if setting is None else setting[None]
            known[changes] = cls(model, ((steps, model.solve(settings, steps)) for steps in chunks))
        return known[changes]

    @property
    def extreme_steps(self) -> list[int]:
        """Of the lowest and the highest voltage, the highest loading, and the worst violation."""
        return list(dict.fromkeys(step for _, step in self._extreme.values()))

    @property
    def broken_steps(self) -> list[int]:
        """One without a solution, and the worst of each element that breaks a limit, the worst first."""
        worst_first = (step for _, step in sorted(self._broken.values(), reverse=True))
        return list(dict.fromkeys([*self.unsolved[:1], *worst_first]))

    def _add(self, model: Model, steps: Cases, state: State) -> None:
        marks, is_solved = model.judge(state), np.isfinite(state.loss_mw)
        add_cases(self._marks, marks, steps)
        self.unsolved += steps.number[~is_solved].tolist()
        if not is_solved.any():
            return
        if not is_solved.all():
            steps, state = steps.take(is_solved), state._only(is_solved)
        for name, values in model.figures(state).items():
            self.means[name] += float(values @ steps.share)
        for name, values in (extremes(state) | {"violation": marks[1:, is_solved].sum(axis=0)}).items():
            _keep_worst(self._extreme, name, -values if name.startswith("min") else values, steps)
        for number, limit in enumerate(model.study.limits):
            if limit.is_summed_by_engines and limit in model.limits and not marks[1].any():
                continue
            excess = limit.excess(state)
            for element in np.flatnonzero(excess.any(axis=0)).tolist():
                _keep_worst(self._broken, (number, element), excess[:, element], steps)


def _keep_worst(known: dict, key: object, values: Array, steps: Cases) -> None:
    at = values.argmax()
    if key not in known or values[at] > known[key][0]:
        known[key] = float(values[at]), int(steps.number[at])

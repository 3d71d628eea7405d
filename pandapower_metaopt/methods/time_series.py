"""Solves one setting at every step of the profiles, and finds the steps that matter."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..engine.cases import Steps
from ..engine.state import Reader
from ..problem.limits import extremes
from ..problem.model import Model


class TimeSeries:
    """Steps are known by their number in the whole profile."""

    def __init__(self, model: Model, solved: Iterable[tuple[Steps, tuple[Reader, Array]]]) -> None:
        self.means: dict[str, float] = defaultdict(float)  # of the figures; NaN if a step has no solution
        self.objective, self.violation = 0.0, 0.0
        self.unsolved: list[int] = []
        self._extreme: dict[str, tuple[float, int]] = {}
        self._broken: dict[tuple[int, int], tuple[float, int]] = {}
        for steps, (read, violation) in solved:
            self._add(model, steps, read, violation)

    @classmethod
    def of(cls, model: Model, setting: Array | None) -> TimeSeries:
        if setting is None and not all(part.can_solve_as_found for part in model.space.parts):
            model = model.rebound([], model.solver.limits)
        assert model.profiles is not None
        chunks = model.chunks(model.profiles)
        settings = None if setting is None else setting[None]
        return cls(model, ((steps, model.solver.solve(settings, steps)) for steps in chunks))

    @property
    def extreme_steps(self) -> list[int]:
        """Of the lowest and the highest voltage, the highest loading, and the worst violation."""
        return list(dict.fromkeys(step for _, step in self._extreme.values()))

    @property
    def broken_steps(self) -> list[int]:
        """One without a solution, and the worst of each element that breaks a limit, the worst first."""
        worst_first = (step for _, step in sorted(self._broken.values(), reverse=True))
        return list(dict.fromkeys([*self.unsolved[:1], *worst_first]))

    def _add(self, model: Model, steps: Steps, read: Reader, violation: Array) -> None:
        rows, state = model.judge(read, violation), model.state(read)
        whole, is_solved = model.over_time(rows, steps), np.isfinite(state.loss_mw)
        self.objective += whole.objective[0]
        self.violation = max(self.violation, whole.violation[0])
        self.unsolved += steps.number[~is_solved].tolist()
        if not is_solved.any():
            return
        if not is_solved.all():
            steps, state = steps.take(is_solved), model.state(lambda quantity: read(quantity)[is_solved])
        for name, values in model.figures(state).items():
            self.means[name] += float(values @ steps.share)
        for name, values in (extremes(state) | {"violation": rows.violation[is_solved]}).items():
            _keep_worst(self._extreme, name, -values if name.startswith("min") else values, steps)
        for number, limit in enumerate(model.stated_limits):
            excess = limit.excess(state)
            for element in np.flatnonzero(excess.any(axis=0)).tolist():
                _keep_worst(self._broken, (number, element), excess[:, element], steps)


def _keep_worst(known: dict, key: object, values: Array, steps: Steps) -> None:
    at = values.argmax()
    if key not in known or values[at] > known[key][0]:
        known[key] = float(values[at]), int(steps.number[at])

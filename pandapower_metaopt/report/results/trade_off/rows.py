"""Chooses the rows of a front's table, and has pandapower solve any of them as a result."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...._utils.arrays import Array
from ....controls.reinforcement.control import MeasureVariables
from ....elements.changes import Change
from ....engine.state import State
from ....methods.confirmation import confirm
from ....methods.front.model import MOST_ROWS
from ....methods.front.search import Front, tolerance_of
from ....methods.options import SearchSettings
from ....methods.outcome import Outcome
from ....methods.relief import Baseline
from ....methods.security.search import Secured
from ....problem.objectives.terms import Term
from ....problem.objectives.weighted_sum import WeightedSum
from ....search.pareto import compromise, distinct_front, ends, evenly_spread, no_worse, ranges
from ..assembly import result_of
from ..result import Result

_LEAST_GAP = 2e-3  # of the objectives' ranges: rows that are closer would be one dot in a plot


class _FirstObjective(WeightedSum):
    """Stands for the first objective of a trade-off, and reports all of them by their columns' names."""

    def __init__(self, objectives: dict[str, Term]) -> None:
        super().__init__(list(objectives.values())[:1])
        self._objectives = objectives

    def figures(self, state: State) -> dict[str, Array]:
        figures = super().figures(state)
        for name, term in self._objectives.items():
            figures |= getattr(term.function, "_figures", lambda _: {})(state)
            figures[name] = term.factor * term(state)
        return figures


class Rows:
    """Holds the rows of a front. pandapower has solved the ends and the compromise, and found them feasible.

    A row is known here by its place in the search's archive.
    """

    def __init__(self, front: Front, options: SearchSettings, names: list[str], points: int) -> None:
        self._front, self._options, self.names = front, options, names
        self._model = front.model.with_terms(front.model.objectives[:1]).on_cases(front.model.study.cases)
        self._model.objective = _FirstObjective(dict(zip(names, front.model.objectives, strict=True)))
        self._baseline = Baseline(front.choices.restored.intact if front.choices else self._model)
        self._settings, values, _ = front.archive.members
        self.values = values.copy()
        self._results: dict[int, Result] = {}
        self.rejected: list[int] = []  # those in which pandapower finds a limit broken
        self.is_thinned = False
        while True:
            self.chosen = self._choose(points)
            values = self.values[self.chosen]
            marked = self.chosen[[*ends(values), compromise(values)]].tolist() if len(values) else []
            if all(row in self._results for row in marked):
                break
            # pandapower's figures replace the search's, which may change the choice.
            self.rejected += [row for row in dict.fromkeys(marked) if not self.result(row).feasible]

    def _choose(self, points: int) -> Array:
        """Return the rows that no other beats. A continuous or crowded front is thinned to ``points``."""
        front = self._front
        rows = np.setdiff1d(np.arange(len(self.values)), self.rejected).astype(np.int64)
        tolerance = tolerance_of(front.model, self.values)
        preference = front.archive.changed_variables(self._settings[rows])
        rows = rows[distinct_front(self.values[rows], tolerance, preference)]
        most = 1 if front.model.is_continuous else np.inf if front.is_proven else max(MOST_ROWS, points)
        if len(rows) <= most:
            return rows
        # What a search has only passed may lie well behind the true front, so its winners come first.
        values = self.values[rows]
        distance = np.linalg.norm((values[:, None] - front.optimised) / ranges(values), axis=2)
        is_as_good = no_worse(values, front.optimised + tolerance)
        first = np.where(is_as_good, distance, np.inf).argmin(axis=0)[is_as_good.any(axis=0)]
        first = np.union1d(first, ends(values)).astype(np.int64)
        first = first[evenly_spread(values[first], points, least_gap=_LEAST_GAP)]
        kept = evenly_spread(values, points, first.tolist(), _LEAST_GAP)
        self.is_thinned = len(kept) < len(rows) or len(kept) == points
        return rows[kept]

    def is_confirmed(self, row: int) -> bool:
        """Say whether pandapower has solved a row, and found that it keeps the limits."""
        return row in self._results and self._results[row].feasible

    def changes(self, row: int) -> list[Change]:
        """Return what a row changes in the net, apart from a failure and its isolation."""
        return self._model.space.changes(self._settings[row])

    @property
    def candidates(self) -> set[tuple[str, int]]:
        """Return the branches that a reinforcement may build."""
        offer = self._model.space.offer(MeasureVariables)
        return set(offer[0].prices) if offer else set()

    def result(self, row: int) -> Result:
        """Return a row's result. If that is feasible, its figures become the row's ``values``."""
        if row not in self._results:
            self._results[row] = result = self._result_of(self._settings[row])
            if result.feasible:
                self.values[row] = result.after[self.names]
        return self._results[row]

    def before(self) -> pd.Series:
        """Return the objectives of the net as given, as pandapower solves it."""
        known = next(iter(self._results.values()), None)
        return (known.before if known else confirm(self._model, None).figures).reindex(self.names)

    def nearest(self) -> Result:
        """Return the result of the state that comes nearest to the limits, for a front without rows."""
        front = self._front
        if self.rejected:
            return self._results[self.rejected[0]]
        if not front.choices:
            return self._result_of(front.nearest)
        restored, model = front.choices.restored, front.choices.restored_model
        outcome = Outcome(front.run, model, restored.settings, False, self._baseline, restored)
        return result_of(outcome, self._options)

    def _result_of(self, setting: Array) -> Result:
        front, model = self._front, self._model
        outcome = Outcome(front.run, model, [setting], False, self._baseline, is_chosen=True)
        if front.restorers:
            outcome = replace(outcome, secured=Secured(front.restorers, model, setting, setting, [], False))
        if front.choices:
            restored, study = front.choices.restored, front.choices.restored_model.study
            model.study = replace(model.study, failure=study.failure)
            restored = restored._replace(
                settings=[setting],
                with_fewer_operations=[],
                violations_while_tripped=restored.violations_while_tripped.iloc[:0],  # the search held both
            )
            outcome = replace(outcome, restored=restored)
        result = result_of(outcome, self._options)
        # These belong to a search for one objective, and a row is the best in none.
        before, after = (
            each.drop("security_cost", errors="ignore") for each in (result.before, result.after)
        )
        return replace(
            result, before=before, after=after, history=result.history.iloc[:0], _security_cost=np.nan
        )

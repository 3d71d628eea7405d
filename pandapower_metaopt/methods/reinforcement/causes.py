"""Finds why a plan needs each of its measures: the worst violation that it has without that one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ...controls.reinforcement.control import MeasureVariables
from ...engine.cases import MEAN, Cases
from ...engine.state import State
from ...problem.limits.base import Limit
from ...problem.model import Model
from ..cases.reduction import condensed
from .parts import NO_PART, separate_parts


class Cause(NamedTuple):
    """Holds a violation in the columns of ``Result.violations``."""

    element_type: str
    element_index: Any
    quantity: str
    value: float = np.nan
    limit: float = np.nan
    step: Any = None
    outage_type: str | None = None
    outage_index: int | None = None


NO_SOLUTION = Cause("net", 0, "power_flow")


class CauseFinder:
    """Finds violations in the intact net. Of a long profile, a plan's extreme steps are tried first."""

    def __init__(self, model: Model, plan: Array) -> None:
        self._model, self._plan, profiles = model, plan, model.study.cases
        self._attempts: list[Sequence[Cases | None]] = [model.chunks(profiles) if profiles else [None]]
        few = condensed(model.on_cases(profiles), plan).cases
        if few is not None and few is not profiles:
            self._attempts.insert(0, [few.take(few.number != MEAN)])

    def worst(self, setting: Array) -> Cause | None:
        """Return the worst violation of a setting, or None if it has none."""
        whole = [np.full(len(limit.index), NO_PART) for limit in self._model.limits]
        causes = (self._worst_by_part(setting, steps, whole).get(NO_PART) for steps in self._attempts)
        return next(filter(None, causes), None)

    def without(self, variables: Array) -> Array:
        """Return the plan without some measures."""
        setting = self._plan.copy()
        setting[variables] = 0.0
        return setting

    def of_measures(self, measures: MeasureVariables, span: slice) -> Iterator[Cause | None]:
        """Yield for each measure the worst violation without it. One solve drops a measure in each part."""
        variables = span.start + np.flatnonzero(self._plan[span])
        causes: dict[int, Cause | None] = {}
        if self._model.compiled:
            parts, waiting = separate_parts(self._model, measures, span), variables
            while len(waiting):
                part, first = np.unique(parts.of_variable[waiting], return_index=True)
                found = self._worst_by_part(self.without(waiting[first]), self._attempts[0], parts.of_element)
                if NO_PART not in found:
                    causes.update(zip(waiting[first].tolist(), map(found.get, part.tolist()), strict=True))
                waiting = np.delete(waiting, first)
        return (causes.get(each) or self.worst(self.without(each)) for each in variables.tolist())

    def _worst_by_part(
        self, setting: Array, chunks: Sequence[Cases | None], of_element: Sequence[Array]
    ) -> dict[int, Cause]:
        worst, causes = defaultdict[int, float](float), {}
        for steps in chunks:
            state = self._model.solve(setting[None], steps)
            if len(unsolved := np.flatnonzero(np.isnan(state.loss_mw))):
                return {NO_PART: NO_SOLUTION._replace(step=_label(steps, unsolved[0]))}
            for limit, part_of in zip(self._model.limits, of_element, strict=True):
                # In steps that an operator would notice, so that voltages and loadings compare.
                excess = limit.excess(state) / limit.marginal
                most = excess.max(axis=0)
                broken = np.argsort(-most, kind="stable")[: np.count_nonzero(most)]
                for at in broken[np.unique(part_of[broken], return_index=True)[1]]:
                    if most[at] > worst[part := int(part_of[at])]:
                        row, worst[part] = excess[:, at].argmax(), most[at]
                        causes[part] = _cause(limit, state, row, at)._replace(step=_label(steps, row))
        return causes


def _cause(limit: Limit, state: State, row: Any, at: Any) -> Cause:
    values = limit.reported(state)
    low, high = (np.broadcast_to(each, values.shape)[row, at] for each in limit.bounds(state))
    bound = np.clip(values[row, at], low, high)
    return Cause(limit.table, limit.index[at], limit.quantity, float(values[row, at]), float(bound))


def _label(steps: Cases | None, row: Any) -> Any:
    return None if steps is None else steps.labels[steps.number[row]]

"""Searches a net that already breaks limits as given.

A state within all limits is sought first. If none is found, the existing violations get a penalty instead, so
that the search can relieve them while it keeps the other limits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

from .._utils.arrays import Array
from ..controls.reinforcement.control import MeasureVariables
from ..problem.existing_violations import ExistingViolations
from ..problem.limits.spans import Spans, spans_of
from ..problem.model import Model
from ..search.run import Run
from .profile_walk import walk
from .reinforcement.unclearable import clearing_most, without_unclearable

_FEASIBILITY_SHARE = 0.9  # of a budget, after which a search that has found nothing feasible turns to relief
MOST_PANDAPOWER_STEPS = 24  # pandapower is quick enough to solve all of a day of hourly steps


def spans_as_found(model: Model) -> Spans:
    """Return the lowest and highest value of each limited quantity in the net as given, over all steps.

    pandapower solves the steps if they are few, and otherwise the model's engine does.
    """
    limits, cases = model.study.limits, model.study.cases
    if cases is None:
        return spans_of(limits, [model.before])
    if len(cases) <= MOST_PANDAPOWER_STEPS:
        return spans_of(limits, [model.state(model.pandapower.solve(None, cases))])
    return spans_of(limits, (chunk.state for chunk in walk(model, None)))


class Baseline:
    """Gives the range of each limited quantity in the net as given, before any outage. It solves on first
    use.
    """

    def __init__(self, model: Model) -> None:
        self._model = model

    @cached_property
    def spans(self) -> Spans:
        return spans_as_found(self._model)


def with_violation_penalty(model: Model, spans: Spans) -> Model | None:
    """Return a model with a penalty in place of the limits that the spans break; None if there are none."""
    existing = ExistingViolations(model.study.limits, spans)
    if not existing.total:
        return None
    return model.with_limits(existing.other_limits, model.study.penalty(existing, model.objective_size))


def search_with_relief(
    model: Model,
    run: Run,
    baseline: Baseline,
    search: Callable[[Model, Sequence[Array]], bool],
    seeds: Sequence[Array] = (),
    polish: bool = True,
) -> bool:
    """Search within all limits, and failing that, for the best state that breaks no further limit.

    ``search`` takes a model and settings to begin with. Like this function, it returns whether it proved its
    best setting optimal. Without ``polish``, no other method helps it.
    """
    with run.giving_up_while_infeasible(_FEASIBILITY_SHARE):
        is_proven = search(model, seeds)
    if run.best.violation == 0 or not model.space.dimension:
        return is_proven
    if model.space.offer(MeasureVariables) and run.best.violation < math.inf:
        # A penalty would spend money on a violation that stays.
        nearest = clearing_most(model, run) if polish else run.best.setting
        relaxed = without_unclearable(model, nearest, baseline.spans)
        search(relaxed, [nearest])
        run.move_to(relaxed, [*(each.setting for each in run.elite[:1]), nearest])
        return False
    penalised = with_violation_penalty(model, baseline.spans)
    if penalised is None:
        return is_proven
    return search(penalised, [candidate.setting for candidate in run.elite])

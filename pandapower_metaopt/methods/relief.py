"""No worse than today: the search on a net that breaks limits as given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

from .._utils.arrays import Array
from ..problem.existing_violations import ExistingViolations
from ..problem.limits.spans import Spans, spans_of
from ..problem.model import Model
from ..search.run import Run

_FEASIBILITY_SHARE = 0.9  # of a budget, after which a search that has found nothing feasible turns to relief
FEW_CASES = 24  # pandapower solves them all


def spans_as_found(model: Model) -> Spans:
    """Over all cases: by pandapower, unless they are many."""
    limits, cases = model.study.limits, model.study.cases
    if cases is None:
        return spans_of(limits, [model.before])
    if len(cases) <= FEW_CASES:
        return spans_of(limits, [model.state(model.pandapower.solve(None, cases))])
    return spans_of(limits, (model.solve(None, chunk) for chunk in model.chunks(cases)))


class Baseline:
    """What the limits' quantities are in the net as given, before any outage."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @cached_property
    def spans(self) -> Spans:
        return spans_as_found(self._model)


def tolerant(model: Model, spans: Spans) -> Model | None:
    """The model in which limits that the spans break have a price, and only the others bind."""
    existing = ExistingViolations(model.study.limits, spans)
    if not existing.total:
        return None
    return model.with_limits(existing.other_limits, model.study.penalty(existing, model.objective_size))


def search_with_relief(
    model: Model,
    run: Run,
    baseline: Baseline,
    search: Callable[[Model, Sequence[Array]], bool],
) -> bool:
    """Look for a state within all limits. Without one, look for the best that breaks no further limit.

    ``search`` takes settings to begin with.
    """
    with run.giving_up_while_infeasible(_FEASIBILITY_SHARE):
        is_proven = search(model, [])
    if (
        run.best.violation == 0
        or not model.space.dimension
        or not (relaxed := tolerant(model, baseline.spans))
    ):
        return is_proven
    return search(relaxed, [candidate.setting for candidate in run.elite])

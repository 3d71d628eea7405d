"""Optimises continuous and stepped controls by an interior-point method on the AC equations.

This is the way into the folder. It imports the rest, and with it CasADi, only for a study that it can serve.
"""

from __future__ import annotations

import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ...engine.compiled import CompiledEngine
from ...engine.edits.edit_list import Unrepresentable
from ...problem.model import Model
from ...problem.optimum import Optimum
from ...search.run import Run
from ...search.scores import Candidate
from .. import effort

_AGREEMENT = 1e-5  # the share of the objective by which the equations and the engine may differ


class Optimised(NamedTuple):
    """The best candidate that the interior-point method found."""

    candidate: Candidate
    is_final: bool  # False where the study holds more than the equations do, and this is only a start


def interior_point(model: Model, run: Run, setting: Array, enough: float = -np.inf) -> Optimised | None:
    """Optimise from a setting, or return None if the study has no gradient or no snapshot."""
    if not model.space.has_gradient or not (engine := compiled_engine(model)):
        return None
    from .dispatcher import Dispatcher
    from .limits import has_equation
    from .program import turn_at_solver

    with turn_at_solver(lambda: run.seconds_left <= 0) as is_ours:
        if not is_ours:
            run.check()
            return None
        candidate = (dispatcher := Dispatcher(model, engine, run)).search(setting, enough)
    knows_all_limits = all(map(has_equation, model.limits))
    is_settled = dispatcher.is_settled and (knows_all_limits or not candidate.violation)
    if model.outage_limit and model.outage_limit.work * model.space.dimension > effort.GRADIENT_UNDER_OUTAGES:
        is_settled |= knows_all_limits  # no other method could improve on it in hours
    return Optimised(candidate, is_settled and _states_objective(model, engine))


def states_all(model: Model, engine: CompiledEngine) -> bool:
    """Say whether the equations hold all of a study, so that it needs no other method."""
    if not model.space.has_gradient:
        return False
    from .limits import has_equation

    return _states_objective(model, engine) and all(map(has_equation, model.limits))


def _states_objective(model: Model, engine: CompiledEngine) -> bool:
    """Say whether the equations give the objective with its penalty, which no controller may change."""
    from .limits import has_equation

    is_stated = all(
        weight >= 0 and hasattr(term.function, "_equation") for weight, term in model.objective.terms
    )
    existing = model.penalty.existing.broken_limits() if model.penalty else []
    return is_stated and all(map(has_equation, existing)) and engine.kernels.control_loop is None


def optimum_near(model: Model, setting: Array, deadline: float, is_elastic: bool = False) -> Optimum | None:
    """Solve once from a setting, with its steps held, for the multipliers that another search has not given.

    ``deadline`` is a time on ``time.monotonic()``. The solve counts as no evaluation. It seeks the least
    violation if ``is_elastic``, or if the setting breaks a limit.
    """
    if not model.space.has_gradient or model.cases or not (engine := compiled_engine(model)):
        return None
    from .formulation import Formulation
    from .program import held_interrupt, turn_at_solver

    is_free = model.space.is_continuous
    is_elastic |= bool(model.score(setting[None]).violation[0] > 0)
    voltage = engine.solve(setting[None], wanted={"voltage"}).field("voltage")
    with turn_at_solver(lambda: time.monotonic() >= deadline) as is_ours, held_interrupt() as is_interrupted:
        if not is_ours or not np.isfinite(voltage).all():
            return None
        formulation = Formulation(model, engine, setting, is_free, voltage, is_elastic)
        answer = formulation.solve(
            setting, ~is_free, None, lambda: is_interrupted() or time.monotonic() >= deadline
        )
        if not answer.is_optimal:
            return None
        found = np.where(is_free, formulation.setting_of(answer), setting)
        scores = model.score(found[None])
        candidate = Candidate(scores.fitness[0], scores.objective[0], scores.violation[0], found)
        stated = answer.objective / formulation.per_objective
        if not is_elastic and abs(stated - candidate.objective) > _AGREEMENT * formulation.size:
            return None  # the equations lack something, such as what a controller has moved
        return formulation.optimum(candidate, answer)


def compiled_engine(model: Model) -> CompiledEngine | None:
    """Return a compiled engine, whose snapshot the equations need even if pandapower does the scoring."""
    if model.compiled:
        return model.compiled
    with suppress(Unrepresentable):
        return CompiledEngine(model.net, model.solved_start, model.space, model.pandapower.bounds)
    return None

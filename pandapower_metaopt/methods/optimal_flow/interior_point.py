"""Optimises continuous and stepped controls by an interior-point method on the AC equations.

This is the way into the folder. It imports the rest, and with it CasADi, only for a study that it can serve.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

from ..._utils.arrays import Array
from ...engine.compiled import CompiledEngine
from ...engine.edits.edit_list import Unrepresentable
from ...problem.model import Model
from ...search.run import Run
from ...search.scores import Candidate


class Optimised(NamedTuple):
    """The best candidate that the interior-point method found."""

    candidate: Candidate
    is_final: bool  # False where the study holds more than the equations do, and this is only a start


def interior_point(model: Model, run: Run, setting: Array) -> Optimised | None:
    """Optimise from a setting, or return None if the study has cases, no gradient or no snapshot."""
    if not model.space.has_gradient or model.cases or not (engine := _compiled_engine(model)):
        return None
    from .dispatcher import Dispatcher
    from .formulation import has_equation
    from .program import turn_at_solver

    with turn_at_solver(lambda: run.seconds_left <= 0) as is_ours:
        if not is_ours:
            run.check()
            return None
        candidate = (dispatcher := Dispatcher(model, engine, run)).search(setting)
    is_stated = all(
        weight >= 0 and hasattr(term.function, "_equation") for weight, term in model.objective.terms
    )
    existing = model.penalty.existing.broken_limits() if model.penalty else []
    is_stated &= all(map(has_equation, existing)) and engine.kernels.control_loop is None
    knows_all_limits = all(map(has_equation, model.limits))
    return Optimised(
        candidate, is_stated and dispatcher.is_settled and (knows_all_limits or not candidate.violation)
    )


def _compiled_engine(model: Model) -> CompiledEngine | None:
    """Return a compiled engine, whose snapshot the equations need even if pandapower does the scoring."""
    if model.compiled:
        return model.compiled
    with suppress(Unrepresentable):
        return CompiledEngine(model.net, model.solved_start, model.space, model.pandapower.bounds)
    return None

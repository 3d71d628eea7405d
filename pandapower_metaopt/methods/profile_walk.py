"""Walks over the steps of a profile in chunks, since the solutions of a whole year would fill the memory."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from ..engine.cases import Cases
from ..engine.state import State
from ..problem.model import Model


class Chunk(NamedTuple):
    """Holds some steps of a profile, with their power flows. The state has one row for each step."""

    steps: Cases
    state: State

    def converged(self) -> Chunk | None:
        """Return the steps whose power flow has a solution, or None if there is no such step."""
        is_solved = np.isfinite(self.state.loss_mw)
        if is_solved.all():
            return self
        return Chunk(self.steps.take(is_solved), self.state._only(is_solved)) if is_solved.any() else None


def walk(model: Model, setting: Array | None, wanted: Collection[str] = ()) -> Iterator[Chunk]:
    """Yield the solutions of a setting at all steps, in order. None stands for the net as given.

    ``wanted`` names the fields of the kernels' ``Solutions`` that will be read, which saves solving twice.
    """
    cases = model.study.cases
    assert cases is not None
    if setting is None:
        model = without_forced_changes(model)
    settings = None if setting is None else setting[None]
    for steps in model.chunks(cases):
        if model.compiled:
            yield Chunk(steps, model.state(model.compiled.solve_cases(settings, steps, wanted)))
        else:
            yield Chunk(steps, model.solve(settings, steps))


def without_forced_changes(model: Model) -> Model:
    """Return a model that can solve the net as given, which some controls cannot express."""
    return model if model.space.can_solve_as_found else model.with_controls([])

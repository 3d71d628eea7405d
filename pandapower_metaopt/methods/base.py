"""Defines a method, and the questions that several methods ask of a model.

Unlike an ask-and-tell algorithm, which sees only points and scores, a method may use what the model knows of
the grid.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.errors import MetaoptError
from ..controls.loops import Loops
from ..problem.model import Model
from ..search.run import Run
from . import effort


@dataclass(frozen=True)
class Method:
    """Wraps ``search(model, run, rng)``, which returns whether it proved its best setting optimal."""

    search: Callable[[Model, Run, np.random.Generator], bool]

    def __call__(self, *arguments: Any) -> None:
        raise MetaoptError(f"{self.search.__name__} needs a grid, so it runs only as a study's algo.")


def loops_alone(model: Model) -> Loops | None:
    """Return the variables of the open points if they are the study's only ones, and otherwise None."""
    offer = model.space.offer(Loops)
    return offer[0] if offer and offer[0].dimension == model.space.dimension > 0 else None


def wide_descent_is_cheap(model: Model) -> bool:
    """Say whether a descent can afford to solve all neighbours of a setting, not only the nearest."""
    if loops := loops_alone(model):
        return len(loops.openings) * model.work <= effort.WIDE_DESCENT
    neighbours = len(model.space.moves(model.space.start, wide=True).columns)
    return neighbours * model.work <= effort.WIDE_DESCENT_WITH_UNITS

"""What a method is. Unlike an ask-and-tell algorithm, it may ask the model what it offers."""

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
    """``search(model, run, rng)`` returns whether it proved its best state optimal."""

    search: Callable[[Model, Run, np.random.Generator], bool]

    def __call__(self, *arguments: Any) -> None:
        raise MetaoptError(f"{self.search.__name__} needs a grid, so it runs only as a study's algo.")


def loops_alone(model: Model) -> Loops | None:
    """The variables that offer branch exchanges, if nothing else moves."""
    offer = model.space.offer(Loops)
    return offer[0] if offer and offer[0].dimension == model.space.dimension > 0 else None


def wide_descent_is_cheap(model: Model) -> bool:
    """Far exchanges seldom gain in a large grid, whereas a unit has no other way to find its place."""
    if loops := loops_alone(model):
        return len(loops.openings) * model.work <= effort.WIDE_DESCENT
    neighbours = len(model.space.moves(model.space.start, wide=True).columns)
    return neighbours * model.work <= effort.WIDE_DESCENT_WITH_UNITS

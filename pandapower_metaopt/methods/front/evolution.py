"""Runs an ask-and-tell algorithm that takes several objectives at once."""

from __future__ import annotations

import numpy as np

from ...search.ask_tell import Recipe
from ...search.run import Run
from ..q_repair import q_limit_repair
from .model import FrontModel
from .neighbours import score_in_batches


def evolve_front(model: FrontModel, run: Run, recipe: Recipe, rng: np.random.Generator, most: float) -> None:
    """Let the algorithm spend ``most`` evaluations, or all that are left. What it finds is in the archive."""
    space, repair = model.space, q_limit_repair(model)
    with run.part(most=most):
        algorithm = recipe.make(space.dimension, int(run.evaluations_left), rng)
        while True:
            run.check()
            points = repair(algorithm.ask()) if repair else algorithm.ask()
            algorithm.tell(points, score_in_batches(model, run, space.canonical(space.decode(points))))

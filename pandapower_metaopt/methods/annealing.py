"""Sizes and runs simulated annealing on full power flows, which works for any objective and any limit."""

from __future__ import annotations

import numpy as np

from ..problem.model import Model
from ..search.annealing import anneal
from ..search.polish import polish
from ..search.run import Run
from . import effort
from .base import wide_descent_is_cheap


def anneal_solved_states(
    model: Model, run: Run, rng: np.random.Generator, budget: float = effort.ANNEALING
) -> None:
    """Anneal from the run's best setting, then polish the best that was found.

    The evaluations grow with the square of the number of variables, as far as the budget allows. They are
    split into chains of about 100 steps a variable.
    """
    dimension = model.space.dimension
    wanted = min(max(budget / model.work, 300), 1200 * dimension**2)
    evaluations = min(wanted, 0.7 * run.evaluations_left)
    chains = int(np.clip(evaluations / (100 * dimension), min(8, model.batch_size), 512))
    with run.part(0.8):
        anneal(run, rng, np.tile(run.best.setting, (chains, 1)), int(evaluations / chains))
    polish(run, run.best.setting, rng, wide=wide_descent_is_cheap(model))

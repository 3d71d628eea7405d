"""Anneals fully solved candidates, as far as the model's cost allows."""

from __future__ import annotations

import numpy as np

from ..problem.model import Model
from ..search.annealing import anneal
from ..search.polish import polish
from ..search.run import Run
from .base import wide_descent_is_cheap

_EFFORT = 5e7  # in nodes solved by a kernel
_WORK_PER_OPEN_POINT = 10  # a restoration that sheds has one for each dark section


def anneal_solved_states(
    model: Model, run: Run, rng: np.random.Generator, plateau: float | None = None
) -> None:
    dimension = model.space.dimension
    work = model.work + _WORK_PER_OPEN_POINT * dimension * bool(model.study.priority)
    wanted = min(max(_EFFORT / work, 300), 1200 * dimension**2)
    evaluations = min(wanted, 0.7 * run.evaluations_left)
    chains = int(np.clip(evaluations / (100 * dimension), min(8, model.batch_size), 512))
    with run.part(0.8):
        anneal(run, rng, np.tile(run.best.setting, (chains, 1)), int(evaluations / chains), plateau)
    polish(run, run.best.setting, rng, wide=wide_descent_is_cheap(model))

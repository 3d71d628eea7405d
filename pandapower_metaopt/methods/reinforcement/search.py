"""Leads the search of a study that may reinforce the grid."""

from __future__ import annotations

import numpy as np

from ...controls.loops import Loops
from ...problem.model import Model
from ...search.polish import polish
from ...search.run import Run
from .. import effort
from ..annealing import anneal_solved_states
from ..base import wide_descent_is_cheap
from ..enumeration import enumeration_is_cheap, exhaustive
from .open_points import search_open_points
from .planner import Planner
from .proof import solve_all_cheaper


def plan_reinforcement(model: Model, run: Run, rng: np.random.Generator) -> bool:
    """Search for the cheapest plan, and return whether it is proven optimal.

    The switch state as given is planned first, so that another one wins only if it saves something.
    """
    planner = Planner(model, run)
    seed = run.best
    with run.part():
        planner.plan(model.space.start)
        if loops := model.space.offer(Loops):
            search_open_points(planner, *loops, seed.setting, rng)
        if solve_all_cheaper(planner):
            return True
        is_mixed = planner.has_other_controls or not planner.is_cost_alone
        if (is_mixed or run.best.violation) and enumeration_is_cheap(model, run):
            return exhaustive(model, run, rng)
        if planner.is_small and not run.best.violation:
            # In a loop, a stronger branch draws more of the flow, so effects do not quite add up.
            anneal_solved_states(model, run, rng, effort.SMALL_PLAN_ANNEALING)
        if is_mixed:
            planner.plan(polish(run, run.best.setting, rng, wide=wide_descent_is_cheap(model)).setting)
        planner.pruned(run.best)
    return False

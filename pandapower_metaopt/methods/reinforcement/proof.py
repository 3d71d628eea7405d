"""Proves the best plan of a small grid optimal, by solving every plan that costs less."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..._utils.arrays import Array
from ...controls.base import ENUMERATION_BATCH, Variables
from ...problem.objectives.investment import investment
from .. import effort
from .planner import Planner

_MOST_VALUES = 4_000_000  # of all the plans that are listed, which bounds their memory to 32 MB


def solve_all_cheaper(planner: Planner) -> bool:
    """Solve all settings that are cheaper than the run's best if they are few, and return whether it did."""
    model, run = planner.model, planner.run
    weight = model.objective.weight_of(investment)
    if not planner.is_cost_alone or not weight or run.best.violation:
        return False
    if not run.best.objective:
        return True
    others = [(part, span) for part, span in model.space.spans if part.dimension and span != planner.span]
    listings = [each for part, _ in others if (each := part.enumeration())]
    log10_count = sum(each.log10_count for each in listings)
    most = min(
        effort.CHEAP_ENUMERATION / model.work, run.evaluations_left, _MOST_VALUES / model.space.dimension
    )
    if len(listings) < len(others) or log10_count > math.log10(max(most, 1)):
        return False
    already_built = planner.measures.costs(planner.measures.found[None])[0]
    budget = (run.best.objective / weight - already_built) * (1 - 1e-9)
    plans = _plans_below(planner.measures.measures.cost, budget, most / 10**log10_count)
    if plans is None:
        return False
    each_control = (
        _by_operations(part, np.vstack(list(each.batches())))
        for (part, _), each in zip(others, listings, strict=True)
    )
    settings = np.zeros((len(plans), model.space.dimension))
    settings[:, planner.span] = plans
    combinations = itertools.product(*each_control)
    while len(plans) and (some := list(itertools.islice(combinations, 1 + ENUMERATION_BATCH // len(plans)))):
        batch = np.tile(settings, (len(some), 1))
        for at, (_, span) in enumerate(others):
            batch[:, span] = np.repeat([values[at] for values in some], len(plans), axis=0)
        run.score(batch, remember=False)
    return True


def _plans_below(cost: Array, budget: float, most: float) -> Array | None:
    """Return all plans that cost less than a budget, or None if there are more than ``most``."""
    plans, total = np.zeros((1, 0), dtype=np.int16), np.zeros(1)
    for choices in cost:
        plan, choice = np.nonzero(total[:, None] + choices < budget)
        if len(plan) > most:
            return None
        plans, total = np.column_stack([plans[plan], choice.astype(np.int16)]), total[plan] + choices[choice]
    return plans


def _by_operations(variables: Variables, settings: Array) -> Array:
    """Sort settings by their switch operations, since of plans that cost the same the first one wins."""
    operations = np.broadcast_to(variables.adds("operations", settings), len(settings))
    return settings[np.argsort(operations, kind="stable")]

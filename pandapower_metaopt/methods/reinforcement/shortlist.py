"""Lists the moves that a round of planning tries: of the branches that matter, and of other controls."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from ...controls.loops import Loops
from ...controls.reinforcement.control import MeasureVariables
from ...problem.model import Model
from ...search.black_box import Moves
from ..base import wide_descent_is_cheap
from .effects import Effects

# Sort the branches by their relief for the money, and find the last that is needed to clear a violation. Any
# branch that does at least this share as well is tried. A judgement: a branch beside the path to a violation
# gives about a hundredth, through the loss that it saves.
_WORTHWHILE = 0.1
_LEAST_RELIEF = 1e-3  # of a violation; less is not tried even where the violation cannot be cleared
_STEP_SHARES = 0.5 ** np.arange(9)  # of a continuous variable's range; later rounds combine them


def trial_measures(measures: MeasureVariables, span: slice, setting: Array, is_tried: Array) -> Moves:
    """Return the moves that give some unchanged branches their cheapest measure, and their dearest."""
    branches = np.flatnonzero(is_tried & (setting[span] == 0))
    several = branches[measures.upper[branches] > 1]
    values = np.append(np.ones(len(branches)), measures.upper[several])
    return Moves.single(span.start + np.append(branches, several), values)


def worthwhile(trials: Effects, cost: Array, excess: Array) -> Array:
    """Say for each trial whether it does enough about any of the violations, for what it costs.

    A trial that worsens a violation counts too, since another type of the same branch may relieve it.
    """
    is_worthwhile, effects = np.zeros(len(cost), dtype=bool), trials.margins
    for row, needed in enumerate(excess):
        own = slice(effects.indptr[row], effects.indptr[row + 1])
        trial, relief = effects.indices[own], effects.data[own].clip(-needed, needed)
        for_money = np.abs(relief) / np.maximum(cost[trial], 1e-12)
        order = np.argsort(-for_money)
        # Most branches have two trials, of which a plan can take only one.
        is_enough = np.cumsum(relief[order].clip(0)) >= 2 * needed
        last = for_money[order[is_enough.argmax()]] if is_enough.any() else 0.0
        is_worthwhile[trial] |= (for_money >= _WORTHWHILE * last) & (np.abs(relief) >= _LEAST_RELIEF * needed)
    return is_worthwhile


def other_moves(model: Model, setting: Array) -> Moves:
    """Return moves of all controls but the measures and the open points, such as taps and capacitors."""
    groups, space = [], model.space
    others = [(part, span) for part, span in space.spans if not isinstance(part, MeasureVariables | Loops)]
    for part, span in others:
        for wide in (False, True) if wide_descent_is_cheap(model) else (False,):
            groups.append(part.moves(setting[span], wide=wide).shifted(span.start))
    for at in np.flatnonzero(space.is_continuous):
        steps = np.outer([-1, 1], _STEP_SHARES * (space.upper[at] - space.lower[at]))
        values = np.setdiff1d((setting[at] + steps).clip(space.lower[at], space.upper[at]), setting[at])
        groups.append(Moves.single(np.full(len(values), at), values))
    return Moves.joined(groups)

"""Selects the cheapest moves whose effects add up to what the limits need, as a mixed-integer program.

Effects add up well: a branch's loading depends mostly on the branch itself, and voltage drops add along a
path. HiGHS solves the program. Its limits count nodes and not seconds, so any machine gives the same answer.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csgraph

from ..._utils.arrays import Array, indices
from ..._utils.process import without_c_output
from ...problem.limits.base import SEARCH_TOLERANCE

# These are judgements. A later round starts from a power flow, and so corrects what they leave out.
_GAP = 2e-3  # of the plan's cost, which is far less than prices are known to
_FIRST_GAP = 0.05  # while nothing is spent, since effects are then far from those in the final plan
_MOST_NODES = 200
_NEGLIGIBLE = 1e-2  # of the largest effect on a margin; without such effects, the program falls into groups
_PRICE_OF_EXCESS = 1e6  # a violation of 1 costs this many of the dearest move, so that relief comes first


def select(cost: Array, effects: sparse.csr_array, margins: Array, variables: Array, spent: Array) -> Array:
    """Return the numbers of the cheapest moves that leave no margin negative, or else the least violation.

    ``effects`` is margins × moves. ``variables`` has those that each move sets, and no two moves that are
    selected share one. ``spent`` is what each variable adds to the objective so far.
    """
    effects = _without_negligible(effects)
    moves = np.arange(len(cost)).repeat(variables.shape[1])
    sets = (
        sparse.csr_array((np.ones(len(moves)), (variables.ravel(), moves)), (len(spent), len(cost))) > 0
    ) * 1.0
    may_break = margins + effects.minimum(0).sum(axis=1) < -SEARCH_TOLERANCE
    rows = np.flatnonzero(may_break & (np.diff(effects.indptr) > 0))
    effects, margins = effects[rows], margins[rows]
    links = sparse.vstack([effects, sets])
    group = csgraph.connected_components(sparse.bmat([[None, links.T], [links, None]]), directed=False)[1]
    of_move, of_margin, of_variable = np.split(group, np.cumsum([len(cost), len(rows)]))
    selected = [indices([])]
    for each in np.union1d(of_move[cost < 0], of_margin[margins < -SEARCH_TOLERANCE]):
        own, rows, touched = (np.flatnonzero(of == each) for of in (of_move, of_margin, of_variable))
        is_chosen = _cheapest(
            cost[own], effects[rows][:, own], margins[rows], sets[touched][:, own], abs(spent[touched].sum())
        )
        selected.append(own[is_chosen])
    return np.concatenate(selected)


def _without_negligible(effects: sparse.csr_array) -> sparse.csr_array:
    effects, size = effects.copy(), np.abs(effects.data)
    row = np.arange(effects.shape[0]).repeat(np.diff(effects.indptr))
    largest = np.zeros(effects.shape[0])
    np.maximum.at(largest, row, size)
    effects.data[size < _NEGLIGIBLE * largest[row]] = 0.0
    effects.eliminate_zeros()
    return effects


def _cheapest(
    cost: Array, effects: sparse.csr_array, margins: Array, sets: sparse.csr_array, spent: float
) -> Array:
    """Say for each move of one group whether it is selected."""
    unit = np.abs(cost).max() or 1.0
    scale = abs(effects).max(axis=1).toarray().ravel() if len(margins) else np.ones(0)
    scaled = sparse.diags_array(1 / scale) @ effects
    needed = (-margins - SEARCH_TOLERANCE / 2) / scale
    # One more column is fixed at 1 and costs what is spent, so that the gap is a share of the whole plan.
    # The last columns are the excesses over the limits, which only a second attempt allows.
    objective = np.concatenate([cost / unit, [spent / unit], _PRICE_OF_EXCESS * scale])
    nothing = sparse.csr_array((sets.shape[0], 1))
    matrix = sparse.bmat([[scaled, None, sparse.identity(len(margins))], [-sets, nothing, None]])
    constraints = LinearConstraint(matrix, np.append(needed, -np.ones(sets.shape[0])))
    is_move = np.arange(len(objective)) < len(cost)
    is_fixed = np.arange(len(objective)) == len(cost)
    for most_excess in (0.0, np.inf):
        with without_c_output():  # HiGHS 1.12 prints a line for its developers now and then
            solution = milp(
                objective,
                constraints=constraints,
                integrality=is_move,
                bounds=Bounds(1.0 * is_fixed, np.where(is_move | is_fixed, 1.0, most_excess)),
                options={"mip_rel_gap": _GAP if spent else _FIRST_GAP, "node_limit": _MOST_NODES},
            ).x
        if solution is not None:
            is_chosen = solution[is_move] > 0.5
            is_worth_it = (needed > 0).any() or cost[is_chosen].sum() < -1e-9 * unit
            return is_chosen & is_worth_it
    return np.zeros(len(cost), dtype=bool)

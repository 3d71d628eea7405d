"""Solves a program whose DC lines may run either way.

The end that bears a line's loss changes with its direction, so the equations have a corner at 0 MW, in which
IPOPT does not converge. Each solve therefore keeps every line to one direction.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..._utils.arrays import Array
from ...engine.edits.dclines import LEAST_TRANSFER_MW
from .program import Answer
from .variables import SettingVariables

_IDLE = 1e-4  # a line that carries less than this share of its range has come to rest at 0
_MOST_TURNS = 6  # a judgement: lines turn together, so one or two rounds are the rule


def solve_either_way(
    variables: SettingVariables,
    settings: Array,
    bounds: Sequence[Array],
    near: Answer | None,
    is_over: Callable[[], bool],
    solver: Callable[..., Answer] | None = None,
) -> Answer:
    """Solve in the settings' directions, and turn the lines that come to rest for as long as that gains."""
    low, high = bounds
    transfers = [each.variable for each in variables.groups if each.cells[:2] == ("dcline", "p_mw")]
    is_transfer = np.isin(np.arange(settings.shape[1]), np.concatenate([[], *transfers]))
    may_turn = is_transfer & (low[variables.numbers] < 0) & (high[variables.numbers] > 0)
    numbers, least = variables.numbers[may_turn], LEAST_TRANSFER_MW / variables.unit[may_turn.nonzero()[1]]

    def solve(is_forward: Array, start: Answer | None) -> Answer:
        lower, upper = low.copy(), high.copy()
        lower[numbers[is_forward]], upper[numbers[~is_forward]] = least[is_forward], -least[~is_forward]
        return (solver or variables.program.solve)(lower, upper, start, is_over)

    is_forward = settings[may_turn] > 0
    best = solve(is_forward, near)
    for _ in range(_MOST_TURNS):
        turns = (np.abs(best.point[numbers]) < _IDLE * (high - low)[numbers]) | (not best.is_optimal)
        if not turns.any() or is_over():
            break
        turned = solve(is_forward ^ turns, None)
        if not turned.is_optimal or (best.is_optimal and turned.objective >= best.objective):
            break
        best, is_forward = turned, is_forward ^ turns
    return best

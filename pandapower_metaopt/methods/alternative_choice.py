"""Picks the alternatives to a result: a few settings that give an operator a real choice.

The next best settings of a search are mostly near copies of the winner. So each one that is picked, among the
runners-up and the winner's neighbours, must have a reason of its own, such as fewer operations.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from ..engine.state import State
from ..problem.limits.base import extremes
from ..problem.model import Model

_RESULT, _START = 0, 1  # the rows of the result and of the net as given, among the settings that are compared
# All of these are judgements. The first two keep the choice quick beside the study itself.
_EFFORT = 2e7  # the nodes that the kernels may solve for one group of settings
_SHORTLIST = 400  # the most settings whose voltages and flows are read
# The others say how large a difference must be to matter to an operator.
_FORGONE = 0.1  # the share of the study's gain that may be given up for fewer operations
_LESS_LOADING = 0.02  # as a share of the result's highest loading
_MORE_ROOM_PU = 0.002  # to the nearest voltage limit
_OWN_CHANGE = 0.25  # flows differ if by this share of what the study changed,
_ALL_FLOWS = 0.05  # or by this share of all flows


class Choice(NamedTuple):
    """Holds an alternative setting, and the reason to prefer it."""

    reason: str
    setting: Array


class _Readings(NamedTuple):
    """Holds the figures by which settings are compared, with a row for each."""

    max_loading_percent: Array
    room_pu: Array  # the least distance of any bus from a voltage limit
    flows: Array  # the complex power into each line


def choices(model: Model, setting: Array, runners_up: list[Array], most: int) -> Iterator[Choice]:
    """Yield up to ``most`` alternatives to ``setting``, each with the reason to prefer it.

    None has a violation more than a tenth above the setting's, and none differs from it only in a size or in
    the end at which a line is open.
    """
    pool = np.vstack([setting, model.space.start, _shortlist(model, setting, runners_up)])
    scores = model.score(pool)
    loading, room_pu, flows = _readings(model, pool)
    is_eligible = np.isfinite(scores.fitness) & (scores.violation <= 1.1 * scores.violation[_RESULT])
    is_eligible[[_RESULT, _START]] = False
    worse_by = scores.objective - scores.objective[_RESULT]
    has_gained = 0 < worse_by[_START] < np.inf and scores.violation[_START] <= scores.violation[_RESULT]
    keeps_half_gain = worse_by <= (worse_by[_START] / 2 if has_gained else np.inf)
    if has_gained:
        is_eligible &= worse_by < worse_by[_START]
    operations = np.zeros(len(pool))
    for part, span in model.space.spans:
        operations += part.adds("operations", pool[:, span])
    ease = np.where(worse_by <= _FORGONE * max(worse_by[_START], 0), operations, np.inf)
    is_less_loaded = (loading < (1 - _LESS_LOADING) * loading[_RESULT]) & (loading[_RESULT] > 1)
    reasons = {  # for each reason, the settings that it fits and their ranks, of which the lowest wins
        "better": (scores.fitness < scores.fitness[_RESULT] - 1e-4 * model.ranking.scale, scores.fitness),
        "fewer operations": (operations < operations[_RESULT], np.lexsort([scores.fitness, ease]).argsort()),
        "lower loading": (keeps_half_gain & is_less_loaded, loading),
        "more room in voltage": (keeps_half_gain & (room_pu > room_pu[_RESULT] + _MORE_ROOM_PU), -room_pu),
    }
    chosen = [_RESULT]
    for reason in [*reasons, *["other power flows"] * most]:
        is_fit, rank = reasons.get(reason) or (_flows_differ(flows, chosen), scores.fitness)
        if len(chosen) <= most and len(rows := np.flatnonzero(is_eligible & is_fit)):
            chosen.append(row := rows[rank[rows].argmin()])
            is_eligible[row] = False
            yield Choice(reason, pool[row])


def _flows_differ(flows: Array, chosen: list[int]) -> Array:
    """Say for each setting whether its line flows differ clearly from those of all that are chosen."""
    own_change = np.abs(flows[_RESULT] - flows[_START]).sum() or np.inf
    least = min(_ALL_FLOWS * np.abs(flows[_RESULT]).sum(), _OWN_CHANGE * own_change)
    return np.all([np.abs(flows - flows[row]).sum(axis=1) > least for row in chosen], axis=0)


def _shortlist(model: Model, setting: Array, runners_up: list[Array]) -> Array:
    """Return the best of the runners-up and the setting's neighbours, without the setting itself.

    Of those that differ only in a size or in the end at which a line is open, just the best is kept.
    """
    space = model.space
    affordable = max(8, int(_EFFORT / model.work))
    wide, undoing = space.moves(setting, wide=True), space.reversions(setting)
    drawn = np.random.default_rng(0).permutation(len(wide.columns))[:affordable]
    moves = [undoing.only(np.arange(len(undoing.columns))[:affordable]), wide.only(np.sort(drawn))]
    settings = np.vstack([setting, *runners_up, *(each.applied(setting) for each in moves)])
    settings = space.canonical(settings[[space.is_valid(each) for each in settings]])
    fitness = model.score(settings).fitness
    order = np.append(0, 1 + np.argsort(fitness[1:], kind="stable"))
    firsts = np.unique(space.kinds(settings[order])[:, ~space.is_continuous], axis=0, return_index=True)[1]
    return settings[order[np.sort(firsts)[1 : 1 + min(_SHORTLIST, affordable)]]]


def _readings(model: Model, settings: Array) -> _Readings:
    """Solve the settings under all cases, and return each one's worst loading and voltage, and mean flows."""
    share = model.cases.share if model.cases else np.ones(1)
    size = model.batch_size
    states = (model.solve(settings[at : at + size], model.cases) for at in range(0, len(settings), size))
    loading, room_pu, flows = map(np.concatenate, zip(*(_read(model, each) for each in states), strict=True))
    by_case = len(settings), len(share)
    mean_flows = share @ flows.reshape(*by_case, flows.shape[1])
    return _Readings(loading.reshape(by_case).max(axis=1), room_pu.reshape(by_case).min(axis=1), mean_flows)


def _read(model: Model, state: State) -> _Readings:
    """Return the readings of each solved row: one setting under one case."""
    limit = model.study.limits[0]  # that of the bus voltages
    vm_pu = np.asarray(state.vm_pu)
    room_pu = np.where(limit.low < limit.high, np.minimum(vm_pu - limit.low, limit.high - vm_pu), np.nan)
    flows = np.nan_to_num(state.line_p_from_mw + 1j * state.line_q_from_mvar)
    return _Readings(extremes(state)["max_loading_percent"], np.fmin.reduce(room_pu, axis=1), flows)

"""Picks, among the rivals and neighbours of a setting, those that give an operator a real choice."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._utils.arrays import Array
from ..engine.state import State
from ..problem.limits.base import extremes
from ..problem.model import Model

_RESULT, _START = 0, 1  # their rows in the pool
_EFFORT = 2e7  # in nodes solved by a kernel
_SHORTLIST = 400
_FORGONE = 0.1  # the share of the gain for which it is worth saving all the operations that can be
_LESS_LOADING = 0.02  # as a share of the highest
_MORE_ROOM_PU = 0.002
_OWN_CHANGE, _ALL_FLOWS = 0.25, 0.05  # flows differ by this share of what the study changed, or of them all


def choices(model: Model, setting: Array, runners_up: list[Array], most: int) -> Iterator[tuple[str, Array]]:
    """Each with its reason. None is further from the limits than the setting, and none is its twin."""
    pool = np.vstack([setting, model.space.start, _shortlist(model, setting, runners_up)])
    scores, (loading, room_pu, flows) = model.score(pool), _readings(model, pool)
    is_left = np.isfinite(scores.fitness) & (scores.violation <= 1.1 * scores.violation[_RESULT])
    is_left[[_RESULT, _START]] = False
    worse_by = scores.objective - scores.objective[_RESULT]
    has_gained = 0 < worse_by[_START] < np.inf and scores.violation[_START] <= scores.violation[_RESULT]
    keeps_half = worse_by <= (worse_by[_START] / 2 if has_gained else np.inf)
    if has_gained:
        is_left &= worse_by < worse_by[_START]
    operations = np.zeros(len(pool))
    for part, span in model.space.spans:
        operations += part.adds("operations", pool[:, span])
    ease = np.where(worse_by <= _FORGONE * max(worse_by[_START], 0), operations, np.inf)
    is_less_loaded = (loading < (1 - _LESS_LOADING) * loading[_RESULT]) & (loading[_RESULT] > 1)
    reasons = {  # each with the rows that it fits, and their ranks
        "better": (scores.fitness < scores.fitness[_RESULT] - 1e-4 * model.ranking.scale, scores.fitness),
        "fewer operations": (operations < operations[_RESULT], np.lexsort([scores.fitness, ease]).argsort()),
        "lower loading": (keeps_half & is_less_loaded, loading),
        "more room in voltage": (keeps_half & (room_pu > room_pu[_RESULT] + _MORE_ROOM_PU), -room_pu),
    }
    chosen = [_RESULT]
    for reason in [*reasons, *["other power flows"] * most]:
        is_fit, rank = reasons.get(reason) or (_flows_differ(flows, chosen), scores.fitness)
        if len(chosen) <= most and len(rows := np.flatnonzero(is_left & is_fit)):
            chosen.append(row := rows[rank[rows].argmin()])
            is_left[row] = False
            yield reason, pool[row]


def _flows_differ(flows: Array, chosen: list[int]) -> Array:
    own_change = np.abs(flows[_RESULT] - flows[_START]).sum() or np.inf
    least = min(_ALL_FLOWS * np.abs(flows[_RESULT]).sum(), _OWN_CHANGE * own_change)
    return np.all([np.abs(flows - flows[row]).sum(axis=1) > least for row in chosen], axis=0)


def _shortlist(model: Model, setting: Array, runners_up: list[Array]) -> Array:
    """The best setting of each of the best kinds, so that none differs only in a size or a line's end."""
    space, affordable = model.space, max(8, int(_EFFORT / model.work))
    wide, undoing = space.moves(setting, wide=True), space.reversions(setting)
    drawn = np.random.default_rng(0).permutation(len(wide.columns))[:affordable]
    moves = [undoing.only(np.arange(len(undoing.columns))[:affordable]), wide.only(np.sort(drawn))]
    settings = np.vstack([setting, *runners_up, *(each.applied(setting) for each in moves)])
    settings = space.canonical(settings[[space.is_valid(each) for each in settings]])
    fitness = model.score(settings).fitness
    order = np.append(0, 1 + np.argsort(fitness[1:], kind="stable"))
    firsts = np.unique(space.kinds(settings[order])[:, ~space.is_continuous], axis=0, return_index=True)[1]
    return settings[order[np.sort(firsts)[1 : 1 + min(_SHORTLIST, affordable)]]]


def _readings(model: Model, settings: Array) -> tuple[Array, Array, Array]:
    """The highest loading, the least room to a voltage limit, and the mean flows of the lines."""
    share, size = model.cases.share if model.cases else np.ones(1), model.batch_size
    states = (model.solve(settings[at : at + size], model.cases) for at in range(0, len(settings), size))
    loading, room_pu, flows = map(np.concatenate, zip(*(_read(model, each) for each in states), strict=True))
    by_case = len(settings), len(share)
    mean_flows = share @ flows.reshape(*by_case, flows.shape[1])
    return loading.reshape(by_case).max(axis=1), room_pu.reshape(by_case).min(axis=1), mean_flows


def _read(model: Model, state: State) -> tuple[Array, Array, Array]:
    limit, vm_pu = model.study.limits[0], np.asarray(state.vm_pu)
    room_pu = np.where(limit.low < limit.high, np.minimum(vm_pu - limit.low, limit.high - vm_pu), np.nan)
    flows = np.nan_to_num(state.line_p_from_mw + 1j * state.line_q_from_mvar)
    return extremes(state)["max_loading_percent"], np.fmin.reduce(room_pu, axis=1), flows

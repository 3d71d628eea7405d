"""Undoes those changes of a search's winner that gain nothing."""

from __future__ import annotations

import math

import numpy as np

from .._utils.arrays import Array
from ..problem.model import Model
from ..search.scores import ROUNDING, Candidate
from . import effort
from .cases.clusters import thinned

_NO_GAIN = 1e-7  # a share of the objective that is too small to justify a change to the net
# Judgements: the sample costs little beside a year, and this factor on the tolerance keeps what is idle.
_SAMPLED_STEPS = 128
_SAMPLE_MARGIN = 100


def without_idle_changes(model: Model, best: Candidate) -> Array:
    """Return the best setting with each change undone that makes no difference to its score.

    These power flows do not count as evaluations. Where there are too many changes to try them all, it ends
    with the first sample in which none can be undone.
    """
    setting = best.setting
    tolerance = _NO_GAIN * abs(best.objective) + ROUNDING
    most = max(64, int(effort.TIDYING / model.work))
    rng = np.random.default_rng(0)

    def is_idle(settings: Array) -> Array:
        return np.abs(model.score(settings).fitness - best.merit) <= tolerance

    def may_be_idle(settings: Array) -> Array:
        """Rule out, on a sample of a long profile, the settings that plainly score otherwise."""
        if best.violation > 0 or model.cases is None or len(model.cases) < 4 * _SAMPLED_STEPS:
            return np.arange(len(settings))
        sample = model.on_cases(thinned(model.cases, _SAMPLED_STEPS))
        objective = sample.score(np.vstack([setting, settings])).objective
        return np.flatnonzero(np.abs(objective[1:] - objective[0]) <= _SAMPLE_MARGIN * tolerance)

    while math.isfinite(tolerance) and len((moves := model.space.reversions(setting)).columns):
        before = setting
        moves = moves.only(np.sort(rng.permutation(len(moves.columns))[:most]))
        moves = moves.only(may_be_idle(moves.applied(setting)))
        for move in np.flatnonzero(is_idle(moves.applied(setting))):
            undone = moves.applied(setting, slice(move, move + 1))
            if model.space.is_valid(undone[0]) and is_idle(undone)[0]:
                setting = undone[0]
        if setting is before:
            break
    return model.space.canonical(setting[None])[0]

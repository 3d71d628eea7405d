"""Finds the lines on which new UPFCs gain most."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

import numpy as np

from ..._utils.arrays import Array
from ...controls.base import ABSENT
from ...engine.state import State
from ...problem.model import Model
from ...search.gradient import gradient_search
from ...search.polish import polish
from ...search.run import Run
from ...search.scores import Candidate
from .. import effort
from ..optimal_flow.interior_point import interior_point

_SPREADS_PU = (0.04, 0.02, 0.01)
_SAMPLES = 12
_SHORTLIST = 5
_VIOLATION_PRICE = 0.3  # low, since the other variables will give way once they may


@runtime_checkable
class Screenable(Protocol):
    """Variables that begin with the sites of new units, each of which can be built so as to do nothing."""

    count: int
    sites: int
    dimension: int

    def source_columns(self, unit: int) -> slice: ...

    def neutral_sources(self, state: State) -> Array: ...


def site_columns(model: Model) -> list[int]:
    offer = model.space.offer(Screenable)
    return [offer[1].start + unit for unit in range(offer[0].count)] if offer else []


def without_sites(model: Model, setting: Array) -> Array:
    bare = setting.copy()
    bare[site_columns(model)] = ABSENT
    return bare


def screen_sites(model: Model, run: Run, start: Candidate, rng: np.random.Generator) -> None:
    """Starting without any, add one at a time: screen all sites, then solve the most promising in full."""
    if not (offer := model.space.offer(Screenable)) or not offer[0].count:
        return
    upfcs, span = offer
    setting = start.setting
    for unit in range(upfcs.count):
        shortlist = _screen(model, run, setting, upfcs, span.start, unit, rng)
        is_free = model.space.is_continuous | model.space.is_stepped
        optimised = [interior_point(model, run, each) for each in shortlist]
        is_final = all(each and each.is_final for each in optimised)
        solved = [each.candidate.setting for each in optimised if each]
        if not is_final:
            solved += [gradient_search(run, each, is_free, rng) for each in shortlist]
        setting = solved[int(run.measure(np.array(solved)).scores.fitness.argmin())]
    if not is_final:
        polish(run, setting, rng)


def _screen(
    model: Model,
    run: Run,
    setting: Array,
    upfcs: Screenable,
    first: int,
    unit: int,
    rng: np.random.Generator,
) -> Array:
    """Put a UPFC that changes nothing at each site, and let only its own three values wander."""
    own, space = np.arange(upfcs.dimension)[upfcs.source_columns(unit)] + first, model.space
    taken = setting[first : first + upfcs.count]
    sites = np.flatnonzero(~np.isin(np.arange(upfcs.sites) // 2, taken[taken != ABSENT] // 2))
    affordable = max(_SHORTLIST, int(effort.UPFC_SCREENING / model.work / (_SAMPLES * len(_SPREADS_PU))))
    sites = np.sort(rng.permutation(sites)[:affordable])
    state = model.solve(setting[None])
    best = np.tile(setting, (len(sites), 1))
    best[:, first + unit], best[:, own] = sites, upfcs.neutral_sources(state)[sites]
    least = np.full(len(sites), np.inf)
    for spread in (0.0, *np.repeat(_SPREADS_PU, _SAMPLES)):
        trial = best.copy()
        sources = best[:, own] + rng.normal(0, spread, (len(sites), 3))
        trial[:, own] = sources.clip(space.lower[own], space.upper[own])
        scores = run.measure(trial).scores
        cost = scores.objective + _VIOLATION_PRICE * run.ranking.scale * scores.violation
        best[cost <= least], least = trial[cost <= least], np.minimum(cost, least)
    return best[np.argsort(least, kind="stable")[:_SHORTLIST]]

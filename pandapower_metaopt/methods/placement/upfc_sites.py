"""Finds the line ends at which new UPFCs gain most.

Optimising the whole study for each site would take too long, so a quick random search shortlists the sites.
"""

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

_SPREADS_PU = (0.04, 0.02, 0.01)  # of the random changes to a UPFC's sources, from coarse to fine
_SAMPLES = 12  # at each spread: a few for each of the three values, since only the order of the sites matters
_SHORTLIST = 5  # sites optimised in full; more make up for the rough screening, but each is a whole study
_VIOLATION_PRICE = 0.3  # low, since the other variables will give way once they may


@runtime_checkable
class Screenable(Protocol):
    """Describes variables that begin with the sites of new units, each of which can be set to do nothing."""

    count: int
    sites: int
    dimension: int

    def source_columns(self, unit: int) -> slice:
        """Return the columns of a unit's three source values among these variables."""

    def neutral_sources(self, state: State) -> Array:
        """Return for each site the source values at which a unit leaves the state as it is."""


def site_columns(model: Model) -> list[int]:
    """Return the columns of a setting that hold the sites of new UPFCs."""
    offer = model.space.offer(Screenable)
    return [offer[1].start + unit for unit in range(offer[0].count)] if offer else []


def without_sites(model: Model, setting: Array) -> Array:
    """Return a copy of the setting in which no new UPFC is built."""
    bare = setting.copy()
    bare[site_columns(model)] = ABSENT
    return bare


def screen_sites(model: Model, run: Run, start: Candidate, rng: np.random.Generator) -> None:
    """Add the new UPFCs one at a time to a start without any: screen the sites, then optimise the best."""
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
    """Return settings with one more UPFC, at each of the most promising sites.

    At each site it starts by changing nothing, and a random search varies its own three values alone.
    ``first`` is the column at which the UPFCs' variables begin.
    """
    space = model.space
    own = np.arange(upfcs.dimension)[upfcs.source_columns(unit)] + first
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
        best[cost <= least] = trial[cost <= least]
        least = np.minimum(cost, least)
    return best[np.argsort(least, kind="stable")[:_SHORTLIST]]

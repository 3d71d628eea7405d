"""Places capacitors or generators with a quadratic model of the loss, which screens all sites at once.

The model only proposes sites and sizes. A power flow scores each proposal.
"""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array, indices
from ...controls.base import ABSENT
from ...controls.placement.units import Units
from ...problem.model import Model
from ...search.run import Run
from ...search.scores import Candidate, candidate_of
from .loss_model import LossModel

_SHORTLIST = 4  # sites solved for each of two rankings, since the model may misjudge close ones
_SWEEPS = 4  # the most times that every unit is moved again; it bounds the work if the gains trail on
_DESCENTS = 30  # the most passes over the sizes, which need only be near, as a polish follows


def place_by_loss_model(model: Model, run: Run, setting: Array) -> Candidate | None:
    """Place the setting's units afresh, and return the best candidate; None without units or kernels.

    It adds the best unit and resizes, until there are enough. Then it moves each in turn, while that gains.
    """
    if not model.compiled or not (offer := model.space.offer(Units)):
        return None
    units, span = offer
    bare = setting.copy()
    bare[span] = units.found
    siting = _Siting(model, run, units, span)
    best = run.score_one(bare)
    for sweep in range(1 + _SWEEPS):
        before = best
        for unit in range(units.count):
            best = siting.improved(best, unit)
        if sweep and not before.is_beaten_by(best.merit + 1e-6 * abs(best.objective)):
            break
    return best


def splice_parts(model: Model, run: Run, one: Candidate, other: Candidate) -> None:
    """Score mixes of two placements, in which each part of the grid takes the better of the two.

    This works because parts that share no branch have losses that are independent of each other.
    """
    if not (offer := model.space.offer(Units)) or not np.isfinite([one.objective, other.objective]).all():
        return
    units, span = offer
    best, other = sorted([one, other], key=lambda candidate: candidate.merit)
    part_of = np.append(
        _Siting(model, run, units, span).loss_model(best).part, -1
    )  # the last entry is for an absent unit
    theirs = other.setting[span].reshape(-1, units.count)
    for part in np.setdiff1d(part_of[indices(theirs[0])], -1):
        setting = best.setting.copy()
        ours = setting[span].reshape(-1, units.count)
        here, there = (part_of[indices(each[0])] == part for each in (ours, theirs))
        if here.sum() == there.sum():
            ours[:, here] = theirs[:, there]
            best = min(best, run.score_one(setting), key=lambda candidate: candidate.merit)


class _Siting:
    """Moves one unit at a time to the site that the loss model favours."""

    def __init__(self, model: Model, run: Run, units: Units, span: slice) -> None:
        assert model.compiled
        self.model, self.run, self.units, self.span = model, run, units, span
        self.engine = model.compiled
        self.node = self.engine.snapshot.nodes_of(units.sites.buses)
        self.least, self.most = units.magnitudes(
            np.array([units.lower[units.count], units.upper[units.count]])
        )
        self._linearised: tuple[Candidate, LossModel] | None = None

    def loss_model(self, current: Candidate) -> LossModel:
        """Return the loss model around a candidate. The last one is kept."""
        if self._linearised is None or self._linearised[0] is not current:
            cases = self.model.cases
            batch = self.engine.solve(current.setting[None], cases, {"voltage"})
            share = cases.share if cases else np.ones(1)
            self._linearised = (
                current,
                LossModel(batch, share, self.node, self.units.direction, self.units.table == "shunt"),
            )
        return self._linearised[1]

    def improved(self, current: Candidate, unit: int) -> Candidate:
        """Return the candidate with one unit moved to the best of a few sites, unless none gains.

        The units of the parts that it leaves and joins are resized.
        """
        if not np.isfinite(current.objective):
            return current
        loss = self.loss_model(current)
        site, size, *_ = self.units.by_unit(current.setting[None, self.span])[:, 0]
        built = np.flatnonzero(site != ABSENT)
        sites, sizes = indices(site[built]), self.units.magnitudes(size[built])
        coupling = loss.coupling(sites)
        stays = built != unit
        slope = loss.slope - 2 * coupling @ sizes  # without any unit
        new_sites = self._shortlist(loss, slope, sites[stays], sizes[stays], coupling[:, stays])
        new_sites = np.union1d(new_sites, sites[~stays])
        settings = np.tile(current.setting, (len(new_sites), 1))
        columns = np.hstack([coupling[:, stays], loss.coupling(new_sites)])
        slots = np.append(built[stays], unit)
        for row, new in enumerate(new_sites):
            own, sized = np.append(sites[stays], new), np.append(sizes[stays], 0.0)
            near = np.flatnonzero(np.isin(loss.part[own], loss.part[[new, *sites[~stays]]]))
            hessian = columns[np.ix_(own[near], [*near[:-1], stays.sum() + row])]
            sized[near] = self._sizes(slope[own[near]], hessian)
            settings[row, self.span] = self.units.built(slots, own, sized)
        scores = self.run.score(settings)
        best = int(scores.fitness.argmin())
        return (
            candidate_of(scores, best, settings[best])
            if current.is_beaten_by(scores.fitness[best])
            else current
        )

    def _shortlist(self, loss: LossModel, slope: Array, sites: Array, sizes: Array, coupling: Array) -> Array:
        """Return the sites that gain most if the other units keep their sizes, and if they are resized."""
        held_slope = slope + 2 * coupling @ sizes
        is_free = (sizes > self.least) & (sizes < self.most)
        free = coupling[:, is_free]
        response = free @ np.linalg.pinv(free[sites[is_free]])
        resized_slope = held_slope - response @ held_slope[sites[is_free]]
        resized_curvature = (loss.curvature - (response * free).sum(axis=1)).clip(1e-3 * loss.curvature)
        found = []
        for rise, curvature in ((held_slope, loss.curvature), (resized_slope, resized_curvature)):
            size = (-rise / (2 * curvature)).clip(self.least, self.most)
            change = size * (rise + curvature * size)
            ranked = self.units.sites.apart_from(sites, np.argsort(change, kind="stable"))
            for _ in range(_SHORTLIST):
                found += ranked[:1].tolist()
                ranked = self.units.sites.apart_from(ranked[:1], ranked)
        return indices(found)

    def _sizes(self, slope: Array, hessian: Array) -> Array:
        """Return the sizes of least loss within bounds, by coordinate descent from the unbounded ones."""
        sizes = np.linalg.lstsq(2 * hessian, -slope, rcond=1e-9)[0]
        for _ in range(_DESCENTS):
            before, sizes = sizes, sizes.clip(self.least, self.most)
            for at in range(len(sizes)):
                step = (slope[at] / 2 + hessian[at] @ sizes) / max(hessian[at, at], 1e-15)
                sizes[at] = min(max(sizes[at] - step, self.least), self.most)
            if np.abs(sizes - before).max() < 1e-4 * self.most:
                break
        return sizes

"""Places units by the loss's quadratic model, which screens all sites at once. Power flows judge."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array, indices
from ...controls.base import ABSENT
from ...controls.placement.units import Units
from ...problem.model import Model
from ...search.run import Run
from ...search.scores import Candidate, candidate_of
from .loss_model import LossModel

_SHORTLIST = 4
_SWEEPS = 4
_DESCENTS = 30  # over the sizes, in the quadratic model


def place_by_loss_model(model: Model, run: Run, setting: Array) -> Candidate | None:
    """Add the best unit and resize, until there are enough. Then move each in turn, while that gains."""
    if not model.compiled or not (offer := model.space.offer(Units)):
        return None
    units, span = offer
    bare = setting.copy()
    bare[span] = units.found
    siting, best = _Siting(model, run, units, span), run.score_one(bare)
    for sweep in range(1 + _SWEEPS):
        before = best
        for unit in range(units.count):
            best = siting.improved(best, unit)
        if sweep and not before.is_beaten_by(best.merit + 1e-6 * abs(best.objective)):
            break
    return best


def splice_parts(model: Model, run: Run, one: Candidate, other: Candidate) -> None:
    """Parts of the grid that share no branch lose apart, so each takes the better of two placements."""
    if not (offer := model.space.offer(Units)) or not np.isfinite([one.objective, other.objective]).all():
        return
    (units, span), (best, other) = offer, sorted([one, other], key=lambda candidate: candidate.merit)
    part_of = np.append(_Siting(model, run, units, span).loss_model(best).part, -1)  # where it is absent
    theirs = other.setting[span].reshape(-1, units.count)
    for part in np.setdiff1d(part_of[indices(theirs[0])], -1):
        setting = best.setting.copy()
        ours = setting[span].reshape(-1, units.count)
        here, there = (part_of[indices(each[0])] == part for each in (ours, theirs))
        if here.sum() == there.sum():
            ours[:, here] = theirs[:, there]
            best = min(best, run.score_one(setting), key=lambda candidate: candidate.merit)


class _Siting:
    def __init__(self, model: Model, run: Run, units: Units, span: slice) -> None:
        assert model.compiled
        self.model, self.engine, self.run, self.units, self.span = model, model.compiled, run, units, span
        self.node = self.engine.snapshot.nodes_of(units.sites.buses)
        self.least, self.most = units.magnitudes(
            np.array([units.lower[units.count], units.upper[units.count]])
        )
        self._linearised: tuple[Candidate, LossModel] | None = None

    def loss_model(self, current: Candidate) -> LossModel:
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
        """With one unit at the best of a few new sites, or where it is.

        The units of the parts that it leaves and joins are resized.
        """
        if not np.isfinite(current.objective):
            return current
        loss, (site, size, *_) = (
            self.loss_model(current),
            self.units.by_unit(current.setting[None, self.span])[:, 0],
        )
        built = np.flatnonzero(site != ABSENT)
        sites, sizes = indices(site[built]), self.units.magnitudes(size[built])
        coupling, stays = loss.coupling(sites), built != unit
        slope = loss.slope - 2 * coupling @ sizes  # without any unit
        fresh = self._shortlist(loss, slope, sites[stays], sizes[stays], coupling[:, stays])
        fresh = np.union1d(fresh, sites[~stays])
        settings = np.tile(current.setting, (len(fresh), 1))
        columns, slots = np.hstack([coupling[:, stays], loss.coupling(fresh)]), np.append(built[stays], unit)
        for row, new in enumerate(fresh):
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
        """The sites that gain most while the other units keep their sizes, and while they give way."""
        held = slope + 2 * coupling @ sizes, loss.curvature
        is_free = (sizes > self.least) & (sizes < self.most)
        free = coupling[:, is_free]
        response = free @ np.linalg.pinv(free[sites[is_free]])
        yielding = (
            held[0] - response @ held[0][sites[is_free]],
            (held[1] - (response * free).sum(axis=1)).clip(1e-3 * held[1]),
        )
        found = []
        for rise, curvature in (held, yielding):
            size = (-rise / (2 * curvature)).clip(self.least, self.most)
            change = size * (rise + curvature * size)
            change[sites] = np.inf
            found += np.argsort(change, kind="stable")[: min(_SHORTLIST, len(change) - len(sites))].tolist()
        return indices(found)

    def _sizes(self, slope: Array, hessian: Array) -> Array:
        """Coordinate descent from the unbounded optimum."""
        sizes = np.linalg.lstsq(2 * hessian, -slope, rcond=1e-9)[0]
        for _ in range(_DESCENTS):
            before, sizes = sizes, sizes.clip(self.least, self.most)
            for at in range(len(sizes)):
                step = (slope[at] / 2 + hessian[at] @ sizes) / max(hessian[at, at], 1e-15)
                sizes[at] = min(max(sizes[at] - step, self.least), self.most)
            if np.abs(sizes - before).max() < 1e-4 * self.most:
                break
        return sizes

"""The variables of a few units, each with a site and a size."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from ..._utils.arrays import Array, indices
from ..._utils.tables import Net
from ...elements.changes import Change
from ...search.black_box import Moves
from ..base import ABSENT, Variables
from .sites import Sites

_ABSENT_SHARE = 0.04  # of a size variable's range
_RESIZINGS = np.array([1.0, 0.7, 1.4])  # tried with each move, since a unit's best size depends on its site


class Units(Variables):
    """The columns are all sites, then all sizes, then any further quantity of all units."""

    table: str
    direction: complex  # the MVA that a unit supplies for each of its magnitude

    def __init__(
        self, net: Net, sites: Sites, count: int, ranges: list[tuple[float, float]], listed: bool
    ) -> None:
        """``ranges`` bound the size and further quantities. A ``listed`` size is a row of a catalogue."""
        self.sites, self.count, self.listed, self.notes = sites, count, listed, sites.notes
        bounds = np.array([(ABSENT, len(sites) - 1), *ranges], float)
        self.lower, self.upper = bounds.repeat(count, axis=0).T
        self.is_continuous = np.repeat([False] + [not listed] * len(ranges), count)
        self.found = self.lower.copy()
        self._sizes = ranges[0]
        self._buses, self._place = len(net.bus), net.bus.index.get_indexer(sites.buses)
        self._first_row = int(net[self.table].index.max()) + 1 if len(net[self.table]) else 0

    @abstractmethod
    def columns(self, unit: Array) -> dict[str, Any] | None:
        """A unit's cells, from its size and further quantities; None if it amounts to nothing."""

    @abstractmethod
    def rating_mva(self, settings: Array) -> Array:
        """Candidates × units: the power that each supplies at 1 pu, which is 0 if it is not built."""

    def adds(self, quantity: str, settings: Array) -> Array | float:
        if not quantity.startswith("placed"):
            return 0.0
        placed, rating = np.zeros((len(settings), self._buses)), self.rating_mva(settings)
        cells = np.arange(len(settings))[:, None], self._place[indices(settings[:, : self.count])]
        np.add.at(placed, cells, rating.real if quantity == "placed_p_mw" else rating.imag)
        return placed

    def by_unit(self, settings: Array) -> Array:
        """Quantities × candidates × units."""
        return settings.reshape(len(settings), -1, self.count).swapaxes(0, 1)

    def magnitudes(self, sizes: Array) -> Array:
        """In MW or Mvar."""
        return sizes

    def sizes(self, magnitudes: Array) -> Array:
        """The nearest that there are."""
        return self._fitted(magnitudes)

    def built(self, units: Array, sites: Array, magnitudes: Array) -> Array:
        """The setting with these units alone, each of which supplies all the reactive power that it may."""
        setting = self.upper.reshape(-1, self.count).copy()
        setting[0], setting[0, units], setting[1, units] = ABSENT, sites, self.sizes(magnitudes)
        return setting.ravel()

    def decode(self, points: Array) -> Array:
        settings = self.lower + points * (self.upper - self.lower)
        (site, size, *_), (where, how_much, *_) = self.by_unit(settings), self.by_unit(points)
        site[:] = np.minimum(np.floor(where * len(self.sites)), len(self.sites) - 1)
        for unit in range(1, self.count):
            while (taken := (site[:, :unit] == site[:, unit, None]).any(axis=1)).any():
                site[taken, unit] = (site[taken, unit] + 1) % len(self.sites)
        site[how_much < _ABSENT_SHARE] = ABSENT
        share, (least, most) = (how_much - _ABSENT_SHARE) / (1 - _ABSENT_SHARE), self._sizes
        size[:] = self._fitted(least + share * (most - least + self.listed) - 0.5 * self.listed)
        return settings

    def _fitted(self, size: Array) -> Array:
        return (size.round() + 0.0 if self.listed else size).clip(*self._sizes)

    def canonical(self, settings: Array) -> Array:
        units = self.by_unit(settings)
        units = np.where(units[0] == ABSENT, self.by_unit(self.lower[None]), units)
        order = np.argsort(units[0], axis=1, kind="stable")
        return np.take_along_axis(units, order[None], axis=2).swapaxes(0, 1).reshape(settings.shape)

    def kinds(self, settings: Array) -> Array:
        return np.where(np.arange(self.dimension) < self.count, settings, 0.0)

    def is_valid(self, setting: Array) -> bool:
        return not _share_a_site(setting[None, : self.count])[0]

    def changes(self, setting: Array) -> list[Change]:
        units = self.by_unit(self.canonical(setting[None]))[:, 0].T
        built = [
            (int(self.sites.buses[int(unit[0])]), self.columns(unit[1:]))
            for unit in units
            if unit[0] != ABSENT
        ]
        rows = sorted(((bus, cells) for bus, cells in built if cells), key=lambda pair: pair[0])
        return [
            Change(self.table, row, column, value)
            for row, (bus, cells) in enumerate(rows, start=self._first_row)
            for column, value in {"bus": bus, **cells}.items()
        ]

    def moves(self, setting: Array, *, wide: bool) -> Moves:
        site, size = self.by_unit(setting[None])[:2, 0]
        least, most = self._sizes
        groups = [self.reversions(setting)]
        for unit in range(self.count):
            is_built = site[unit] != ABSENT
            targets = np.arange(len(self.sites)) if wide else self.sites.nearby[int(site[unit])]
            targets = np.setdiff1d(targets, site) if wide or is_built else np.empty(0)
            sizes = (
                size[unit] * _RESIZINGS if is_built else least + (most - least) * np.array([0.02, 0.1, 0.3])
            )
            pairs = [(target, each) for each in np.unique(self._fitted(sizes)) for target in targets]
            if is_built and self.listed:
                pairs += [
                    (site[unit], each) for each in range(int(most) + 1) if wide or abs(each - size[unit]) < 3
                ]
            values = np.array(pairs, dtype=float).reshape(-1, 2)
            groups.append(Moves(np.tile([unit, self.count + unit], (len(values), 1)), values))
        return Moves.joined([*groups, self._transfers(size)])

    def _transfers(self, size: Array) -> Moves:
        """One unit grows by a catalogue step as another shrinks."""
        pairs = indices(np.argwhere(~np.eye(self.count, dtype=bool) & self.listed))
        return Moves(self.count + pairs, self._fitted(size[pairs] + [1, -1]))

    def reversions(self, setting: Array) -> Moves:
        built = np.flatnonzero(setting[: self.count] != ABSENT)
        return Moves.single(built, np.full(len(built), ABSENT))

    def perturb(self, settings: Array, rng: np.random.Generator) -> Array:
        """One unit moves near or far, changes size, or both; another may give way by as much."""
        perturbed, rows = settings.copy(), np.arange(len(settings))
        site, size, *further = self.by_unit(perturbed)
        unit, other = rng.integers(self.count, size=(2, len(rows)))
        kind, pick, scale, partner = rng.random((4, len(rows)))
        here = site[rows, unit].astype(int)
        near = self.sites.nearby[here, (pick**2 * self.sites.nearby.shape[1]).astype(int)]
        is_far = (kind < 0.15) | (here == ABSENT)
        site[rows, unit] = np.select(
            [is_far, kind < 0.55, kind > 0.98], [pick * len(self.sites) // 1, near, ABSENT], here
        )
        step = rng.normal(size=len(rows)) * 0.3 * 0.02**scale
        growth = step * (self._sizes[1] - self._sizes[0]) * ((kind > 0.35) | is_far)
        if self.listed:
            growth = np.sign(growth) * np.ceil(np.abs(growth))
        size[rows, unit] = self._fitted(size[rows, unit] + growth)
        size[rows, other] = self._fitted(size[rows, other] - growth * ((partner < 0.3) & (other != unit)))
        for values in further:
            least, most = self.lower[-1], self.upper[-1]
            shift = step * rng.normal(size=len(rows)) * (most - least)
            values[rows, unit] = (values[rows, unit] + shift).clip(least, most)
        return np.where(_share_a_site(site)[:, None], settings, perturbed)


def _share_a_site(site: Array) -> Array:
    ordered = np.sort(site, axis=1)
    return ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != ABSENT)).any(axis=1)

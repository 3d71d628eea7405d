"""Describes a few new units by a site and a size each, for capacitors and generators alike.

A unit whose site is ``ABSENT`` is not built. Two units never share a busbar.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from ..._utils.arrays import Array, indices
from ..._utils.tables import Net
from ...elements.changes import Change
from ...search.black_box import Moves
from ..base import ABSENT, FINEST_STEP_RATIO, WIDEST_STEP_SHARE, Variables
from .sites import Sites

# These are judgements rather than measurements.
# The lowest part of a size's range means "not built": small, since most units are worth building.
_ABSENT_SHARE = 0.04
# A move also tries the unit smaller and larger, since its best size depends on its site.
_RESIZINGS = np.array([1.0, 0.7, 1.4])
# A new unit is tried at these shares of its range: small ones, since the others already do most of the work.
_FIRST_SIZE_SHARES = np.array([0.02, 0.1, 0.3])


class Units(Variables):
    """Holds the variables of new units: all sites, then all sizes, then any further quantity of all units."""

    table: str  # of the net, which gets a row for each unit
    direction: complex  # the complex power that a unit supplies for each MW or Mvar of its magnitude

    def __init__(
        self, net: Net, sites: Sites, count: int, ranges: list[tuple[float, float]], listed: bool
    ) -> None:
        """Set up ``count`` units, whose size and further quantities lie within ``ranges``.

        If ``listed`` is true, a size is the number of a row in a catalogue.
        """
        self.sites = sites
        self.count = count
        self.listed = listed
        self.notes = sites.notes
        bounds = np.array([(ABSENT, len(sites) - 1), *ranges], float)
        self.lower, self.upper = bounds.repeat(count, axis=0).T
        self.is_continuous = np.repeat([False] + [not listed] * len(ranges), count)
        self.found = self.lower.copy()
        self._sizes = ranges[0]
        self._bus_count = len(net.bus)
        self._place = net.bus.index.get_indexer(sites.buses)
        self._first_row = int(net[self.table].index.max()) + 1 if len(net[self.table]) else 0

    @abstractmethod
    def columns(self, unit: Array) -> dict[str, Any] | None:
        """Return a unit's cells from its size and further quantities, or None if its size is 0."""

    @abstractmethod
    def rating_mva(self, settings: Array) -> Array:
        """Return candidates × units: the power that each supplies at 1 pu, or 0 if it is not built."""

    def adds(self, quantity: str, settings: Array) -> Array | float:
        if not quantity.startswith("placed"):
            return 0.0
        placed = np.zeros((len(settings), self._bus_count))
        rating = self.rating_mva(settings)
        cells = np.arange(len(settings))[:, None], self._place[indices(settings[:, : self.count])]
        np.add.at(placed, cells, rating.real if quantity == "placed_p_mw" else rating.imag)
        return placed

    def by_unit(self, settings: Array) -> Array:
        """Return a view of the settings as quantities × candidates × units."""
        return settings.reshape(len(settings), settings.shape[1] // self.count, self.count).swapaxes(0, 1)

    def magnitudes(self, sizes: Array) -> Array:
        """Return the sizes in MW or Mvar."""
        return sizes

    def sizes(self, magnitudes: Array) -> Array:
        """Return the possible sizes that are nearest to these magnitudes in MW or Mvar."""
        return self._fitted(magnitudes)

    def built(self, units: Array, sites: Array, magnitudes: Array) -> Array:
        """Return the setting that builds only these units, each with all the reactive power it may give."""
        setting = self.upper.reshape(-1, self.count).copy()
        setting[0] = ABSENT
        setting[0, units] = sites
        setting[1, units] = self.sizes(magnitudes)
        return setting.ravel()

    def decode(self, points: Array) -> Array:
        settings = self.lower + points * (self.upper - self.lower)
        site, size, *_ = self.by_unit(settings)
        where, how_much, *_ = self.by_unit(points)
        site[:] = np.minimum(np.floor(where * len(self.sites)), len(self.sites) - 1)
        for unit in range(1, self.count):  # a unit whose site is taken moves on to the next free one
            earlier = self.sites.busbars(site[:, :unit])
            while (taken := (earlier == self.sites.busbars(site[:, unit, None])).any(axis=1)).any():
                site[taken, unit] = (site[taken, unit] + 1) % len(self.sites)
        site[how_much < _ABSENT_SHARE] = ABSENT
        share = (how_much - _ABSENT_SHARE) / (1 - _ABSENT_SHARE)
        least, most = self._sizes
        widening = 1.0 if self.listed else 0.0  # so that rounding gives each row of a catalogue an equal part
        size[:] = self._fitted(least + share * (most - least + widening) - widening / 2)
        return settings

    def _fitted(self, size: Array) -> Array:
        """Return sizes within their range, and rounded to a row of the catalogue if there is one."""
        return (size.round() + 0.0 if self.listed else size).clip(*self._sizes)

    def canonical(self, settings: Array) -> Array:
        units = self.by_unit(settings)
        units = np.where(units[0] == ABSENT, self.by_unit(self.lower[None]), units)
        order = np.argsort(units[0], axis=1, kind="stable")
        return np.take_along_axis(units, order[None], axis=2).swapaxes(0, 1).reshape(settings.shape)

    def kinds(self, settings: Array) -> Array:
        return np.where(np.arange(self.dimension) < self.count, settings, 0.0)

    def is_valid(self, setting: Array) -> bool:
        return not _repeats(self.sites.busbars(setting[None, : self.count]))[0]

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
        """Return the moves that remove, add, shift or resize one unit, or trade size between two."""
        site, size = self.by_unit(setting[None])[:2, 0]
        least, most = self._sizes
        groups = [self.reversions(setting)]
        for unit in range(self.count):
            is_built = site[unit] != ABSENT
            targets = np.arange(len(self.sites)) if wide else self.sites.nearby[int(site[unit])]
            targets = np.setdiff1d(targets, site) if wide or is_built else np.empty(0)
            targets = self.sites.apart_from(np.delete(site, unit), targets)
            sizes = size[unit] * _RESIZINGS if is_built else least + (most - least) * _FIRST_SIZE_SHARES
            pairs = [(target, each) for each in np.unique(self._fitted(sizes)) for target in targets]
            if is_built and self.listed:
                pairs += [
                    (site[unit], each) for each in range(int(most) + 1) if wide or abs(each - size[unit]) < 3
                ]
            values = np.array(pairs, dtype=float).reshape(-1, 2)
            groups.append(Moves(np.tile([unit, self.count + unit], (len(values), 1)), values))
        return Moves.joined([*groups, self._transfers(size)])

    def _transfers(self, size: Array) -> Moves:
        """Return the moves in which one unit grows by a catalogue step as another shrinks by one."""
        pairs = indices(np.argwhere(~np.eye(self.count, dtype=bool) & self.listed))
        return Moves(self.count + pairs, self._fitted(size[pairs] + [1, -1]))

    def reversions(self, setting: Array) -> Moves:
        built = np.flatnonzero(setting[: self.count] != ABSENT)
        return Moves.single(built, np.full(len(built), ABSENT))

    def perturb(self, settings: Array, rng: np.random.Generator) -> Array:
        """Return a random neighbour of each setting.

        One unit moves near or far, changes size, or both. Sometimes another makes up for the change in size.
        """
        perturbed = settings.copy()
        rows = np.arange(len(settings))
        site, size, *further = self.by_unit(perturbed)
        unit, other = rng.integers(self.count, size=(2, len(rows)))
        kind, pick, scale, partner = rng.random((4, len(rows)))
        here = site[rows, unit].astype(int)
        near = self.sites.nearby[here, (pick**2 * self.sites.nearby.shape[1]).astype(int)]
        # The odds are a judgement. Of the units drawn, 15 % jump anywhere and change size, 20 % move nearby,
        # 20 % move nearby and change size, 43 % only change size, and 2 % are removed.
        is_far = (kind < 0.15) | (here == ABSENT)
        site[rows, unit] = np.select(
            [is_far, kind < 0.55, kind > 0.98], [pick * len(self.sites) // 1, near, ABSENT], here
        )
        step = rng.normal(size=len(rows)) * WIDEST_STEP_SHARE * FINEST_STEP_RATIO**scale
        growth = step * (self._sizes[1] - self._sizes[0]) * ((kind > 0.35) | is_far)
        if self.listed:
            growth = np.sign(growth) * np.ceil(np.abs(growth))
        size[rows, unit] = self._fitted(size[rows, unit] + growth)
        size[rows, other] = self._fitted(size[rows, other] - growth * ((partner < 0.3) & (other != unit)))
        for values in further:
            least, most = self.lower[-1], self.upper[-1]
            shift = step * rng.normal(size=len(rows)) * (most - least)
            values[rows, unit] = (values[rows, unit] + shift).clip(least, most)
        return np.where(_repeats(self.sites.busbars(site))[:, None], settings, perturbed)


def _repeats(busbars: Array) -> Array:
    """Say for each row whether two of its built units are on the same busbar."""
    ordered = np.sort(busbars, axis=1)
    return ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != ABSENT)).any(axis=1)

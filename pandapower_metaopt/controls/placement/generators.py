"""Places new generators, and chooses their size and, if it is free, their power factor."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._utils.arguments import number, ordered, whole_number
from ..._utils.arrays import Array, indices
from ..._utils.errors import MetaoptError
from ..._utils.tables import Net, source_buses
from ...engine.edits.edit_list import Editor
from ...engine.snapshot import Snapshot
from ..base import ABSENT, Control
from ..peaks import peak_load_mw
from .sites import Buses, Sites
from .units import Units


@dataclass(frozen=True, kw_only=True, eq=False)
class Generators(Control):
    """Adds generators as rows of ``net.sgen``, at most one a busbar. One that gains nothing is left out.

    Parameters
    ----------
    count
        The most generators to add.
    min_p_mw, max_p_mw
        The size of each. By default, up to the net's whole load at its peak.
    max_total_p_mw
        A cap on their sum.
    power_factor
        A fixed value, or a pair ``(lowest, highest)`` within which each unit's is optimised. Below 1, a unit
        supplies reactive power; with a negative one it absorbs it, so ``(-0.9, 0.9)`` allows both.
    buses
        Indices of ``net.bus``, or ``"sensitivity"`` for the ``count`` weak buses with the highest
        ``p_factor`` in :func:`loss_sensitivity`. By default, every supplied bus but the sources.
    """

    count: int = 1
    min_p_mw: float = 0.0
    max_p_mw: float | None = None
    max_total_p_mw: float | None = None
    power_factor: float | tuple[float, float] = 1.0
    buses: Buses | None = None

    def _bind(self, net: Net) -> GeneratorVariables:
        return GeneratorVariables(net, self)


class GeneratorVariables(Units):
    """Holds each generator's site, its size in MW and, if the power factor is free, its ratio Q / P."""

    table = "sgen"
    adds_generation = True

    def __init__(self, net: Net, control: Generators) -> None:
        count = whole_number("count", control.count, least=1)
        least = number("min_p_mw", control.min_p_mw, least=0)
        self.total = math.inf
        if control.max_total_p_mw is not None:
            self.total = number("max_total_p_mw", control.max_total_p_mw, above=0)
            ordered("min_p_mw", least * (1 - 1e-12), "max_total_p_mw", self.total)
            count = min(count, int(self.total / least + 1e-9)) if least else count
        if control.max_p_mw is None:
            most = max(least, peak_load_mw(net))
        else:
            most = number("max_p_mw", control.max_p_mw, above=0)
            ordered("min_p_mw", least, "max_p_mw", most)
        self.q_per_p = q_per_p_range(control.power_factor)
        self.direction = complex(1, self.q_per_p[1])
        ranges = [(least, min(most, self.total))]
        if self.q_per_p[0] < self.q_per_p[1]:
            ranges.append(self.q_per_p)
        sites = Sites(net, control.buses, count, "p_factor", source_buses(net))
        super().__init__(net, sites, count, ranges, listed=False)

    def canonical(self, settings: Array) -> Array:
        settings = np.array(super().canonical(settings))
        site, size, *_ = self.by_unit(settings)
        size[:] = self._capped(site, size)
        return settings

    def _capped(self, site: Array, size: Array) -> Array:
        """Return the sizes, with their parts above the minimum shrunk alike until their sum fits the cap."""
        if self.total == math.inf:
            return size
        least = self._sizes[0]
        is_built = site != ABSENT
        room = np.maximum(0.0, self.total - least * is_built.sum(axis=1, keepdims=True))
        wanted = ((size - least) * is_built).sum(axis=1, keepdims=True)
        return np.where(wanted > room, least + (size - least) * room / np.maximum(wanted, 1e-300), size)

    def columns(self, unit: Array) -> dict[str, Any] | None:
        p_mw = float(unit[0])
        ratio = float(unit[1]) if len(unit) > 1 else self.q_per_p[0]
        return {"p_mw": p_mw, "q_mvar": p_mw * ratio} if p_mw > 0 else None

    def rating_mva(self, settings: Array) -> Array:
        site, size, *ratio = self.by_unit(settings)
        reactive_share = ratio[0] if ratio else self.q_per_p[0]
        return self._capped(site, size) * (site != ABSENT) * (1 + 1j * reactive_share)

    def generator_places(self, settings: Array) -> Array:
        site = indices(settings[:, : self.count])
        return np.where(site == ABSENT, ABSENT, self._place[site])

    def without_generators(self, settings: Array, is_off: Array) -> Array:
        settings = settings.copy()
        site, size, *_ = self.by_unit(settings)
        size[:] = self._capped(site, size)  # the others must not grow into the room that is set free
        site[is_off] = ABSENT
        return settings

    def editor(self, snapshot: Snapshot) -> Editor:
        node = snapshot.nodes_of(self.sites.buses)
        return lambda settings, edits: edits.add_demand(
            node[indices(settings[:, : self.count])], -self.rating_mva(settings) / snapshot.base_mva
        )


def q_per_p_range(power_factor: Any) -> tuple[float, float]:
    """Return the least and the greatest ratio Q / P that the argument ``power_factor`` allows."""
    if np.shape(power_factor) not in ((), (2,)) or isinstance(power_factor, str):
        raise MetaoptError(
            f"power_factor must be a number, or a pair such as (0.8, 1.0), not {power_factor!r}."
        )
    pair = power_factor if np.ndim(power_factor) else (power_factor, power_factor)
    ratios = [q_per_p(value) for value in pair]
    if min(pair) > 0:
        ordered("The lowest power_factor", pair[0], "the highest", pair[1])
    return min(ratios), max(ratios)


def q_per_p(power_factor: Any) -> float:
    """Return the ratio Q / P of a power factor. A negative power factor gives a negative ratio."""
    if not (value := number("power_factor", power_factor, least=-1, most=1)):
        raise MetaoptError("power_factor must be other than 0, since a unit is sized by its active power.")
    return math.copysign(math.tan(math.acos(abs(value))), value) + 0.0

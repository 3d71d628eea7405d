"""Places new capacitor banks, with sizes from a catalogue or from a continuous range."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.arguments import number, ordered, whole_number
from ..._utils.arrays import Array, indices
from ..._utils.errors import MetaoptError
from ..._utils.tables import Net, active, source_buses
from ...engine.edits.edit_list import Editor
from ...engine.snapshot import Snapshot
from ..base import ABSENT, Control
from .catalogue import read_catalogue
from .sites import Buses, Sites
from .units import Units

_USUAL_COST_PER_KVAR = 0.2  # a year; about the middle of the default catalogue's prices


@dataclass(frozen=True, kw_only=True, eq=False)
class Capacitors(Control):
    """Adds capacitor banks as rows of ``net.shunt``, at most one a busbar.

    Parameters
    ----------
    count
        The most banks to add.
    catalogue : pandas.DataFrame, optional
        The banks on offer: a positive ``q_mvar`` or ``q_kvar``, and an annual ``cost`` or ``cost_per_kvar``.
        By default Muthu Kumar and Thanushkodi's 27 sizes from 150 to 4050 kvar.
    buses
        Indices of ``net.bus``, or ``"sensitivity"`` for the ``count`` weak buses with the highest
        ``q_factor`` in :func:`loss_sensitivity`. By default, every supplied bus whose voltage is not held.
    min_q_mvar, max_q_mvar, cost_per_kvar
        Give ``max_q_mvar`` instead of a catalogue for a continuous range of sizes, from 0 by default, at
        an annual price that is 0.2 by default.
    """

    count: int = 1
    catalogue: pd.DataFrame | None = None
    buses: Buses | None = None
    min_q_mvar: float | None = None
    max_q_mvar: float | None = None
    cost_per_kvar: float | None = None

    def _bind(self, net: Net) -> CapacitorVariables:
        return CapacitorVariables(net, self)


class CapacitorVariables(Units):
    """Holds each bank's site and size. The size is a row of the catalogue, or else in Mvar."""

    table = "shunt"
    direction = 1j

    def __init__(self, net: Net, control: Capacitors) -> None:
        count = whole_number("count", control.count, least=1)
        listed = control.max_q_mvar is None
        if listed and control.min_q_mvar is None and control.cost_per_kvar is None:
            self.q_mvar, self.cost = read_catalogue(control.catalogue)
            sizes = 0.0, len(self.cost) - 1.0
        elif listed or control.catalogue is not None:
            raise MetaoptError(
                "Give either a catalogue, or max_q_mvar with min_q_mvar and cost_per_kvar if wanted."
            )
        else:
            sizes = (
                number("min_q_mvar", control.min_q_mvar or 0, least=0),
                number("max_q_mvar", control.max_q_mvar, above=0),
            )
            ordered("min_q_mvar", sizes[0], "max_q_mvar", sizes[1])
            price = _USUAL_COST_PER_KVAR if control.cost_per_kvar is None else control.cost_per_kvar
            self.cost_per_mvar = 1e3 * number("cost_per_kvar", price, least=0)
        voltage_held = [*source_buses(net), *active(net, "gen").get("bus", [])]
        sites = Sites(net, control.buses, count, "q_factor", voltage_held)
        super().__init__(net, sites, count, [sizes], listed)

    def magnitudes(self, sizes: Array) -> Array:
        return self.q_mvar[sizes.astype(int)] if self.listed else sizes

    def sizes(self, magnitudes: Array) -> Array:
        if self.listed:
            return np.abs(magnitudes[:, None] - self.q_mvar).argmin(axis=1)
        return super().sizes(magnitudes)

    def columns(self, unit: Array) -> dict[str, Any] | None:
        q_mvar = float(self.magnitudes(unit)[0])
        return {"q_mvar": -q_mvar} if q_mvar > 0 else None

    def adds(self, quantity: str, settings: Array) -> Array | float:
        if quantity not in ("equipment_cost", "investment"):
            return super().adds(quantity, settings)
        site, size = self.by_unit(settings)
        cost = self.cost[size.astype(int)] if self.listed else self.cost_per_mvar * size
        return np.where(site == ABSENT, 0.0, cost).sum(axis=1)

    def rating_mva(self, settings: Array) -> Array:
        site, size = self.by_unit(settings)
        return 1j * self.magnitudes(size) * (site != ABSENT)

    def editor(self, snapshot: Snapshot) -> Editor:
        node = snapshot.nodes_of(self.sites.buses)
        return lambda settings, edits: edits.add_demand(
            node[indices(settings[:, : self.count])], shunt=self.rating_mva(settings) / snapshot.base_mva
        )

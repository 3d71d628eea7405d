"""Dispatches the reactive power of static generators, storages and loads."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._utils.arguments import Indices
from .._utils.arrays import indices
from .._utils.errors import listing
from .._utils.tables import Net, floats
from ..elements.capability import Capability
from ..engine.edits.cells import Cells
from ..topology.wiring import Wiring
from .base import Control
from .peaks import peak_power_mw
from .ranges import Ranges, movable_units, ranges_of


@dataclass(frozen=True, kw_only=True, eq=False)
class ReactivePower(Control):
    """Sets ``q_mvar`` of inverters and loads, so that their power lies from ``min_q_mvar`` to ``max_q_mvar``.

    An sgen's capability curve takes the place of those. An empty limit is what ``sn_mva`` leaves beside the
    unit's largest active power, or else 0.

    Parameters
    ----------
    sgens, storages, loads
        Indices of the rows that may move. By default, those whose ``controllable`` is true.
    """

    sgens: Indices | None = None
    storages: Indices | None = None
    loads: Indices | None = None
    _beside_active_power: bool = field(default=False, repr=False)  # whether the study sets p_mw too
    _machine_limits = ("q_mvar",)

    def _bind(self, net: Net) -> ReactivePowerVariables:
        return ReactivePowerVariables(net, self)


class ReactivePowerVariables(Ranges):
    """Holds the ``q_mvar`` of each unit that may move and whose range is known."""

    def __init__(self, net: Net, control: ReactivePower) -> None:
        wiring = Wiring(net)
        self.cells: list[Cells] = []
        self.notes: list[str] = []
        for table in ("sgen", "storage", "load"):
            frame, notes = movable_units(
                net, wiring, (table, "q_mvar"), f"{table}s", getattr(control, f"{table}s")
            )
            places = net[table].index.get_indexer(frame.index)
            least, most = (bound[places] for bound in Capability(net, table).envelope())
            scaling = floats(frame, "scaling")
            p_mw = peak_power_mw(net, table)[places]
            if control._beside_active_power:
                limits_mw = [floats(frame, name, 0.0) for name in ("min_p_mw", "max_p_mw")]
                p_mw = np.abs([p_mw, *limits_mw]).max(axis=0)
            room = np.sqrt((floats(frame, "sn_mva", 0.0) ** 2 - p_mw**2).clip(0))
            is_unknown = np.isinf(least) & np.isinf(most) & ~(room > 0)
            if is_unknown.any():
                notes.append(
                    f"{table} {listing(frame.index[is_unknown])} keeps its q_mvar. To dispatch it, "
                    "fill in min_q_mvar and max_q_mvar."
                )
            low = np.where(np.isinf(least), np.minimum(-room, most), least)
            high = np.where(np.isinf(most), np.maximum(room, low), most)
            columns = (each[~is_unknown] for each in (indices(frame.index), low / scaling, high / scaling))
            self.cells.append(Cells(table, "q_mvar", *columns))
            self.notes += notes
        self.pinned_cells = [cells._replace(column="scaling") for cells in self.cells]
        super().__init__(*ranges_of(net, self.cells))

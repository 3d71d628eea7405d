"""Dispatches active power: of units, of DC lines, and between external grids by their voltage angles."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.arguments import Indices
from .._utils.arrays import indices
from .._utils.errors import listing
from .._utils.tables import Net, active, flags, floats, refuse_rows, source_buses
from ..engine.edits.cells import Cells
from ..engine.edits.dclines import LEAST_TRANSFER_MW
from ..topology.wiring import Wiring
from .base import Control
from .peaks import peak_load_mw
from .ranges import Ranges, live_rows, may_move, movable_units, ranges_of

# A judgement: far enough to shift any usual power between sources, and well short of the stability limit.
_MOST_SHIFT_DEGREE = 30.0


@dataclass(frozen=True, kw_only=True, eq=False)
class ActivePower(Control):
    """Sets ``p_mw`` of units, so that their power lies from ``min_p_mw`` to ``max_p_mw``.

    The slack takes the rest, within its own limits. An empty limit means 0, or twice the net's load.
    Each argument holds the indices of the rows that may move. By default a filled ``controllable`` column
    decides; where there is none, gens and DC lines may and the others may not.

    Parameters
    ----------
    gens, sgens, storages, loads
        Their ``p_mw`` is set.
    dclines
        Each keeps its direction, unless it carries nothing as given or has a negative ``min_p_mw``.
    ext_grids
        Where several feed one grid, the ``va_degree`` of all but one is set, which shares out the power.
        As in ``runopp``, their ``controllable`` is about the voltage alone, and has no say in this.
    """

    gens: Indices | None = None
    sgens: Indices | None = None
    storages: Indices | None = None
    loads: Indices | None = None
    dclines: Indices | None = None
    ext_grids: Indices | None = None
    _machine_limits = ("slack_p_mw", "q_mvar")
    _worth_of_relief = 100.0  # a dispatch that cannot keep the limits comes as near as it can

    def _bind(self, net: Net) -> ActivePowerVariables:
        return ActivePowerVariables(net, self)


class ActivePowerVariables(Ranges):
    """Holds the ``p_mw`` of each unit and DC line, and the angle of each source, that may move."""

    may_be_empty = True  # the slack alone has a cost, and sets prices

    def __init__(self, net: Net, control: ActivePower) -> None:
        wiring = Wiring(net)
        most_mw = 2 * peak_load_mw(net)  # stands in for an empty limit
        self.cells: list[Cells] = []
        self.notes: list[str] = []
        for table in ("gen", "sgen", "storage", "load"):
            argument = f"{table}s"
            frame, notes = movable_units(
                net,
                wiring,
                (table, "p_mw"),
                argument,
                getattr(control, argument),
                yields_to_profiles=table in ("storage", "load"),
            )
            high, scaling = floats(frame, "max_p_mw", most_mw), floats(frame, "scaling")
            low = floats(frame, "min_p_mw", np.minimum(0, high))
            self.cells.append(Cells(table, "p_mw", indices(frame.index), low / scaling, high / scaling))
            self.notes += notes
        self.pinned_cells = [cells._replace(column="scaling") for cells in self.cells]
        self.notes += _free_power_notes(net, self.cells[:2])
        self.cells += [
            _transfers(net, wiring, control.dclines, most_mw),
            _angles(net, wiring, control.ext_grids),
        ]
        self.notes += _slack_notes(net, wiring, self.cells[-1])
        super().__init__(*ranges_of(net, self.cells))


def _transfers(net: Net, wiring: Wiring, named: Any, most_mw: float) -> Cells:
    """Return the ``p_mw`` cells of the DC lines that may move, bounded to the directions they may take."""
    frame = live_rows(net, wiring, "dcline", ("from_bus", "to_bus"))
    frame = frame[may_move(net, ("dcline", "p_mw"), frame, True, "dclines", named)]
    most, p_mw = floats(frame, "max_p_mw", most_mw), floats(frame, "p_mw")
    refuse_rows("dcline", frame, most < 0, "has a negative max_p_mw", "Give its rating in either direction.")
    least = floats(frame, "min_p_mw", 0.0)
    refuse_rows("dcline", frame, least > most, "has min_p_mw above max_p_mw", "Swap or widen them.")
    # A negative min_p_mw lets a line turn round. A positive one is the least it carries in its direction.
    stays_backward = (p_mw < 0) & (least >= 0)
    low = np.select([stays_backward, least != 0, p_mw > 0], [-most, least, LEAST_TRANSFER_MW], -most)
    high = np.where(stays_backward, 0.0 - least, most)
    return Cells("dcline", "p_mw", indices(frame.index), low, high)


def _angles(net: Net, wiring: Wiring, named: Any) -> Cells:
    """Return the ``va_degree`` cells of the external grids whose angle may move.

    In each island one source keeps its angle, as the reference. Sources that share a busbar keep theirs too,
    since pandapower wants them equal.
    """
    frame = live_rows(net, wiring, "ext_grid")
    buses = source_buses(net)
    busbars = list(wiring.busbars([*frame.bus, *(set(buses) - set(frame.bus))]))
    without_flags = frame.drop(columns="controllable", errors="ignore")  # that column is about the voltage
    moves = may_move(net, ("ext_grid", "va_degree"), without_flags, True, "ext_grids", named)
    moves &= np.array([busbars.count(each) == 1 for each in busbars[: len(frame)]], dtype=bool)
    if len(busbars) > 1 and moves.any():
        island = wiring.groups(each for each in wiring.connections if each.is_closed)
        anchored = {island[wiring.vertex[bus]] for bus in set(buses) - set(frame.bus[moves])}
        for at, bus in enumerate(frame.bus):
            moves[at] &= island[wiring.vertex[bus]] in anchored
            anchored.add(island[wiring.vertex[bus]])
    frame = frame[moves & (len(busbars) > 1)]
    given = floats(frame, "va_degree")
    return Cells(
        "ext_grid", "va_degree", indices(frame.index), given - _MOST_SHIFT_DEGREE, given + _MOST_SHIFT_DEGREE
    )


def _slack_notes(net: Net, wiring: Wiring, angles: Cells) -> Iterator[str]:
    """Yield notes on how power is shared among several slacks, and on slack gens that are held fixed."""
    if len(angles.rows):
        yield (
            f"The study sets va_degree of ext_grid {listing(angles.rows)}, which shares out the power among "
            "the infeeds, as runopp does."
        )
    gens = live_rows(net, wiring, "gen")
    slacks = gens[flags(gens, "slack", False)]
    if len(fixed := slacks.index[~flags(slacks, "controllable", True)]):
        yield (
            f"The slack gen {listing(fixed)} is held to its p_mw, as in runopp, since it is not "
            "controllable. Set controllable=True to let it take the rest."
        )
    if len(busbars := dict(zip(wiring.busbars(slacks.bus), slacks.bus, strict=True))) > 1:
        island = wiring.groups(each for each in wiring.connections if each.is_closed)
        if len({island[wiring.vertex[bus]] for bus in busbars.values()}) < len(busbars):
            yield (
                "Several slack gens feed one grid. They have no angle to set, so the grid decides their "
                "shares, and not their costs. Set slack=False for all but one to have them dispatched."
            )


def _free_power_notes(net: Net, moving: list[Cells]) -> Iterator[str]:
    """Yield a note that names the sources of power without a cost, if the net has costs at all."""
    priced = {
        cell for costs in (net.poly_cost, net.pwl_cost) for cell in zip(costs.et, costs.element, strict=True)
    }
    gens = active(net, "gen")
    sources = [
        ("ext_grid", active(net, "ext_grid").index),
        ("gen", gens.index[flags(gens, "slack", False)]),
        *((cells.table, cells.rows) for cells in moving),
    ]
    free = [f"{table} {row}" for table, rows in sources for row in rows if (table, row) not in priced]
    if priced and free:
        yield f"Without a row in net.poly_cost or net.pwl_cost, power is free from {listing(free)}."

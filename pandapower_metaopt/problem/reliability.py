"""Reads a net's failure rates, repair times and switching times, and maps them onto its switching zones."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import Array, indices
from .._utils.tables import Net, floats, refuse_rows
from .._utils.threads import in_threads
from ..controls.flips import flippable_cells
from ..controls.switches import Switches
from ..topology.interruptions import Failures, Switchgear, interrupt, new_scratch, sum_hours
from ..topology.protection import Protection
from ..topology.switch_rules import (
    left_out_switches_note,
    movable_cells,
    reserve_switches,
    self_switching_branches,
)
from ..topology.wiring import Wiring
from ..topology.zones import Zones

_FAILING_TABLES = ("line", "trafo", "trafo3w")
_RATE = "failure_rate_per_year"


class ReliabilityData:
    """Holds the failures and the switchgear from which the hours without supply are computed.

    Each branch is an edge of its own in the graph of zones, and its fault lies on that edge.
    ``failure_rate_per_km_year`` and ``switching_time_h`` fill the cells that the net leaves empty.
    """

    def __init__(
        self,
        net: Net,
        switches: Switches | None = None,
        failure_rate_per_km_year: float | None = None,
        switching_time_h: float | None = None,
        *,
        with_spare_lines: bool = True,
    ) -> None:
        switches, wiring = switches or Switches(), Wiring(net)
        movable = movable_cells(net, wiring, switches.switches, switches.lines)[0]
        self_switching = self_switching_branches(net, wiring, switches.lines)
        branches = dict.fromkeys(each[:2] for each in wiring.connections if each.table in _FAILING_TABLES)
        self.net = net
        self.zones = zones = Zones(net, wiring, movable, set(branches))
        # Whether lines run in a mesh, and so have breakers, depends on the switch state that a study changes.
        unmodelled = {cell for cell in self_switching if cell[0] != "line" or not with_spare_lines}
        protection = Protection(net, zones, unmodelled)
        self.notes = protection.notes
        spare = movable if with_spare_lines else set()
        self.branches = [(t, row) for t, row in branches if net[t].in_service.at[row] or (t, row) in spare]
        per_km = np.nan if failure_rate_per_km_year is None else failure_rate_per_km_year
        rate = required_numbers(
            net,
            self.branches,
            _RATE,
            {"line": per_km * floats(net.line, "length_km")},
            ", or give failure_rate_per_km_year",
        )
        self.branches = [each for each, fails in zip(self.branches, rate > 0, strict=True) if fails]
        edges = indices([zones.edge_of[each] for each in self.branches])
        circuits = _circuits(net, self.branches)
        self.has_spare_circuit = circuits > 1  # by branch: one circuit fails alone, and the others stay in
        self.failures = Failures(
            edges, rate[rate > 0] * circuits, required_numbers(net, self.branches, "repair_time_h")
        )
        if self.has_spare_circuit.any():
            self.notes.append(
                "Each circuit of a branch with parallel circuits fails alone, at the rate of its row, "
                "and is taken to have breakers of its own."
            )

        cells = [edge.contact.cell for edge in zones.edges]
        is_operated = np.array([cell[0] == "switch" or cell in self_switching for cell in cells], dtype=bool)
        defaults = dict.fromkeys(
            ("switch", *_FAILING_TABLES), np.nan if switching_time_h is None else switching_time_h
        )
        if note := left_out_switches_note(net, wiring):
            self.notes.append(note)
            if switching_time_h is None:
                slowest_h = np.fmax.reduce(
                    floats(net.switch, "switching_time_h", name="switch"), initial=np.nan
                )
                defaults |= dict.fromkeys(_FAILING_TABLES, float(slowest_h))
                self.notes.append(
                    f"A branch without a switching time takes that of the slowest switch, {slowest_h:g} h."
                )
        open_h = np.array([0.0 if edge.connection < 0 else np.inf for edge in zones.edges])
        operated = [cell for cell, moves in zip(cells, is_operated, strict=True) if moves]
        open_h[is_operated] = required_numbers(
            net, operated, "switching_time_h", defaults, ", or give switching_time_h"
        )
        may_close = movable | reserve_switches(net, switches.switches)
        close_h = np.where(
            ~zones.is_open | np.array([cell in may_close for cell in cells], dtype=bool), open_h, np.inf
        )
        label = {cell: edge for edge, cell in enumerate(cells)}
        self.gear = Switchgear(
            protection.trips,
            open_h,
            close_h,
            np.unique(open_h[is_operated]),
            indices([label[cell] for cell in cells]),
        )

    def switching_times_h(self) -> dict[tuple[str, int], float]:
        """Return the time that each switch takes, and each branch that is its own switch."""
        return {
            edge.contact.cell: time_h
            for edge, time_h in zip(self.zones.edges, self.gear.open_h.tolist(), strict=True)
            if edge.connection >= 0 and time_h < np.inf
        }

    def hours_by_bus(self, failure: int) -> Array:
        """Return for how many hours one of ``failures`` interrupts each bus, or NaN where it does not."""
        graph, (edge, _, repair_h) = self.zones.graph, (each[failure] for each in self.failures)
        work, hours = new_scratch(graph), np.full(graph.vertices, np.nan)
        if not self.has_spare_circuit[failure]:
            hit = work.hit[: interrupt(graph, self.gear, self.zones.is_open, edge, repair_h, work)]
            hours[hit] = work.hours[hit]
        return hours[self.zones.of_bus]

    def yearly_hours(self, flips: Array, by_bus: Array) -> Array:
        """Return the yearly hours without supply of each switch state, summed with the weights ``by_bus``.

        Each row of ``flips`` is one state, and marks the switches and branches that differ from the net.
        """
        zones, (rows, columns) = self.zones, np.nonzero(flips)
        cells = flippable_cells(self.net)
        edge = indices([zones.edge_of.get(cells[at], -1) for at in columns.tolist()])
        states = np.tile(zones.is_open, (len(flips), 1))
        states[rows[edge >= 0], edge[edge >= 0]] ^= True
        out, weight = np.empty(len(states)), zones.by_zone(by_bus)
        failures = Failures(*(each[~self.has_spare_circuit] for each in self.failures))

        def sum_rows(start: int, stop: int) -> None:
            sum_hours(
                zones.graph,
                self.gear,
                failures,
                states[start:stop],
                weight,
                new_scratch(zones.graph),
                out[start:stop],
            )

        in_threads(sum_rows, len(states), 10 * zones.graph.vertices, 1)
        return out


def _circuits(net: Net, branches: list[tuple[str, int]]) -> Array:
    """Return the number of parallel circuits of each branch."""
    by_table = {
        table: pd.Series(floats(net[table], "parallel", 1.0), net[table].index) for table in _FAILING_TABLES
    }
    return np.array([by_table[table].at[row] for table, row in branches], dtype=float)


def required_numbers(
    net: Net, cells: list[tuple[str, int]], column: str, defaults: Any = None, other_way: str = ""
) -> Array:
    """Return a column's values for the (table, row) pairs in ``cells``, and refuse unusable ones.

    ``defaults`` fills empty cells, by table. ``other_way`` adds a second remedy to the message for those
    tables.
    """
    values, frame = np.zeros(len(cells)), pd.DataFrame(cells, columns=["table", "row"])
    for table, at in frame.groupby("table").indices.items():
        places = net[table].index.get_indexer(frame.row.to_numpy()[at])
        values[at] = own = floats(net[table], column, (defaults or {}).get(table, np.nan), table)[places]
        rows = net[table].iloc[places]
        remedy = f"Fill in that column{other_way if table in (defaults or {}) else ''}."
        refuse_rows(table, rows, np.isnan(own), f"lacks {column}", remedy)
        refuse_rows(
            table, rows, (own < 0) | np.isinf(own), f"has a negative or infinite {column}", "Correct it."
        )
    return values

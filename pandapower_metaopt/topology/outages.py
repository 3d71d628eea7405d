"""Works out, without a power flow, what an outage trips, what is isolated, and what loses supply."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._utils.arrays import Array
from .._utils.tables import Net, active
from ..elements.changes import Change, changed
from .pre_fault import earlier_faults
from .protection import Protection
from .supply import unsupplied_zones
from .switch_rules import (
    left_out_switches_note,
    movable_cells,
    reserve_switches,
    self_switching_branches,
    standby_transformers,
)
from .wiring import GRID, Wiring
from .zones import Zones

Element = tuple[str, int]  # a table and a row
# Without a cap, a restoration has room to close so many ties, and for so many operations besides.
# Both lie far beyond what an operator would make.
_MOST_TIES, _SPARE_OPERATIONS = 12, 16


@dataclass(frozen=True, eq=False)
class Outage:
    """Holds elements that fail together, and the state once they are isolated. Boolean arrays are by zone."""

    failed: tuple[Element, ...]
    failure: tuple[Change, ...]  # takes them out, with any source that no switch parts from them
    isolation: tuple[Change, ...]  # the switches that an operator opens around them
    tripped_breakers: tuple[Change, ...]  # those that protection opens further off, and that close again
    is_open: Array  # by edge, once the fault is isolated
    is_boundary: Array  # by edge: it parts the fault from the rest
    is_locked: Array  # by edge: a restoration may not move it
    is_isolated: Array  # no switch parts it from the fault
    is_cut_off: Array  # it had supply, and has none once the fault is isolated
    is_stranded: Array  # it is cut off, and no tie reaches it
    is_interrupted: Array  # it loses supply when protection trips, if only until the isolation
    generation_trips: Array  # it is cut off, or lies behind a breaker that trips, so its generation stops
    keeps_supply: Array  # it has supply once the fault is isolated

    @property
    def lost_sources(self) -> list[Element]:
        """Return the sources that no switch parts from the fault, and that have not failed themselves."""
        cells = (each[:2] for each in self.failure if each.table in ("ext_grid", "gen"))
        return [cell for cell in cells if cell not in self.failed]

    @property
    def circuits(self) -> int:
        """Return how many circuits the one branch that fails had before."""
        return next((each.value + 1 for each in self.failure if each.column == "parallel"), 1)

    @property
    def changes(self) -> tuple[Change, ...]:
        """Return the changes that make the isolated state."""
        return self.failure + self.isolation


class Switchboard:
    """Holds a net's switching zones in one switch state, with what a restoration may do to their edges.

    ``switches`` and ``lines`` are the user's arguments that say what may move.
    """

    def __init__(self, net: Net, switches: Any = None, lines: Any = None) -> None:
        self.net, wiring = net, Wiring(net)
        self.movable, self.notes = movable_cells(net, wiring, switches, lines)
        self.self_switching = self_switching_branches(net, wiring, lines)
        self.zones = zones = Zones(net, wiring, self.movable, self.self_switching)
        reserve = reserve_switches(net, switches)
        if self.notes and reserve - self.movable:
            self.notes.append("Of those that stay, a restoration may close the open ones.")
        # These alone concern a study that takes no ``switches`` or ``lines``.
        self.isolation_notes = [note] if (note := left_out_switches_note(net, wiring)) else []
        self.notes += self.isolation_notes
        may_close = _usable(zones, zones.is_movable | zones.marked(reserve))
        self.is_out_of_reach = self.unsupplied(zones.is_open & ~may_close)
        self.may_close = may_close & ~self.is_out_of_reach[zones.graph.tail]
        standby, connection = standby_transformers(net, wiring), zones.connection[:-1]
        self.is_standby = np.array(
            [at >= 0 and wiring.connections[at][:2] in standby for at in connection], dtype=bool
        )
        self.buses = zones.by_zone(np.ones(len(net.bus)))  # how many each zone has
        self.keys = np.random.default_rng(0).integers(2**62, size=len(zones.edges))  # to tell states apart
        is_inner = (zones.graph.tail != GRID) & (zones.graph.head != GRID)
        ends = zones.graph.tail[is_inner], zones.graph.head[is_inner]
        self.neighbours = csr_matrix((np.ones(is_inner.sum()), ends), (zones.graph.vertices,) * 2)

    def slots_for(self, max_operations: int | None) -> int:
        """Return how many operations a restoration may need, if it closes each tie and sheds twice."""
        useful = min(
            _SPARE_OPERATIONS + 3 * min(int(self.may_close.sum()), _MOST_TIES), len(self.zones.edges)
        )
        return max(1, useful if max_operations is None else min(useful, max_operations))

    def after(self, flips: Array, is_locked: Array | bool = False) -> Switchboard:
        """Return the switchboard of the state in which some edges have flipped."""
        other, is_flipped = copy.copy(self), np.isin(np.arange(len(self.may_close)), flips)
        other.zones = copy.copy(self.zones)
        other.zones.is_open = self.zones.is_open ^ is_flipped
        other.zones.is_movable = self.zones.is_movable & ~np.asarray(is_locked)
        other.may_close = _usable(other.zones, (self.may_close ^ is_flipped) & ~np.asarray(is_locked))
        for name in ("twin", "protection", "was_supplied"):
            vars(other).pop(name, None)
        return other

    def with_circuits(self, changes: Iterable[Change]) -> Switchboard:
        """Return the switchboard of the net with the numbers of circuits that any of some changes set."""
        if not (counts := [each for each in changes if each.column == "parallel"]):
            return self
        other = copy.copy(self)
        other.net = changed(self.net, counts)
        vars(other).pop("_multiple_circuits", None)
        return other

    def unsupplied(self, is_open: Array) -> Array:
        """Return, by zone, whether it has no supply while these edges are open."""
        return unsupplied_zones(self.zones.graph, is_open)

    @cached_property
    def was_supplied(self) -> Array:
        return ~self.unsupplied(self.zones.is_open)

    def assume_supplied(self, was_supplied: Array) -> None:
        """Take these rows of ``net.bus`` as supplied before the fault, in a net that is given after it."""
        self.was_supplied = np.where(self.buses > 0, self.zones.by_zone(was_supplied) > 0, self.was_supplied)
        vars(self).pop("earlier_faults", None)

    @cached_property
    def protection(self) -> Protection:
        return Protection(self.net, self.zones, self.self_switching)

    @cached_property
    def twin(self) -> Array:
        """Return, by edge, the other switch of its branch if both are closed and may open, else -1."""
        connection, edges = self.zones.connection, np.flatnonzero(self.zones.is_movable & ~self.zones.is_open)
        pairs = np.flatnonzero(np.diff(connection[edges]) == 0)
        twin = np.full(len(connection), -1)
        twin[edges[pairs]], twin[edges[pairs + 1]] = edges[pairs + 1], edges[pairs]
        return twin

    @cached_property
    def earlier_faults(self) -> dict[int, list[int]]:
        """Return the lines out of service that keep an unsupplied zone dead, each with its open edges."""
        return earlier_faults(self.zones, self.self_switching, self.was_supplied)

    def loses_one_circuit(self, element: Element) -> bool:
        """Say whether the element is a branch of several circuits, of which one fails alone."""
        return element in self._multiple_circuits

    @cached_property
    def _multiple_circuits(self) -> set[Element]:
        frames = {table: self.net[table] for table in ("line", "trafo")}
        return {(table, row) for table, frame in frames.items() for row in frame.index[frame.parallel > 1]}

    def zone_key(self, element: Element) -> Hashable:
        """Return a key that is equal for elements whose outages leave the same grid: those of one zone."""
        is_alone = self.loses_one_circuit(element) or element in self._upfcs or element[0] == "bus"
        return element if is_alone else frozenset(self.zones.fault(*element)[0]) or element

    def by_zone(self, elements: Iterable[Element]) -> dict[Element, list[Element]]:
        """Return the groups of elements whose outages leave the same grid, each by its first element."""
        groups = defaultdict(list)
        for element in dict.fromkeys(elements):
            groups[self.zone_key(element)].append(element)
        return {group[0]: group for group in groups.values()}

    @cached_property
    def _upfcs(self) -> dict[Element, Element]:
        """Return the UPFC on each line that has one."""
        return {
            ("line", line): ("upfc", row) for row, line in active(self.net, "upfc").get("line", {}).items()
        }

    def outage(
        self, failed: Sequence[Element], too_slow: Collection[Element] = (), whole: Collection[Element] = ()
    ) -> Outage:
        """Work out the outage of some elements.

        The ``too_slow`` switches cannot have moved yet, so the isolation is made further off. Elements in
        ``whole`` lose all their circuits.
        """
        zones = self.zones
        circuits = [each for each in failed if self.loses_one_circuit(each) and each not in whole]
        removed = [each for each in failed if each not in circuits]
        is_too_slow = zones.marked(too_slow) if too_slow else np.zeros(len(zones.edges), dtype=bool)
        is_isolated, is_boundary = self._fault_zone(removed, is_too_slow)
        opened = np.flatnonzero(is_boundary & ~zones.is_open)
        lost_sources = [zones.edges[edge].contact.cell for edge in opened if zones.connection[edge] < 0]
        upfcs = [self._upfcs[each] for each in removed if each in self._upfcs]
        out_of_service = list(dict.fromkeys([*removed, *lost_sources, *upfcs]))
        is_open, is_locked = zones.is_open | is_boundary, is_boundary | is_too_slow
        is_locked[[edge for edges in self.earlier_faults.values() for edge in edges]] = True
        is_unsupplied = self.unsupplied(is_open)
        is_cut_off = is_unsupplied & self.was_supplied
        trip = self.protection.trip(is_isolated, opened[zones.connection[opened] >= 0])
        is_interrupted = is_cut_off | (trip.is_unsupplied & self.was_supplied)
        return Outage(
            failed=tuple(failed),
            failure=(
                *(Change(*each, "in_service", False) for each in out_of_service),
                *(Change(t, row, "parallel", int(self.net[t].parallel.at[row]) - 1) for t, row in circuits),
            ),
            isolation=tuple(
                sorted(each for each in zones.switching(opened, False) if each[:2] not in out_of_service)
            ),
            tripped_breakers=tuple(change for edge, change in trip.breakers.items() if not is_boundary[edge]),
            is_open=is_open,
            is_boundary=is_boundary,
            is_locked=is_locked,
            is_isolated=is_isolated & self.was_supplied,
            is_cut_off=is_cut_off,
            is_stranded=is_cut_off & self.unsupplied(is_open & ~(self.may_close & ~is_locked)),
            is_interrupted=is_interrupted,
            generation_trips=is_interrupted if trip.breakers else is_cut_off,
            keeps_supply=~is_unsupplied & (self.buses > 0),
        )

    def is_radial_restoration(self, outage: Outage, flips: Array) -> bool:
        """Say whether some flips may follow an outage: they take nobody's supply, and close no loop."""
        zones, is_open = self.zones, outage.is_open.copy()
        may_flip = (
            np.where(is_open[flips], self.may_close[flips], zones.is_movable[flips])
            & ~outage.is_locked[flips]
        )
        is_open[flips] ^= True
        is_supplied = ~self.unsupplied(is_open)
        loops = (~is_open & is_supplied[zones.graph.tail]).sum() - is_supplied.sum()
        were_supplied = ~self.unsupplied(outage.is_open)
        loops_before = (~outage.is_open & were_supplied[zones.graph.tail]).sum() - were_supplied.sum()
        return bool(may_flip.all() and is_supplied[outage.keeps_supply].all() and loops <= loops_before)

    def _fault_zone(self, failed: Sequence[Element], is_too_slow: Array) -> tuple[Array, Array]:
        """Return the zones that fail with some elements, and the edges that part all that from the rest."""
        zones, graph = self.zones, self.zones.graph
        is_isolated, is_own = np.zeros(graph.vertices, dtype=bool), np.zeros(len(zones.edges), dtype=bool)
        for element in failed:
            own_zones, edges = zones.fault(*element)
            is_isolated[list(own_zones)] = True
            if not own_zones:
                is_own[edges] = True
        conducts = is_too_slow & ~zones.is_open & ~self.protection.trips
        is_isolated[graph.tail[is_own & conducts]] = is_isolated[graph.head[is_own & conducts]] = True
        while (spreads := conducts & (is_isolated[graph.tail] != is_isolated[graph.head])).any():
            is_isolated[graph.tail[spreads]] = is_isolated[graph.head[spreads]] = True
        return is_isolated, is_own | (is_isolated[graph.tail] != is_isolated[graph.head])


def _usable(zones: Zones, may_move: Array) -> Array:
    """Return the open edges that may close, without those of a branch that another switch keeps open."""
    connection = zones.connection[:-1]
    return zones.is_open & may_move & ~np.isin(connection, connection[zones.is_open & ~may_move])

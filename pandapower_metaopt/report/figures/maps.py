"""Makes the map of a grid, as data that both plotly and matplotlib draw."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import SWITCHED_TABLE, Net, sources
from ...topology.feeders import branches_of
from ..document import AFTER, BROKEN, CLOSED, INK, OPENED, Colouring, GridMap, MapState, Mark
from ..text.words import unit_of
from .layout import layout_of
from .readings import Readings, feeder_classes

# By kind: plotly's symbol, matplotlib's marker, the colour, and whether it is filled.
MARKS = {
    "source": ("square", "s", INK, True),
    "closed now": ("circle", "o", CLOSED, True),
    "opened now": ("circle-open", "o", OPENED, False),
    "isolates the fault": ("square-open", "s", INK, False),
    "tripped and reclosed": ("square", "s", CLOSED, True),
    "fault": ("x", "X", BROKEN, True),
    "new capacitor": ("diamond", "D", "#7b3294", True),
    "new generator": ("triangle-up", "^", "#e69f00", True),
    "new UPFC": ("star", "*", "#7b3294", True),
    "reinforced": ("hexagon", "h", "#c2188f", True),
    "new branch": ("cross", "P", "#c2188f", True),
    "new set-point": ("diamond-open", "D", AFTER, False),
    "beyond a limit": ("triangle-down-open", "v", BROKEN, False),
    "insecure": ("x", "X", BROKEN, True),
    "its outage binds": ("star-open", "*", OPENED, False),
    "not checked": ("circle-open", "o", INK, False),
}
_RISING = ("#a6cee3", "#5fa8d3", "#2563b0", "#e6a700", "#c24e00", "#7a2900")
_VIRIDIS = ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#c9b800")
_SWITCH_SHARE = 0.2  # a switch is drawn this far along its branch, to show at which end it is
_BADGE = 22  # the pixels that a step's number takes
_UNITS_PER_PIXEL = 1.5  # of the layout, whose 1,000 units take about 700 pixels on a page


class NotedMap(NamedTuple):
    """Holds a map, and a note on the positions that had to be made up for it."""

    grid: GridMap
    note: str


class MapMaker:
    """Collects the marks and colourings of a map, and then makes it.

    The layout is that of the net as ``given``, so that it is the same in each state.
    """

    def __init__(self, given: Net, states: Mapping[str, Readings]) -> None:
        self.states = states
        self.last = list(states.values())[-1]
        self.layout = layout_of(given, branches_of(given))
        branches = self.last.branches
        elements = zip(branches.table.tolist(), branches.row.tolist(), strict=True)
        self._branch = dict(zip(elements, itertools.count()))
        self.marks: list[Mark] = []
        for table, row, _ in sources(given):
            self.mark("source", table, row)

    def mark(self, kind: str, table: str, row: int, detail: str = "", **more: Any) -> None:
        """Put a symbol on an element, unless the element has no place on the map."""
        if (point := self._point(table, row)) is not None:
            self.marks.append(Mark(kind, point, self.last.names(table, row), detail, **more))

    def _point(self, table: str, row: int) -> complex | None:
        """Return where an element is drawn: on its branch, or else at its bus."""
        net = self.last.net
        if (table, row) in self._branch:
            return self._along(self._branch[table, row], 0.5)
        if table not in net or row not in net[table].index:
            return None
        if table == "upfc":
            return self._point("line", net.upfc.line.at[row])
        end = next((each for each in ("bus", "from_bus") if each in net[table]), None)
        if table != "bus" and end is None:
            return None
        bus = net.bus.index.get_loc(row if table == "bus" else net[table].at[row, end])
        if table != "switch":
            return self.layout.buses[bus]
        branch = self._branch[SWITCHED_TABLE[net.switch.et.at[row]], net.switch.element.at[row]]
        return self._along(
            branch, _SWITCH_SHARE if self.last.branches.tail[branch] == bus else 1 - _SWITCH_SHARE
        )

    def _along(self, branch: int, share: float) -> complex:
        """Return the point that lies this share of the way along a branch, from its tail."""
        ends = self.layout.buses[[self.last.branches.tail[branch], self.last.branches.head[branch]]]
        route = self.layout.routes.get(branch, ends)
        if self.layout.is_schematic and len(route) > 2:  # its drop may be another's too
            route = route[1:] if route[0].real == route[1].real else route[:2]
        way = np.append(0, np.abs(np.diff(route)).cumsum())
        return complex(np.interp(share * way[-1], way, route))

    def by_feeder(self) -> Colouring:
        """Colour each bus and branch by the feeder that supplies it."""
        classes, of_buses = feeder_classes(list(self.states.values()))
        by_state = dict(zip(self.states, of_buses, strict=True))
        return Colouring(classes, self._at_ends(by_state), by_state)

    def by_loading(self) -> Colouring:
        """Colour each branch by its loading."""
        values = {label: each.loading_percent for label, each in self.states.items()}
        is_broken = {label: each.is_overloaded for label, each in self.states.items()}
        return Colouring(*_classes("loading_percent", values, _RISING, is_broken), {})

    def by_voltage(self) -> Colouring:
        """Colour each bus and branch by its voltage."""
        values = {label: each.vm_pu for label, each in self.states.items()}
        is_broken = {label: each.breaks_voltage for label, each in self.states.items()}
        classes, of_buses = _classes("vm_pu", values, _VIRIDIS, is_broken)
        return Colouring(classes, self._at_ends(of_buses), of_buses)

    def by_bus(self, column: str, values: Array, *, is_good: bool = False) -> Colouring:
        """Colour each bus by a value. ``column`` gives the unit, and ``is_good`` says that more is better."""
        classes, of_buses = _classes(
            column, dict.fromkeys(self.states, values), _VIRIDIS if is_good else _RISING
        )
        return Colouring(classes, {}, of_buses)

    def by_branch(self, column: str, values: Array) -> Colouring:
        """Colour each branch by a value of which more is worse. ``column`` gives the unit."""
        return Colouring(*_classes(column, dict.fromkeys(self.states, values), _RISING), {})

    def of_branches(self, values: Mapping[Any, float]) -> Array:
        """Return a value for each branch of the map, from values by table and row. A missing one is NaN."""
        branches = self.last.branches
        return np.array([values.get(each, np.nan) for each in zip(branches.table, branches.row, strict=True)])

    def _at_ends(self, of_buses: dict[str, Array]) -> dict[str, Array]:
        """Return a class for each branch: the higher of those of its two buses."""
        tail, head = self.last.branches.tail, self.last.branches.head
        return {label: np.maximum(each[tail], each[head]) for label, each in of_buses.items()}

    def usual_colourings(self) -> dict[str, Colouring]:
        """Return those colourings by feeder, loading and voltage that mean something for this grid."""
        colourings = {}
        if not self.last.feeders.is_meshed:
            colourings["Feeder"] = self.by_feeder()
        if any(each.is_rated for each in self.states.values()):
            colourings["Loading"] = self.by_loading()
        if np.isfinite(self.last.vm_pu).any():
            colourings["Voltage"] = self.by_voltage()
        return colourings

    def made(
        self,
        colourings: dict[str, Colouring],
        bus_facts: dict[str, Any] | None = None,
        branch_facts: dict[str, Any] | None = None,
    ) -> GridMap:
        """Return the finished map. On hover it shows the given facts, and the voltages and loadings."""
        states = {}
        for label, each in self.states.items():
            of_buses: dict[str, Any] = {"min_vm_pu": each.low_pu, "max_vm_pu": each.high_pu}
            of_buses = of_buses if each.is_over_time else {"vm_pu": each.vm_pu}
            of_branches = {"loading_percent": each.loading_percent} if each.is_rated else {}
            facts = (bus_facts or {}) | of_buses, (branch_facts or {}) | of_branches
            states[label] = MapState(each.branches.is_closed, each.is_unsupplied, *facts)
        last, layout = self.last, self.layout
        ends = np.column_stack([last.branches.tail, last.branches.head])
        marks = _with_room_for_numbers(self.marks)
        return GridMap(
            layout.buses,
            last.bus_names,
            ends,
            layout.routes,
            last.branch_names,
            states,
            colourings,
            marks,
            layout.is_schematic,
        )


def _classes(
    column: str,
    values: Mapping[str, Array],
    colours: Sequence[str],
    is_broken: Mapping[str, Array] | None = None,
) -> tuple[list[tuple[str, str]], dict[str, Array]]:
    """Sort values into coloured bands that all states share, with a last class for those beyond a limit.

    Return the label and colour of each class, and for each state the class of each value.
    """
    shown = {
        label: np.where(is_broken[label], np.nan, each) if is_broken else each
        for label, each in values.items()
    }
    known = np.concatenate(list(shown.values()))
    edges = (_round_edges if is_broken else _edges_by_rank)(known[np.isfinite(known)], len(colours))
    picked = np.linspace(0, len(colours) - 1, len(edges) - 1).round().astype(int)
    classes = [
        (f"{low:g} to {high:g} {unit_of(column)}".rstrip(), colours[at])
        for (low, high), at in zip(itertools.pairwise(edges), picked, strict=True)
    ]
    bands = {
        label: np.where(np.isfinite(each), edges[1:-1].searchsorted(each), -1)
        for label, each in values.items()
    }
    if is_broken and any(each.any() for each in is_broken.values()):
        bands = {label: np.where(is_broken[label], len(classes), each) for label, each in bands.items()}
        classes.append(("Beyond the limit", BROKEN))
    return classes, bands


def _round_edges(values: Array, most: int) -> Array:
    """Return the edges of at most ``most`` equal bands that cover the values and start at round numbers."""
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    power = 10 ** np.floor(np.log10(max(high - low, 1e-3 * abs(high), 1e-6) / most))
    for step in power * np.array([1, 2, 2.5, 5, 10, 20]):
        first = np.floor(low / step + 1e-9)
        if (count := max(1, np.ceil(high / step - 1e-9) - first)) <= most:
            break
    return ((first + np.arange(count + 1)) * step).round(9)


def _edges_by_rank(values: Array, most: int) -> Array:
    """Return the edges of bands that hold about as many values each.

    With equal bands, a few large values would put all the others into one.
    """
    shares = np.quantile(values, np.linspace(0, 1, most + 1)) if len(values) else values
    is_narrow = len(shares) and np.ptp(shares) < abs(shares[-1]) / 2
    digits = 3 if is_narrow else 2
    edges = np.unique([float(f"{each:.{digits}g}") for each in shares])
    return edges if len(edges) > 2 else _round_edges(values, most)


def _with_room_for_numbers(marks: list[Mark]) -> list[Mark]:
    """Return the marks, with each step's number on a side where it is clear of other marks and numbers."""
    taken, placed = [mark.point for mark in marks], []
    sides = _BADGE * np.outer([1.0, 1.8], np.exp(1j * np.pi * np.array([2, 6, 1, 3, 5, 7, 0, 4]) / 4)).ravel()
    for mark in marks:
        if mark.number:
            room = np.abs((mark.point + _UNITS_PER_PIXEL * sides)[:, None] - taken).min(axis=1)
            mark = mark._replace(offset=sides[room.clip(max=0.99 * _BADGE * _UNITS_PER_PIXEL).argmax()])
            taken.append(mark.point + _UNITS_PER_PIXEL * mark.offset)
        placed.append(mark)
    return placed

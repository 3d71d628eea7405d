"""Judges the machines on one busbar by their sum.

A power flow fixes only what they generate together. pandapower then shares that out by rules that ignore
some limits: a gen beside an external grid gets all of the reactive power, and sources get active power by
``slack_weight``. So what one machine cannot give is passed on to the others before any is judged.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix, csgraph
from typing_extensions import Self

from ..._utils.arrays import Array, indices
from ..._utils.tables import Net, flags, floats
from ...engine.state import MACHINE_TABLES, State
from .base import Limit
from .machines import CapabilityLimit

_BUS_COLUMNS = {  # of the machines that share each kind of power, by the key of their limit
    "p_mw": {(table, "p_mw"): "bus" for table in MACHINE_TABLES},
    "q_mvar": {
        **{(table, "q_mvar"): "bus" for table in MACHINE_TABLES},
        **{("dcline", f"q_{end}_mvar"): f"{end}_bus" for end in ("from", "to")},
    },
}


class Machine(NamedTuple):
    """Names a gen, an external grid or the end of a DC line that may share a busbar."""

    limit: Limit  # of its table, as the net states it
    place: int  # in its table
    bus: int  # its place in ``net.bus``

    @property
    def sign(self) -> float:
        """Return the factor from its result to its generation. A converter's result is what it draws."""
        return -1.0 if self.limit.table == "dcline" else 1.0

    @property
    def envelope(self) -> tuple[float, float]:
        """Return the least and the most that it may generate in any state."""
        return self.sign * self.bound(-self.sign), self.sign * self.bound(self.sign)

    def bound(self, side: float) -> float:
        """Return the upper bound of its result for a positive ``side``, and otherwise the lower."""
        return float((self.limit.high if side > 0 else self.limit.low)[self.place])


@dataclass(frozen=True, eq=False)
class Busbars:
    """Holds the machines that share one kind of power, and the ideal switches that may join them."""

    machines: Sequence[Machine]
    couplers: Array  # their places in ``net.switch``
    coupler_buses: Array  # couplers × ends

    def shares(self, state: State) -> tuple[Array, Array]:
        """Return each machine's generation, and by how much the others on its busbar could relieve it.

        The first is rows × machines. The second holds two such arrays: how much less the others could
        generate, and how much more.
        """
        given, low, high = (np.column_stack(each) for each in zip(*self._read(state), strict=True))
        shares, room = given.copy(), np.zeros((2, *given.shape))
        for cells in self.groups(state):
            shares[cells] = own = self._shared(cells[1][0], given[cells], low[cells], high[cells])
            others = ~np.eye(own.shape[1], dtype=bool)
            for side, left in zip(room, (own - low[cells], high[cells] - own), strict=True):
                side[cells] = np.where(others, left.clip(0)[:, None], 0.0).sum(axis=2)
        return shares, room

    def _shared(self, members: Array, given: Array, low: Array, high: Array) -> Array:
        """Return the shares of the machines of one busbar, which have these positions in ``machines``."""
        return _within_limits(given, low, high)

    def _read(self, state: State) -> Iterator[tuple[Array, ...]]:
        """Yield each machine's generation as the power flow shares it, and its least and most."""
        for each in self.machines:
            values = each.limit.values(state)
            given, *bounds = (
                each.sign * np.broadcast_to(part, values.shape)[:, each.place]
                for part in (values, *each.limit.bounds(state))
            )
            yield given, np.minimum(*bounds), np.maximum(*bounds)

    def groups(self, state: State) -> Iterator[tuple[Array, ...]]:
        """Yield the rows and machines of each busbar on which several machines are in service."""
        runs = [state._read(f"{each.limit.table}_in_service")[:, each.place] for each in self.machines]
        closed = list(state._read("switch_closed")[:, self.couplers].T) if len(self.couplers) else []
        states, state_of_row = np.unique(np.column_stack([*runs, *closed]), axis=0, return_inverse=True)
        buses = [each.bus for each in self.machines]
        for number, own in enumerate(states):
            is_running, is_closed = np.split(own, [len(buses)])
            busbar = _busbar_of_buses(len(state.net.bus), self.coupler_buses[is_closed])[buses]
            for shared in np.flatnonzero(np.bincount(busbar, is_running) > 1):
                yield np.ix_(state_of_row.ravel() == number, is_running & (busbar == shared))


def _within_limits(given: Array, low: Array, high: Array) -> Array:
    """Return the shares of one busbar, with what a machine cannot give passed on to those that have room.

    They take it in proportion to their room. What none can take is spread evenly, so all break together.
    """
    kept = given.clip(low, high)
    rest = (given - kept).sum(axis=1, keepdims=True)
    room = np.minimum(np.where(rest > 0, high - kept, kept - low), np.abs(rest))
    whole_room = room.sum(axis=1, keepdims=True)
    taken = np.minimum(np.abs(rest), whole_room)
    passed_on = room * taken / np.where(whole_room > 0, whole_room, 1.0)
    return kept + np.sign(rest) * (passed_on + (np.abs(rest) - taken) / given.shape[1])


def _busbar_of_buses(count: int, closed: Array) -> Array:
    """Return the number of each bus's busbar, given the two buses of each closed switch."""
    joined = coo_matrix((np.ones(len(closed)), tuple(closed.T)), shape=(count, count))
    return csgraph.connected_components(joined, directed=False)[1]


@dataclass(frozen=True, eq=False, kw_only=True)
class BusbarLimit(CapabilityLimit):
    """Limits the power of a table's machines, of which some may share a busbar with others."""

    busbars: Busbars

    @property
    def sharing(self) -> dict[int, Machine]:
        """Return the machines of this limit's table, by their positions in ``busbars.machines``."""
        return {at: each for at, each in enumerate(self.busbars.machines) if each.limit.key == self.key}

    def values(self, state: State) -> Array:
        values, shares = super().values(state).copy(), self.busbars.shares(state)[0]
        for at, machine in self.sharing.items():
            values[:, machine.place] = machine.sign * shares[:, at]
        return self.while_running(values, state)

    def _room(self, state: State) -> tuple[Array, Array]:
        rooms, of_others = super()._room(state), self.busbars.shares(state)[1]
        for at, machine in self.sharing.items():
            for room, more in zip(rooms, of_others[:: int(machine.sign)], strict=True):
                room[:, machine.place] += more[:, at]
        return rooms

    def narrowed(self, margin: float | Array) -> Self:
        least = float(np.min(margin))  # a machine has one bound for all cases, though a margin may differ
        machines = [each._replace(limit=each.limit.narrowed(least)) for each in self.busbars.machines]
        return replace(super().narrowed(margin), busbars=replace(self.busbars, machines=machines))


def judged_by_busbar(net: Net, limits: Sequence[Limit], power: str) -> list[Limit]:
    """Return the limits, changed so that those on ``p_mw`` or ``q_mvar`` hold for the sum on each busbar."""
    by_key = {limit.key: limit for limit in limits}
    if not by_key.keys() & _BUS_COLUMNS[power].keys():
        return list(limits)
    machines = list(sharing_machines(net, by_key, power))
    # Among gens without capability curves pandapower shares Q by their ranges, which keeps their limits.
    ignores_limits = [
        each.limit.table == "ext_grid" or power == "p_mw" or each.place in getattr(each.limit, "curves", ())
        for each in machines
    ]
    busbars = busbars_of(net, machines, ignores_limits)
    shared = {each.limit.key for each in busbars.machines}
    return [
        BusbarLimit(**vars(replace(limit, is_summed_by_engines=False)), busbars=busbars)
        if limit.key in shared
        else limit
        for limit in limits
    ]


def sharing_machines(net: Net, limits: dict[tuple[str, str], Limit], power: str) -> Iterator[Machine]:
    """Yield the machines in service whose power follows from the power flow."""
    for (table, quantity), column in _BUS_COLUMNS[power].items():
        frame = net[table]
        endless = np.full(len(frame), np.inf)
        limit = limits.get((table, quantity)) or Limit(table, frame.index, quantity, -endless, endless, 1.0)
        follows = flags(frame, "slack", table == "ext_grid") | (power == "q_mvar")
        buses = net.bus.index.get_indexer(frame[column])
        for place in np.flatnonzero(flags(frame, "in_service", True) & follows).tolist():
            yield Machine(limit, place, buses[place])


def busbars_of(
    net: Net, machines: list[Machine], matters: Sequence[bool], may_join: Array | bool = True
) -> Busbars:
    """Return the machines that, in some switch state, share a busbar with a machine that ``matters``.

    ``matters`` has a flag for each machine. ``may_join`` has one for each switch, and says whether it makes
    one busbar of two buses if it is ideal and closed.
    """
    couplers = np.flatnonzero((net.switch.et == "b") & ~(floats(net.switch, "z_ohm") > 0) & may_join)
    ends = np.column_stack(
        [net.bus.index.get_indexer(net.switch[end].iloc[couplers]) for end in ("bus", "element")]
    )
    is_live = flags(net.bus, "in_service", True)[ends].all(axis=1)
    couplers, ends = couplers[is_live], ends[is_live]
    of_bus = _busbar_of_buses(len(net.bus), ends)
    busbar = of_bus[indices([each.bus for each in machines])]
    shared = np.flatnonzero((np.bincount(busbar) > 1) & (np.bincount(busbar, matters) > 0))
    is_needed = np.isin(of_bus[ends[:, 0]], shared)
    kept = [each for each, own in zip(machines, busbar, strict=True) if own in shared]
    return Busbars(kept, couplers[is_needed], ends[is_needed])

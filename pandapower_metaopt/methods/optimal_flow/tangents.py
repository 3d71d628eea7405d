"""Finds the limits that some outages break or come near, and states each by its tangent at a setting."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from ..._utils.arrays import Array
from ...engine.batch import Batch
from ...engine.state import MACHINE_TABLES, RATED_TABLES, State
from ...engine.switch_currents import switch_places
from ...problem.limits.base import Limit
from ...problem.limits.busbars import BusbarLimit
from ...problem.limits.contingency import LimitByStep
from ...problem.limits.outages import OutageCases
from .curve_slopes import CurveSlopes
from .equations import GENERATED, Equations
from .grids import Grids
from .limits import has_equation
from .sensitivities import CURRENT_FROM, GENERATED_P, GENERATED_Q, VOLTAGE, Sensitivities, Slopes

_NODES_PER_SCAN = 400_000  # of the cases that are solved together; it bounds the memory
_NODES_PER_LINEARISATION = 50_000  # the same with their Jacobians
# A slope that moves a limit by less than this over its variable's whole range is left out, in units of the
# limit's scale. That keeps the program sparse, and the next power flows correct the error.
_LEAST_EFFECT = 1e-4
_WORST_BY_CASE = 5  # a judgement: the other limits that an outage breaks mostly have the same cure


class Margins(NamedTuple):
    """The limits that are broken or near in some cases, with one entry for each."""

    case: Array
    bound: Array  # its number among the lower and upper bounds of all limits
    room: Array  # in units of the limit's scale; negative where it is broken

    def only(self, which: Array) -> Margins:
        return Margins(*(each[which] for each in self))

    def worst_by_case(self) -> Margins:
        """Return the few smallest of each case."""
        return self.only(self.ranks(self.case, self.room) < _WORST_BY_CASE)

    @staticmethod
    def ranks(group: Array, values: Array) -> Array:
        """Return each value's place among those of its group, from the smallest."""
        order, ranks = np.lexsort((values, group)), np.empty(len(group), dtype=int)
        ranks[order] = np.arange(len(order)) - group[order].searchsorted(group[order])
        return ranks


class Tangents(NamedTuple):
    """Some margins as linear functions of the program's variables. A loading has one for each end."""

    margin: Array  # the number of each one's margin
    room: Array
    slopes: csr_matrix  # tangents × variables of the program: how fast the room shrinks
    by_load: Array  # tangents × 2 × buses: the same for more load, beyond what the variables carry


class _Quantities(NamedTuple):
    """What some margins depend on: each shrinks by ``gain`` times a quantity of the sensitivities."""

    margin: Array
    kind: Array
    place: Array
    gain: Array
    more_room: Array  # how much more this end of a branch has than its worst end
    bus: Array  # of a node's quantity, as a row of ``net.bus``; -1 for a branch's


class OutageMargins:
    """Reads the margins of some cases from the kernels, and linearises them for the ``intact`` program."""

    def __init__(self, cases: OutageCases, intact: Equations) -> None:
        self._cases, self._intact, self._variables = cases, intact, intact.variables
        self._limits = list(filter(has_equation, cases.limits))
        self._sides = [(limit, sign) for limit in self._limits for sign in (-1.0, 1.0)]
        # Each row of each side is one bound. This is the number of each side's first.
        self._first = np.cumsum([0, *(len(limit.index) for limit, _ in self._sides)])
        self.bounds = int(self._first[-1])
        of_gens = {limit.key: limit for limit in cases.limits}.get(("gen", "q_mvar"))
        self._curves = getattr(of_gens.whole if isinstance(of_gens, LimitByStep) else of_gens, "curves", {})
        space = self._variables.space
        self._width = space.upper - space.lower
        self._near = self._by_bound([limit.marginal for limit, _ in self._sides])
        self.range = self._by_bound([(limit.high - limit.low) / limit.scale for limit, _ in self._sides])

    def _by_bound(self, by_side: list[Array | float]) -> Array:
        return np.hstack([np.broadcast_to(*each) for each in zip(by_side, np.diff(self._first), strict=True)])

    def _chunks(self, cases: Array, nodes: int) -> list[Array]:
        size = max(8, nodes // self._intact.snapshot.pattern.nodes)
        return [cases[at : at + size] for at in range(0, len(cases), size)]

    def scan(self, setting: Array, cases: Array, also: Margins) -> tuple[Margins, Array]:
        """Solve some cases, and return their small margins, and those cases that have no solution.

        The margins in ``also`` are returned however large they are.
        """
        parts, unsolved = [also.only(np.zeros(0, dtype=int))], [cases[:0]]
        for chunk in self._chunks(cases, _NODES_PER_SCAN):
            solution, state = self._cases.solve(setting, chunk)
            is_solved, room = np.isfinite(state.loss_mw), self._room(state)
            for rows, batch in solution.parts():
                if not isinstance(batch, Batch):  # only pandapower can solve it, so it has no tangents
                    room[rows] = np.inf
            is_wanted, named = room < self._near, also.only(np.isin(also.case, chunk))
            is_wanted[chunk.searchsorted(named.case), named.bound] = True
            row, bound = np.nonzero(is_wanted & is_solved[:, None] & np.isfinite(room))
            parts.append(Margins(chunk[row], bound, room[row, bound]))
            unsolved.append(chunk[~is_solved])
        return Margins(*map(np.concatenate, zip(*parts, strict=True))), np.concatenate(unsolved)

    def _room(self, state: State) -> Array:
        return np.hstack([each for limit in self._limits for each in limit.room(state)])

    def tangents(self, setting: Array, margins: Margins, intact_grid: Grids) -> Tangents:
        """Return the tangents of some margins. ``intact_grid`` is the program's first case, at this setting.

        A node's quantity is stated as that of the intact net plus what the outage adds. Only the latter is
        then linearised, and it depends on few variables.
        """
        if not len(margins.case):
            none = csr_matrix((0, len(self._intact.program.start)))
            return Tangents(margins.case, margins.room, none, np.zeros((0, 2, len(self._intact.net.bus))))
        found, slopes = zip(*self._by_case(setting, margins), strict=True)
        own = _Quantities(*map(np.concatenate, zip(*found, strict=True)))
        by_setting, by_load = map(np.concatenate, zip(*slopes, strict=True))
        node = self._intact.snapshot.bus_node[own.bus]
        variable, per_pu = self._intact_variables(own.kind, np.where(own.bus >= 0, node, -1))
        per_pu *= np.isfinite(intact_grid.batch.read("loss_mw")[0])
        if len(rows := np.flatnonzero(per_pu)):
            (kind, place), same = np.unique([own.kind[rows], node[rows]], axis=1, return_inverse=True)
            intact = Sensitivities(intact_grid, self._variables).of(0, kind, place)
            by_setting[rows] -= intact.by_setting[same.ravel()]
            by_load[rows] -= intact.by_load[same.ravel()]
        by_setting *= own.gain[:, None]
        row, column = np.nonzero(np.abs(by_setting) * self._width > _LEAST_EFFECT)
        values = np.append(by_setting[row, column] * self._variables.unit[column], (own.gain * per_pu)[rows])
        places = np.append(row, rows), np.append(self._variables.numbers[0, column], variable[rows])
        matrix = csr_matrix((values, places), (len(node), len(self._intact.program.start)))
        return Tangents(
            own.margin, margins.room[own.margin] + own.more_room, matrix, by_load * own.gain[:, None, None]
        )

    def _intact_variables(self, kind: Array, node: Array) -> tuple[Array, Array]:
        """Return the program's variable for each node's quantity, and its size in pu, or 0 for none."""
        variable, per_pu = np.zeros(len(kind), dtype=int), np.zeros(len(kind))
        for each, name in ((VOLTAGE, "vm"), (GENERATED_P, "p"), (GENERATED_Q, "q")):
            at, linear = (kind == each) & (node >= 0), self._intact.by_node(name)
            variable[at], per_pu[at] = linear.variable[0, node[at]], linear.gain[0, node[at]]
        return variable, per_pu

    def _by_case(self, setting: Array, margins: Margins) -> Iterator[tuple[_Quantities, Slopes]]:
        """Yield the quantities of each case that has margins, and how fast they near their bounds."""
        for chunk in self._chunks(np.unique(margins.case), _NODES_PER_LINEARISATION):
            solution, state = self._cases.solve(setting, chunk)
            for rows, batch in solution.parts():
                if not isinstance(batch, Batch):
                    continue
                sensitivities = Sensitivities(Grids(batch), self._variables)
                curves = CurveSlopes(sensitivities.grids, self._variables, self._curves)
                numbers = np.flatnonzero(np.isin(margins.case, chunk[rows]))
                case = chunk[rows].searchsorted(margins.case)
                parts = self._quantities(sensitivities, state, rows, margins, numbers, case)
                every = _Quantities(*map(np.concatenate, zip(*parts, strict=True)))
                for row in range(len(rows)):
                    is_own = case[every.margin] == row
                    own = _Quantities(*(each[is_own] for each in every))
                    by_setting, by_load = sensitivities.of(row, own.kind, own.place)
                    by_setting -= curves.of(
                        row, np.where(own.kind == GENERATED_Q, own.place, -1), own.gain > 0
                    )
                    yield own, Slopes(by_setting, by_load)

    def _quantities(
        self, solved: Sensitivities, state: State, rows: Array, margins: Margins, numbers: Array, case: Array
    ) -> Iterator[_Quantities]:
        """Yield the quantities of some margins. ``case`` indexes ``solved``, and the state's ``rows``."""
        side = self._first.searchsorted(margins.bound[numbers], side="right") - 1
        for number in np.unique(side):
            (limit, sign), own = self._sides[number], numbers[side == number]
            place = margins.bound[own] - self._first[number]
            per_unit = sign / np.broadcast_to(limit.scale, len(limit.index))[place]
            if isinstance(limit, LimitByStep):
                place, limit = limit.places[place], limit.whole
            if limit.table in (*RATED_TABLES, "impedance", "switch"):
                value = limit.values(state)[rows[case[own]], place] * per_unit
                yield from _currents(solved, limit.table, own, case[own], place, value)
            else:
                kind, node, gain, bus = _of_nodes(
                    solved.grids, limit, case[own], place, margins.room[own] < 0
                )
                yield _Quantities(
                    own, np.full(len(own), kind), node, gain * per_unit, np.zeros(len(own)), bus
                )


def _of_nodes(
    grids: Grids, limit: Limit, case: Array, place: Array, is_broken: Array
) -> tuple[int, Array, Array, Array]:
    """Return the kind of quantity that some rows of a limit follow, with its nodes, gains and buses."""
    snapshot, net = grids.snapshot, grids.snapshot.net
    if limit.table == "bus":
        return VOLTAGE, snapshot.bus_node[place], np.ones(len(place)), place
    if limit.state_quantity not in GENERATED:  # no outage changes what an inverter gives
        return VOLTAGE, 0 * place, np.zeros(len(place)), np.full(len(place), -1)
    table, power, sign = GENERATED[limit.state_quantity]
    end = "bus" if table in MACHINE_TABLES else f"{table.removeprefix('dcline_')}_bus"
    bus = net.bus.index.get_indexer(net[limit.table][end])[place]
    share, node = snapshot.machines[table].share[place], snapshot.bus_node[bus]
    share = share.real if power == "p" else share.imag
    # On a shared busbar, a machine has the room of all, but only its part of their excess.
    if isinstance(limit, BusbarLimit):
        of_machines = snapshot.bus_node[[each.bus for each in limit.busbars.machines]]
        beside = (of_machines == node[:, None]).sum(axis=1)
        is_shared = np.isin(place, [each.place for each in limit.sharing.values()]) & (beside > 1)
        share = np.where(is_shared, np.where(is_broken, 1 / beside.clip(1), 1.0), share)
    gain = sign * share * snapshot.base_mva * grids.is_held[case, node]
    return GENERATED_P if power == "p" else GENERATED_Q, node.clip(0), gain, bus


def _currents(
    solved: Sensitivities, table: str, margin: Array, case: Array, place: Array, value: Array
) -> Iterator[_Quantities]:
    """Yield the currents at each end of some branches. The largest gives each one's ``value``."""
    grids = solved.grids
    if table == "switch":
        branch, is_measured = grids.snapshot.derived(switch_places)
        branch = branch[place, None]
        weight = is_measured[place, None] / grids.snapshot.node_kv[grids.ends.T[branch]]
    else:
        branch = grids.snapshot.branches[table][place]
        vm_pu = np.abs(solved.voltage[case[:, None, None], grids.ends.T[branch]])
        weight = grids.ratings.loading_per_current[branch] * vm_pu ** grids.ratings.is_by_power[branch, None]
    weight = weight * (branch >= 0)[:, :, None]
    loading = weight * np.abs(solved.current[case[:, None], branch])  # margins × windings × ends
    to_value = value / loading.max(axis=(1, 2)).clip(1e-12)
    row, winding, end = at = np.nonzero(weight)
    more_room = value[row] - loading[at] * to_value[row]
    yield _Quantities(
        margin[row],
        CURRENT_FROM + end,
        branch[row, winding],
        weight[at] * to_value[row],
        more_room,
        np.full(len(row), -1),
    )

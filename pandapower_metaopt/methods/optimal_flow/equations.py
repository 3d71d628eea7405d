"""States the AC power flow equations of a snapshot, in polar form, with a setting's variables in them.

They use the kernels' own admittances and demand, so that IPOPT and the kernels solve the same grid.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import casadi
import numpy as np

from ..._utils.arrays import Array
from ...controls.space import ControlSpace
from ...engine.edits.cells import HELD_VOLTAGES, held_nodes
from ...engine.edits.injections import POWER_COLUMNS
from ...engine.kernels.arrays import Ratings
from ...engine.ratings import base_ka
from ...engine.snapshot import Snapshot
from ...engine.state import INVERTER_TABLES, MACHINE_TABLES, table_and_column
from ...engine.switch_currents import switch_places
from ...problem.objectives.symbols import Concave, Expression
from .concave import ConcaveCosts
from .couplers import with_couplers
from .phasors import Phasors
from .program import Program, replaced, scattered, taken
from .units import CellValues, DcLines, UnitPowers, admittances
from .upfc_equations import UpfcEquations

_GENERATED = {  # each with its machines, its kind of power and its sign
    **{
        f"{table}_{column}": (table, column[0], 1)
        for table in MACHINE_TABLES
        for column in ("p_mw", "q_mvar")
    },
    **{f"dcline_q_{end}_mvar": (f"dcline_{end}", "q", -1) for end in ("from", "to")},
}


class Linear(NamedTuple):
    """A quantity of each row as ``offset + gain × variable``, so that a limit on it bounds the variable."""

    variable: Array
    gain: Array
    offset: Array


class Equations:
    """The power flow equations, which add themselves to a program.

    Variables that are not ``is_free`` keep their values in ``setting``. Powers are scaled by ``power_pu``,
    the mean demand of the nodes that have one.
    """

    def __init__(
        self,
        program: Program,
        snapshot: Snapshot,
        space: ControlSpace,
        setting: Array,
        is_free: Array,
        voltage: Array,
    ) -> None:
        self.program, self.snapshot, self.net = program, snapshot, snapshot.net
        demand = np.sum(snapshot.demand[:3], axis=0)[0]
        self.power_pu = float(np.abs(demand[demand != 0]).mean()) if demand.any() else 1.0
        self.concave_costs = ConcaveCosts(program)
        self.groups = self._add_setting(space, setting, is_free)
        self._add_voltages(voltage)
        self._units: Callable[[str], UnitPowers] = cache(
            lambda table: UnitPowers(snapshot, self.groups, table, self.vm_pu)
        )
        self._dclines = DcLines(snapshot, self.groups) if len(self.net.dcline) else None
        self._add_balance(space, setting)

    def _add_setting(self, space: ControlSpace, setting: Array, is_free: Array) -> list[CellValues]:
        """Add the setting's variables, and return the cells that follow them.

        Each variable counts in a unit that suits it, so that IPOPT's steps mean much the same for all.
        """
        self.unit, slopes = np.ones(space.dimension), space.cell_slopes()
        for cells, (variable, slope) in zip(space.cells, slopes, strict=True):
            if cells[:2] not in HELD_VOLTAGES:
                most = (
                    self.power_pu * self.snapshot.base_mva if cells.column in ("p_mw", "q_mvar") else np.inf
                )
                width = np.minimum(cells.high - cells.low, most)
                if most < np.inf:  # a power without room needs a unit too, to be named as an obstacle
                    width = np.where(width > 0, width, most)
                self.unit[variable] = (width / np.abs(slope)).clip(1e-6)
        bounds = (np.where(is_free, each, setting) / self.unit for each in (space.lower, space.upper))
        scaled, self.of_setting = self.program.variables(setting / self.unit, *bounds)
        self.setting, groups = scaled * self.unit, []
        for cells, (variable, slope), (given,) in zip(
            space.cells, slopes, space.cell_values(setting[None]), strict=True
        ):
            if len(cells.rows):
                slope = slope * is_free[variable]
                values = given + (taken(self.setting, variable) - setting[variable]) * slope
                places = self.net[cells.table].index.get_indexer(cells.rows)
                groups.append(CellValues(cells, places, variable, slope, given, values))
        return groups

    def _add_voltages(self, guess: Array) -> None:
        """Add a variable for each node's voltage magnitude and angle, unless a set-point fixes it."""
        network, nodes = self.snapshot.network, self.snapshot.pattern.nodes
        free, loaded = np.arange(self.snapshot.pattern.free), np.flatnonzero(~network.is_held)
        # These bounds are far outside any operating point. They only keep IPOPT away from 0 V.
        magnitudes, numbers = self.program.variables(np.abs(guess[loaded]), 0.2, 2.0)
        # A set-point is a variable without room, so that its multiplier says what moving it would gain.
        given = np.abs(network.voltage[network.held_nodes])
        setpoints, self.of_setpoints = self.program.variables(given, given, given)
        self.vm_pu = replaced(np.abs(network.voltage), loaded, magnitudes)
        self.vm_pu = replaced(self.vm_pu, network.held_nodes, setpoints)
        self.va = replaced(np.angle(network.voltage), free, self.program.variables(np.angle(guess[free]))[0])
        self._vm = Linear(
            np.zeros(nodes, dtype=int), 1.0 * ~network.is_held, np.abs(network.voltage) * network.is_held
        )
        self._vm.variable[loaded] = numbers
        for each in self.groups:
            if each.cells[:2] in (*HELD_VOLTAGES, ("ext_grid", "va_degree")):
                live = np.flatnonzero((node := held_nodes(self.snapshot, each.cells)) >= 0)
                node, values = node[live], taken(each.values, live)
                if each.cells.column == "va_degree":
                    self.va = replaced(self.va, node, values * np.pi / 180)
                    continue
                self.vm_pu = replaced(self.vm_pu, node, values)
                variable = self.of_setting[each.variable[live]]
                self._vm.variable[node], self._vm.gain[node] = variable, each.slope[live]
                self._vm.offset[node] = each.given[live] - each.slope[live] * self.program.start[variable]

    def _add_balance(self, space: ControlSpace, setting: Array) -> None:
        """Add the machines' generation as variables, and the balance of P and of Q at each node."""
        snapshot, network, nodes = self.snapshot, self.snapshot.network, self.snapshot.pattern.nodes
        self.ends = ends = network.entries[:, [0, 3]].T
        self.voltage = Phasors.polar(self.vm_pu, self.va)
        ff, ft, tf, tt = admittances(snapshot, self.groups)
        at_ends = [self.voltage[each] for each in ends]
        self.currents = [ff * at_ends[0] + ft * at_ends[1], tf * at_ends[0] + tt * at_ends[1]]
        self.currents = with_couplers(
            self.program, snapshot, self.currents, self.vm_pu, self.va, self.power_pu
        )
        upfcs = UpfcEquations(self.program, snapshot, space, setting, self.setting, self.vm_pu, self.va)
        self.currents = upfcs.with_currents(self.currents)
        entering = [voltage * current.conj() for voltage, current in zip(at_ends, self.currents, strict=True)]
        self._loss_mw = (
            self.total(entering[0].real + entering[1].real, network.is_lossy) + upfcs.loss
        ) * snapshot.base_mva
        drawn = sum(
            (power.scattered(at, nodes) for power, at in zip(entering, ends, strict=True)), upfcs.drawn
        )
        drawn = sum(self._demands(), drawn)

        held = network.held_nodes
        self._is_source = held >= snapshot.pattern.free
        start = [
            self.program.value(each)[at] / self.power_pu
            for each, at in ((drawn.real, held[self._is_source]), (drawn.imag, held))
        ]
        (p, p_numbers), (q, q_numbers) = map(self.program.variables, start)
        self._generation = {
            "p": (scattered(p, np.flatnonzero(self._is_source), len(held)), np.zeros(len(held), dtype=int)),
            "q": (q, q_numbers),
        }
        self._generation["p"][1][self._is_source] = p_numbers
        self.balances = [
            self.program.constrain(part / self.power_pu - scattered(self._generation[kind][0], held, nodes))
            for kind, part in (("p", drawn.real), ("q", drawn.imag))
        ]

    def _demands(self) -> Iterator[Phasors]:
        """Yield the parts of the nodes' demand: the snapshot's own, and what the setting adds to it."""
        demand, network = self.snapshot.demand, self.snapshot.network
        shunt = network.matrix[: self.snapshot.pattern.nodes].copy()
        np.subtract.at(shunt, self.ends.T, network.admittance[:, [0, 3]])
        yield Phasors.of(demand.power[0]) + Phasors.of(demand.impedance[0] + shunt.conj()) * self.vm_pu**2
        if demand.follows_voltage:
            yield Phasors.of(demand.current[0]) * self.vm_pu
        for table, names in POWER_COLUMNS.items():
            if any(each.cells.table == table and each.cells.column in names for each in self.groups):
                yield self._units(table).more_demand
        if self._dclines:
            yield self._dclines.more_demand

    def linear(self, quantity: str) -> Linear | None:
        """Return a quantity as a linear function of single variables, or None if it is not one."""
        if quantity == "vm_pu":
            node = self.snapshot.bus_node
            return Linear(self._vm.variable[node], self._vm.gain[node] * (node >= 0), self._vm.offset[node])
        return self._machines(quantity)[1] if quantity in _GENERATED and quantity != "gen_p_mw" else None

    def _machines(self, quantity: str) -> tuple[Expression, Linear]:
        """Return the P or Q of a table's machines, both as expressions and as linear functions."""
        table, kind, sign = _GENERATED[quantity]
        (held, given_mva, share), part = self.snapshot.machines[table], np.real if kind == "p" else np.imag
        gain, offset = sign * part(share) * self.power_pu * self.snapshot.base_mva, sign * part(given_mva)
        values, numbers = self._generation[kind]
        return offset + taken(values, held) * gain, Linear(numbers[held], gain, offset)

    def squared_loadings(self, table: str, ratings: Ratings) -> Iterator[tuple[Expression, Array, Array]]:
        """Yield, for each end of a table's branches, the squared currents, their rows, and the percent in 1
        pu. For switches the last is in kA, and for inverters the apparent power stands for the current.
        """
        if table in INVERTER_TABLES:
            rows = np.flatnonzero((sn_mva := self.snapshot.column(table, "sn_mva")) > 0)
            power = self._units(table).power_mva[rows] * (1 / self.snapshot.base_mva)
            yield power.squared(), rows, 100 * self.snapshot.base_mva / sn_mva[rows]
        elif table == "switch":
            branch, is_measured = self.snapshot.derived(switch_places)
            for end, current in enumerate(self.currents):
                rows = np.flatnonzero((branch >= 0) & (is_measured[:, end] > 0))
                yield current[branch[rows]].squared(), rows, base_ka(self.snapshot)[branch[rows], end]
        else:
            yield from self._squared_branch_loadings(table, ratings)

    def _squared_branch_loadings(
        self, table: str, ratings: Ratings
    ) -> Iterator[tuple[Expression, Array, Array]]:
        branches = self.snapshot.branches[table]
        for end, current in enumerate(self.currents):
            rows, windings = np.nonzero((branches >= 0) & (ratings.loading_per_current[branches, end] > 0))
            branch = branches[rows, windings]
            squared = current[branch].squared()
            if ratings.is_by_power[branch].any():
                squared *= taken(self.vm_pu, self.ends[end][branch]) ** 2
            yield squared, rows, 100 * ratings.loading_per_current[branch, end]

    # The rest is what an objective's equation may ask for.

    def read(self, quantity: str) -> Expression:
        """Return a quantity of the state as expressions, one for each row of its table."""
        table, column = table_and_column(quantity)
        if quantity == "loss_mw":
            return self._loss_mw + (self._dclines.loss_mw if self._dclines else 0.0)
        if quantity == "vm_pu":
            return taken(self.vm_pu, self.snapshot.bus_node.clip(0))
        if quantity == "dcline_p_from_mw" and self._dclines:
            return self._dclines.from_mw
        if quantity in _GENERATED and quantity != "gen_p_mw":
            return self._machines(quantity)[0]
        power = getattr(self._units(table).power_mva, "real" if column == "p_mw" else "imag")
        if table == "gen" and len(slacks := np.flatnonzero(self.snapshot.column("gen", "slack"))):
            return replaced(power, slacks, taken(self._machines(quantity)[0], slacks))
        return power

    def is_supplied(self) -> Array:
        """Say for each bus whether it is supplied."""
        return self.snapshot.bus_node >= 0

    def at(self, values: Expression, places: Array) -> Expression:
        """Return the values at some places."""
        return taken(casadi.MX(values), places)

    def total(self, values: Expression, weights: Array) -> Expression:
        """Return the weighted sum of the values."""
        places = np.flatnonzero(weights)
        return casadi.dot(taken(values, places), casadi.DM(weights[places])) if len(places) else casadi.MX(0)

    def concave(self, power: Expression, curve: Concave) -> Expression:
        """Return a concave cost of one power."""
        return self.concave_costs.add(power, curve)

    def absolute(self, values: Expression, weights: Array) -> Expression:
        """Return the weighted sum of the absolute values.

        A convex corner becomes a variable above both of its sides. No optimum lies in a concave one.
        """
        corners = taken(values, convex := np.flatnonzero(weights > 0))
        above = self.program.variables(np.abs(self.program.value(corners)))[0]
        self.program.constrain(casadi.vertcat(above - corners, above + corners), 0.0, np.inf)
        return self.total(above, weights[convex]) + self.total(casadi.fabs(values), weights.clip(max=0))

"""States the AC power flow equations of some cases, in polar form, with the controls' variables in them.

A case is a step of a profile, an outage, or the net as it is. All cases on one snapshot have the same shape,
so each expression is one matrix, elements × cases, and many cases take no more operations than one. What a
case lacks, such as an unsupplied node, is a variable without room, and has no equation.

A program of several cases is put together as ``Formulation`` does it::

    program = Program()
    variables = SettingVariables(program, engine.snapshot, space, settings, is_free)
    equations = Equations(variables, Grids(engine.solve_each(settings, cases)))
    limits = LimitEquations(equations)
    for limit in filter(has_equation, model.limits):
        limits.add(limit)
    program.objective = fuel_cost._equation(equations)

Here ``settings`` has a row for each case, which then has its own variables, and ``equations.read`` gives what
a constraint between cases needs, such as ``"storage_p_mw"``. With one row, and ``engine.solve``, all cases
share the variables. Cases on another snapshot get further ``Equations`` of the same ``variables``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import casadi
import numpy as np

from ..._utils.arrays import Array
from ...engine.edits.cells import HELD_VOLTAGES, held_nodes
from ...engine.edits.injections import POWER_COLUMNS
from ...engine.state import MACHINE_TABLES, table_and_column
from ...problem.objectives.symbols import Concave, Expression
from .concave import ConcaveCosts
from .couplers import with_couplers
from .grids import Grids
from .matrices import constant, picked, replaced, scattered, taken, widened
from .phasors import Phasors
from .units import DcLines, UnitPowers, admittances
from .upfc_equations import UpfcEquations
from .variables import SettingVariables

GENERATED = {  # each with its machines, its kind of power and its sign
    **{
        f"{table}_{column}": (table, column[0], 1)
        for table in MACHINE_TABLES
        for column in ("p_mw", "q_mvar")
    },
    **{f"dcline_q_{end}_mvar": (f"dcline_{end}", "q", -1) for end in ("from", "to")},
}
_VM_RANGE_PU = (0.2, 2.0)  # far outside any operating point; it only keeps IPOPT away from 0 V


class Linear(NamedTuple):
    """A quantity as ``offset + gain × variable``, so that a limit on it bounds the variable.

    Each array is cases × rows.
    """

    variable: Array
    gain: Array
    offset: Array


class Equations:
    """The power flow equations of ``grids``, which add themselves to the program of the ``variables``.

    ``voltage`` is the first guess, as cases × nodes. Without it, the grids' own power flows serve.
    """

    def __init__(self, variables: SettingVariables, grids: Grids, voltage: Array | None = None) -> None:
        self.variables, self.program, self.groups = variables, variables.program, variables.groups
        self.grids, self.snapshot, self.net = grids, grids.snapshot, grids.snapshot.net
        self.power_pu = variables.power_mva / self.snapshot.base_mva
        self.concave_costs = ConcaveCosts(self.program)
        self._add_voltages(grids.first_guess() if voltage is None else voltage)
        self.units: Callable[[str], UnitPowers] = cache(
            lambda table: UnitPowers(grids, self.groups, table, self.vm_pu)
        )
        self._dclines = DcLines(grids, self.groups) if len(self.net.dcline) else None
        self._add_balance(self._add_branches())
        # By quantity and place: what a machine takes over from the others on its busbar, in each case.
        self.taken_over: dict[str, dict[int, Expression]] = {}

    def _add_voltages(self, guess: Array) -> None:
        """Add a variable for each node's voltage magnitude and angle.

        A set-point is a variable without room, so that its multiplier says what moving it would gain.
        """
        grids, network = self.grids, self.snapshot.network
        is_free = grids.is_supplied & ~grids.is_held
        self.vm_pu, numbers = self.program.variables_where(
            is_free, np.where(is_free, np.abs(guess), grids.setpoint_pu), *_VM_RANGE_PU
        )
        self.of_setpoints = numbers[:, network.held_nodes]
        self._vm = Linear(numbers.copy(), 1.0 * is_free, np.zeros(is_free.shape))
        is_free = grids.is_supplied & (np.arange(len(network.voltage)) < self.snapshot.pattern.free)
        self.va = self.program.variables_where(is_free, np.angle(np.where(is_free, guess, network.voltage)))[
            0
        ]
        for each in self.groups:
            if each.cells[:2] in (*HELD_VOLTAGES, ("ext_grid", "va_degree")):
                live = np.flatnonzero((node := held_nodes(self.snapshot, each.cells)) >= 0)
                node, values = node[live], taken(each.values, live)
                if each.cells.column == "va_degree":
                    self.va = replaced(self.va, node, values * np.pi / 180)
                    continue
                is_held = grids.is_held[:, node]
                self.vm_pu = replaced(self.vm_pu, node, values, is_held)
                variable, slope = self.variables.numbers[:, each.variable[live]], each.slope[live]
                own = Linear(variable, slope, each.given[:, live] - slope * self.program.start[variable])
                for whole, part in zip(self._vm, own, strict=True):
                    whole[:, node] = np.where(is_held, part, whole[:, node])

    def _add_branches(self) -> Phasors:
        """State the branches' currents and their loss, and return what they draw from each node."""
        grids, snapshot = self.grids, self.snapshot
        self.voltage = Phasors.polar(self.vm_pu, self.va)
        ff, ft, tf, tt = admittances(grids, self.groups)
        at_ends = [self.voltage[each] for each in grids.ends]
        currents = [ff * at_ends[0] + ft * at_ends[1], tf * at_ends[0] + tt * at_ends[1]]
        currents = with_couplers(self.program, grids, currents, self.vm_pu, self.va, self.power_pu)
        upfcs = UpfcEquations(self.variables, grids, self.vm_pu, self.va)
        self.currents = upfcs.with_currents(currents)
        entering = [voltage * current.conj() for voltage, current in zip(at_ends, self.currents, strict=True)]
        lost = taken(entering[0].real + entering[1].real, np.flatnonzero(snapshot.network.is_lossy))
        self._loss_mw = (casadi.sum1(lost) + upfcs.loss) * snapshot.base_mva
        by_end = zip(entering, grids.ends, strict=True)
        return sum((power.scattered(at, snapshot.pattern.nodes) for power, at in by_end), upfcs.drawn)

    def _add_balance(self, drawn: Phasors) -> None:
        """Add the machines' generation as variables, and the balance of P and of Q at each supplied node."""
        grids, pattern, held = self.grids, self.snapshot.pattern, self.snapshot.network.held_nodes
        drawn = sum(self._demands(), drawn) * (1 / self.power_pu)
        at_start = self.program.value(
            casadi.horzcat(*(taken(each, held) for each in (drawn.real, drawn.imag)))
        )
        self._generation: dict[str, tuple[Expression, Array]] = {}
        self._balances = []
        for kind, part, start in zip(
            "pq", (drawn.real, drawn.imag), at_start.reshape(2, grids.count, -1), strict=True
        ):
            is_free = grids.is_held[:, held] & ((held >= pattern.free) | (kind == "q"))
            self._generation[kind] = self.program.variables_where(is_free, start * is_free)
            mismatch = part - scattered(self._generation[kind][0], held, pattern.nodes)
            self._balances.append(self.program.constrain(picked(mismatch, grids.is_supplied)))

    def _demands(self) -> Iterator[Phasors]:
        """Yield the parts of the nodes' demand: the grids' own, and what the variables add to it."""
        yield Phasors.of(self.grids.power) + Phasors.of(self.grids.impedance) * self.vm_pu**2
        if self.grids.current.any():
            yield Phasors.of(self.grids.current) * self.vm_pu
        for table, names in POWER_COLUMNS.items():
            if any(each.cells.table == table and each.cells.column in names for each in self.groups):
                yield self.units(table).more_demand
        if self._dclines:
            yield self._dclines.more_demand

    def linear(self, quantity: str) -> Linear | None:
        """Return a quantity as a linear function of single variables, or None if it is not one."""
        if quantity == "vm_pu":
            return Linear(*(each[:, self.snapshot.bus_node] for each in self._vm))
        is_linear = quantity in GENERATED and quantity != "gen_p_mw" and quantity not in self.taken_over
        return self._machines(quantity)[1] if is_linear else None

    def by_node(self, name: str) -> Linear:
        """Return each node's ``"vm"``, or its generation of ``"p"`` or ``"q"``, in per unit."""
        if name == "vm":
            return self._vm
        held, numbers = self.snapshot.network.held_nodes, self._generation[name][1]
        linear = Linear(*(np.zeros_like(each) for each in self._vm))
        linear.variable[:, held], linear.gain[:, held] = numbers, self.power_pu * self.grids.is_held[:, held]
        return linear

    def _machines(self, quantity: str) -> tuple[Expression, Linear]:
        """Return the P or Q of a table's machines, both as expressions and as linear functions."""
        table, kind, sign = GENERATED[quantity]
        (held, given_mva, share), part = self.snapshot.machines[table], np.real if kind == "p" else np.imag
        gain, offset = sign * part(share) * self.variables.power_mva, sign * part(given_mva)
        values, numbers = self._generation[kind]
        holds = self.grids.is_held[:, self.snapshot.network.held_nodes[held]]
        linear = Linear(numbers[:, held], gain * holds, offset * holds)
        power = constant(linear.offset) + taken(values, held) * gain
        if more := self.taken_over.get(quantity):
            power += scattered(casadi.vertcat(*more.values()), np.array(list(more)), len(held))
        return power, linear

    def prices(self, of_constraints: Array) -> Array:
        """Return what one more MW, and Mvar, of load adds to the objective, as 2 × cases × buses."""
        by_node = np.zeros((2, *self.grids.is_supplied.shape))
        by_node[:, self.grids.is_supplied] = of_constraints[np.array(self._balances)]
        node = self.snapshot.bus_node
        return np.where(self.grids.has_supply(node), by_node[:, :, node] / self.variables.power_mva, np.nan)

    def voltage_at(self, point: Array) -> Array:
        """Return the complex voltages at a point of the program, as cases × nodes."""
        parts = self.program.value(casadi.horzcat(self.voltage.real, self.voltage.imag), point)
        real, imaginary = parts.reshape(2, self.grids.count, -1)
        return real + 1j * imaginary

    # The rest is what an objective's equation may ask for. Its sums weigh each case by its share. Their
    # ``weights`` are by row, or cases × rows.

    def read(self, quantity: str) -> Expression:
        """Return a quantity of the state as expressions, rows of its table × cases."""
        table, column = table_and_column(quantity)
        if quantity == "loss_mw":
            return self._loss_mw + (self._dclines.loss_mw if self._dclines else 0.0)
        if quantity == "vm_pu":
            return taken(self.vm_pu, self.snapshot.bus_node.clip(0))
        if quantity == "dcline_p_from_mw" and self._dclines:
            return self._dclines.from_mw
        if quantity in GENERATED and quantity != "gen_p_mw":
            return self._machines(quantity)[0]
        power = getattr(self.units(table).power_mva, "real" if column == "p_mw" else "imag")
        if table == "gen" and len(slacks := np.flatnonzero(self.snapshot.column("gen", "slack"))):
            return replaced(power, slacks, taken(self._machines(quantity)[0], slacks))
        return power

    def is_supplied(self) -> Array:
        """Say for each bus whether it is supplied in any case."""
        return np.asarray(self.grids.has_supply(self.snapshot.bus_node).any(axis=0))

    def at(self, values: Expression, places: Array) -> Expression:
        """Return the rows at some places."""
        return taken(values, places)

    def total(self, values: Expression, weights: Array) -> Expression:
        """Return the weighted sum of the values."""
        weights = self.grids.share[:, None] * weights
        if not weights.any():
            return casadi.MX(0)
        return casadi.dot(picked(values, weights != 0), constant(weights[weights != 0]))

    def concave(self, power: Expression, curve: Concave) -> Expression:
        """Return a concave cost of one power."""
        power, share = widened(power, self.grids.count), self.grids.share
        return sum(share[at] * self.concave_costs.add(power[at], curve) for at in share.nonzero()[0].tolist())

    def absolute(self, values: Expression, weights: Array) -> Expression:
        """Return the weighted sum of the absolute values."""
        weights = self.grids.share[:, None] * weights
        return casadi.dot(self.magnitudes(values, weights), constant(weights))

    def magnitudes(self, values: Expression, weights: Array) -> Expression:
        """Return absolute values for a sum that is minimised, in which they have ``weights`` (cases × rows).

        A convex corner becomes a variable above both of its sides. No optimum lies in a concave one.
        """
        corners = picked(values, weights > 0)
        above = self.program.variables(np.abs(self.program.value(corners)))[0]
        self.program.constrain(casadi.vertcat(above - corners, above + corners), 0.0, np.inf)
        every = scattered(above, np.flatnonzero(weights > 0), weights.size)
        if (weights < 0).any():
            every += scattered(
                casadi.fabs(picked(values, weights < 0)), np.flatnonzero(weights < 0), weights.size
            )
        return every.reshape(weights.shape[::-1])

"""Solves a batch on the kernels, and gives its results as pandapower's result tables would.

Most searches read only the loss and the violation, so all else is worked out when it is first asked for.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .._utils.tables import BRANCH_ENDS
from .base import Solution
from .edits.dclines import scheduled_mw
from .edits.edit_list import EditList
from .edits.injections import Injections
from .kernels.arrays import Demand, Edits, Upfcs
from .kernels.blocks import NO_VOLTAGE_SQUARED
from .kernels.rounds import Flow, Solver
from .power_flow import Kernels
from .q_limits import QLimits
from .ratings import base_ka
from .snapshot import Snapshot
from .state import MACHINE_TABLES, RATED_TABLES, by_bus, closed_lines, table_and_column
from .switch_currents import switch_places
from .upfcs import seen_from_bus, solve_with_upfcs


class EndFlows(NamedTuple):
    """Holds what enters the branches at their ends, as rows × branches × ends. Branch -1 carries nothing."""

    power_mva: Array
    current_ka: Array


class Batch(Solution):
    """Solves a batch of candidates as soon as it is made. ``wanted`` names the fields to fill."""

    def __init__(
        self, kernels: Kernels, settings: Array | None, edits: EditList, wanted: Collection[str]
    ) -> None:
        self.kernels = kernels
        self.snapshot = kernels.snapshot
        self.edits = edits
        self.count, self.settings, self.cases = edits.count, settings, edits.cases
        self.arrays = self._unsettled = edits.arrays()
        self.demand = edits.demand or kernels.snapshot.demand
        self._solve(kernels.wanted.union(wanted))

    def _solve(self, wanted: set[str]) -> None:
        """Solve the nested loops: controllers outermost, then reactive limits, then UPFCs."""
        kernels, rows = self.kernels, np.arange(self.count)
        if self.edits.upfcs is not None or kernels.control_loop or kernels.q_limits:
            wanted = {*wanted, "voltage"}
        if kernels.q_limits:
            wanted = {*wanted, "generation"}
        solve: Solver = partial(_power_flow, kernels, self.demand, wanted, self.edits.upfcs)
        if kernels.q_limits:
            solve = kernels.q_limits.around(solve, self.edits)
        if kernels.control_loop:
            self._settled, self.arrays = kernels.control_loop.settle(solve, self.edits, self._unsettled)
        else:
            self._settled = solve(self.arrays, rows)
        self._filled = wanted
        self.solutions = self._settled.solutions

    def field(self, name: str) -> Array:
        """Return a field of the kernels' solutions, solving the batch again if it was not filled."""
        if name not in self._filled:
            self.kernels.wanted.add(name)
            self._solve({*self._filled, name})
        return getattr(self.solutions, name)

    def read(self, quantity: str) -> Array:
        if quantity == "loss_mw":
            loss_mw = self.solutions.loss * self.snapshot.base_mva
            if len(self.snapshot.net.dcline):
                loss_mw += np.hstack(scheduled_mw(self.snapshot, self.edits)).sum(axis=1)
            return loss_mw
        if quantity == "excess":
            return self.solutions.violation
        if quantity == "is_unsupplied":
            return self._unsupplied_buses()
        if quantity == "switch_i_ka":
            branch, is_measured = self.snapshot.derived(switch_places)
            return (self.end_flows.current_ka[:, branch] * is_measured).max(axis=2)
        if quantity == "line_closed":
            return self._closed_lines()
        if quantity == "switch_closed":  # only the bus-bus switches follow the edits
            is_closed = self.closed_branches()[:, self.snapshot.branches["switch"][:, 0]]
            return is_closed & (self.snapshot.column("switch", "closed") > 0)
        table, column = table_and_column(quantity)
        if column == "in_service":
            is_live = np.tile(self.snapshot.is_live(table), (self.count, 1))
            return is_live & ~self.edits.is_out[table] if table in self.edits.is_out else is_live
        if table == "bus":
            return self._voltages(column)
        if table == "dcline":
            return self._dcline_power(column)
        if table in RATED_TABLES or table == "impedance":
            return self._loading(table) if column == "loading_percent" else self._flow(table, column)
        return self._generation(table, column) if table in MACHINE_TABLES else self._power(table, column)

    def _unsupplied_buses(self) -> Array:
        bus_node = self.snapshot.bus_node
        is_unsupplied = bus_node < 0
        if self.arrays.is_unsupplied.size:
            is_unsupplied = is_unsupplied | self.arrays.is_unsupplied[:, bus_node]
        return np.broadcast_to(is_unsupplied, (self.count, len(bus_node)))

    def _dcline_power(self, column: str) -> Array:
        """Return a column of ``res_dcline``: the scheduled P, or the Q that holds a converter's voltage."""
        kind, end, _ = column.split("_")
        if kind == "p":
            return scheduled_mw(self.snapshot, self.edits)[end == "to"]
        held, given_mva, share = self.snapshot.machines[f"dcline_{end}"]
        shared_mvar = self.field("generation").imag[:, held] * share.imag * self.snapshot.base_mva
        return -(shared_mvar + given_mva.imag)

    def _voltages(self, column: str) -> Array:
        voltage = self.field("voltage")
        vm_pu = np.abs(voltage)
        values = vm_pu if column == "vm_pu" else np.angle(voltage, deg=True)
        values[vm_pu < NO_VOLTAGE_SQUARED**0.5] = np.nan
        values = values.take(self.snapshot.bus_node, axis=1)
        values[:, self.snapshot.bus_node < 0] = np.nan
        return by_bus(values)

    def _loading(self, table: str) -> Array:
        """Return the loadings of a table in percent. A three-winding transformer has that of its worst
        winding.
        """
        branches = self.snapshot.branches[table]
        if not (branches >= 0).any():
            return np.zeros((self.count, len(branches)))
        windings = (self.field("loading").take(each, axis=1) * (100.0 * (each >= 0)) for each in branches.T)
        return reduce(np.maximum, windings)

    def _flow(self, table: str, column: str) -> Array:
        """Return a column of ``res_line`` or ``res_trafo`` that holds a power or a current."""
        branch, name = self.snapshot.branches[table][:, 0], column.partition("_")[0]
        sides = [end for end, bus in enumerate(BRANCH_ENDS[table]) if bus.replace("bus", "") in column]
        sides = sides or [0, 1]  # a loss, or ``i_ka``, names no end and takes both
        power_mva, current_ka = (each[:, branch][..., sides] for each in self.end_flows)
        if name == "i":
            return current_ka.max(axis=2)
        return (power_mva.real if name in ("p", "pl") else power_mva.imag).sum(axis=2)

    @cached_property
    def end_flows(self) -> EndFlows:
        """Return the power and the current at both ends of every branch."""
        voltage, snapshot = self.field("voltage"), self.snapshot
        edits, rows = self._settled, np.arange(self.count)[:, None]
        ends = np.vstack([snapshot.network.entries[:, [0, 3]], [0, 0]])
        own = np.vstack([snapshot.network.admittance, np.zeros(4)])
        at_ends = voltage[:, ends]
        current = _currents(own, at_ends)
        current[rows, edits.branch] = _currents(edits.admittance, at_ends[rows, edits.branch])
        if (upfcs := self.edits.upfcs) is not None:  # their lines begin behind the series converters
            branch, near = np.where(upfcs.is_built, upfcs.branch, -1), upfcs.at_to_end.astype(int)
            y = seen_from_bus(snapshot.network, upfcs.branch, upfcs.at_to_end)[2]
            far = rows, branch, 1 - near
            at_ends[rows, branch, near] = (current[far] - y[..., 3] * at_ends[far]) / y[..., 2]
        current[:, -1] = 0
        ka_per_pu = np.vstack([base_ka(snapshot), [0, 0]])
        return EndFlows(at_ends * current.conj() * snapshot.base_mva, np.abs(current) * ka_per_pu)

    def _generation(self, table: str, column: str) -> Array:
        """Return what each gen or external grid generates, shared out at each bus as pandapower does."""
        part = np.real if column == "p_mw" else np.imag
        held, given_mva, share = self.snapshot.machines[table]
        mva_per_pu = part(share) * self.snapshot.base_mva
        values = part(self.field("generation").take(held, axis=1)) * mva_per_pu
        values += part(given_mva)
        if column == "q_mvar" and self.kernels.q_limits:
            values = self._within_q_limits(table, self.kernels.q_limits)
        is_edited = self.edits.cases or any(
            key[0] == "gen" and key[1] != "vm_pu" for key, *_ in self.edits.cells
        )
        if (table, column) == ("gen", "p_mw") and is_edited:
            values = np.where(self.snapshot.column("gen", "slack"), values, self._scheduled(table, column))
        if self.arrays.is_unsupplied.size:
            values *= ~self.arrays.is_unsupplied[:, self.snapshot.derived(_nodes, table)]
        return values * ~self.edits.is_out[table] if table in self.edits.is_out else values

    def _within_q_limits(self, table: str, limits: QLimits) -> Array:
        """Return the machines' Q in Mvar. What a gen beside a source cannot give, the source gives."""
        machines, generation = self.snapshot.machines, self.field("generation").imag * self.snapshot.base_mva
        shared = {
            t: generation[:, each.held] * each.share.imag + each.given_mva.imag
            for t, each in machines.items()
        }
        is_limited = self.snapshot.is_live("gen") & (self.snapshot.column("gen", "slack") == 0)
        refused = (shared["gen"] - shared["gen"].clip(*limits.of_gens(self.edits))) * is_limited
        at_node = refused @ (machines["gen"].held[:, None] == np.arange(generation.shape[1]))
        shared["gen"] -= refused
        return shared[table] + at_node[:, machines[table].held] * machines[table].share.real

    def _scheduled(self, table: str, column: str) -> Array:
        """Return the power that the table's columns set, as it would be at 1 pu."""
        elements = self.snapshot.derived(Injections, table)
        power = elements.power_mva(elements.columns(self.edits)) * elements.is_live
        if table in self.edits.is_out:
            power = power * ~self.edits.is_out[table]
        return power.real if column == "p_mw" else power.imag

    def _power(self, table: str, column: str) -> Array:
        """Return the power of loads, sgens or storage at the solved voltages; 0 where unsupplied."""
        elements = self.snapshot.derived(Injections, table)
        vm_pu = np.abs(self.field("voltage")[:, elements.node])
        power = self._scheduled(table, column) * (vm_pu**2 >= NO_VOLTAGE_SQUARED)
        if elements.follows_voltage:
            current, impedance = np.split(elements.shares.T, 2)[column == "q_mvar"]
            power *= 1 + current * (vm_pu - 1) + impedance * (vm_pu**2 - 1)
        return power

    def closed_branches(self) -> Array:
        """Return, by row and branch of the snapshot, whether it is closed at both ends. So is branch -1."""
        closed = np.ones((self.count, len(self.snapshot.network.admittance) + 1), dtype=bool)
        np.put_along_axis(closed, self.arrays.branch, self.arrays.admittance[:, :, 1] != 0, axis=1)
        closed[:, -1] = True
        return closed

    def _closed_lines(self) -> Array:
        return self.closed_branches()[:, self.snapshot.branches["line"][:, 0]] & closed_lines(
            self.snapshot.net
        )


def _power_flow(
    kernels: Kernels, demand: Demand, wanted: set[str], upfcs: Upfcs | None, edits: Edits, rows: Array
) -> Flow:
    """Solve some rows of a batch, with their UPFCs if they have any."""
    if upfcs is None:
        return Flow(kernels.solve(edits, demand, wanted), edits.branch, edits.admittance)
    own = Upfcs(*(each[rows] if each.ndim == 2 else each for each in upfcs))
    solve = partial(kernels.solve, demand=demand, wanted=wanted)
    solutions, edits = solve_with_upfcs(kernels.snapshot.network, edits, own, solve)
    return Flow(solutions, edits.branch, edits.admittance)


def _nodes(snapshot: Snapshot, table: str) -> Array:
    return snapshot.nodes_of(snapshot.net[table].bus)


def _currents(admittance: Array, voltage: Array) -> Array:
    """Return the currents into both ends of branches, from their four admittances and two voltages."""
    return admittance[..., ::2] * voltage[..., :1] + admittance[..., 1::2] * voltage[..., 1:]

"""Differentiates the solved power flows of some cases by a setting's variables, and by the load.

Each case has its own AC equations. One LU factorisation of their Jacobian gives the exact derivatives of any
of its voltages, currents and machine powers, by the adjoint method.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix
from scipy.sparse.linalg import splu

from ..._utils.arrays import Array, indices
from ...engine.edits.cells import HELD_VOLTAGES, TAP_POSITIONS, held_nodes, tap_curves
from ...engine.edits.dclines import converter_nodes, drawn_mw
from ...engine.edits.injections import POWER_COLUMNS, Injections
from .grids import Grids
from .variables import CellValues, SettingVariables

# The kinds of quantity, in per unit. The first three belong to a node, and the last two to a branch.
VOLTAGE, GENERATED_P, GENERATED_Q, CURRENT_FROM, CURRENT_TO = range(5)
_STEP = 1e-7  # of a cell, for the slope of what is linear in it, or nearly so
_PIVOT_THRESHOLD = 0.01  # the nodes are numbered for little fill-in, which row swaps would spoil


class Slopes(NamedTuple):
    """The derivatives of some quantities."""

    by_setting: Array  # quantities × variables
    by_load: Array  # quantities × 2 × ``net.bus``: for one more MW, and one more Mvar


class _TapSlopes(NamedTuple):
    """How some variables change the currents into their transformers, while the voltages stay."""

    branch: Array
    variable: Array
    current: Array  # cases × taps × ends


class Sensitivities:
    """The derivatives of solved grids.

    Node ``n`` has the unknowns ``2n`` and ``2n + 1``: its voltage's angle and magnitude. The equations with
    those numbers balance its P and Q, or else keep the angle or the magnitude at a set-point.
    """

    def __init__(self, grids: Grids, variables: SettingVariables) -> None:
        self.grids, self._variables, pattern = grids, variables, grids.snapshot.pattern
        self.voltage = np.where(grids.is_supplied, grids.batch.field("voltage"), 1.0)
        self.current = _currents(grids.admittance, self.voltage[:, grids.ends.T])  # cases × branches × ends
        is_free = grids.is_supplied & (np.arange(pattern.nodes) < pattern.free)
        self._is_balance = np.stack([is_free, grids.is_supplied & ~grids.is_held], axis=2).reshape(
            grids.count, -1
        )
        self._taps = list(self._tap_slopes())
        self._find_jacobians()
        # Each entry is the slope of one equation by one variable: first the balances, then the set-points.
        equation, variable, self._entries = map(np.hstack, zip(*self._control_entries(), strict=True))
        self._equation = equation.astype(int)
        shape = (variables.space.dimension, len(variable))
        self._by_variable = csr_matrix(
            (np.ones(shape[1]), (variable.astype(int), np.arange(shape[1]))), shape
        )

    def _find_jacobians(self) -> None:
        """Work out the slopes of all nodes' P and Q by their voltages, in one pattern for all cases."""
        grids, voltage, vm_pu = self.grids, self.voltage, np.abs(self.voltage)
        nodes = np.arange(voltage.shape[1])
        near, far = (grids.ends[each].T.ravel() for each in ([0, 0, 1, 1], [0, 1, 0, 1]))
        power = voltage[:, near] * (grids.admittance.reshape(grids.count, -1) * voltage[:, far]).conj()
        blocks, block = np.unique(
            np.append(near, nodes) * len(nodes) + np.append(far, nodes), return_inverse=True
        )
        terms = np.zeros((grids.count, len(blocks)), dtype=complex)
        terms += power @ csr_matrix(
            (np.ones(len(near)), block[: len(near)], np.arange(len(near) + 1)), (len(near), len(blocks))
        )
        (row, column), diagonal = np.divmod(blocks, len(nodes)), block[len(near) :]
        drawn = np.add.reduceat(terms, row.searchsorted(nodes), axis=1)
        by_angle, by_magnitude = -1j * terms, terms / vm_pu[:, column]
        by_angle[:, diagonal] += 1j * drawn
        by_magnitude[:, diagonal] += drawn / vm_pu + grids.current + 2 * grids.impedance * vm_pu
        rows = np.concatenate([2 * row + each for each in (0, 0, 1, 1)])
        columns = np.concatenate([2 * column + each for each in (0, 1, 0, 1)])
        order = np.lexsort((columns, rows))
        self._rows, self._columns = rows[order], columns[order].astype(np.int32)
        self._first = self._rows.searchsorted(np.arange(2 * len(nodes) + 1)).astype(np.int32)
        self._slopes = np.hstack([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]).take(
            order, axis=1
        )

    def _control_entries(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield equations, the variables that they depend on, and the slopes as cases × entries."""
        grids = self.grids
        held: dict[int, tuple[int, float]] = {}  # by equation, since the machines of a node share a set-point
        for each in self._variables.groups:
            if each.cells[:2] in (*HELD_VOLTAGES, ("ext_grid", "va_degree")):
                nodes, is_angle = held_nodes(grids.snapshot, each.cells), each.cells.column == "va_degree"
                slopes = each.slope * (np.pi / 180 if is_angle else 1.0)
                for at in np.flatnonzero(nodes >= 0):
                    held[2 * nodes[at] + (not is_angle)] = each.variable[at], slopes[at]
        equation, (variable, slope) = indices(list(held)), np.reshape(list(held.values()), (-1, 2)).T
        is_held = grids.is_supplied[:, equation // 2] & ~self._is_balance[:, equation]
        yield equation + self._is_balance.shape[1], variable, slope * is_held
        for node, variable, power in self._power_slopes():
            yield 2 * node, variable, power.real
            yield 2 * node + 1, variable, power.imag

    def _power_slopes(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield nodes, variables, and the power that each variable draws there, as cases × entries."""
        grids, snapshot = self.grids, self.grids.snapshot
        for each in self._variables.groups:
            table, column = each.cells[:2]
            if column in POWER_COLUMNS.get(table, ()):
                yield self._unit_slopes(each)
            elif (table, column) == ("dcline", "p_mw"):
                p_mw = grids.column((table, column))[:, each.places]
                step = np.where(p_mw > 0, _STEP, -_STEP)  # away from the corner at 0
                drawn = (drawn_mw(snapshot, values, each.places) for values in (p_mw, p_mw + step))
                for end, before, after in zip(("from", "to"), *drawn, strict=True):
                    node = converter_nodes(snapshot, end)[each.places].clip(0)
                    yield node, each.variable, (after - before) / step * each.slope / snapshot.base_mva
        for branch, variable, current in self._taps:
            for end, node in enumerate(grids.ends[:, branch]):
                yield node, variable, self.voltage[:, node] * current[:, :, end].conj()

    def _unit_slopes(self, group: CellValues) -> tuple[Array, Array, Array]:
        table, column = group.cells[:2]
        units = self.grids.snapshot.derived(Injections, table)
        given = units.columns(self.grids.batch.edits)
        raised, lowered = (
            units.power_mva(given | {column: given[column] + each}) for each in (_STEP, -_STEP)
        )
        change = units.demand((raised - lowered) / (2 * _STEP) * self.grids.is_running(table))
        vm_pu = np.abs(self.voltage[:, units.node])
        power = change.power + change.current * vm_pu + np.conj(change.admittance) * vm_pu**2
        return units.node[group.places], group.variable, power[:, group.places] * group.slope

    def _tap_slopes(self) -> Iterator[_TapSlopes]:
        grids = self.grids
        for name in ("tap_pos", "tap2_pos"):
            own = [
                g for g in self._variables.groups if g.cells[:2] in TAP_POSITIONS and g.cells.column == name
            ]
            if not own:
                continue
            curves = tap_curves(grids.snapshot, [each.cells for each in own])
            coefficients, middle, reach = curves.polynomials()
            position = np.hstack([grids.column(each.cells[:2])[:, each.places] for each in own])
            position = ((position[:, curves.owner] - middle) / reach)[:, :, None]
            value = rise = np.zeros(1)
            for coefficient in coefficients.transpose(1, 0, 2):
                value, rise = value * position + coefficient, rise * position + value
            slope = np.hstack([each.slope for each in own])[curves.owner] / reach
            slope = slope * (curves.branches >= 0) * grids.is_closed[:, curves.branches]
            admittance = grids.admittance[:, curves.branches] * rise / value * slope[:, :, None]
            current = _currents(admittance, self.voltage[:, grids.ends.T[curves.branches]])
            yield _TapSlopes(
                curves.branches, np.hstack([each.variable for each in own])[curves.owner], current
            )

    def of(self, case: int, kind: Array, place: Array) -> Slopes:
        """Return the derivatives of some quantities of one case, each given by its kind and its place."""
        snapshot, is_balance, size = self.grids.snapshot, self._is_balance[case], self._is_balance.shape[1]
        by_voltage, own = np.zeros((2, len(kind), size))
        by_setting = np.zeros((len(kind), self._by_variable.shape[0]))
        for at, (each, where) in enumerate(zip(kind.tolist(), place.tolist(), strict=True)):
            if each == VOLTAGE:
                by_voltage[at, 2 * where + 1] = 1.0
            elif each in (GENERATED_P, GENERATED_Q):
                equation = 2 * where + (each == GENERATED_Q)
                entries = slice(*self._first[equation : equation + 2])
                by_voltage[at, self._columns[entries]], own[at, equation] = self._slopes[case, entries], 1.0
            else:
                self._add_current(case, where, each - CURRENT_FROM, by_voltage[at], by_setting[at])
        jacobian = np.where(is_balance[self._rows], self._slopes[case], self._rows == self._columns)
        transposed = csc_matrix((jacobian, self._columns, self._first), (size, size))
        factors = splu(transposed, "NATURAL", _PIVOT_THRESHOLD, relax=1, panel_size=1)
        adjoint = factors.solve(by_voltage.T).T
        by_demand = own - adjoint * is_balance
        by_entry = np.hstack([by_demand, adjoint]).take(self._equation, axis=1) * self._entries[case]
        by_setting += (self._by_variable @ by_entry.T).T
        node = snapshot.bus_node
        by_load = by_demand.take([2 * node, 2 * node + 1], axis=1) * ((node >= 0) / snapshot.base_mva)
        return Slopes(by_setting, by_load)

    def _add_current(self, case: int, branch: int, end: int, by_voltage: Array, by_setting: Array) -> None:
        """Write the slopes of a current's magnitude by the voltages, and by the taps of its own branch."""
        nodes, turn = self.grids.ends[:, branch], np.exp(-1j * np.angle(self.current[case, branch, end]))
        parts = self.grids.admittance[case, branch, 2 * end : 2 * end + 2] * self.voltage[case, nodes] * turn
        by_voltage[2 * nodes] = -parts.imag
        by_voltage[2 * nodes + 1] = parts.real / np.abs(self.voltage[case, nodes])
        if self.grids.ratings.is_by_power[branch]:  # its loading follows the voltage too
            by_voltage[2 * nodes[end] + 1] += parts.real.sum() / abs(self.voltage[case, nodes[end]])
        for taps in self._taps:
            is_own = taps.branch == branch
            by_setting[taps.variable[is_own]] += (taps.current[case, is_own, end] * turn).real


def _currents(admittance: Array, voltage: Array) -> Array:
    """Return the currents into both ends of branches, from their four admittances and two voltages."""
    return admittance[..., ::2] * voltage[..., :1] + admittance[..., 1::2] * voltage[..., 1:]

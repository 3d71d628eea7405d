"""States units' powers and transformers' admittances as expressions of a setting's variables.

The grids hold what they are at the settings that the equations are made for, so only a change is added.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi
import numpy as np

from ..._utils.arrays import Array
from ...elements.consumers import unscaled_power
from ...engine.cases import Key
from ...engine.edits.cells import TAP_POSITIONS, tap_curves
from ...engine.edits.dclines import converter_nodes, scheduled_mw
from ...engine.edits.injections import POWER_COLUMNS, Injections
from ...problem.objectives.symbols import Expression
from .grids import Grids
from .matrices import constant, replaced, taken
from .phasors import Phasors
from .variables import CellValues


def column(grids: Grids, groups: Sequence[CellValues], key: Key) -> tuple[Expression, Array]:
    """Return a whole column of the net as expressions, and as the numbers that the grids have."""
    given = grids.column(key)
    values = constant(given)
    for each in (each for each in groups if each.cells[:2] == key):
        values = replaced(values, each.places, each.values)
    return values, given


class UnitPowers:
    """The power of one table's units.

    ``power_mva`` has the table's own signs. ``more_demand`` is by node and in per unit, beyond the grids'.
    """

    def __init__(self, grids: Grids, groups: Sequence[CellValues], table: str, vm_pu: Expression) -> None:
        elements = grids.snapshot.derived(Injections, table)
        columns = {name: column(grids, groups, (table, name)) for name in POWER_COLUMNS[table]}
        varied, as_given = ({name: each[at] for name, each in columns.items()} for at in (0, 1))
        (p_mw, q_mvar), (p_given, q_given) = (
            unscaled_power(table, elements.frame, each) for each in (varied, as_given)
        )
        factor, factor_given = columns.get("step" if table == "shunt" else "scaling", (1.0, 1.0))
        change = Phasors(p_mw * factor, q_mvar * factor) - Phasors.of((p_given + 1j * q_given) * factor_given)
        # The kernels' own value stands at the start, since tables and stored options have a say in it.
        rated = change + Phasors.of(elements.power_mva(as_given))
        if table == "shunt" or elements.follows_voltage:
            vm_pu = taken(vm_pu, elements.node)
            shares = np.tile([0.0, 1.0], (len(elements.node), 2)) if table == "shunt" else elements.shares
            by_voltage = [
                1 + (vm_pu - 1) * shares[:, at] + (vm_pu**2 - 1) * shares[:, at + 1] for at in (0, 2)
            ]
            rated, change = (
                Phasors(each.real * by_voltage[0], each.imag * by_voltage[1]) for each in (rated, change)
            )
        is_running = grids.is_running(table)
        self.power_mva = rated * constant(is_running)
        self.more_demand = (change * constant(elements.per_mva * is_running)).scattered(
            elements.node, grids.snapshot.pattern.nodes
        )


class DcLines:
    """The active power and loss of the DC lines, and their demand by node beyond the grids'."""

    def __init__(self, grids: Grids, groups: Sequence[CellValues]) -> None:
        snapshot, (p_mw, _) = grids.snapshot, column(grids, groups, ("dcline", "p_mw"))
        percent, fixed_mw = (snapshot.column("dcline", name) for name in ("loss_percent", "loss_mw"))
        loss_mw = casadi.fabs(p_mw) * percent / 100 + fixed_mw
        nodes = [converter_nodes(snapshot, end) for end in ("from", "to")]
        self.from_mw = (p_mw + loss_mw * (p_mw <= 0)) * (1.0 * (nodes[0] >= 0))
        to_mw = (loss_mw * (p_mw > 0) - p_mw) * (1.0 * (nodes[1] >= 0))
        self.loss_mw = casadi.sum1(self.from_mw + to_mw)
        given = constant(np.hstack(scheduled_mw(snapshot, grids.batch.edits)))
        change = (casadi.vertcat(self.from_mw, to_mw) - given) / snapshot.base_mva
        self.more_demand = Phasors(change, 0 * change).scattered(
            np.hstack(nodes).clip(0), snapshot.pattern.nodes
        )


def admittances(grids: Grids, groups: Sequence[CellValues]) -> list[Phasors]:
    """Return the admittances ff, ft, tf and tt by branch. Each tap changer scales them as it moves."""
    every = [Phasors.of(grids.admittance[:, :, at]) for at in range(4)]
    for name in ("tap_pos", "tap2_pos"):
        own = [each for each in groups if each.cells[:2] in TAP_POSITIONS and each.cells.column == name]
        if not any(each.slope.any() for each in own):
            continue
        curves = tap_curves(grids.snapshot, [each.cells for each in own])
        coefficients, middle, reach = curves.polynomials()
        at_given = curves.admittances(np.hstack([each.given for each in own]))
        position = (taken(casadi.vertcat(*(each.values for each in own)), curves.owner) - middle) / reach
        # A transformer that a switch opens ignores its tap.
        moves = (np.hstack([each.slope for each in own]) != 0)[curves.owner] & (curves.branches >= 0)
        moves = moves & grids.is_closed[:, curves.branches]
        for at, whole in enumerate(every):
            fitted = Phasors.of(coefficients[:, 0, at])
            for coefficient in coefficients[:, 1:, at].T:
                fitted = fitted * position + Phasors.of(coefficient)
            scale = Phasors.of(grids.admittance[:, curves.branches, at] / at_given[:, :, at])
            every[at] = whole.replaced(curves.branches, fitted * scale, moves)
    return every

"""States units' powers and transformers' admittances as expressions of a setting's variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import casadi
import numpy as np

from ..._utils.arrays import Array
from ...elements.consumers import unscaled_power
from ...engine.cases import Key
from ...engine.edits.cells import TAP_POSITIONS, Cells, tap_curves
from ...engine.edits.dclines import converter_nodes, drawn_mw
from ...engine.edits.edit_list import EditList
from ...engine.edits.injections import POWER_COLUMNS, Injections
from ...engine.snapshot import Snapshot
from ...problem.objectives.symbols import Expression
from .phasors import Phasors
from .program import replaced, taken


class CellValues(NamedTuple):
    """Some cells of the net that a control sets, each as a linear expression of one variable."""

    cells: Cells
    places: Array  # of its rows in their table
    variable: Array  # the column of the setting that each follows
    slope: Array  # 0 where it is held
    given: Array  # at the setting that the equations are made for
    values: Expression


def column(snapshot: Snapshot, groups: Sequence[CellValues], key: Key) -> tuple[Expression, Array]:
    """Return a whole column of the net as expressions, and as numbers at the setting that they start from."""
    given = snapshot.column(*key).copy()
    values = casadi.MX(casadi.DM(given))
    for each in (each for each in groups if each.cells[:2] == key):
        values, given[each.places] = replaced(values, each.places, each.values), each.given
    return values, given


class UnitPowers:
    """The power of one table's units.

    ``power_mva`` has the table's own signs. ``more_demand`` is by node and in per unit, beyond the
    snapshot's.
    """

    def __init__(
        self, snapshot: Snapshot, groups: Sequence[CellValues], table: str, vm_pu: Expression
    ) -> None:
        elements, names = snapshot.derived(Injections, table), POWER_COLUMNS[table]
        columns = {name: column(snapshot, groups, (table, name)) for name in names}
        varied, as_given = ({name: each[at] for name, each in columns.items()} for at in (0, 1))
        (p_mw, q_mvar), (p_given, q_given) = (
            unscaled_power(table, elements.frame, each) for each in (varied, as_given)
        )
        factor, factor_given = columns.get("step" if table == "shunt" else "scaling", (1.0, 1.0))
        # The kernels' own value stands at the start, since tables and stored options have a say in it.
        start = elements.power_mva({name: given[None] for name, (_, given) in columns.items()})[0]
        rated = Phasors(p_mw * factor, q_mvar * factor) + Phasors.of(
            start - (p_given + 1j * q_given) * factor_given
        )
        change = rated - Phasors.of(elements.power_mva(elements.columns(EditList(1)))[0])
        if table == "shunt" or elements.follows_voltage:
            vm_pu = taken(vm_pu, elements.node)
            shares = np.tile([0.0, 1.0], (len(start), 2)) if table == "shunt" else elements.shares
            by_voltage = [
                1 + (vm_pu - 1) * shares[:, at] + (vm_pu**2 - 1) * shares[:, at + 1] for at in (0, 2)
            ]
            rated, change = (
                Phasors(each.real * by_voltage[0], each.imag * by_voltage[1]) for each in (rated, change)
            )
        self.power_mva = rated * (1.0 * elements.is_live)
        self.more_demand = (change * elements.per_mva).scattered(elements.node, snapshot.pattern.nodes)


class DcLines:
    """The active power and loss of the DC lines, and their demand by node beyond the snapshot's."""

    def __init__(self, snapshot: Snapshot, groups: Sequence[CellValues]) -> None:
        p_mw, given = column(snapshot, groups, ("dcline", "p_mw"))
        percent, fixed_mw = (snapshot.column("dcline", name) for name in ("loss_percent", "loss_mw"))
        loss_mw = casadi.fabs(p_mw) * percent / 100 + fixed_mw
        nodes = [converter_nodes(snapshot, end) for end in ("from", "to")]
        self.from_mw = (p_mw + loss_mw * (p_mw <= 0)) * (1.0 * (nodes[0] >= 0))
        to_mw = (loss_mw * (p_mw > 0) - p_mw) * (1.0 * (nodes[1] >= 0))
        self.loss_mw = casadi.sum1(self.from_mw + to_mw)
        as_found = np.hstack(drawn_mw(snapshot, snapshot.column("dcline", "p_mw"), np.arange(len(given))))
        change = (casadi.vertcat(self.from_mw, to_mw) - as_found) / snapshot.base_mva
        self.more_demand = Phasors(change, 0 * change).scattered(
            np.hstack(nodes).clip(0), snapshot.pattern.nodes
        )


def admittances(snapshot: Snapshot, groups: Sequence[CellValues]) -> list[Phasors]:
    """Return the admittances ff, ft, tf and tt by branch. Each tap changer scales them by its factors."""
    as_found = snapshot.network.admittance
    every = [Phasors.of(each) for each in as_found.T]
    for name in ("tap_pos", "tap2_pos"):
        if own := [each for each in groups if each.cells[:2] in TAP_POSITIONS and each.cells.column == name]:
            curves = tap_curves(snapshot, [each.cells for each in own])
            coefficients, middle, reach = curves.polynomials()
            is_held = (np.hstack([each.slope for each in own]) == 0)[curves.owner]
            coefficients = np.where(is_held[:, None, None], 0, coefficients)
            at_given = curves.admittances(np.hstack([each.given for each in own])[None])[0]
            coefficients[is_held, -1] = at_given[is_held]
            coefficients /= as_found[curves.branches, None]
            position = (taken(casadi.vertcat(*(each.values for each in own)), curves.owner) - middle) / reach
            for at, whole in enumerate(every):
                factor = Phasors.of(coefficients[:, 0, at])
                for coefficient in coefficients[:, 1:, at].T:
                    factor = factor * position + Phasors.of(coefficient)
                every[at] = whole.replaced(curves.branches, whole[curves.branches] * factor)
    return every

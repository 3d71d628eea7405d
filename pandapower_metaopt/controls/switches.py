"""The switches control."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ..arguments import Indices, number, whole_number
from ..arrays import Array, indices
from ..elements.changes import Change, write
from ..elements.intake import refuse_ideal_lines
from ..engine.base import Editor, Unrepresentable
from ..engine.edits import EditList
from ..engine.snapshot import Snapshot
from ..errors import MetaoptError
from ..tables import Net
from ..topology.loops import Opening, find_loops
from ..topology.switch_rules import movable_cells
from ..topology.wiring import GRID, Contact, Wiring
from .base import Control
from .loops import Loops

_EARTH_PU = 1.0 + 0j  # an island tied to earth solves to no voltage, where a floating one is singular
Movable: TypeAlias = Indices | Literal["all"]


@dataclass(frozen=True, kw_only=True)
class Switches(Control):
    """Chooses where the loops of a net are open. Every candidate is radial, and supplies what was supplied.

    Parameters
    ----------
    switches
        Indices of ``net.switch`` that may move, or ``"all"``. By default line and bus-bus switches may,
        except the couplers of a supplying substation and a meshed level that feeds a lower one. A filled
        ``controllable`` column overrides that default.
    lines
        Indices of ``net.line`` that may be taken in or out of service, or ``"all"``. By default all may
        where no line has a switch, and none elsewhere.
    max_operations
        The most switches or lines to close or open. Moving an open point takes two operations.
    operation_cost
        What each operation adds to the objective, in the objective's unit.
    """

    switches: Movable | None = None
    lines: Movable | None = None
    max_operations: int | None = None
    operation_cost: float | None = None

    def __post_init__(self) -> None:
        if self.max_operations is not None:
            whole_number("max_operations", self.max_operations)
        if self.operation_cost is not None:
            number("operation_cost", self.operation_cost, least=0)

    def _bind(self, net: Net) -> SwitchVariables:
        return SwitchVariables(net, self)


@dataclass(frozen=True)
class Resupply(Control):
    """Switches after an outage. Every state resupplies all that can be reached, unless it ``sheds``."""

    switches: Switches
    cut_off: Sequence[int] = ()  # buses
    locked: Collection[tuple[str, int]] = ()
    sheds: bool = False

    def _bind(self, net: Net) -> SwitchVariables:
        return SwitchVariables(net, self.switches, self)


class SwitchVariables(Loops):
    figures = ("operations",)

    def __init__(self, net: Net, control: Switches, resupply: Resupply | None = None) -> None:
        wiring, self.sheds = Wiring(net), bool(resupply and resupply.sheds)
        is_cut_off = wiring.mask(resupply.cut_off if resupply else [])
        movable, notes = movable_cells(net, wiring, control.switches, control.lines, is_cut_off)
        wanted = wiring.supplied() | is_cut_off
        if resupply:
            movable -= set(resupply.locked)
            wanted[1 + len(wiring.buses) :] = True  # the star points of transformers
            self.resupplies, self.puts_operations_first = True, control.operation_cost is None
            self.shedding = replace(resupply, sheds=True) if resupply.cut_off else None
        chains, openings, self._found_open = find_loops(wiring, movable, wanted, is_cut_off & self.sheds)
        super().__init__(chains, openings, len(self._found_open), control.max_operations)
        lines = {each.connection.row for each in openings if each.connection.table == "line"}
        refuse_ideal_lines(net.line.loc[sorted(lines)])
        self._is_near_outage = _near_outage(wiring, openings, is_cut_off)
        self.is_always_told, self.can_solve_as_found = bool(self._found_open), not is_cut_off.any()
        has_choice = len(openings) > len(self.found) or self.changes(self.start) or resupply
        self.notes = notes if has_choice else [_why_nothing_moves(bool(movable)), *notes]
        if self._spare_operations < 0 and (self.sheds or not is_cut_off.any()):
            raise MetaoptError(
                f"max_operations is {self.max_operations}, but it takes "
                f"{self.max_operations - self._spare_operations:.0f} to make this net radial. Raise it."
            )

    def changes(self, setting: Array) -> list[Change]:
        opened = {contact for at in indices(setting) for contact in self.openings[at].contacts}
        return [
            _flipped(contact) for contact in sorted(opened ^ self._found_open, key=lambda each: each.cell)
        ]

    def prepare(self, net: Net) -> list[int]:
        write(net, map(_flipped, self._found_open))
        couplers = [each.connection.row for each in self.openings if each.connection.table == "switch"]
        return [row for row in couplers if not net.switch.z_ohm.at[row] > 0]

    def branches(self, snapshot: Snapshot) -> Array:
        connections = [opening.connection for opening in self.openings]
        place = {
            table: {row: at for at, row in enumerate(snapshot.net[table].index)}
            for table in {each.table for each in connections}
        }
        return indices(
            [
                snapshot.branches[c.table][place[c.table][c.row], c.winding] if c.contacts else -1
                for c in connections
            ]
        )

    def editor(self, snapshot: Snapshot) -> Editor:
        if len(self._virtual) and snapshot.holds_voltages:
            raise Unrepresentable("load must stay dark in a net whose generators hold voltages")
        branch = self.branches(snapshot)
        ff, ft, tf, tt = snapshot.network.admittance[branch].T
        live_end = np.array([opening.live_end for opening in self.openings], dtype=float)
        admittance = np.zeros((len(branch), 4), dtype=complex)
        if snapshot.keeps_open_branches_live:
            # Kron reduction of the open end.
            admittance[:, 0] = np.where(live_end == 0, ff - ft * tf / tt, 0)
            admittance[:, 3] = np.where(live_end == 1, tt - ft * tf / ff, 0)
        virtual_nodes = snapshot.nodes_of([self.openings[at].connection.row for at in self._virtual])

        def edit(settings: Array, edits: EditList) -> None:
            opened = settings.astype(np.intp)
            edits.replace_branches(branch.take(opened), admittance.take(opened, axis=0))
            if len(virtual_nodes):
                is_closed = np.ones((len(opened), len(branch)), dtype=bool)
                np.put_along_axis(is_closed, opened, False, axis=1)
                edits.add_demand(virtual_nodes, shunt=_EARTH_PU * is_closed[:, self._virtual])

        return edit


def _near_outage(wiring: Wiring, openings: list[Opening], is_cut_off: Array) -> Array:
    """By opening: whether it touches what is cut off, or a feeder that could take that on."""
    if not is_cut_off.any():
        return np.zeros(len(openings), dtype=bool)
    lines = (each for each in wiring.connections if each.is_closed and not each.is_transformer)
    stations = {
        GRID,
        *wiring.sources,
        *(end for c in wiring.connections if c.is_transformer for end in c.ends),
    }
    feeder = wiring.groups(each for each in lines if stations.isdisjoint(each.ends))
    ends = indices([opening.connection.ends for opening in openings]).reshape(-1, 2)
    nearby = np.setdiff1d(ends[is_cut_off[ends].any(axis=1)], list(stations))
    return np.any(np.isin(feeder[ends], feeder[nearby]) | is_cut_off[ends], axis=1)


def _flipped(contact: Contact) -> Change:
    column = "closed" if contact.table == "switch" else "in_service"
    return Change(contact.table, contact.row, column, not contact.is_closed)


def _why_nothing_moves(has_movable: bool) -> str:
    cause = (
        "no loop of supplied buses has two movable switches or lines"
        if has_movable
        else "no switch or line may move"
    )
    return f"Nothing to switch: {cause}. Name more with switches= or lines=, or add a tie."

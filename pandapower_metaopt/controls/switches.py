"""The switches control."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arguments import number, whole_number
from ..arrays import Array, indices
from ..elements.changes import Change, write
from ..elements.intake import refuse_ideal_lines
from ..engine.edits import EditList
from ..engine.snapshot import Snapshot
from ..errors import MetaoptError
from ..problem.scenarios.outage import Outage
from ..search.black_box import Moves
from ..tables import Net
from ..threads import in_threads
from ..topology import radial_states
from ..topology.loops import Opening, find_loops, radial_start
from ..topology.switch_rules import movable_cells
from ..topology.trees import new_tree
from ..topology.wiring import GRID, Contact, Wiring
from .base import Control, Editor, Unrepresentable, Variables

_EARTH_PU = 1.0 + 0j  # an island tied to earth solves to no voltage, where a floating one is singular
_NEAR = 2  # openings; a line with two switches takes both to pass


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

    switches: Any = None
    lines: Any = None
    max_operations: int | None = None
    operation_cost: float | None = None

    def __post_init__(self) -> None:
        if self.max_operations is not None:
            whole_number("max_operations", self.max_operations)
        if self.operation_cost is not None:
            number("operation_cost", self.operation_cost, least=0)

    def _bind(self, net: Net) -> SwitchVariables:
        return SwitchVariables(net, self)


class SwitchVariables(Variables):
    """One variable a loop. Its value is the number of the opening at which the loop is open."""

    def __init__(
        self, net: Net, control: Switches, outage: Outage | None = None, sheds: bool = False
    ) -> None:
        """After an outage every state resupplies all that can be reached, unless it ``sheds``."""
        wiring = Wiring(net)
        is_cut_off = wiring.mask(outage.cut_off if outage else [])
        movable, notes = movable_cells(net, wiring, control.switches, control.lines, is_cut_off)
        wanted = wiring.supplied() | is_cut_off
        if outage:
            movable -= outage.cells
            wanted[1 + len(wiring.buses) :] = True  # the star points of transformers
        self.chains, self.openings, self._found_open = find_loops(wiring, movable, wanted, is_cut_off & sheds)
        lines = {each.connection.row for each in self.openings if each.connection.table == "line"}
        refuse_ideal_lines(net.line.loc[sorted(lines)])
        self._index_openings()
        self.sheds = sheds
        self._is_near_outage = _near_outage(wiring, self.openings, is_cut_off)
        self.is_always_told, self.can_solve_as_found = bool(self._found_open), not is_cut_off.any()
        self._start = radial_start(self.chains, indices(self.found), self._virtual).astype(float)
        self.lower = np.zeros(len(self._start))
        self.upper = self.lower + len(self.openings) - 1
        self.is_continuous = np.zeros(len(self._start), dtype=bool)
        has_choice = len(self.openings) > len(self.found) or self.changes(self._start) or outage
        self.notes = notes if has_choice else [_why_nothing_moves(bool(movable)), *notes]
        self._tree = new_tree(self.chains.graph)
        self.max_operations = math.inf if control.max_operations is None else control.max_operations
        self._spare_operations = float(self.max_operations - self.operations(self._start[None])[0])
        if self._spare_operations < 0 and (sheds or not is_cut_off.any()):
            raise MetaoptError(
                f"max_operations is {self.max_operations}, but it takes "
                f"{self.max_operations - self._spare_operations:.0f} to make this net radial. Raise it."
            )

    def _index_openings(self) -> None:
        self.is_as_found = np.array([opening.is_as_found for opening in self.openings], dtype=bool)
        self.found = np.flatnonzero(self.is_as_found).astype(float)
        self.operations_by_opening = indices([opening.operations for opening in self.openings])
        self._virtual = indices([at for at, each in enumerate(self.openings) if not each.contacts])
        numbers: dict[Any, int] = {}
        self._connection = indices(
            [numbers.setdefault(each.connection, len(numbers)) for each in self.openings]
        )
        self._connection[self._virtual] = -1

    @property
    def start(self) -> Array:
        return self._start

    def decode(self, points: Array) -> Array:
        points, settings = np.array(points, order="C"), np.empty(points.shape)
        if (share := max(1.0, self._spare_operations / 2) / max(1, self.dimension)) < 1:
            points = (points - 1) / share + 1  # so that about as many ties move as the cap allows
        fixed = self._start, self.operations_by_opening, self._spare_operations

        def decode_rows(start: int, stop: int) -> None:
            radial_states.decode(
                self.chains, new_tree(self.chains.graph), *fixed, points[start:stop], settings[start:stop]
            )

        in_threads(decode_rows, len(points), self.dimension)
        return settings

    def canonical(self, settings: Array) -> Array:
        return np.sort(settings, axis=1)

    def kinds(self, settings: Array) -> Array:
        """It makes no new kind of state to open a line at its other end."""
        return np.sort(self._connection.take(settings.astype(np.intp)), axis=1).astype(float)

    def operations(self, settings: Array) -> Array:
        return len(self._found_open) + self.operations_by_opening.take(settings.astype(np.intp)).sum(axis=1)

    def operations_after(self, setting: Array, moves: Moves) -> Array:
        opened, closed = indices(moves.values[:, 0]), indices(setting[moves.columns[:, 0]])
        return (
            self.operations(setting[None])
            + self.operations_by_opening[opened]
            - self.operations_by_opening[closed]
        )

    def adds(self, quantity: str, settings: Array) -> Array | float:
        return self.operations(settings) if quantity == "operations" else 0.0

    def is_valid(self, setting: Array) -> bool:
        return radial_states.is_radial(self.chains, self._tree, np.array(setting))

    def moves(self, setting: Array, *, wide: bool) -> Moves:
        arguments = self.chains, self._tree, np.array(setting), len(self.openings) if wide else _NEAR
        exchanges = np.empty(
            (radial_states.list_exchanges(*arguments, np.empty((0, 2), np.int64)), 2), np.int64
        )
        radial_states.list_exchanges(*arguments, exchanges)
        return Moves.single(*exchanges.T)

    def moves_near_changes(self, setting: Array) -> Moves:
        """Small shifts of the open points that have moved, and all exchanges at the edge of an outage."""
        near = self.moves(setting, wide=False)
        wide = self.moves(setting, wide=bool(self._is_near_outage.any()))
        has_moved, is_near = ~self.is_as_found[indices(setting)], self._is_near_outage[indices(setting)]
        return Moves.joined(
            [near.only(has_moved[near.columns[:, 0]]), wide.only(is_near[wide.columns[:, 0]])]
        )

    def reversions(self, setting: Array) -> Moves:
        columns, values = moves = self.moves(setting, wide=True)
        undoes = self.is_as_found[indices(values[:, 0])] & ~self.is_as_found[indices(setting[columns[:, 0]])]
        return moves.only(undoes)

    def perturb(self, settings: Array, rng: np.random.Generator) -> Array:
        perturbed = np.array(settings, order="C")
        radial_states.exchange_at_random(self.chains, self._tree, rng.random((len(settings), 2)), perturbed)
        return perturbed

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
        """The snapshot's branch of each opening; -1 for a virtual one."""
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

"""Reconfigures a net: chooses the switches or lines at which its loops are open."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from .._utils.arguments import Indices, number, whole_number
from .._utils.arrays import Array, indices
from .._utils.errors import MetaoptError
from .._utils.tables import Net
from ..elements.changes import Change, changed, write
from ..elements.intake import refuse_ideal_lines
from ..engine.edits.edit_list import EditList, Editor
from ..engine.edits.openings import branches_of, open_admittances
from ..engine.snapshot import Snapshot
from ..topology.loops import Opening, find_loops
from ..topology.switch_rules import DRAWN_BRANCHES, closings_of, movable_cells
from ..topology.wiring import Flippable, Wiring
from .base import Control
from .flips import flips_of
from .loops import Loops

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
        in a net that models no switches on its feeders, and none elsewhere.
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
        wiring = Wiring(net)
        movable, notes = movable_cells(net, wiring, self.switches, self.lines)
        variables = SwitchVariables(net, wiring, movable, _wanted(net, wiring, movable), self.max_operations)
        has_choice = len(variables.openings) > len(variables.found) or variables.changes(variables.start)
        variables.notes = notes if has_choice else [_why_nothing_moves(bool(movable)), *notes]
        if (needed := variables.operations(variables.start[None])[0]) > variables.max_operations:
            raise MetaoptError(
                f"max_operations is {self.max_operations}, but it takes {needed} to make this net radial. "
                "Raise it."
            )
        return variables


class SwitchVariables(Loops):
    """Holds the open point of each loop, and turns it into changes of the net's switches and lines."""

    figures = ("operations",)

    def __init__(
        self,
        net: Net,
        wiring: Wiring,
        movable: Flippable,
        wanted: Array,
        max_operations: int | None,
        fixed: Sequence[Change] = (),
    ) -> None:
        """Find the loops among the ``movable`` switches and lines.

        Every state supplies the ``wanted`` vertices, and includes the ``fixed`` changes, which ``net``
        already has.
        """
        chains, openings, self._found_open = find_loops(wiring, movable, wanted)
        super().__init__(chains, openings, len(self._found_open) + len(fixed), max_operations)
        lines = {each.connection.row for each in openings if each.connection.table == "line"}
        refuse_ideal_lines(net.line.loc[sorted(lines)])
        self._net = net
        self._fixed = list(fixed)
        self.always_needs_edits = bool(self._found_open or fixed)
        self.can_solve_as_found = not fixed and bool((wiring.supplied() >= wanted).all())

    def changes(self, setting: Array) -> list[Change]:
        opened = {contact for at in indices(setting) for contact in self.openings[at].contacts}
        return sorted([*self._fixed, *(contact.flipped for contact in opened ^ self._found_open)])

    def setting_with(self, changes: Sequence[Change]) -> Array:
        """Return the setting that makes these changes, or the start if there is none."""
        flipped = set(changes)

        def is_open(opening: Opening) -> bool:
            own = {
                each for each in opening.connection.contacts if each.is_closed == (each.flipped in flipped)
            }
            return own == set(opening.contacts)

        setting = np.flatnonzero([is_open(each) for each in self.openings]).astype(float)
        return setting if len(setting) == self.dimension and self.is_valid(setting) else self.start

    def adds(self, quantity: str, settings: Array) -> Array | float:
        if quantity != "flips":
            return super().adds(quantity, settings)
        opened = flips_of(
            self._net, [[contact.cell for contact in each.contacts] for each in self.openings], settings
        )
        always = [*(contact.cell for contact in self._found_open), *(change[:2] for change in self._fixed)]
        return opened ^ flips_of(self._net, [always], np.zeros((1, 1)))

    def prepare(self, net: Net) -> list[int]:
        """Close every loop, so that a candidate need only open some. Return the switches that may open."""
        write(net, [*self._fixed, *(contact.flipped for contact in self._found_open)])
        return [each.connection.row for each in self.openings if each.connection.table == "switch"]

    def branches(self, snapshot: Snapshot) -> Array:
        return branches_of(snapshot, [opening.connection for opening in self.openings])

    def editor(self, snapshot: Snapshot) -> Editor:
        branch = self.branches(snapshot)
        ends = indices([each.parted_ends for each in self.openings])
        admittance = open_admittances(snapshot)[branch, ends]

        def edit(settings: Array, edits: EditList) -> None:
            opened = settings.astype(np.intp)
            edits.open_branches(branch.take(opened), admittance.take(opened, axis=0), lambda: ends[opened])

        return edit


def _wanted(net: Net, wiring: Wiring, movable: Flippable) -> Array:
    """Return, by vertex, whether it has supply, or gets it once the built candidates' switches close."""
    closings = [each for each in closings_of(net, net.get(DRAWN_BRANCHES, ())) if each[:2] in movable]
    return (Wiring(changed(net, closings)) if closings else wiring).supplied()


def _why_nothing_moves(has_movable: bool) -> str:
    """Return the note for a net that has only one radial state."""
    cause = (
        "no loop of supplied buses has two movable switches or lines"
        if has_movable
        else "no switch or line may move"
    )
    return f"Nothing to switch: {cause}. Name more with switches= or lines=, or add a tie."

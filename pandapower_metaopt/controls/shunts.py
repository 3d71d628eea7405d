"""Sets the steps of the net's existing shunts, such as switched capacitor banks and reactors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._utils.arguments import Indices, flag
from .._utils.arrays import indices
from .._utils.tables import Net, flags, floats, refuse_rows
from ..engine.edits.cells import Cells
from ..engine.edits.injections import shunt_characteristic
from ..topology.wiring import Wiring
from .base import Control
from .ranges import Ranges, live_rows, may_move


@dataclass(frozen=True, kw_only=True, eq=False)
class Shunts(Control):
    """Sets ``step`` of existing shunts, from 0 to ``max_step``.

    Parameters
    ----------
    shunts
        Indices of ``net.shunt`` that may move. By default a filled ``controllable`` column decides; where
        there is none, those with more than one step may.
    discrete
        Keep to whole steps. A shunt with a characteristic table always does.
    """

    shunts: Indices | None = None
    discrete: bool = True
    _machine_limits = ("q_mvar",)

    def _bind(self, net: Net) -> ShuntVariables:
        return ShuntVariables(net, self)


class ShuntVariables(Ranges):
    """Holds the step of each shunt that may move."""

    def __init__(self, net: Net, control: Shunts) -> None:
        shunts = live_rows(net, Wiring(net), "shunt")
        shunts = shunts[
            may_move(net, ("shunt", "step"), shunts, floats(shunts, "max_step") > 1, "shunts", control.shunts)
        ]
        most = floats(shunts, "max_step", 1.0)
        refuse_rows("shunt", shunts, most < 0, "has a negative max_step", "Correct it.")
        is_tabled = flags(shunts, "step_dependency_table", False)
        least = np.zeros(len(shunts))
        least[is_tabled] = [
            least_tabled_step(net, *each)
            for each in zip(shunts.index[is_tabled], most[is_tabled], strict=True)
        ]
        super().__init__(least, most, shunts.step, flag("discrete", control.discrete), is_tabled)
        self.cells = [Cells("shunt", "step", indices(shunts.index), self.lower, self.upper)]


def least_tabled_step(net: Net, shunt: int, most: float) -> int:
    """Return the first step of a shunt's characteristic, and refuse one with gaps up to ``most``."""
    steps = set(shunt_characteristic(net, shunt))
    has_gap = not steps or not set(range(min(steps), int(most) + 1)) <= steps
    refuse_rows(
        "shunt",
        net.shunt.loc[[shunt]],
        [has_gap],
        "has steps that its characteristic lacks",
        "Complete the table.",
    )
    return min(steps)

"""Defines what a limit is, and measures by how much a candidate breaks it.

Each excess is divided by its limit's scale, so that voltages, loadings and powers add up to one violation.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from typing_extensions import Self

from ..._utils.arrays import Array
from ...engine.state import State, beyond
from ..objectives.power_flow import highest_loading_percent

# Both are in units of a limit's scale: above a power flow's rounding, and far below what a meter shows.
# The search is the stricter, so pandapower confirms what it finds feasible.
SEARCH_TOLERANCE = 2e-7
VERDICT_TOLERANCE = 1e-6
_FAR = 1e6  # a margin that never binds, for an element without a value, such as an unsupplied bus
VIOLATION_COLUMNS = ["element_type", "element_index", "quantity", "value", "limit"]


@dataclass(frozen=True, eq=False)
class Limit:
    """Bounds one quantity for each row of a table. An infinite bound is no bound."""

    table: str
    index: pd.Index
    quantity: str
    low: Array
    high: Array
    scale: float | Array  # an excess of this much counts as a violation of 1
    is_hard: bool = False  # a candidate that breaks it is rejected, and not merely infeasible
    is_summed_by_engines: bool = False  # whether the engines add up its excess while they solve
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # what a user should know of how it was read

    is_smooth: ClassVar = True  # whether small steps lead a search back within it
    holds_while_switching: ClassVar = True  # whether it also holds between the operations of a plan

    @property
    def key(self) -> tuple[str, str]:
        return self.table, self.quantity

    @property
    def state_quantity(self) -> str:
        """Return the name under which a state holds the limited quantity."""
        return self.quantity if self.table == "bus" else f"{self.table}_{self.quantity}"

    @property
    def marginal(self) -> float:
        """Return the change that is too small to be worth an operator's while, in units of the scale.

        This is a judgement: 0.01 pu for a voltage, and otherwise 5 % of the scale, as for a loading.
        """
        return 0.01 if self.table == "bus" else 0.05

    @property
    def reads_net(self) -> bool:
        """Say whether it is a function of a solved net, which only pandapower's engine gives."""
        return False

    def fitted_to(self, before: State) -> Limit:
        """Return the limit, completed by what it can learn only from the solved net as given."""
        return self

    def values(self, state: State) -> Array:
        """Return the limited quantity, as rows of the state × elements."""
        return np.asarray(state._read(self.state_quantity))

    def reported(self, state: State) -> Array:
        """Return the values as a result shows them, which may differ from those that steer a search."""
        return self.values(state)

    def bounds(self, state: State) -> tuple[Array, Array]:
        """Return the lower and upper bounds in a state. Those that move stay within ``low`` and ``high``."""
        return self.low, self.high

    def narrowed(self, margin: float | Array) -> Self:
        """Return the limit with each bound moved in by ``margin`` scales, up to a quarter of the range."""
        inwards = np.minimum(margin * self.scale, np.subtract(self.high, self.low) / 4)
        return replace(self, low=self.low + inwards, high=self.high - inwards)

    def tolerant(self) -> tuple[Array, Array]:
        """Return the lower and upper bounds that a search uses, which allow for rounding."""
        return self.low - SEARCH_TOLERANCE * self.scale, self.high + SEARCH_TOLERANCE * self.scale

    def violation(self, state: State) -> Array:
        """Return each row's summed excess over the bounds that a search uses, in units of the scale."""
        excess = beyond(self.values(state), *self.tolerant())
        return np.einsum("ij,j->i", excess, np.broadcast_to(1 / self.scale, excess.shape[1]))

    def margins(self, state: State) -> Array:
        """Return the room left to each finite bound, which is negative where the bound is broken."""
        margins = [
            (room / self.scale)[:, np.broadcast_to(np.isfinite(bound), room.shape[1])]
            for room, bound in zip(self._room(state), (self.low, self.high), strict=True)
        ]
        return np.fmin(np.concatenate(margins, axis=1), _FAR)

    def room(self, state: State) -> list[Array]:
        """Return each element's room to its lower bound, and to its upper one, in units of the scale."""
        return [each / self.scale for each in self._room(state)]

    def _room(self, state: State) -> tuple[Array, Array]:
        """Return by how much each value may fall, and by how much it may rise."""
        values, (low, high) = self.values(state), self.bounds(state)
        return values - low, high - values

    def excess(self, state: State) -> Array:
        """Return rows × elements: by how much each breaks the limit, or 0 within the verdict's tolerance."""
        values = self.reported(state)
        excess = np.fmax(0.0, np.abs(values - values.clip(*self.bounds(state))) / self.scale)
        return np.where(excess > VERDICT_TOLERANCE, excess, 0.0)

    def broken(self, state: State) -> list[tuple[Any, ...]]:
        """Return, for each violating element, its ``VIOLATION_COLUMNS`` at its worst row, and that row."""
        values, excess = self.reported(state), self.excess(state)
        nearest = values.clip(*self.bounds(state))
        worst = excess.argmax(axis=0)
        broken = np.flatnonzero(excess.max(axis=0))
        return [
            (self.table, self.index[at], self.quantity, values[row, at], nearest[row, at], row)
            for at, row in zip(broken, worst[broken], strict=True)
        ]


def engine_bounds(limits: Sequence[Limit]) -> dict[str, tuple[Array, Array, float | Array]]:
    """Return the lower bound, upper bound and scale of each quantity whose excess the engines add up."""
    return {
        limit.state_quantity: (*limit.tolerant(), limit.scale)
        for limit in limits
        if limit.is_summed_by_engines
    }


class CostlyLimit(ABC):
    """Stands for a limit that takes a search to judge, such as security with switching after each outage."""

    start: Array  # a setting that is known to keep it

    @abstractmethod
    def violation(self, setting: Array) -> float:
        """Return the setting's violation, which is 0 only if it is known to keep the limit."""

    @property
    @abstractmethod
    def is_exhausted(self) -> bool:
        """Say whether its budget is spent, so that it counts each further setting as a violation."""


def violations(limits: Sequence[Limit], state: State, step_labels: pd.Index | None = None) -> pd.DataFrame:
    """Return a table of the broken limits. With ``step_labels``, a column names each element's worst step."""
    rows = [row for limit in limits for row in limit.broken(state)]
    table = pd.DataFrame(rows, columns=[*VIOLATION_COLUMNS, "step"]).astype({"value": float, "limit": float})
    if step_labels is None:
        return table.drop(columns="step")
    return table.assign(step=step_labels.to_flat_index()[table.step.to_numpy(dtype=int)])


def extremes(state: State) -> dict[str, Array]:
    """Return each row's lowest and highest voltage, and its highest loading."""
    vm_pu = np.asarray(state.vm_pu)
    return {
        "min_vm_pu": np.fmin.reduce(vm_pu, axis=1),
        "max_vm_pu": np.fmax.reduce(vm_pu, axis=1),
        "max_loading_percent": highest_loading_percent(state),
    }

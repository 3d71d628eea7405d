"""What every limit is, and by how much a candidate breaks it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ...engine.state import State, beyond
from ..objectives.power_flow import highest_loading_percent

# In units of a limit's scale. The search is the stricter, so pandapower confirms what it finds feasible.
SEARCH_TOLERANCE = 2e-7
VERDICT_TOLERANCE = 1e-6
_FAR = 1e6  # the margin of an element that has no value, such as a dark bus
VIOLATION_COLUMNS = ["element_type", "element_index", "quantity", "value", "limit"]


@dataclass(frozen=True, eq=False)
class Limit:
    """Bounds on one quantity, for each row of a table. An infinite bound is no bound."""

    table: str
    index: pd.Index
    quantity: str
    low: Array
    high: Array
    scale: float | Array  # an excess of this much counts as a violation of 1
    is_hard: bool = False  # a candidate that breaks it is rejected, and not merely infeasible
    is_summed_by_engines: bool = False  # as the few kinds are that the kernels know

    is_smooth: ClassVar = True  # whether small steps lead a search back within it
    holds_while_switching: ClassVar = True  # and not only in the final state

    @property
    def key(self) -> tuple[str, str]:
        return self.table, self.quantity

    @property
    def state_quantity(self) -> str:
        return self.quantity if self.table == "bus" else f"{self.table}_{self.quantity}"

    @property
    def marginal(self) -> float:
        """A change of this much, in units of the scale, is hardly worth an operator's while."""
        return 0.01 if self.table == "bus" else 0.05

    @property
    def reads_net(self) -> bool:
        return False

    def fitted_to(self, before: State) -> Limit:
        """With what it can learn only from the state of the net as found."""
        return self

    def values(self, state: State) -> Array:
        return np.asarray(state._read(self.state_quantity))

    def reported(self, state: State) -> Array:
        return self.values(state)

    def bounds(self, state: State) -> tuple[Array, Array]:
        """Those of a limit that moves with the state lie within ``low`` and ``high``."""
        return self.low, self.high

    def narrowed(self, margin: float) -> Limit:
        """By that many scales on each side, where there is room."""
        inwards = np.minimum(margin * self.scale, np.subtract(self.high, self.low) / 4)
        return replace(self, low=self.low + inwards, high=self.high - inwards)

    def tolerant(self) -> tuple[Array, Array]:
        return self.low - SEARCH_TOLERANCE * self.scale, self.high + SEARCH_TOLERANCE * self.scale

    def violation(self, state: State) -> Array:
        excess = beyond(self.values(state), *self.tolerant())
        return np.einsum("ij,j->i", excess, np.broadcast_to(1 / self.scale, excess.shape[1]))

    def margins(self, state: State) -> Array:
        """The room left to each finite bound, negative where it is broken."""
        values, (low, high) = self.values(state), self.bounds(state)
        has_low, has_high = (
            np.broadcast_to(np.isfinite(each), values.shape[1]) for each in (self.low, self.high)
        )
        above, below = ((values - low) / self.scale)[:, has_low], ((high - values) / self.scale)[:, has_high]
        return np.fmin(np.concatenate([above, below], axis=1), _FAR)

    def excess(self, state: State) -> Array:
        """Rows × elements: by how much each breaks the limit, as far as a verdict counts it."""
        values = self.reported(state)
        excess = np.fmax(0.0, np.abs(values - values.clip(*self.bounds(state))) / self.scale)
        return np.where(excess > VERDICT_TOLERANCE, excess, 0.0)

    def broken(self, state: State) -> list[tuple[Any, ...]]:
        """For each element that breaks the limit, ``VIOLATION_COLUMNS`` at its worst row, and that row."""
        values, excess = self.reported(state), self.excess(state)
        nearest, worst = values.clip(*self.bounds(state)), excess.argmax(axis=0)
        broken = np.flatnonzero(excess.max(axis=0))
        return [
            (self.table, self.index[at], self.quantity, values[row, at], nearest[row, at], row)
            for at, row in zip(broken, worst[broken], strict=True)
        ]


class CostlyLimit(ABC):
    """A limit that takes a search of its own to judge, such as security with switching after each outage."""

    @abstractmethod
    def violation(self, setting: Array) -> float:
        """Return 0 only if the setting is known to keep it."""

    @property
    @abstractmethod
    def is_exhausted(self) -> bool:
        """Whether its budget is spent, so that it takes each further setting for a violation."""


def violations(limits: Sequence[Limit], state: State, step_labels: pd.Index | None = None) -> pd.DataFrame:
    """If the state's rows are steps, a further column names each element's worst."""
    rows = [row for limit in limits for row in limit.broken(state)]
    table = pd.DataFrame(rows, columns=[*VIOLATION_COLUMNS, "step"]).astype({"value": float, "limit": float})
    if step_labels is None:
        return table.drop(columns="step")
    return table.assign(step=step_labels.to_flat_index()[table.step.to_numpy(dtype=int)])


def extremes(state: State) -> dict[str, Array]:
    """Each row's lowest and highest voltage, and its highest loading."""
    vm_pu = np.asarray(state.vm_pu)
    return {
        "min_vm_pu": np.fmin.reduce(vm_pu, axis=1),
        "max_vm_pu": np.fmax.reduce(vm_pu, axis=1),
        "max_loading_percent": highest_loading_percent(state),
    }

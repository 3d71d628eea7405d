"""Defines the steps of a switching plan, as data from which the report takes its words."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import pandas as pd

from ...elements.changes import Change


class Purpose(Enum):
    """Says why a step is in the plan."""

    ISOLATE = auto()
    RECLOSE = auto()  # a breaker that tripped
    LEAVE_OPEN = auto()  # a breaker that tripped, and that the restoration has open
    OPERATE = auto()
    ENERGISE = auto()  # a branch that a reinforcement has built


class Figures(NamedTuple):
    """Holds pandapower's figures of one state. They are NaN if it has no solution."""

    loss_mw: float
    min_vm_pu: float
    max_vm_pu: float
    max_loading_percent: float


class Overduty(NamedTuple):
    """Holds a switch that is not made to break current, and the current that it would have to break."""

    kind: str
    current_ka: float


class Step(NamedTuple):
    """Holds one operation, and the state after it."""

    change: Change
    purpose: Purpose
    figures: Figures
    violations: pd.DataFrame
    shift_degree: float = 0.0  # of a loop that must never be closed
    interrupted_buses: Sequence[int] = ()  # because that loop opens first
    overduty: Overduty | None = None

    @property
    def clears_fault(self) -> bool:
        """Say whether the step belongs to clearing the fault, and so counts as no operation."""
        return self.purpose in (Purpose.ISOLATE, Purpose.RECLOSE)

    @property
    def is_feasible(self) -> bool:
        """Say whether the state after the step keeps the limits, with no loop across a phase shift."""
        return self.violations.empty and not self.shift_degree

    @property
    def has_warning(self) -> bool:
        """Say whether the step is not feasible, or makes a switch break current that it is not made for."""
        return not self.is_feasible or self.overduty is not None

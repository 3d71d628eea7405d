"""The plain data of a result, from which its text, plots and page are made."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arrays import Array
from .._utils.tables import Net
from ..elements.changes import Change
from ..problem.limits.base import Limit
from ..problem.scenarios.faults import Faults


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Findings:
    """:class:`Result` describes each field."""

    net: Net
    before: pd.Series
    after: pd.Series
    violations: pd.DataFrame
    changes: pd.DataFrame
    controller_moves: pd.DataFrame
    dark_buses: list[int]
    notes: list[str]
    algo: str
    objective: str
    history: pd.DataFrame
    evaluations: int
    seed: int
    engine: str
    proven_optimal: bool
    _given: Net
    _failed: Collection[tuple[str, int]]  # the elements whose changes were not the study's choice
    _isolation: Sequence[Change]
    _solved_before: Net
    _limits: Sequence[Limit]
    _solved_after: Net = None  # as ``net`` was, since a user may go on with that
    _broken_before: pd.DataFrame | None = None
    _opens_loops: bool = False  # that were closed, so that the net as given was no candidate
    _faults: Faults | None = None
    _tripped_breakers: Sequence[Change] = ()  # that protection opens, but for those of the isolation
    _tripped_generation: Sequence[Change] = ()  # that the outage cuts off, and so is off while switching

    @property
    def feasible(self) -> bool:
        """Whether ``net`` keeps every limit."""
        return self.violations.empty

    @property
    def _has_no_solution(self) -> bool:
        """Whether the power flow of ``net``, or of one of its steps, has none, so figures are missing."""
        return bool(is_finding(self.violations, "power_flow").any() and np.isnan(self.after.min_vm_pu))

    @property
    def _failed_circuits(self) -> set[tuple[str, int]]:
        """The failed branches that lose only one of their parallel circuits."""
        cells = self.changes[self.changes.column == "parallel"]
        return set(zip(cells.element_type, cells.element_index, strict=True)).intersection(self._failed)

    @property
    def _is_failure(self) -> Array:
        """By row of ``changes``: whether the outage made it. A branch's other circuits may be switched."""
        circuits = self._failed_circuits
        is_failure = [
            column == "parallel" if (table, row) in circuits else (table, row) in self._failed
            for table, row, column, *_ in self.changes.itertuples(index=False)
        ]
        return np.array(is_failure, dtype=bool)

    @property
    def _switched(self) -> pd.DataFrame:
        """The changes that open or close something, those of the isolation included."""
        changes = self.changes[~self._is_failure]
        is_switched = [
            isinstance(each.after, bool) and each.before is not None for each in changes.itertuples()
        ]
        return changes[np.array(is_switched, dtype=bool)]

    @property
    def _operations(self) -> float:
        """The number of switching operations, which without a solution is not among the figures."""
        if self._has_no_solution:
            return len(self._switched) - len(self._isolation)
        return float(self.after.get("operations", 0))


def is_finding(violations: Any, quantity: str) -> Any:
    """Return whether a row, or each row of a table, is that finding about the whole net."""
    return (violations.element_type == "net") & (violations.quantity == quantity)


def is_newly_broken(violations: pd.DataFrame) -> pd.Series:
    """By row: whether the value before was not already past the same limit."""
    return ~((violations.before - violations.limit) * (violations.value - violations.limit) > 0)

"""Defines the plain data of a result, from which its text, plots and page are made."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._utils.tables import Net
from ..elements.changes import Change, ChangeKind
from ..problem.limits.base import Limit
from ..problem.scenarios.faults import Faults


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Findings:
    """Holds the data of a study's result, without the methods that work out more.

    :class:`Result` describes each public field. Text, tables and plots depend on this class alone, so that
    ``Result`` can import them.
    """

    net: Net
    before: pd.Series
    after: pd.Series
    violations: pd.DataFrame
    binding_outages: pd.DataFrame = field(default_factory=pd.DataFrame)
    measures: pd.DataFrame = field(default_factory=pd.DataFrame)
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
    _given: Net  # a copy of the net that the user handed to the study
    _failed: Collection[tuple[str, int]]  # the elements whose changes were not the study's choice
    _isolation: Sequence[Change]  # the switching that isolates the fault
    _solved_before: Net
    _limits: Sequence[Limit]
    _solved_after: Net = None  # as ``net`` was, since a user may go on with that
    _broken_before: pd.DataFrame | None = None
    _opens_loops: bool = False  # whether the net as given has closed loops, and so was no candidate
    _faults: Faults | None = None
    _tripped_breakers: Sequence[Change] = ()  # those that protection opens, apart from the isolation
    _tripped_generation: Sequence[Change] = ()  # the units that lost supply, which are off while switching
    _outages: pd.DataFrame = field(default_factory=pd.DataFrame)  # of secure_against, as in an outage check
    _security_cost: float = np.nan  # NaN in a study without security

    @property
    def feasible(self) -> bool:
        """Say whether ``net`` keeps every limit, also after each outage of ``secure_against``."""
        return self.violations.empty

    @property
    def unsupplied_buses(self) -> list[int]:
        """Return the buses in service that have no supply. ``dark_buses`` is another name for the list."""
        return self.dark_buses

    @property
    def _intact_violations(self) -> pd.DataFrame:
        """Return the rows of ``violations`` that ``net`` has without any outage of ``secure_against``."""
        broken = self.violations
        return broken[broken.outage_type.isna()] if "outage_type" in broken else broken

    @property
    def _outage_violations(self) -> pd.DataFrame:
        """Return the other rows of ``violations``, each of which follows an outage."""
        return self.violations.drop(index=self._intact_violations.index)

    @property
    def _has_no_solution(self) -> bool:
        """Say whether ``net``, or one of its steps, has no power flow solution, so figures are missing."""
        return bool(
            is_finding(self._intact_violations, "power_flow").any() and np.isnan(self.after.min_vm_pu)
        )

    @property
    def _failed_circuits(self) -> set[tuple[str, int]]:
        """Return the failed branches that lose only one of their parallel circuits."""
        cells = self.changes[self.changes.column == "parallel"]
        return set(zip(cells.element_type, cells.element_index, strict=True)).intersection(self._failed)

    @property
    def _changes(self) -> list[Change]:
        """Return the rows of ``changes``, as they are written to a net."""
        return changes_in(self.changes)

    @property
    def _kinds(self) -> list[ChangeKind]:
        """Return the kind of each row of ``changes``."""
        circuits, kinds = self._failed_circuits, []
        action = {(each.element_type, each.element_index): each.action for each in self.measures.itertuples()}
        for change in self._changes:
            element = change.table, change.row
            # A line that is reinforced may also be switched.
            if element in action and (action[element] == "build" or not change.is_switching):
                kinds.append(ChangeKind.MEASURE)
                continue
            # Where only one circuit has failed, the study may still switch the branch's other circuits.
            is_failure = change.column == "parallel" if element in circuits else element in self._failed
            kinds.append(change.kind(self._given, is_failure=is_failure))
        return kinds

    def _changes_of(self, *kinds: ChangeKind) -> pd.DataFrame:
        """Return the rows of ``changes`` that are of these kinds."""
        return self.changes[np.array([kind in kinds for kind in self._kinds], dtype=bool)]

    @property
    def _switched(self) -> pd.DataFrame:
        """Return the changes that open or close something, those of the isolation included."""
        return self._changes_of(ChangeKind.SWITCHING)

    @property
    def _operations(self) -> float:
        """Return the number of switching operations, which without a solution is not among the figures."""
        if self._has_no_solution:
            return len(self._switched) - len(self._isolation)
        return float(self.after.get("operations", 0))


def changes_in(table: pd.DataFrame) -> list[Change]:
    """Return the changes that a table with the columns of :attr:`Result.changes` lists."""
    return list(map(Change._make, table.drop(columns="before").itertuples(index=False)))


def figures_table(result: Findings) -> pd.DataFrame:
    """Return the figures before and after, without the objective if another figure repeats it."""
    figures = pd.DataFrame({"before": result.before, "after": result.after})
    for name in figures.index.intersection(["objective", "loss"]):  # the latter in a row of a trade-off
        others = figures.drop(index=name)
        if any(figures.loc[name].equals(row) for _, row in others.iterrows()):
            figures = others
    return figures


def is_finding(violations: Any, quantity: str) -> Any:
    """Say whether a violation, or each of a table, concerns this quantity of the net as a whole.

    Examples are ``"power_flow"``, which means that there is no solution, and ``"max_operations"``.
    """
    return (violations.element_type == "net") & (violations.quantity == quantity)


def is_newly_broken(violations: pd.DataFrame) -> pd.Series:
    """Say for each violation whether it is new, so that the value before was not past the same limit."""
    return ~((violations.before - violations.limit) * (violations.value - violations.limit) > 0)

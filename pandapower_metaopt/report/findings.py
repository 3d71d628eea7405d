"""The plain data of a result, from which its text, plots and page are made."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pandas as pd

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


def is_newly_broken(violations: pd.DataFrame) -> pd.Series:
    """By row: whether the value before was not already past the same limit."""
    return ~((violations.before - violations.limit) * (violations.value - violations.limit) > 0)

"""Defines the result of a check of all outages."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from ...._utils.tables import Net
from ....problem.limits.base import Limit
from ...document import Document
from ...export.reported import Reported
from ...text.outage_findings import reasons
from ...text.violations import by_index
from ..result import Result
from .report import outage_document, outage_summary


@dataclass(frozen=True, eq=False, repr=False)
class OutageCheck(Reported):
    """Holds what :func:`check_outages` found. Print it for a summary.

    Attributes
    ----------
    table : DataFrame
        One row an outage, with its ``verdict``. The manual's page on outages describes the columns.
    violations : DataFrame
        One row for each outage and each limit that it breaks, or that blocks its resupply.
    intact_violations : DataFrame
        The limits that the net breaks without any outage, in the columns of :attr:`Result.violations`.
    notes : list of str
        What was assumed or left out, and which figures are pandapower's.
    """

    table: pd.DataFrame
    violations: pd.DataFrame
    intact_violations: pd.DataFrame
    notes: list[str]
    _restore: Callable[[str, int], Result] = field(repr=False)
    _net: Net  # solved
    _limits: Sequence[Limit]

    @property
    def secure(self) -> bool:
        """Say whether the intact net keeps its limits, and every outage was checked and is not insecure."""
        return self.intact_violations.empty and bool(self.table.secure.all())

    def restoration(self, element_type: str, element_index: int) -> Result:
        """Return the study of one outage, with its switching plan, as pandapower solves it."""
        return self._restore(element_type, element_index)

    def __repr__(self) -> str:
        return outage_summary(self.table, self.intact_violations, self.notes)

    def _document(self, *, is_hurried: bool = False) -> Document:
        return outage_document(
            self.table, self.violations, self.intact_violations, self.notes, self._net, self._limits
        )


def with_reasons(table: pd.DataFrame, violations: pd.DataFrame) -> pd.DataFrame:
    """Return the table with the column ``reason``, which says why an outage is insecure or loses load."""
    return table.assign(reason=pd.Series(reasons(table, violations, by_index), table.index, dtype=object))

"""The results of a check of all outages, and of a reliability analysis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from .result import Result
from .summary import text_table

_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class OutageCheck:
    """What :func:`check_outages` found. Print it for a summary.

    Attributes
    ----------
    table : DataFrame
        One row an outage. The manual's page on outages describes the columns.
    notes : list of str
        What was assumed or left out, and which figures are pandapower's.
    """

    table: pd.DataFrame
    notes: list[str]
    _restore: Callable[[str, int], Result] = field(repr=False)

    @property
    def secure(self) -> bool:
        """Whether every outage is."""
        return bool(self.table.secure.all())

    def restoration(self, element_type: str, element_index: int) -> Result:
        """The study of one outage, with its switching plan, as pandapower solves it."""
        return self._restore(element_type, element_index)

    def __repr__(self) -> str:
        table, count = self.table, len(self.table)
        failing = table[~table.secure].sort_values(["blocked_mw", "max_loading_percent"], ascending=False)
        lines = [
            f"NOT SECURE: {len(failing)} of {count} outages."
            if len(failing)
            else f"Secure: all {count} outages."
        ]
        if len(failing):
            lines += [
                "",
                text_table(failing[["element_type", "element_index", "name", "reason"]].head(_SHOWN)),
            ]
            lines += [f"  and {len(failing) - _SHOWN} more in .table"] * (len(failing) > _SHOWN)
        if (lost_mw := table.isolated_mw + table.stranded_mw).any():
            lines += [
                "",
                f"After {(lost_mw > 0).sum()} of them, load that no switching reaches stays dark: "
                f"at most {lost_mw.max():.4g} MW.",
            ]
        return "\n".join([*lines, "", *self.notes]).rstrip()


@dataclass(frozen=True, eq=False, repr=False)
class Reliability:
    """What :func:`reliability` found. Print it for a summary. Every figure is for one year.

    Attributes
    ----------
    saifi, saidi_h, caidi_h
        The average customer's interruptions and hours without supply, and the hours of one interruption.
    ens_mwh
        The energy not supplied.
    loads : DataFrame
        By ``net.load``: ``name``, ``customers``, ``p_mw``, and the same four figures for that load alone.
    branches : DataFrame
        One row for each that can fail: its share of ``saifi``, ``saidi_h`` and ``ens_mwh``.
    notes : list of str
        What was assumed or left out.
    """

    saifi: float
    saidi_h: float
    caidi_h: float
    ens_mwh: float
    loads: pd.DataFrame
    branches: pd.DataFrame
    notes: list[str]

    def __repr__(self) -> str:
        head = f"SAIFI {self.saifi:.4g}, SAIDI {self.saidi_h:.4g} h, CAIDI {self.caidi_h:.4g} h; "
        head += f"{self.ens_mwh:.4g} MWh a year are not supplied."
        worst = text_table(self.branches.nlargest(5, "ens_mwh"))
        return "\n".join([head, "", "The branches with the largest shares", worst, "", *self.notes]).rstrip()

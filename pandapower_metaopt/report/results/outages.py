"""The result of a check of all outages, and its report."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.tables import Net
from ...problem.limits.base import Limit
from ..document import Document, Figure, Section, Table
from ..export.reported import Reported
from ..figures import charts
from ..figures.maps import MapMaker
from ..figures.readings import Readings
from ..text.summary import text_table
from ..text.words import amount, counted, unit_of
from .result import Result
from .study_report import titled

_SHOWN = 10
_MAPPED = {"unsupplied_mw": "Left dark", "interrupted_mw": "Interrupted"}
_COLUMNS_IN_WORDS = (
    "Interrupted load loses supply when protection trips. What stays dark is isolated with the fault, "
    "stranded where no tie reaches, or blocked by the limits. Only blocked load and newly broken limits "
    "make an outage not secure."
)


@dataclass(frozen=True, eq=False, repr=False)
class OutageCheck(Reported):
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
    _net: Net  # solved
    _limits: Sequence[Limit]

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

    def _document(self, *, is_hurried: bool = False) -> Document:
        maker = MapMaker(self._net, {"As given": Readings(self._net, self._limits)})
        names, table = maker.last.names, _worst_first(self.table)
        table = table.assign(reason=table.reason.map(names.in_text))
        failing, unreached_mw = table[~table.secure], table.isolated_mw + table.stranded_mw
        for outage in failing.itertuples():
            maker.mark("not secure", outage.element_type, outage.element_index, outage.reason)
        by_element = table.set_index(["element_type", "element_index"])
        facts = {name: maker.of_branches(by_element[name].to_dict()) for name in _MAPPED}
        colourings = {title: maker.by_branch(name, facts[name]) for name, title in _MAPPED.items()}
        text = f"A branch has the colour of the load that its own outage affects. {maker.layout.note}"
        rows = names.in_table(table.rename(columns={"step": "worst_step"}))
        rows["confirmed"] = rows.pop("confirmed")
        rows = rows.drop(columns=["max_loading_percent"] * (not maker.last.is_rated))
        sections = [
            Section("Map", text, maker.made(colourings | maker.usual_colourings(), None, facts)),
            Section("Outages", _COLUMNS_IN_WORDS, Table(rows, ~rows.secure, "reason")),
        ]
        if len(top := rows[rows.unsupplied_mw > 0].nlargest(charts.BARS, "unsupplied_mw")):
            chart = charts.bars("unsupplied_mw", list(top.element), {"": top.unsupplied_mw})
            sections.insert(1, Section("The outages that leave most load dark", "", chart))
        sentences = (
            [f"Among the worst is that of {rows.element.iloc[0]}: {rows.reason.iloc[0]}."]
            if len(failing)
            else []
        )
        if unreached_mw.any():
            sentences.append(
                f"After {counted((unreached_mw > 0).sum(), 'outage')}, load that no switching reaches "
                f"stays dark until the repair: at most {amount('p_mw', unreached_mw.max())}."
            )
        verdict = "Secure in every outage that was checked" if len(table) else "No outage was checked"
        if len(failing):
            verdict = f"Not secure in {len(failing):,} of {counted(len(table), 'outage')}"
        figures = [
            Figure("Outages", f"{len(table):,}"),
            Figure("Not secure", f"{len(failing):,}"),
            Figure("Most load interrupted", amount("p_mw", table.interrupted_mw.max())),
            Figure("Most load left dark", amount("p_mw", table.unsupplied_mw.max())),
        ]
        status: Any = "bad" if len(failing) else "good"
        return Document(
            titled("Outage check", self._net), status, verdict, sentences, figures, sections, self.notes
        )


def _worst_first(table: pd.DataFrame) -> pd.DataFrame:
    """Those without a solution, then by the blocked load, and then by how far the limits are strained."""
    table = table.astype({name: float for name in table if unit_of(name)})
    off_pu = np.maximum(1 - table.min_vm_pu, table.max_vm_pu - 1)
    strain = np.maximum(table.max_loading_percent / 100, 0.5 + 5 * off_pu) * ~table.secure
    order = -table.unsupplied_mw, -strain, -table.blocked_mw, table.min_vm_pu.notna(), table.secure
    return table.iloc[np.lexsort(order)]

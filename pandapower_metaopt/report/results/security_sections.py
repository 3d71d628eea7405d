"""Makes what the report of a secure study adds: its tables of outages, and their marks on the map."""

from __future__ import annotations

from collections.abc import Iterator

from ..document import Section, Table
from ..figures.maps import MapMaker
from ..findings import Findings
from ..text.outage_findings import by_zone
from ..text.security import cost_of_security, failed_outages, outages_with_reasons
from ..text.words import Names
from .violation_tables import outage_violations_table

_ELEMENT = ["element_type", "element_index"]
_FIGURES = ["operations", "min_vm_pu", "max_vm_pu", "max_loading_percent", "confirmed"]


def security_sections(result: Findings, names: Names, is_rated: bool) -> Iterator[Section]:
    """Yield the tables of the outages that stay insecure, and of those that bind."""
    if len(failed := failed_outages(result, names)):
        zones = by_zone(failed, names)
        rows = names.in_table(zones[[*_ELEMENT, "verdict", *_FIGURES]])
        rows["verdict"] = rows.verdict.str.capitalize()
        rows["remark"] = [
            f"Why: {reason}." + (f" The same holds for {', '.join(others)}." if others else "")
            for reason, others in zip(zones.reason, zones.same_zone, strict=True)
        ]
        text = "The worst come first. The figures are those after the outage and the switching that follows."
        yield Section("Insecure outages", text, Table(rows, zones.verdict.notna(), "remark"))
    if len(binding := result.binding_outages):
        text = f"These keep the result from being better. {cost_of_security(result)}"
        rows = binding[_ELEMENT]
        if len(result._outages) and len(checked := rows.merge(result._outages, on=_ELEMENT)) == len(rows):
            rows = checked[[*_ELEMENT, *_FIGURES]].drop(columns=[] if is_rated else "max_loading_percent")
            text += " The figures are those after the outage and the switching that follows."
        yield Section("Outages that bind", text.strip(), Table(names.in_table(rows, with_place=True)))


def security_appendix(result: Findings, names: Names) -> Iterator[Section]:
    """Yield the workbook's tables of all checked outages, and of each limit at fault."""
    if len(result._outages):
        every = outages_with_reasons(result, names).rename(columns={"step": "worst_step"})
        yield Section("Outages", content=Table(names.in_table(every)))
    if len(violations := result._outage_violations):
        text = "Each limit that an outage breaks, or that would break if its blocked load were resupplied."
        yield Section("Limits after outages", text, outage_violations_table(violations, names))


def mark_outages(result: Findings, maker: MapMaker, names: Names) -> None:
    """Mark the outages that stay insecure, and those that bind."""
    for outage in failed_outages(result, names).itertuples():
        maker.mark(outage.verdict, outage.element_type, outage.element_index, outage.reason, states=["After"])
    for outage in result.binding_outages.itertuples():
        maker.mark("its outage binds", outage.element_type, outage.element_index, states=["After"])

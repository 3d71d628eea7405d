"""Makes the report of a check of outages: its summary for a terminal, and its sections."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from ...._utils.errors import listing
from ...._utils.tables import Net
from ....problem.limits.base import Limit
from ...document import Document, Figure, Section, Table
from ...figures import charts
from ...figures.maps import MapMaker
from ...figures.readings import Readings
from ...text.outage_findings import (
    INSECURE,
    LOAD_LOST,
    NOT_CHECKED,
    beneath_headline,
    by_zone,
    findings_of,
    reasons,
    worst_outages_first,
)
from ...text.summary import text_table
from ...text.violations import by_index
from ...text.words import Names, amount
from ..study_report import titled
from ..violation_tables import intact_violations_table, outage_violations_table

_SHOWN = 10  # zones in the summary, so that it fits on a terminal's screen
_MAPPED = {"unsupplied_mw": "Unsupplied", "interrupted_mw": "Interrupted"}
_LOADINGS = ["max_loading_percent", "max_loading_before_switching_percent"]
# No more fit across a printed page. The remark beneath a row has the rest, and the workbook has all.
_ON_THE_PAGE = [
    *("element_type", "element_index", "verdict", "interrupted_mw", "unsupplied_mw", "operations"),
    *("min_vm_pu", "max_vm_pu", "max_loading_percent"),
    *("min_vm_before_switching_pu", "max_loading_before_switching_percent", "confirmed"),
]
_COLUMNS_IN_WORDS = (
    "The worst come first, and faults in one switching zone share a row. Interrupted load loses supply when "
    "protection trips; unsupplied load still has none after the switching. An outage is insecure if a limit "
    "breaks or blocks the resupply. Load is lost where the limits hold, but no switching reaches it."
)


def outage_summary(table: pd.DataFrame, intact_violations: pd.DataFrame, notes: Sequence[str]) -> str:
    """Return the findings, the worst insecure outages and the notes as text."""
    table = worst_outages_first(table)
    findings = findings_of(table, intact_violations, by_index)
    blocks = [f"{findings[0].headline}."]
    if len(insecure := by_zone(table[table.verdict == INSECURE], by_index)):
        blocks.append(_insecure_as_text(insecure))
        findings[0] = findings[0]._replace(detail="")  # the table's first row says it
    blocks += ["\n".join(beneath_headline(findings)), "\n".join(notes)]
    return "\n\n".join(filter(None, blocks))


def _insecure_as_text(zones: pd.DataFrame) -> str:
    """Return the first insecure zones as a table of text, and count the outages of the rest."""
    shown = zones.head(_SHOWN).assign(same_zone=zones.same_zone.map(lambda others: listing(others, 2)))
    text = text_table(shown[["element_type", "element_index", "name", "same_zone", "reason"]])
    if rest := sum(1 + len(others) for others in zones.same_zone.iloc[_SHOWN:]):
        text += f"\n  and {rest} more in .table"
    return text


def outage_document(
    table: pd.DataFrame,
    violations: pd.DataFrame,
    intact_violations: pd.DataFrame,
    notes: list[str],
    net: Net,
    limits: Sequence[Limit],
) -> Document:
    """Return the report, in which elements go by their names. ``net`` is the intact one, solved."""
    maker = MapMaker(net, {"As given": Readings(net, limits)})
    names = maker.last.names
    table = worst_outages_first(table.assign(reason=reasons(table, violations, names)))
    findings = findings_of(table, intact_violations, names)
    sections = [_map_section(table, maker)]
    if len(intact_violations):
        rows = intact_violations_table(intact_violations, names)
        sections.append(Section("Limits of the intact net", "These are broken without any outage.", rows))
    sections += _outage_sections(table, names, maker.last.is_rated)
    appendix = []
    if len(violations):
        text = "Each limit that an outage breaks, or that would break if its blocked load were resupplied."
        appendix.append(Section("Violations", text, outage_violations_table(violations, names)))
    return Document(
        titled("Outage check", net),
        findings[0].status,
        findings[0].headline,
        beneath_headline(findings),
        _figures(table),
        sections,
        notes,
        appendix,
    )


def _figures(table: pd.DataFrame) -> list[Figure]:
    counts = table.verdict.value_counts()
    figures = [Figure("Outages", f"{len(table):,}"), Figure("Insecure", f"{counts.get(INSECURE, 0):,}")]
    figures += [
        Figure(verdict.capitalize(), f"{counts[verdict]:,}")
        for verdict in (LOAD_LOST, NOT_CHECKED)
        if verdict in counts
    ]
    return [
        *figures,
        Figure("Most load interrupted", amount("p_mw", table.interrupted_mw.max())),
        Figure("Most load unsupplied", amount("p_mw", table.unsupplied_mw.max())),
    ]


def _map_section(table: pd.DataFrame, maker: MapMaker) -> Section:
    """Return the map, which marks the insecure and unchecked outages and colours each by its load."""
    for verdict in (INSECURE, NOT_CHECKED):
        for outage in table[table.verdict == verdict].itertuples():
            maker.mark(verdict, outage.element_type, outage.element_index, outage.reason)
    by_element = table.set_index(["element_type", "element_index"])
    facts = {name: maker.of_branches(by_element[name].to_dict()) for name in _MAPPED}
    colourings = {title: maker.by_branch(name, facts[name]) for name, title in _MAPPED.items()}
    text = f"A branch has the colour of the load that its own outage affects. {maker.layout.note}"
    return Section("Map", text.strip(), maker.made(colourings | maker.usual_colourings(), None, facts))


def _outage_sections(table: pd.DataFrame, names: Names, is_rated: bool) -> Iterator[Section]:
    """Yield the chart of the worst outages, the table of those checked, and the table of any others."""
    is_checked = table.verdict != NOT_CHECKED
    zones = by_zone(table[is_checked], names)
    if len(top := zones[zones.unsupplied_mw > 0].nlargest(charts.BARS, "unsupplied_mw")):
        labels = [
            listing([names(each.element_type, each.element_index), *each.same_zone], 1)
            for each in top.itertuples()
        ]
        chart = charts.bars("unsupplied_mw", labels, {"": top.unsupplied_mw})
        yield Section("The outages that leave most load without supply", "", chart)
    if len(zones):
        # An outage may load a branch that carries nothing in the intact net.
        has_loadings = is_rated or (table[_LOADINGS] > 100).any(axis=None)
        hidden = [] if has_loadings else _LOADINGS
        rows = names.in_table(zones[_ON_THE_PAGE].drop(columns=hidden))
        rows["verdict"] = rows.verdict.str.capitalize()
        rows["remark"] = [_remark(each) for each in zones.itertuples()]
        every = names.in_table(table.drop(columns=hidden).rename(columns={"step": "worst_step"}))
        is_insecure = zones.verdict == INSECURE
        content = Table(rows, is_insecure, "remark", in_workbook=every, unfolded_rows=is_insecure.sum())
        yield Section("Outages", _COLUMNS_IN_WORDS, content)
    if not is_checked.all():
        rows = names.in_table(table.loc[~is_checked, ["element_type", "element_index"]], with_place=True)
        text = "The check ended before these outages, so nothing is known of them."
        yield Section("Not checked", text, Table(rows, needs_caption=True))


def _remark(zone: Any) -> str:
    """Return the sentences beneath a zone's row: the reason, the worst step, and its other outages."""
    sentences = [f"Why: {zone.reason}."] if zone.reason else []
    if pd.notna(getattr(zone, "step", None)):
        sentences.append(f"The worst step is {amount('step', zone.step)}.")
    if zone.same_zone:
        sentences.append(f"The same holds for {', '.join(zone.same_zone)}, in the same zone.")
    return " ".join(sentences)

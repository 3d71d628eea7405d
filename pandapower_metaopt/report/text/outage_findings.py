"""Puts a check of outages into words: the reason for each verdict, and the findings as a whole."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._utils.errors import listing
from ...methods.restoration.judge import INSECURE, LOAD_LOST, NOT_CHECKED, SECURE
from ..document import Status
from ..findings import is_finding
from .violations import Namer, describe_violation, describe_violations, worst_first
from .words import amount, counted, unit_of

_WORST_VERDICT_FIRST = {INSECURE: 0, NOT_CHECKED: 1, LOAD_LOST: 2, SECURE: 3}
_MOST_NAMED = 2  # limits in one reason, which must fit a table's cell


class Finding(NamedTuple):
    """Holds one thing that a check found. The headline opens the report if no finding is worse."""

    status: Status
    headline: str
    sentence: str  # says the same beneath another's headline
    detail: str = ""


def reasons(table: pd.DataFrame, violations: pd.DataFrame, name: Namer) -> list[str]:
    """Return for each outage why it is not secure, or why it loses load."""
    by_outage = defaultdict(list)
    for violation in worst_first(violations).itertuples(index=False):
        by_outage[violation.outage_type, violation.outage_index].append(violation)
    return [
        _reason(outage, by_outage[outage.element_type, outage.element_index], name)
        for outage in table.itertuples(index=False)
    ]


def _reason(outage: Any, violations: Sequence[Any], name: Namer) -> str:
    """Return why one outage is not secure, or why it loses load. It is empty for a secure one."""
    if outage.verdict == SECURE:
        return ""
    if outage.verdict == NOT_CHECKED:
        return "the check ended before this outage"
    broken = [each for each in violations if not _blocks(each)]
    blocking = [each for each in violations if _blocks(each)]
    parts = [describe_violations(broken, name, _MOST_NAMED)]
    if outage.blocked_mw > 0 or blocking:
        parts.append(why_blocked(outage.blocked_mw, blocking, name))
    if outage.isolated_mw > 0:
        parts.append(f"{amount('p_mw', outage.isolated_mw)} is isolated with the fault")
    if outage.stranded_mw > 0:
        parts.append(f"{amount('p_mw', outage.stranded_mw)} is stranded where no tie reaches")
    return "; ".join(filter(None, parts))


def _blocks(violation: Any) -> bool:
    """Say whether this limit keeps load without supply, and is not itself broken in the restored state."""
    return bool(violation.blocks_resupply or is_finding(violation, "max_operations"))


def why_blocked(blocked_mw: float, blocking: Sequence[Any], name: Namer) -> str:
    """Say what keeps some load without supply, given the limits that block it, the worst first."""
    load = amount("p_mw", blocked_mw) if blocked_mw > 0 else "part of the grid"
    if not blocking:
        return f"{load} cannot be resupplied within the limits"
    if is_finding(blocking[0], "power_flow"):
        effect = "then"
    elif is_finding(blocking[0], "max_operations"):
        effect = "that takes"
    else:  # the value may be that of only a part of the blocked load
        effect = "resupplying more would leave"
    return f"{load} cannot be resupplied, since {effect} {describe_violations(blocking, name, 1)}"


def worst_outages_first(table: pd.DataFrame) -> pd.DataFrame:
    """Sort by verdict, with no solution first, then by blocked load, strain on the limits and load lost."""
    table = table.astype({name: float for name in table if unit_of(name)})
    off_pu = np.maximum(1 - table.min_vm_pu, table.max_vm_pu - 1)
    strain = np.fmax(table.max_loading_percent / 100, 0.5 + 5 * off_pu)  # 0.1 pu counts as 100 %
    keys = (
        table.verdict.map(_WORST_VERDICT_FIRST),
        table.min_vm_pu.notna(),
        -table.blocked_mw,
        -strain.where(table.verdict == INSECURE, 0.0),
        -table.unsupplied_mw,
        -strain,
    )
    return table.iloc[np.lexsort([np.asarray(key, dtype=float) for key in reversed(keys)])]


def by_zone(table: pd.DataFrame, name: Namer) -> pd.DataFrame:
    """Keep the first of the outages that share a zone and a reason, and name the rest in ``same_zone``."""
    groups = defaultdict(list)
    for at, key in enumerate(zip(table.zone, table.verdict, table.reason, strict=True)):
        groups[key].append(at)
    elements = list(zip(table.element_type, table.element_index, strict=True))
    others = [[name(*elements[at]) for at in group[1:]] for group in groups.values()]
    firsts = table.iloc[[group[0] for group in groups.values()]]
    return firsts.assign(same_zone=pd.Series(others, firsts.index, dtype=object))


def findings_of(table: pd.DataFrame, intact_violations: pd.DataFrame, name: Namer) -> list[Finding]:
    """Return what the check found, the worst first. The worst outages are the first in ``table``."""
    outages, findings = counted(len(table), "outage"), []
    if len(insecure := table[table.verdict == INSECURE]):
        share, worst = f"{len(insecure):,} of {outages}", insecure.iloc[0]
        which = "Among the worst is" if len(insecure) > 1 else "It is"
        detail = f"{which} the outage of {name(worst.element_type, worst.element_index)}: {worst.reason}."
        findings.append(Finding("bad", f"NOT SECURE: {share}", f"Not secure: {share}.", detail))
    if len(intact_violations):
        breaks = f"intact net breaks {counted(len(intact_violations), 'limit')}"
        worst = describe_violation(next(worst_first(intact_violations).itertuples()), name)
        detail = f"{'The worst is' if len(intact_violations) > 1 else 'It has'} {worst}."
        findings.append(Finding("bad", f"NOT SECURE: the {breaks}", f"The {breaks}.", detail))
    if len(unchecked := table[table.verdict == NOT_CHECKED]):
        text = f"{len(unchecked):,} of {outages} {'was' if len(unchecked) == 1 else 'were'} not checked"
        elements = listing(map(name, unchecked.element_type, unchecked.element_index), 4)
        findings.append(Finding("warning", f"INCOMPLETE: {text}", f"{text}.", f"Still to check: {elements}."))
    if len(losing := table[table.verdict == LOAD_LOST]):
        share, worst = f"{len(losing):,} of {outages}", losing.iloc[0]
        detail = (
            "The limits hold, but load that no switching reaches stays without supply until the repair: "
            f"at most {amount('p_mw', worst.unsupplied_mw)}, after the outage of "
            f"{name(worst.element_type, worst.element_index)}."
        )
        findings.append(Finding("warning", f"LOAD LOST: {share}", f"Load is lost after {share}.", detail))
    if table.empty:
        findings.append(Finding("warning", "No outage was checked", "No outage was checked."))
    everything = "the one outage that was checked" if len(table) == 1 else f"all {outages}"
    return findings or [Finding("good", f"Secure: {everything}", "")]


def beneath_headline(findings: Sequence[Finding]) -> list[str]:
    """Return the sentences that follow the first finding's headline."""
    sentences = [findings[0].detail, *(f"{each.sentence} {each.detail}".strip() for each in findings[1:])]
    return list(filter(None, sentences))

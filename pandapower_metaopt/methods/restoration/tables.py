"""Puts the checked outages, and the limits that they break or are blocked by, into tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._utils.tables import name_of
from ...topology.outages import Element
from .check import CheckedOutage, OutageChecker
from .judge import INSECURE, NOT_CHECKED, Judge, exceeds
from .violations import Violation, violations_table

_COLUMNS = [
    *("element_type", "element_index", "name", "verdict", "interrupted_mw", "isolated_mw", "stranded_mw"),
    *("blocked_mw", "unsupplied_mw", "operations", "secure", "confirmed", "min_vm_pu", "max_vm_pu"),
    *("max_loading_percent", "min_vm_before_switching_pu", "max_loading_before_switching_percent", "zone"),
]
_DTYPES = {
    "element_index": np.int64,
    "operations": np.int64,
    "zone": np.int64,
    "secure": bool,
    "confirmed": bool,
}
_NOT_CHECKED = {"verdict": NOT_CHECKED, "operations": 0, "secure": False, "confirmed": False}


class OutageTables(NamedTuple):
    outages: pd.DataFrame
    violations: pd.DataFrame


def outage_tables(
    judge: Judge, checker: OutageChecker, elements: Sequence[Element], max_unsupplied_mw: float = np.inf
) -> OutageTables:
    """Return a row for each element's outage, and one for each limit that it breaks or is blocked by."""
    cells, violations = dict[Element, dict[str, Any]](), dict[Element, list[Violation]]()
    for zone, (first, group) in enumerate(checker.zones.items()):
        row = checker.checked.get(first)
        own = _cells(judge, row, max_unsupplied_mw) if row else _NOT_CHECKED
        cells |= dict.fromkeys(group, own | {"zone": zone})
        violations |= dict.fromkeys(group, _violations(judge, row, max_unsupplied_mw) if row else [])
    rows = [
        {"element_type": table, "element_index": index, "name": name_of(judge.board.net, table, index)}
        | cells[table, index]
        for table, index in elements
    ]
    outages = pd.DataFrame(rows, columns=[*_COLUMNS, "step"] if judge.model.cases else _COLUMNS)
    limits = violations_table(judge, [each for element in elements for each in violations[element]])
    causes = [element for element in elements for _ in violations[element]]
    limits.insert(0, "outage_type", pd.Series([table for table, _ in causes], dtype=object))
    limits.insert(1, "outage_index", pd.Series([index for _, index in causes], dtype=np.int64))
    return OutageTables(outages.astype(_DTYPES), limits)


def _cells(judge: Judge, row: CheckedOutage, max_unsupplied_mw: float) -> dict[str, Any]:
    """Return an outage's cells. Its loads are those of the step at which most is lost."""
    restoration, outage, zones = row.restoration, row.restoration.outage, judge.board.zones
    lost_mw = judge.load_mw @ restoration.is_unsupplied
    interrupted_mw = judge.load_mw @ outage.is_interrupted[zones.of_bus]
    load_mw = zones.by_zone(judge.load_mw[np.lexsort((interrupted_mw, lost_mw))[-1]])
    verdict = judge.verdict(restoration, not row.broken, max_unsupplied_mw)
    return row.figures | {
        "verdict": verdict,
        "interrupted_mw": interrupted_mw.max(),
        "isolated_mw": load_mw @ outage.is_isolated,
        "stranded_mw": load_mw @ (outage.is_stranded & ~outage.is_isolated),
        "blocked_mw": load_mw @ (restoration.unsupplied_zones & ~outage.is_stranded),
        "unsupplied_mw": load_mw @ restoration.unsupplied_zones,
        "operations": len(restoration.flips),
        "secure": verdict != INSECURE,
        "confirmed": row.is_confirmed,
        "min_vm_before_switching_pu": row.before_switching.min_vm_pu.min(),
        "max_loading_before_switching_percent": row.before_switching.max_loading_percent.max(),
        "step": judge.steps.labels[row.step],
    }


def _violations(judge: Judge, row: CheckedOutage, max_unsupplied_mw: float) -> list[Violation]:
    """Return what an outage breaks, and then what blocks its resupply, each with the worst first."""
    broken = {each.key for each in row.broken}
    blocking = [each for each in row.blocking if each.key not in broken]
    violations = sorted([*row.broken, *blocking], key=lambda each: (each.blocks_resupply, -each.excess))
    lost_mw = judge.load_mw @ row.restoration.is_unsupplied
    if exceeds(lost_mw.max(), max_unsupplied_mw):
        step = int(lost_mw.argmax())
        violations.append(Violation("net", 0, "unsupplied_mw", lost_mw[step], max_unsupplied_mw, step=step))
    return violations

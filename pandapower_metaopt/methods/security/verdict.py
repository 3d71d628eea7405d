"""Checks the chosen setting of a secure study on all its outages, just as ``check_outages`` would."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ..._utils.arrays import Array
from ..._utils.tables import Net
from ...topology.outages import Element
from ..restoration.check import OutageChecker
from ..restoration.judge import INSECURE, NO_FLIPS, NOT_CHECKED
from ..restoration.tables import outage_tables
from .restorers import Restorers


class SecurityVerdict(NamedTuple):
    """Holds the tables of an outage check, and its notes."""

    outages: pd.DataFrame
    violations: pd.DataFrame  # of the insecure outages, with a row for each that was not checked
    notes: list[str]


def security_verdict(restorers: Restorers, setting: Array, net: Net) -> SecurityVerdict:
    """Check the named outages with a setting. ``net`` has that setting, and says which are in service."""
    restorer = restorers.of(setting)
    elements = [(table, row) for table, row in restorers.named if net[table].in_service.at[row]]
    checker = OutageChecker(restorer, elements)
    checker.run()
    outages, violations = outage_tables(restorer, checker, elements)
    unchecked = outages[outages.verdict == NOT_CHECKED]
    if len(unchecked):
        rows = {"outage_type": unchecked.element_type, "outage_index": unchecked.element_index}
        finding = {"element_type": "net", "element_index": 0, "quantity": "not_checked", "name": ""}
        flags = {"blocks_resupply": False, "generation_tripped": False}
        violations = pd.concat([violations, pd.DataFrame(rows | finding | flags)], ignore_index=True)
    notes = restorer.board.isolation_notes if restorers.is_value.all() else restorer.board.notes
    return SecurityVerdict(outages, violations, [*checker.notes, *notes])


def outage_violations(restorers: Restorers, setting: Array, elements: Sequence[Element]) -> pd.DataFrame:
    """Return the violations of the first of some outages that is insecure with a setting, if any is."""
    restorer = restorers.of(setting)
    for element in elements:
        (isolated,) = restorer.judged([(restorer.outage([element]), NO_FLIPS)])
        restored = restorers.restored(restorer, isolated, is_timed=False)
        if restorer.verdict(restored, restored.keeps_limits) == INSECURE:
            checker = OutageChecker(restorer, [element])
            checker.run()
            return outage_tables(restorer, checker, [element]).violations
    return pd.DataFrame()

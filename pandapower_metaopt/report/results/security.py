"""Works out what a secure study adds to its result: the verdict on each outage, and what security costs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.tables import Net, name_of
from ...methods.confirmation import Confirmed, confirm
from ...methods.restoration.judge import LOAD_LOST
from ...methods.security.search import Secured
from ...methods.security.verdict import security_verdict
from ...topology.outages import Element
from ..text.words import amount, counted

WAS_CHECKED = "The result was checked against"


class SecurityFindings(NamedTuple):
    violations: pd.DataFrame  # of the intact net, and then of the outages
    outages: pd.DataFrame  # with the verdict on each
    notes: list[str]


def outages_table(net: Net, elements: Sequence[Element]) -> pd.DataFrame:
    """Return some outages as a table of their elements."""
    rows = [(table, row, name_of(net, table, row)) for table, row in elements]
    return pd.DataFrame(rows, columns=["element_type", "element_index", "name"]).astype(
        {"element_index": int}
    )


def security_findings(
    secured: Secured, after: Confirmed, intact_violations: pd.DataFrame
) -> SecurityFindings:
    """Check the confirmed result on all its outages."""
    verdict = security_verdict(secured.restorers, secured.setting, after.net)
    intact = intact_violations.assign(
        outage_type=None, outage_index=None, blocks_resupply=False, generation_tripped=False
    )
    rows = [*intact.to_dict("records"), *verdict.violations.to_dict("records")]
    violations = pd.DataFrame(rows, columns=intact.columns).astype(
        {"outage_index": "Int64", "value": float, "limit": float, "before": float}
    )
    return SecurityFindings(violations, verdict.outages, [*_notes(verdict.outages), *verdict.notes])


def security_cost(secured: Secured, after: Confirmed) -> float:
    """Return by how much the result's objective exceeds that of the best setting without security."""
    is_same_model = secured.model.space is secured.restorers.space
    if is_same_model and np.array_equal(secured.setting, secured.without_security):
        return 0.0
    without = confirm(secured.model, secured.without_security)
    # A secure setting also serves without security, so the cost is never below 0.
    return float(max(after.figures.objective - without.figures.objective, 0.0))


def _notes(outages: pd.DataFrame) -> list[str]:
    """Return the notes on what was checked, and on the load that the outages lose."""
    checked = f"{WAS_CHECKED} {counted(len(outages), 'outage')}"
    if outages.confirmed.all():
        notes = [f"{checked}."]
    else:
        notes = [f"{checked} by metaopt's own power flow. pandapower solved {outages.confirmed.sum()} again."]
    if len(losing := outages[outages.verdict == LOAD_LOST]):
        worst = losing.loc[losing.unsupplied_mw.idxmax()]
        notes.append(
            f"After {counted(len(losing), 'outage')}, load that no switching reaches has no supply until the "
            f"repair: at most {amount('p_mw', worst.unsupplied_mw)}, after that of {worst.element_type} "
            f"{worst.element_index}. That does not count as insecure."
        )
    return notes

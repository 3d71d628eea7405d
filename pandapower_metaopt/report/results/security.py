"""What a secure study adds to its result: the verdict on each outage, and what security costs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.errors import listing
from ..._utils.tables import Net, name_of
from ...methods.confirmation import Confirmed, confirm
from ...methods.restoration.judge import LOAD_LOST
from ...methods.security.search import Secured
from ...methods.security.verdict import security_verdict
from ...topology.outages import Element
from ..text.words import amount, counted


class SecurityFindings(NamedTuple):
    violations: pd.DataFrame  # of the intact net, and then of the outages
    cost: float  # by how much the objective exceeds the best without security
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
    """Check the confirmed result on all its outages, and compare it with the best without security."""
    verdict = security_verdict(secured.restorers, secured.setting, after.net)
    intact = intact_violations.assign(
        outage_type=None, outage_index=None, blocks_resupply=False, generation_tripped=False
    )
    rows = [*intact.to_dict("records"), *verdict.violations.to_dict("records")]
    violations = pd.DataFrame(rows, columns=intact.columns).astype(
        {"outage_index": "Int64", "value": float, "limit": float, "before": float}
    )
    cost = 0.0
    if not np.array_equal(secured.setting, secured.without_security):
        # A secure setting also serves without security, so the cost is never below 0.
        cost = max(
            after.figures.objective - confirm(secured.model, secured.without_security).figures.objective, 0.0
        )
    return SecurityFindings(violations, cost, [*_notes(verdict.outages, secured.binding), *verdict.notes])


def _notes(outages: pd.DataFrame, binding: Sequence[Element]) -> list[str]:
    """Return the notes on what was checked, which outages bind, and what load they lose."""
    checked = f"The result was checked against {counted(len(outages), 'outage')}"
    if outages.confirmed.all():
        notes = [f"{checked}."]
    else:
        notes = [f"{checked} by metaopt's own power flow. pandapower solved {outages.confirmed.sum()} again."]
    if binding:
        notes.append(
            f"The outage of {listing([f'{table} {row}' for table, row in binding])} sets the result."
        )
    if len(losing := outages[outages.verdict == LOAD_LOST]):
        worst = losing.loc[losing.unsupplied_mw.idxmax()]
        notes.append(
            f"After {counted(len(losing), 'outage')}, load that no switching reaches has no supply until the "
            f"repair: at most {amount('p_mw', worst.unsupplied_mw)}, after that of {worst.element_type} "
            f"{worst.element_index}. That does not count as insecure."
        )
    return notes

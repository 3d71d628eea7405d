"""Says in words which outages of a secure study stay insecure or bind, and what security costs."""

from __future__ import annotations

import pandas as pd

from ..._utils.errors import listing
from ...methods.restoration.judge import INSECURE, LOAD_LOST, NOT_CHECKED
from ..findings import Findings
from .figure_names import objective_column
from .outage_findings import reasons, worst_outages_first
from .violations import Namer
from .words import amount, counted, in_sentence

_MOST_NAMED = 6  # binding outages in one sentence


def outages_with_reasons(result: Findings, name: Namer) -> pd.DataFrame:
    """Return the outages that a study has checked, the worst first, each with the reason for its verdict."""
    table = result._outages
    return worst_outages_first(table.assign(reason=reasons(table, result._outage_violations, name)))


def failed_outages(result: Findings, name: Namer) -> pd.DataFrame:
    """Return the outages that are insecure or were not checked, the worst first, each with its reason."""
    if result._outages.empty:
        return result._outages
    table = outages_with_reasons(result, name)
    return table[~table.secure]


def insecurity(result: Findings) -> str:
    """Say how many outages keep the result from being secure. The text is empty if none does."""
    parts = []
    words = {INSECURE: ("stays insecure", "stay insecure"), NOT_CHECKED: ("is unchecked", "are unchecked")}
    for verdict, (one, several) in words.items():
        if count := _count(result, verdict):
            parts.append(f"{_share(result, count)} {one if count == 1 else several}")
    return ", and ".join(parts)


def lost_load(result: Findings) -> str:
    """Say how many outages lose load that no switching reaches. The text is empty if none does."""
    count = _count(result, LOAD_LOST)
    return f"load is lost after {_share(result, count)}" if count else ""


def after_outages(result: Findings) -> str:
    """Name the outages that were checked, as in "after each of 12 outages"."""
    count = len(result._outages)
    return "after the outage" if count == 1 else f"after each of {count:,} outages"


def _count(result: Findings, verdict: str) -> int:
    return int((result._outages.verdict == verdict).sum()) if len(result._outages) else 0


def _share(result: Findings, count: int) -> str:
    return f"{count:,} of {counted(len(result._outages), 'outage')}"


def cost_of_security(result: Findings) -> str:
    """Compare the objective with that of the same study without security, if there is anything to compare."""
    cost, after = result._security_cost, result.after.objective
    if cost == 0 and result.feasible:
        return "Security costs nothing: without it, the study finds nothing better."
    if not cost > 0:
        return ""
    what, it = ("Securing the other outages", "security") if insecurity(result) else ("Security", "it")
    without, column = after - cost, objective_column(result)
    share = f", or {100 * cost / abs(without):,.3g} %" if 0 < cost < 10 * abs(without) else ""
    if result.objective == "hosted_power":
        instead = f"the new units would give {amount('p_mw', -without, -after)}"
    else:
        instead = f"the {in_sentence(column)} would be {amount(column, without, after)}"
    return f"{what} costs {security_amount(result)}{share}: without {it}, {instead}."


def security_amount(result: Findings) -> str:
    """Write the cost of security in the unit of the objective."""
    column = "p_mw" if result.objective == "hosted_power" else objective_column(result)
    return amount(column, result._security_cost)


def binding(result: Findings, name: Namer) -> str:
    """Name the outages that bind. The text is empty if none does."""
    table = result.binding_outages
    if table.empty:
        return ""
    elements = listing(map(name, table.element_type, table.element_index), _MOST_NAMED)
    if len(table) == 1:
        return f"The outage of {elements} binds: it keeps the result from being better."
    return f"The outages of {elements} bind: they keep the result from being better."

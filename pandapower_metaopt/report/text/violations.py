"""Puts a violation into words, for outage checks, switching plans and verdicts alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..findings import is_finding
from .words import amount, counted, title_of, unit_of

Namer = Callable[[str, Any], str]  # gives the words for a table's row
NO_SOLUTION = "the power flow has no solution"
_VOLTAGE_WEIGHT = 5  # 0.01 pu weighs as much as 5 % of a rating, as in the verdict on an outage
_FINDINGS = {"power_flow": "Power flow", "max_operations": "Operations", "unsupplied_mw": "Unsupplied load"}


def by_index(table: str, row: Any) -> str:
    """Name an element as pandapower's tables do, for text that stands beside such tables."""
    return f"{table} {row}"


def worst_first(violations: pd.DataFrame) -> pd.DataFrame:
    """Sort by the excess as a share of the limit. A power flow without a solution comes first."""
    excess = (violations.value - violations.limit).abs() / violations.limit.abs().replace(0, 1)
    excess *= np.where(violations.quantity == "vm_pu", _VOLTAGE_WEIGHT, 1)
    excess = excess.mask(is_finding(violations, "power_flow"), np.inf)
    return violations.iloc[np.argsort(-excess.to_numpy(dtype=float), kind="stable")]


def describe_violations(violations: Sequence[Any], name: Namer, most: int) -> str:
    """Word the first ``most`` of these rows of a table of violations, and count the rest."""
    parts = [describe_violation(each, name) for each in violations[:most]]
    if len(violations) > most:
        parts.append(f"and {counted(len(violations) - most, 'more limit')}")
    return "; ".join(parts)


def describe_violation(violation: Any, name: Namer) -> str:
    """Word one row of a table of violations, as in "line 3 at 120.0 %, against a limit of 100.0 %"."""
    table, row = violation.element_type, violation.element_index
    if is_finding(violation, "power_flow"):
        text = NO_SOLUTION
    elif is_finding(violation, "max_operations") and np.isnan(violation.limit):
        text = "more operations than the search tried"
    elif is_finding(violation, "max_operations"):
        text = f"more than {counted(violation.limit, 'operation')}"
    elif table == "fault" and np.isinf(violation.value):
        text = f"a machine out of step after fault {row}"
    elif table == "constraint":
        text = f"the constraint “{violation.quantity}” at {against_limit(violation)}"
    elif (table, violation.quantity) == ("bus", "unsupplied"):
        text = f"{name(table, row)} without supply"
    elif is_finding(violation, "unsupplied_mw"):
        text = f"unsupplied load of {against_limit(violation)}"
    else:
        text = f"{name(table, row)} at {against_limit(violation)}"
    if getattr(violation, "generation_tripped", False):
        text += ", while the tripped generation is off"
    return text


def against_limit(violation: Any) -> str:
    """Word the value and the limit, each with the digits that set it apart from the other."""
    column, value, limit = unit_column(violation), violation.value, violation.limit
    return f"{amount(column, value, limit)}, against a limit of {amount(column, limit, value)}"


def unit_column(violation: Any) -> str:
    """Return the column whose unit the figures have. A constraint's name is the user's, and implies none."""
    if violation.element_type == "constraint" or not unit_of(violation.quantity):
        return ""
    return str(violation.quantity)


def quantity_title(table: str, quantity: str) -> str:
    """Return the words for what a limit bounds. A constraint keeps the name that the user gave it."""
    if table == "constraint":
        return quantity
    return _FINDINGS[quantity] if table == "net" and quantity in _FINDINGS else title_of(quantity)

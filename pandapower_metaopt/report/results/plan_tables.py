"""Writes a switching plan as tables: the one that a result returns, and the one in its report."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ..._utils.errors import listing
from ..._utils.tables import Net, name_of
from ...methods.switching_plan.steps import Figures, Purpose, Step
from ..document import Table
from ..findings import is_finding
from ..text.violations import NO_SOLUTION, Namer, by_index, describe_violations, worst_first
from ..text.words import Names

_COLUMNS = [
    *("element_type", "element_index", "action", "name"),
    *(*Figures._fields, "feasible", "warning", "isolates"),
]
_ACTIONS = {
    Purpose.ISOLATE: "Isolate",
    Purpose.RECLOSE: "Reclose",
    Purpose.LEAVE_OPEN: "Leave open",
    Purpose.ENERGISE: "Energise",
}
_MOST_NAMED = 3  # limits in one warning, which then still reads as a sentence


def plan_frame(steps: Sequence[Step], net: Net, name: Namer = by_index) -> pd.DataFrame:
    """Return the table that :meth:`Result.switching_plan` describes."""
    rows = [
        (
            *step.change[:2],
            "close" if step.change.closes else "open",
            name_of(net, *step.change[:2]),
            *step.figures,
            step.is_feasible,
            _warning(step, name),
            step.clears_fault,
        )
        for step in steps
    ]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="step"), _COLUMNS)


def plan_table(steps: Sequence[Step], names: Names, is_rated: bool) -> Table:
    """Return the plan for a report, in which elements go by their names."""
    frame = plan_frame(steps, names.net, names)
    hidden = ["action", "feasible", "isolates", *([] if is_rated else ["max_loading_percent"])]
    rows = names.in_table(frame.drop(columns=hidden), with_place=True)
    rows.insert(0, "action", [action_of(step) for step in steps])
    return Table(rows.reset_index(), frame.warning != "", "warning", may_fold=False)


def action_of(step: Step) -> str:
    """Return what the operator does, in a word or two."""
    return _ACTIONS.get(step.purpose, "Close" if step.change.closes else "Open")


def _warning(step: Step, name: Namer) -> str:
    """Return what the operator must know of a step, or "" if it is harmless."""
    sentences = []
    if step.shift_degree:
        sentences.append(
            f"Never close this loop, which spans a phase shift of {step.shift_degree:.0f}°: open first."
        )
    if step.interrupted_buses:
        sentences.append(f"That interrupts {listing(name('bus', bus) for bus in step.interrupted_buses)}.")
    if is_finding(step.violations, "power_flow").any():
        sentences.append(f"{NO_SOLUTION.capitalize()}.")
    elif len(step.violations):
        broken = list(worst_first(step.violations).itertuples())
        sentences.append(f"Beyond the limits: {describe_violations(broken, name, _MOST_NAMED)}.")
    if step.overduty:
        kind, current_ka = step.overduty
        sentences.append(f"This {kind} must break {1e3 * current_ka:.3g} A: unload it first.")
    return " ".join(sentences)

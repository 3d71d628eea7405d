"""Lists the measures of a reinforcement: what each branch is and becomes, its cost, and what it clears."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import listing
from ..._utils.tables import Net, active, name_of
from ...controls.reinforcement.control import MeasureVariables
from ...controls.reinforcement.measures import OPTIONAL_COLUMNS, OWN_TYPE, differs_from_type
from ...methods.confirmation import Confirmed
from ...methods.outcome import Outcome
from ...methods.reinforcement.causes import Cause, CauseFinder
from ...methods.security.search import Secured
from ...methods.security.verdict import outage_violations
from ...search.run import Run
from ...topology.outages import Element
from ...topology.wiring import Wiring
from ..document import Table
from ..text.violations import Namer, by_index, describe_violation, worst_first
from ..text.words import Names, amount, describe_branch

_BRANCH_COLUMNS = [
    *("element_type", "element_index", "name", "action", "length_km"),
    *("std_type_before", "parallel_before", "std_type", "parallel", "cost", "clears"),
]
_CAUSE_COLUMNS = ["violation_type", "violation_index", *Cause._fields[2:]]
_UNLIKE_VK = 0.1  # transformers in parallel share their load fairly up to this difference, by IEC 60076-8


def measures_table(outcome: Outcome, setting: Array, after: Net) -> pd.DataFrame:
    """Return the table of :attr:`Result.measures`. ``after`` is the net with the setting."""
    rows = []
    if offer := outcome.model.space.offer(MeasureVariables):
        (variables, span), given = offer, outcome.model.given.net
        measures, chosen = variables.measures, np.flatnonzero(setting[span])
        finder = CauseFinder(outcome.model, setting)
        for at, cause in zip(chosen.tolist(), finder.of_measures(variables, span), strict=True):
            choice = at, int(setting[span][at])
            action = "add circuits" if measures.offer[choice] == OWN_TYPE else "replace"
            action = "build" if measures.is_candidate[at] else action
            if cause is None and outcome.secured:
                cause = _cause_after_outage(outcome.secured, finder.without(span.start + at))
            rows.append(_row(given, after, measures.elements[at], action, measures.cost[choice], cause))
        for element in variables.built:
            cause = _cause_of_candidate(outcome.without_candidate.get(element), setting[span])
            rows.append(_row(given, after, element, "build", variables.prices[element], cause))
    table = pd.DataFrame(rows, columns=[*_BRANCH_COLUMNS, *_CAUSE_COLUMNS], dtype=object)
    types = dict.fromkeys(["element_index", "parallel_before", "parallel"], "int64")
    types |= dict.fromkeys(["length_km", "cost", "value", "limit"], "float64") | {"outage_index": "Int64"}
    return table.astype(types).sort_values(["element_type", "element_index"], ignore_index=True)


def _row(
    given: Net, after: Net, element: Element, action: str, cost: float, cause: Cause | None
) -> dict[str, Any]:
    table, row = element
    old, new = given[table].loc[row], after[table].loc[row]
    before = (None, 0) if action == "build" else (old.get("std_type"), old.parallel)
    cells = [table, row, name_of(given, table, row), action, old.get("length_km", np.nan), *before]
    cells += [new.get("std_type"), new.parallel, cost, _in_words(cause)]
    return dict(zip([*_BRANCH_COLUMNS, *_CAUSE_COLUMNS], [*cells, *(cause or ())], strict=False))


def _in_words(cause: Cause | None, name: Namer = by_index) -> str:
    if cause is None:
        return "no violation"
    text = describe_violation(cause, name)
    if isinstance(cause.outage_type, str):
        text += f", after the outage of {name(cause.outage_type, cause.outage_index)}"
    return text


def worded_measures(measures: pd.DataFrame, names: Names) -> Table:
    """Return the measures for a report, in which elements go by their names."""
    rows = names.in_table(measures[["element_type", "element_index"]], with_place=True)
    rows.insert(0, "action", measures.action.str.capitalize())
    if measures.length_km.notna().any():
        rows["length_km"] = measures.length_km
    ends = {"cost": measures.cost, "reason": [_reason(each, names) for each in measures.itertuples()]}
    in_words = {
        "is": list(map(describe_branch, measures.parallel_before, measures.std_type_before)),
        "becomes": list(map(describe_branch, measures.parallel, measures.std_type)),
    }
    in_parts = {
        "type_before": measures.std_type_before,
        "circuits_before": measures.parallel_before,
        "type_after": measures.std_type,
        "circuits_after": measures.parallel,
    }
    return Table(
        rows.assign(**in_words, **ends), remark="reason", in_workbook=rows.assign(**in_parts, **ends)
    )


def _reason(measure: Any, names: Names) -> str:
    """Say why the plan has a measure, which is a row of :attr:`Result.measures`."""
    if pd.isna(measure.quantity):
        return "No limit needs it."
    cause = Cause(*(getattr(measure, column) for column in _CAUSE_COLUMNS))
    step = f", at step {amount('step', measure.step)}" if np.all(pd.notna(measure.step)) else ""
    return f"Without it: {_in_words(cause, names)}{step}."


def _cause_of_candidate(without: Outcome | None, choices: Array) -> Cause | None:
    """Return the worst violation that the plan's other measures leave, in a search without a candidate."""
    if without is None:
        return None
    setting = without.candidates[0].copy()
    if offer := without.model.space.offer(MeasureVariables):
        setting[offer[1]] = choices
    # With the study's own limits, since the candidate may clear what nothing else does.
    model = without.model.with_limits(without.model.study.limits)
    cause = CauseFinder(model, setting).worst(setting)
    if cause is None and without.secured:
        return _cause_after_outage(without.secured._replace(insecure=frozenset()), setting)
    return cause


def _cause_after_outage(secured: Secured, setting: Array) -> Cause | None:
    """Return the worst violation of the first outage that is secure with the plan, but not with a setting."""
    outages = dict.fromkeys([*secured.binding, *secured.restorers.zones])
    secure = [each for each in outages if each not in secured.insecure and each in secured.restorers.zones]
    if (broken := outage_violations(secured.restorers, setting, secure)).empty:
        return None
    worst = worst_first(broken).iloc[0]
    return Cause(*(worst.get(name) for name in Cause._fields))


def measure_notes(measures: pd.DataFrame, after: Confirmed, run: Run) -> list[str]:
    """Return the notes on old data and violations that stay, and on unlike transformers in parallel."""
    notes = _notes_on_old_data(measures, after.net) + _notes_on_copied_data(measures, after.net)
    if len(after.violations) and (run.stopped_by or run.evaluations >= run.max_evaluations):
        notes.append(
            "The search was cut short, so a plan that keeps the limits may well exist. "
            "Give it more time_limit_s or max_evaluations."
        )
    elif len(after.violations):
        notes.append(
            "No plan that was found clears the limits that stay broken, so nothing is spent on them. "
            "A larger type, more circuits, a candidate or another tap position may."
        )
    touched = measures.element_index[measures.element_type == "trafo"]
    for rows in _in_parallel(after.net) if len(touched) else ():
        vk_percent = after.net.trafo.vk_percent.loc[rows]
        if rows.isin(touched).any() and vk_percent.max() > (1 + _UNLIKE_VK) * vk_percent.min():
            notes.append(
                f"The transformers {listing(rows)} run in parallel, and their vk_percent differ by more than "
                f"a tenth ({vk_percent.min():g} to {vk_percent.max():g}), so they share the load unevenly."
            )
    return notes


def _notes_on_old_data(measures: pd.DataFrame, net: Net) -> list[str]:
    """Name the cells of replaced branches that the new type does not state, such as the zero sequence."""
    stale = []
    for each in measures[measures.action == "replace"].itertuples():
        table, row = each.element_type, each.element_index
        stated, cells = net.std_types[table][each.std_type], net[table].loc[row]
        for column in OPTIONAL_COLUMNS[table]:
            if pd.isna(stated.get(column)) and pd.notna(cells.get(column)) and cells[column]:
                stale.append((by_index(table, row), column))
    if not stale:
        return []
    elements, columns = (list(dict.fromkeys(each)) for each in zip(*stale, strict=True))
    return [
        f"The old type's {', '.join(columns)} stay at {listing(elements, 4)}, as the new type has none. "
        "Add them to net.std_types before you rely on fault levels, unbalanced flows or line temperatures."
    ]


def _notes_on_copied_data(measures: pd.DataFrame, net: Net) -> list[str]:
    """Name the branches whose added circuits get values that their type does not have."""
    added = measures.loc[measures.action == "add circuits", ["element_type", "element_index", "std_type"]]
    elements = [
        by_index(table, row)
        for table, row, name in added.itertuples(index=False)
        if differs_from_type(net[table].loc[[row]], table, net.std_types[table][name])[0]
    ]
    if not elements:
        return []
    return [
        f"The circuits added to {listing(elements, 4)} have the rating and impedance of the existing ones, "
        "which differ from those of their std_type. Clear that name if the branch is of another type."
    ]


def _in_parallel(net: Net) -> list[pd.Index]:
    """Return the groups of transformers that are switched in between the same two busbars."""
    opened = net.switch.element[(net.switch.et == "t") & ~net.switch.closed]
    trafos, wiring = active(net, "trafo").drop(index=opened, errors="ignore"), Wiring(net)
    groups = trafos.groupby([wiring.busbars(trafos.hv_bus), wiring.busbars(trafos.lv_bus)]).groups
    return [rows for rows in groups.values() if len(rows) > 1]

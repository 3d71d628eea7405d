"""Lists the measures of a reinforcement: what each branch is and becomes, its cost, and what it clears."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import listing
from ..._utils.tables import Net, active, name_of
from ...controls.reinforcement.control import MeasureVariables
from ...controls.reinforcement.measures import OWN_TYPE
from ...methods.confirmation import Confirmed
from ...methods.outcome import Outcome
from ...methods.reinforcement.causes import Cause, causes_in_intact_net
from ...methods.security.search import Secured
from ...methods.security.verdict import outage_violations
from ...search.black_box import Moves
from ...topology.outages import Element
from ...topology.wiring import Wiring
from ..text.violations import by_index, describe_violation, worst_first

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
        measures, chosen = variables.measures, np.flatnonzero(setting[offer[1]])
        without = Moves.single(span.start + chosen, np.zeros(len(chosen))).applied(setting)
        causes = causes_in_intact_net(outcome.model, setting, without)
        for at, other, cause in zip(chosen.tolist(), without, causes, strict=True):
            choice = at, int(setting[span][at])
            action = "add circuits" if measures.offer[choice] == OWN_TYPE else "replace"
            action = "build" if measures.is_candidate[at] else action
            if cause is None and outcome.secured:
                cause = _cause_after_outage(outcome.secured, other)
            rows.append(_row(given, after, measures.elements[at], action, measures.cost[choice], cause))
        for element in variables.built:
            cause = _cause_of_candidate(outcome.without_candidate.get(element), setting[span])
            rows.append(_row(given, after, element, "build", variables.prices[element], cause))
    table = pd.DataFrame(rows, columns=[*_BRANCH_COLUMNS, *_CAUSE_COLUMNS])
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


def _in_words(cause: Cause | None) -> str:
    if cause is None:
        return "no violation"
    after = f", after the outage of {cause.outage_type} {cause.outage_index}" if cause.outage_type else ""
    return describe_violation(cause, by_index) + after


def _cause_of_candidate(without: Outcome | None, choices: Array) -> Cause | None:
    """Return the worst violation that the plan's other measures leave, in a search without a candidate."""
    if without is None:
        return None
    setting = without.candidates[0].copy()
    if offer := without.model.space.offer(MeasureVariables):
        setting[offer[1]] = choices
    # With the study's own limits, since the candidate may clear what nothing else does.
    model = without.model.with_limits(without.model.study.limits)
    (cause,) = causes_in_intact_net(model, setting, setting[None])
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


def measure_notes(measures: pd.DataFrame, after: Confirmed) -> list[str]:
    """Return the notes on violations that stay, and on transformers that end up unlike their neighbours."""
    notes = []
    if len(after.violations):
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


def _in_parallel(net: Net) -> list[pd.Index]:
    """Return the groups of transformers that are switched in between the same two busbars."""
    opened = net.switch.element[(net.switch.et == "t") & ~net.switch.closed]
    trafos, wiring = active(net, "trafo").drop(index=opened, errors="ignore"), Wiring(net)
    groups = trafos.groupby([wiring.busbars(trafos.hv_bus), wiring.busbars(trafos.lv_bus)]).groups
    return [rows for rows in groups.values() if len(rows) > 1]

"""What a study found, in the plain words with which its report opens."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

from ..._utils.errors import listing
from ...elements.changes import is_new
from ..document import Figure
from ..findings import Findings, is_newly_broken
from .words import Names, amount, counted, in_sentence, title_of

_OBJECTIVE_FIGURES = {"loss": "loss_mw", "saidi": "saidi_h", "energy_not_supplied": "ens_mwh"}
_OBJECTIVE_FIGURES |= {"voltage_deviation": "voltage_deviation_pu", "load_balance": "load_balance_percent"}
_OBJECTIVE_FIGURES |= {"function": "objective"}  # one without a name
NEW_UNITS = {"shunt": "new capacitor", "sgen": "new generator", "upfc": "new UPFC"}


def verdict_of(
    result: Findings, plan: pd.DataFrame | None
) -> tuple[Literal["good", "warning", "bad"], str, list[str]]:
    dark_mw, warned = (
        result.after.get("unsupplied_mw"),
        [] if plan is None else plan.index[plan.warning != ""],
    )
    sentences = [*_broken(result), _gain(result), _work(result)]
    if result._opens_loops:
        sentences.insert(
            0, "The grid as given has closed loops. Only radial states count here, and may be worse."
        )
    if len(warned):
        steps = (
            f"Step {warned[0]} of the switching plan has"
            if len(warned) == 1
            else f"{len(warned)} steps of the switching plan have"
        )
        sentences.append(f"{steps} a warning.")
    sentences = [each for each in sentences if each]
    if not result.feasible:
        return "bad", "Infeasible: nothing was found that keeps all limits", sentences
    if dark_mw:
        return "warning", f"{amount('p_mw', dark_mw)} stays without supply; all limits hold", sentences
    verdict = "All limits hold" if dark_mw is None else "All load has supply, and all limits hold"
    return "warning" if len(warned) else "good", verdict, sentences


def objective_column(result: Findings) -> str:
    """The name of its figure, with the unit if it has one."""
    return _OBJECTIVE_FIGURES.get(
        result.objective, "objective" if " + " in result.objective else result.objective
    )


def _broken(result: Findings) -> list[str]:
    if not result.feasible:
        new, count = is_newly_broken(result.violations).sum(), len(result.violations)
        age = f"{new} of them newly" if new else "none of them newly"
        age = age if count > 1 else "and newly so" if new else "as it was before"
        return [
            f"{counted(count, 'limit is', 'limits are')} broken, {age}: {_worst(result.violations, result)}."
        ]
    if result._broken_before is None or result._broken_before.empty or result._failed:
        return []
    return [f"That was not so before: {_worst(result._broken_before, result)}."]


def _worst(violations: pd.DataFrame, result: Findings) -> str:
    table, row, quantity, value, limit, *_ = worst_first(violations).iloc[0]
    who = Names(result._solved_after)(table, row) if table != "constraint" else f"the constraint “{quantity}”"
    if table == "fault" and np.isinf(value):
        return f"a machine out of step after fault {row}"
    told = f"{who} at {amount(quantity, value, limit)}, against a limit of {amount(quantity, limit, value)}"
    return "at worst " * (len(violations) > 1) + told


def worst_first(violations: pd.DataFrame) -> pd.DataFrame:
    """By the excess as a share of the limit, where that of a voltage counts five times."""
    excess = (violations.value - violations.limit).abs() / violations.limit.abs().replace(0, 1)
    excess *= np.where(violations.quantity == "vm_pu", 5, 1)
    return violations.iloc[np.argsort(-excess.to_numpy(dtype=float), kind="stable")]


def _gain(result: Findings) -> str:
    if "unsupplied_mw" in result.after:
        before, after = result.before.unsupplied_mw, result.after.unsupplied_mw
        names = Names(result._solved_after)
        failed = listing((names(*each) for each in sorted(result._failed)), 4)
        outage = f"The outage of {failed}" if failed else "The outage"
        if not before > 0:
            return (
                f"{outage} cuts off no load." if before == 0 else f"{outage} leaves no power flow solution."
            )
        restored = amount("p_mw", before - after, before)
        return f"{outage} cuts off {amount('p_mw', before)}, of which {restored} is restored."
    column, before, after = objective_column(result), result.before.objective, result.after.objective
    if result.objective == "hosted_power":
        return f"The new units give {amount('p_mw', -after)}."
    what = f"The {in_sentence(column)}"
    if result.changes.empty or np.isnan(before) or before == after:
        return f"{what} is {amount(column, after)}."
    percent = abs(100 * (after - before) / before) if before else np.nan
    share = f", by {percent:.{1 if percent >= 1 else 2}f} %" * bool(before)
    way = f"from {amount(column, before, after)} to {amount(column, after, before)}"
    return f"{what} {'falls' if after < before else 'rises'} {way}{share}."


def _work(result: Findings) -> str:
    changes = result.changes
    elements = dict.fromkeys(zip(changes.element_type, changes.element_index, strict=True))
    new = [table for table, row in elements if is_new(result._given, table, row)]
    is_switched = changes.after.map(lambda value: isinstance(value, bool)).to_numpy(dtype=bool)
    rest = changes[~is_switched].itertuples(index=False)
    counts = {
        "switching operation": result.after.get("operations", 0),
        **{noun: new.count(table) for table, noun in NEW_UNITS.items()},
        "new set-point": sum(not is_new(result._given, table, row) for table, row, *_ in rest),
    }
    parts = [counted(count, noun) for noun, count in counts.items() if count]
    if not parts:
        return "" if result._failed else "No change that was tried is better, so the grid stays as it is."
    return f"That takes {' and '.join(parts)}{', after the isolation' * bool(result._isolation)}."


def key_figures(result: Findings, is_rated: bool) -> list[Figure]:
    before, after, column = result.before, result.after, objective_column(result)
    pairs = {name: (before[name], after[name]) for name in ["unsupplied_mw"] if name in after}
    if result.objective != "hosted_power":
        pairs[column] = before.objective, after.objective
    usual = ["loss_mw"] * ("energy_loss_mwh" not in after) + ["min_vm_pu", "max_vm_pu"]
    for name in [*usual, *["max_loading_percent"] * is_rated, "max_angle_degree"]:
        if name in after:
            pairs[name] = before[name], after[name]
    return [
        Figure(title_of(name), _told(name, now, then), _told(name, then, now))
        for name, (then, now) in pairs.items()
    ]


def _told(name: str, value: float, beside: float) -> str:
    is_lost = name == "max_angle_degree" and np.isinf(value)
    return "out of step" if is_lost else amount(name, value, beside if name.endswith("_mw") else np.nan)

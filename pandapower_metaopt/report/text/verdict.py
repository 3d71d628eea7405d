"""Says what a study found, in the plain words with which its report opens."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.errors import listing
from ...elements.changes import ChangeKind
from ...methods.switching_plan.steps import Step
from ..document import Figure, Status
from ..findings import Findings, is_finding, is_newly_broken
from . import security
from .figure_names import objective_column
from .violations import NO_SOLUTION, describe_violation, worst_first
from .words import Names, amount, counted, in_sentence, title_of

NEW_UNITS = {"shunt": "new capacitor", "sgen": "new generator", "upfc": "new UPFC"}


class Verdict(NamedTuple):
    """Fills the box at the top of a report, whose colour follows the status."""

    status: Status
    headline: str
    sentences: list[str]


def verdict_of(result: Findings, plan: Sequence[Step]) -> Verdict:
    """Return the status, the headline and the sentences beneath it."""
    unsupplied_mw = result.after.get("unsupplied_mw")
    warned = [number for number, step in enumerate(plan, start=1) if step.has_warning]
    names = Names(result._solved_after)
    sentences = [*_broken(result), *_insecure(result, names), gain(result), _work(result)]
    sentences += [security.cost_of_security(result), security.binding(result, names)]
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
    if result._has_no_solution:
        return Verdict("bad", f"Infeasible: {NO_SOLUTION}", sentences)
    if len(result._intact_violations):
        return Verdict("bad", "Infeasible: nothing was found that keeps all limits", sentences)
    if not result.feasible:
        return Verdict("bad", f"Infeasible: {security.insecurity(result)}", sentences)
    if len(result._outages):
        holds, lost = f"All limits hold, also {security.after_outages(result)}", security.lost_load(result)
        return Verdict(
            "warning" if lost or warned else "good", f"{holds}; {lost}" if lost else holds, sentences
        )
    if unsupplied_mw:
        return Verdict(
            "warning", f"{amount('p_mw', unsupplied_mw)} stays without supply; all limits hold", sentences
        )
    verdict = "All limits hold" if unsupplied_mw is None else "All load has supply, and all limits hold"
    return Verdict("warning" if len(warned) else "good", verdict, sentences)


def _insecure(result: Findings, names: Names) -> list[str]:
    """Return a sentence on the worst outage that stays insecure, if there is one."""
    if (failed := security.failed_outages(result, names)).empty:
        return []
    worst, which = failed.iloc[0], "Among the worst is" if len(failed) > 1 else "It is"
    detail = f"{which} the outage of {names(worst.element_type, worst.element_index)}: {worst.reason}."
    is_headline = result._intact_violations.empty
    return [detail if is_headline else f"Besides, {security.insecurity(result)}. {detail}"]


def _broken(result: Findings) -> list[str]:
    """Return a sentence on the limits that are broken or, if none is, on those that were before."""
    broken = result._intact_violations
    if is_finding(broken, "power_flow").any():
        worst = next(worst_first(broken).itertuples())
        when = f" at step {worst.step}" if pd.notna(getattr(worst, "step", None)) else ""
        finding = describe_violation(worst, Names(result._solved_after))
        return [f"In the best state that was found{when}, {finding}."]
    if len(broken):
        new, count = is_newly_broken(broken).sum(), len(broken)
        if count > 1:
            age = f"{new} of them newly" if new else "none of them newly"
        else:
            age = "and newly so" if new else "as it was before"
        return [f"{counted(count, 'limit is', 'limits are')} broken, {age}: {_worst(broken, result)}."]
    if result._broken_before is None or result._broken_before.empty or result._failed or not result.feasible:
        return []
    return [f"That was not so before: {_worst(result._broken_before, result)}."]


def _worst(violations: pd.DataFrame, result: Findings) -> str:
    """Describe the worst of some violations."""
    worst = describe_violation(next(worst_first(violations).itertuples()), Names(result._solved_after))
    return f"at worst {worst}" if len(violations) > 1 else worst


def _outage(result: Findings) -> str:
    """Say how much load the outage cuts off, and how much of that is restored."""
    names = Names(result._solved_after)
    circuits = result._failed_circuits
    failed = [
        f"one circuit of {names(*each)}" if each in circuits else names(*each)
        for each in sorted(result._failed)
    ]
    outage = f"The outage of {listing(failed, 4)}" if failed else "The outage"
    before, after = (each.get("unsupplied_mw", np.nan) for each in (result.before, result.after))
    if np.isnan(before):
        return f"{outage} leaves no power flow solution."
    if before == 0:
        return f"{outage} cuts off no load."
    if np.isnan(after):
        return f"{outage} cuts off {amount('p_mw', before)}."
    restored = amount("p_mw", before - after, before)
    return f"{outage} cuts off {amount('p_mw', before)}, of which {restored} is restored."


def gain(result: Findings) -> str:
    """Say what the study gains: the change in its objective, the load that it restores, or a plan's cost."""
    if "unsupplied_mw" in result.after or (result._has_no_solution and result._failed):
        return _outage(result)
    if result._has_no_solution:
        return ""
    if result.objective == "investment":
        return _plan_cost(result)
    change = _change_in_objective(result)
    return f"{_plan_cost(result)} {change}" if len(result.measures) else change


def _plan_cost(result: Findings) -> str:
    """Say what a reinforcement costs. Nothing was spent before, so there is nothing to compare it with."""
    cost = amount("investment", result.after.investment) if result.after.investment else "nothing"
    if len(result.measures):
        return f"The plan costs {cost} and has {counted(len(result.measures), 'measure')}."
    is_sound = result.feasible and not result.after.investment
    return "Nothing needs to be built." if is_sound else f"The plan costs {cost}."


def _change_in_objective(result: Findings) -> str:
    column = objective_column(result)
    before, after = result.before.objective, result.after.objective
    if result.objective == "hosted_power":
        return f"The new units give {amount('p_mw', -after)}."
    what = f"The {in_sentence(column)}"
    if result.changes.empty or np.isnan(before) or before == after:
        return f"{what} is {amount(column, after)}."
    percent = abs(100 * (after - before) / before) if before else np.nan
    share = f", by {percent:.{1 if percent >= 1 else 2}f} %" if before else ""
    way = f"from {amount(column, before, after)} to {amount(column, after, before)}"
    return f"{what} {'falls' if after < before else 'rises'} {way}{share}."


def _work(result: Findings) -> str:
    """Say how many operations, new units and new set-points the result takes."""
    cells = result._changes_of(ChangeKind.NEW_UNIT)
    new = [table for table, _ in set(zip(cells.element_type, cells.element_index, strict=True))]
    counts = {
        "switching operation": result._operations,
        **{noun: new.count(table) for table, noun in NEW_UNITS.items()},
        "new set-point": len(result._changes_of(ChangeKind.SET_POINT)),
    }
    parts = [counted(count, noun) for noun, count in counts.items() if count]
    if len(result.measures):
        return f"It also takes {' and '.join(parts)}." if parts else ""
    if not parts:
        return "" if result._failed else "No change that was tried is better, so the grid stays as it is."
    when = ", after the isolation" if result._isolation else ""
    return f"That takes {' and '.join(parts)}{when}."


def key_figures(result: Findings, is_rated: bool) -> list[Figure]:
    """Return the figures for the top of the report. The loading is among them only if ``is_rated``."""
    before, after = result.before, result.after
    column = objective_column(result)
    pairs = {name: (before[name], after[name]) for name in ["unsupplied_mw"] if name in after}
    if result.objective != "hosted_power":
        pairs[column] = before.objective, after.objective
    if "investment" in after:
        pairs["investment"] = np.nan, after.investment
    is_shown = {
        "loss_mw": "energy_loss_mwh" not in after,
        "min_vm_pu": True,
        "max_vm_pu": True,
        "max_loading_percent": is_rated,
        "max_angle_degree": True,
    }
    for name in is_shown:
        if is_shown[name] and name in after:
            pairs[name] = before[name], after[name]
    missing = "no solution" if result._has_no_solution else "unknown"
    figures = [
        Figure(
            title_of(name),
            missing if np.isnan(now) else _worded(name, now, then),
            "" if name == "investment" else _worded(name, then, now),
        )
        for name, (then, now) in pairs.items()
    ]
    if security.cost_of_security(result):
        figures.append(Figure("Cost of security", security.security_amount(result)))
    return figures


def _worded(name: str, value: float, beside: float) -> str:
    """Write a figure with its unit. A power gets the digits that set it apart from the one ``beside`` it."""
    is_out_of_step = name == "max_angle_degree" and np.isinf(value)
    return (
        "out of step" if is_out_of_step else amount(name, value, beside if name.endswith("_mw") else np.nan)
    )

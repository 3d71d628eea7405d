"""A result in words and small tables, for a terminal."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import listing
from ..._utils.tables import BRANCH_ENDS, SWITCHED_TABLE, Net, name_of
from ..findings import Findings, is_finding, is_newly_broken
from .violations import by_index, describe_violation

_MOST_ROWS = 30


def as_text(result: Findings) -> str:
    blocks = ["\n".join(headline(result))]
    for title, attribute, table in sections(result):
        lines = [title] * bool(title) + _aligned(table.head(_MOST_ROWS))
        blocks.append("\n".join(lines + _rest(table, attribute)))
    blocks.append("\n".join([*_reclosing(result), *result.notes]))
    return "\n\n".join(filter(None, blocks))


def _reclosing(result: Findings) -> list[str]:
    """Say which breakers reclose, since they end as they were and so are not among the changes."""
    switched = set(zip(result._switched.element_type, result._switched.element_index, strict=True))
    breakers = [by_index(*each[:2]) for each in result._tripped_breakers if each[:2] not in switched]
    return [f"Protection trips {listing(breakers)}: reclose once the fault is isolated."] if breakers else []


def text_table(table: pd.DataFrame) -> str:
    return "\n".join(_aligned(readable(table)))


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """With lists of elements in words, and without columns that are empty or repeat another."""
    table = table.map(
        lambda cell: (
            ", ".join(" ".join(map(_shown, each)) for each in cell) if isinstance(cell, list) else cell
        )
    )
    is_idle = [name for name in table if (table[name] == "").all()]
    repeats = (
        "objective" in table and (table.drop(columns="objective").eq(table.objective, axis=0)).all().any()
    )
    return table.drop(columns=is_idle + ["objective"] * bool(repeats and "objective" not in is_idle))


def headline(result: Findings) -> tuple[str, str]:
    before, after = result.before.objective, result.after.objective
    verdict = "Feasible"
    if len(unsolved := result.violations[is_finding(result.violations, "power_flow")]):
        verdict = f"INFEASIBLE: {describe_violation(next(unsolved.itertuples()), by_index)}"
    elif not result.feasible:
        broken = result.violations
        new = is_newly_broken(broken).sum()
        which = (
            f"{new} of {len(broken)} violations are new" if new else "all that it breaks was broken before"
        )
        verdict = f"INFEASIBLE: nothing found keeps all limits; {which}"
    if result._has_no_solution:
        verdict += ", so there are no figures after"
    elif "unsupplied_mw" in result.after:
        unsupplied_mw, operations = result.after.unsupplied_mw, result.after.operations
        verdict += f". After {operations:.0f} operation{'' if operations == 1 else 's'}, "
        if unsupplied_mw or not result.dark_buses:
            verdict += (
                f"{unsupplied_mw:.4g} MW STAYS WITHOUT SUPPLY"
                if unsupplied_mw
                else "all that the outage cut off has supply"
            )
        else:
            verdict += f"all load has supply, and bus {listing(result.dark_buses, 3)} stays without"
    elif result.changes.empty:
        verdict += ". No change"
    elif result.objective == "hosted_power":
        verdict += f". The new units give {-after:.4g} MW"
    elif abs(before) > 0:
        direction = "down" if after <= before else "up"
        verdict += f". {result.objective} is {direction} {abs(100 * (after - before) / before):.2f} %"
    proof = ", proven optimal" * result.proven_optimal
    candidates = f"{result.evaluations:,} candidate{'s' * (result.evaluations != 1)}"
    method = f"{result.algo}, seed {result.seed}, {candidates} on the {result.engine} engine"
    return f"{verdict}.", f"Found by {method}{proof}."


def sections(result: Findings) -> list[tuple[str, str, pd.DataFrame]]:
    """Each table with its title, and the attribute of the result that holds all of it."""
    figures = pd.DataFrame({"before": result.before, "after": result.after})
    is_repeated = any(figures.loc["objective"].equals(row) for _, row in figures.iloc[1:].iterrows())
    figures = figures.drop(index=["objective"] * is_repeated)
    tables = [
        ("", "after", figures.rename_axis("").reset_index()),
        ("Changes", "changes", _actions(result, result.changes, result._is_failure)),
        ("The controllers then move", "controller_moves", _actions(result, result.controller_moves, False)),
        (
            "Violations",
            "violations",
            result.violations if result.violations.name.any() else result.violations.drop(columns="name"),
        ),
    ]
    return [entry for entry in tables if len(entry[2])]


def _actions(result: Findings, changes: pd.DataFrame, is_failure: Array | bool) -> pd.DataFrame:
    rows, changes = [], changes.assign(failed=is_failure)
    for (table, row, failed), cells in changes.groupby(
        ["element_type", "element_index", "failed"], sort=False
    ):
        column, before, after = (cells[name].tolist() for name in ("column", "before", "after"))
        if before[0] is None:
            action, details = "add", list(map("{} {}".format, column, map(_shown, after)))
        elif failed and column == ["parallel"]:
            action, details = "failed", [f"one of {before[0]:.0f} circuits"]
        elif failed:
            action, details = "failed", ["out of service"]
        elif (table, row) in {change[:2] for change in result._isolation}:
            action, details = "isolate", [_place(result.net, table, row)]
        elif isinstance(after[0], bool):
            action, details = "close" if after[0] else "open", [_place(result.net, table, row)]
        else:
            action = "set"
            details = list(map("{} from {} to {}".format, column, map(_shown, before), map(_shown, after)))
        name = "" if action == "add" else name_of(result.net, table, row)
        rows.append((action, f"{table} {row}", ", ".join(details), name))
    actions = pd.DataFrame(rows, columns=["action", "element", "detail", "name"])
    actions = actions.sort_values("action", kind="stable")
    return actions if actions.name.any() else actions.drop(columns="name")


def _place(net: Net, table: str, row: int) -> str:
    element = net[table].loc[row]
    if table in BRANCH_ENDS:
        return " to ".join(f"bus {element[end]}" for end in BRANCH_ENDS[table])
    return f"bus {element.bus} to {SWITCHED_TABLE[element.et]} {element.element}"


def _shown(cell: Any) -> str:
    if not isinstance(cell, float):
        return str(cell)
    return "-" if cell != cell else f"{cell:,.2f}" if abs(cell) >= 1e4 else f"{cell:.6g}"


def _aligned(table: pd.DataFrame) -> list[str]:
    rows = [list(table.columns), *([_shown(cell) for cell in row] for row in table.to_numpy(object))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _rest(table: pd.DataFrame, attribute: str) -> list[str]:
    return [f"  and {len(table) - _MOST_ROWS} more in result.{attribute}"] * (len(table) > _MOST_ROWS)

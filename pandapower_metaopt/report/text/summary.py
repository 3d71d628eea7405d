"""Writes the summary that printing a result shows: a few sentences and small tables, for a terminal."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from ..._utils.errors import listing
from ..._utils.tables import BRANCH_ENDS, SWITCHED_TABLE, Net, name_of
from ...elements.changes import ChangeKind
from ..findings import Findings, is_finding, is_newly_broken
from . import security
from .figure_names import worded_figures
from .outage_findings import by_zone
from .verdict import gain
from .violations import by_index, describe_violation, unit_column, worst_first
from .words import amount, counted, decimals_of, describe_branch, written

_MOST_ROWS = 30  # of one table, so that it fits on a terminal's screen


class _Listing(NamedTuple):
    """Holds one table of the summary."""

    title: str
    attribute: str  # of the result, which has all the rows
    rows: pd.DataFrame


def as_text(result: Findings) -> str:
    """Return the summary that printing a result shows: its verdict, its tables and its notes."""
    opening = [f"{_verdict(result)}{_outcome(result)}.", *_security(result), _method(result)]
    blocks = ["\n".join(filter(None, opening))]
    for title, attribute, rows in _listings(result):
        lines = [title] if title else []
        lines += _aligned(rows.head(_MOST_ROWS))
        if len(rows) > _MOST_ROWS:
            lines.append(f"  and {len(rows) - _MOST_ROWS} more in result.{attribute}")
        blocks.append("\n".join(lines))
    blocks.append("\n".join([*_reclosing(result), *result.notes]))
    return "\n\n".join(filter(None, blocks))


def _reclosing(result: Findings) -> list[str]:
    """Say which breakers reclose, since they end as they were and so are not among the changes."""
    switched = set(zip(result._switched.element_type, result._switched.element_index, strict=True))
    breakers = [by_index(*each[:2]) for each in result._tripped_breakers if each[:2] not in switched]
    return [f"Protection trips {listing(breakers)}: reclose once the fault is isolated."] if breakers else []


def text_table(table: pd.DataFrame) -> str:
    """Return a table as aligned plain text."""
    return "\n".join(_aligned(_readable(table)))


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    """Put lists of elements into words, and drop empty columns and an objective that another repeats."""
    table = table.map(
        lambda cell: (
            ", ".join(" ".join(map(_shown, each)) for each in cell) if isinstance(cell, list) else cell
        )
    )
    dropped = {name for name in table if (table[name] == "").all()}
    if "objective" in table and table.drop(columns="objective").eq(table.objective, axis=0).all().any():
        dropped.add("objective")
    return table.drop(columns=list(dropped))


def _verdict(result: Findings) -> str:
    """Say whether the result keeps its limits."""
    broken = result._intact_violations
    if len(unsolved := broken[is_finding(broken, "power_flow")]):
        return f"INFEASIBLE: {describe_violation(next(unsolved.itertuples()), by_index)}"
    if result.feasible:
        also = f", also {security.after_outages(result)}" if len(result._outages) else ""
        return f"Feasible{also}; {lost}" if (lost := security.lost_load(result)) else f"Feasible{also}"
    if broken.empty:
        return f"INFEASIBLE: {security.insecurity(result)}"
    new = is_newly_broken(broken).sum()
    which = f"{new} of {len(broken)} violations are new" if new else "all that it breaks was broken before"
    return f"INFEASIBLE: nothing found keeps all limits; {which}"


def _outcome(result: Findings) -> str:
    """Say what the study achieved, in words that continue the verdict."""
    if result._has_no_solution:
        return ", so there are no figures after"
    if "unsupplied_mw" in result.after:
        return f". After {counted(result.after.operations, 'operation')}, {_supply(result)}"
    return ". No change" if result.changes.empty else f". {gain(result).removesuffix('.')}"


def _security(result: Findings) -> list[str]:
    """Say what security costs and which outages bind, and count the insecure ones if the verdict does not."""
    sentences = [security.cost_of_security(result), security.binding(result, by_index)]
    if len(result._intact_violations) and (insecure := security.insecurity(result)):
        sentences.insert(0, f"Besides, {insecure}.")
    return sentences


def _supply(result: Findings) -> str:
    """Say what a restoration leaves without supply."""
    if unsupplied_mw := result.after.unsupplied_mw:
        return f"{unsupplied_mw:.4g} MW STAYS WITHOUT SUPPLY"
    if result.unsupplied_buses:
        return f"all load has supply, and bus {listing(result.unsupplied_buses, 3)} stays without"
    return "all that the outage cut off has supply"


def _method(result: Findings) -> str:
    """Say how the result was found."""
    candidates = counted(result.evaluations, "candidate")
    solver = " that pandapower solved" if result.engine == "pandapower" else ""
    proof = " It is proven optimal." if result.proven_optimal else ""
    return f"Found by {result.algo} with seed {result.seed}, among {candidates}{solver}.{proof}"


def _listings(result: Findings) -> list[_Listing]:
    """Return the tables of the summary that have any rows."""
    cells = result.changes.assign(kind=result._kinds)
    changes = _actions(result, cells[cells.kind != ChangeKind.MEASURE])
    moves = _actions(result, result.controller_moves.assign(kind=ChangeKind.SET_POINT))
    listings = [
        _Listing("", "after", worded_figures(result).rename(columns={"figure": ""})),
        _Listing("Measures", "measures", _measures(result)),
        _Listing("Changes", "changes", changes),
        _Listing("The controllers then move", "controller_moves", moves),
        _Listing("Broken limits", "violations", _broken_limits(result)),
        _Listing("Insecure outages", "violations", _insecure_outages(result)),
    ]
    return [each for each in listings if len(each.rows)]


def _measures(result: Findings) -> pd.DataFrame:
    """Return a row of words for each measure of a reinforcement."""
    decimals = decimals_of("cost", result.measures.get("cost", ()))
    rows = [
        {
            "element": by_index(each.element_type, each.element_index),
            "is": describe_branch(each.parallel_before, each.std_type_before),
            "becomes": describe_branch(each.parallel, each.std_type),
            "cost": written(each.cost, decimals),
            "clears": each.clears,
            "name": each.name or "",
        }
        for each in result.measures.itertuples(index=False)
    ]
    return _readable(pd.DataFrame(rows))


def _broken_limits(result: Findings) -> pd.DataFrame:
    """Return a row of words for each limit that the result breaks without an outage, the worst first."""
    rows = [
        {
            "limit": describe_violation(each, by_index),
            "before": "" if pd.isna(each.before) else amount(unit_column(each), each.before, each.limit),
            "worst step": amount("step", each.step) if pd.notna(getattr(each, "step", None)) else "",
            "name": each.name or "",
        }
        for each in worst_first(result._intact_violations).itertuples(index=False)
    ]
    return _readable(pd.DataFrame(rows))


def _insecure_outages(result: Findings) -> pd.DataFrame:
    """Return a row for each switching zone whose outage stays insecure, with the limits at fault."""
    if (failed := security.failed_outages(result, by_index)).empty:
        return failed
    rows = [
        {
            "outage": listing([by_index(each.element_type, each.element_index), *each.same_zone], 3),
            "name": each.name or "",
            "worst step": amount("step", each.step) if pd.notna(getattr(each, "step", None)) else "",
            "why": each.reason,
        }
        for each in by_zone(failed, by_index).itertuples(index=False)
    ]
    return _readable(pd.DataFrame(rows))


def _actions(result: Findings, changes: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each element, which says what is done to it. ``changes`` has a column ``kind``."""
    rows = []
    for (table, row, kind), cells in changes.groupby(["element_type", "element_index", "kind"], sort=False):
        column, before, after = (cells[name].tolist() for name in ("column", "before", "after"))
        if kind is ChangeKind.NEW_UNIT:
            action, details = "add", list(map("{} {}".format, column, map(_shown, after)))
        elif kind is ChangeKind.FAILURE and column == ["parallel"]:
            action, details = "failed", [f"one of {before[0]:.0f} circuits"]
        elif kind is ChangeKind.FAILURE:
            action, details = "failed", ["out of service"]
        elif (table, row) in {change[:2] for change in result._isolation}:
            action, details = "isolate", [_place(result.net, table, row)]
        elif kind is ChangeKind.SWITCHING:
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
    """Say which buses or elements a branch or switch joins, by their indices."""
    element = net[table].loc[row]
    if table in BRANCH_ENDS:
        return " to ".join(f"bus {element[end]}" for end in BRANCH_ENDS[table])
    return f"bus {element.bus} to {SWITCHED_TABLE[element.et]} {element.element}"


def _shown(cell: Any) -> str:
    """Return a cell as text, with six digits for most numbers and a dash for NaN."""
    if not isinstance(cell, float):
        return str(cell)
    if pd.isna(cell):
        return "-"
    return f"{cell:,.2f}" if abs(cell) >= 1e4 else f"{cell:.6g}"


def _aligned(table: pd.DataFrame) -> list[str]:
    """Return a table's header and rows as indented lines whose columns line up."""
    rows = [list(table.columns), *([_shown(cell) for cell in row] for row in table.to_numpy(object))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]

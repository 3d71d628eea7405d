"""Makes the tables of a study's report, with elements by name."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._utils.errors import listing
from ..._utils.tables import flags
from ...elements.changes import Change, ChangeKind, is_new
from ...elements.consumers import CONSUMER_TABLES, drawn_mw, filled_tables
from ..document import Table
from ..figures.readings import Readings
from ..findings import Findings, changes_in
from ..text.figure_names import objective_column
from ..text.verdict import NEW_UNITS
from ..text.words import Names, counted, in_sentence, unit_of

_MOST_LISTED = 20  # elements in one sentence, which then still fits beneath its row


def operations(result: Findings, names: Names) -> Table:
    """Return the switching operations in no particular order, for a report that has no plan."""
    rows = result._switched
    action = np.where(rows.after, "Close", "Open")
    rows = names.in_table(rows[["element_type", "element_index"]], with_place=True)
    rows.insert(0, "action", action)
    return Table(rows, needs_caption=True)


def new_units(result: Findings) -> dict[tuple[str, int], dict[str, float]]:
    """Return the figures that make each new unit's size, by its table and row.

    A capacitor's reactive power is given as what it supplies, which is the opposite of pandapower's sign.
    """
    sizes: dict[tuple[str, int], dict[str, float]] = {}
    for table, row, column, after in changes_in(result._changes_of(ChangeKind.NEW_UNIT)):
        own = sizes.setdefault((table, row), {})
        if unit_of(column) not in ("", "kV") and after and np.isfinite(after):
            own[column] = -after if table == "shunt" else after
    return sizes


def units(result: Findings, names: Names) -> Table:
    """Return the new units with their places and sizes."""
    rows = [
        {
            "unit": NEW_UNITS[table].removeprefix("new "),
            "reference": f"{table} {row}",
            "at": names.place(table, row),
        }
        | sizes
        for (table, row), sizes in new_units(result).items()
    ]
    return Table(pd.DataFrame(rows))


def set_points(result: Findings, changes: pd.DataFrame, names: Names) -> dict[str, Table]:
    """Return a table of the changed set-points of existing elements for each quantity, by its title."""
    is_set = [each.kind(result._given) is ChangeKind.SET_POINT for each in changes_in(changes)]
    tables = {}
    for column, own in changes[np.array(is_set, dtype=bool)].groupby("column", sort=False):
        unit = f"_{column.rpartition('_')[2]}" if unit_of(column) else ""
        values = {when + unit: own[when].astype(float) for when in ("before", "after")}
        rows = names.in_table(own[["element_type", "element_index"]], with_place=True)
        tables[in_sentence(column)] = Table(rows.assign(**values))
    return tables


def unsupplied_loads(result: Findings, names: Names) -> Table:
    """Return the consumers in service that have no supply, the largest first."""
    net, rows = result._solved_after, []
    buses = [*result.unsupplied_buses, *(row for table, row in result._failed if table == "bus")]
    for table in filled_tables(net):
        frame, p_mw = net[table], drawn_mw(net, table)[0]
        is_consumer = flags(frame, "in_service", True) if table in CONSUMER_TABLES else p_mw > 0
        is_listed = is_consumer & frame.bus.isin(buses).to_numpy()
        rows += [(table, *each) for each in zip(frame.index[is_listed], p_mw[is_listed], strict=True)]
    loads = pd.DataFrame(rows, columns=["element_type", "element_index", "p_mw"])
    return Table(names.in_table(loads.sort_values("p_mw", ascending=False), with_place=True))


def alternatives(result: Findings, states: pd.DataFrame, names: Names, is_rated: bool) -> Table:
    """Return the result and its alternatives, each with its figures and how it differs from the result."""
    own = set(result._changes)
    itself = pd.DataFrame([{**result.after, "feasible": result.feasible, "reason": "the result"}])
    both = pd.concat([itself, states], ignore_index=True)
    rows = _figures_of(result, both, is_rated)
    rows.insert(0, "why", both.reason.str.capitalize())
    rows["difference"] = ["", *(_difference(result, state, own, names) for _, state in states.iterrows())]
    return Table(rows, ~both.feasible & result.feasible, "difference")


def gains(result: Findings, states: pd.DataFrame, is_rated: bool) -> Table:
    """Return the gain and the figures of the best state at each number of operations."""
    rows = _figures_of(result, states, is_rated).drop(columns="operations")
    return Table(
        pd.concat([states[["operations", "gain_percent"]], rows], axis=1), ~states.feasible & result.feasible
    )


def _figures_of(result: Findings, states: pd.DataFrame, is_rated: bool) -> pd.DataFrame:
    """Return the few columns by which a reader compares states."""
    usual = ["unsupplied_mw", "operations", "min_vm_pu", "max_vm_pu"]
    if is_rated:
        usual.append("max_loading_percent")
    rows = states[[name for name in ["objective", *usual, "feasible"] if name in states]]
    return rows.rename(columns={"objective": objective_column(result)})


def _difference(result: Findings, state: pd.Series, own: set[Change], names: Names) -> str:
    """Say how an alternative differs from the result, whose changes are ``own``."""
    measured = set(changes_in(result._changes_of(ChangeKind.MEASURE)))
    switched = {(each.table, each.row) for each in own - measured if each.is_switching}
    theirs = dict.fromkeys(state.close, True) | dict.fromkeys(state.open, False)
    kept = {*result._failed, *(change[:2] for change in result._isolation)}
    others = state.get("other_changes")
    others = others if isinstance(others, list) else []
    branches = {each[:2] for each in others if each[2] in ("std_type", "parallel", "in_service")}
    differing = {each[:2] for each in measured.symmetric_difference(others)}
    new = [(table, row) for table, row, *_ in others if is_new(result._given, table, row)]
    places = {(column, value) for table, row, column, value in others if (table, row) in new}
    places = {each for each in places if each[0] in ("bus", "line")}
    groups = {
        "Closes": [each for each, value in theirs.items() if value and each not in switched],
        "Opens": [each for each, value in theirs.items() if not value and each not in switched],
        "Does not move": sorted(each for each in switched if each not in theirs and each not in kept),
        "Places units at": sorted(places),
        "Has another measure at": sorted(branches & differing),
        "Has no measure at": sorted({each[:2] for each in measured} - branches),
        "Has other settings at": list(
            dict.fromkeys(
                each[:2] for each in others if each not in own and each[:2] not in {*new, *branches}
            )
        ),
    }
    unbuilt = len(new_units(result)) - len(set(new))
    sentences = [
        f"{words} {listing((names(*each) for each in elements), _MOST_LISTED)}."
        for words, elements in groups.items()
        if elements
    ]
    if unbuilt > 0:
        sentences.append(f"Builds {counted(unbuilt, 'unit')} fewer.")
    return " ".join(sentences)


def buses(states: dict[str, Readings]) -> Table:
    """Return every bus with its feeder and its voltage in each state."""
    after = states["After"]
    rows = pd.DataFrame(
        {"bus": after.bus_names, "index": after.net.bus.index, "vn_kv": after.net.bus.vn_kv.to_numpy()}
    )
    for label, state in states.items():
        feeders = np.array([*state.branch_names, ""], dtype=object)[state.feeders.first_line]
        rows[f"feeder_{label.lower()}"], rows[f"voltage_{label.lower()}_pu"] = feeders, state.vm_pu
    return Table(
        rows.assign(distance_from_the_source_km=after.feeders.distance_km), needs_caption=after.is_over_time
    )


def branches(states: dict[str, Readings]) -> Table:
    """Return every branch, with whether it is closed and its loading in each state."""
    after = states["After"]
    rows = pd.DataFrame(
        {"branch": after.branch_names, "table": after.branches.table, "index": after.branches.row}
    )
    for label, state in states.items():
        rows[f"closed_{label.lower()}"] = state.branches.is_closed
        rows[f"loading_{label.lower()}_percent"] = state.loading_percent
    return Table(rows, needs_caption=after.is_over_time)

"""Says in words what the rows of a trade-off change, without solving them."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd

from ...._utils.tables import Net
from ....elements.changes import Change, ChangeKind
from ...text.words import Names, amount, describe_branch, title_of
from ..changes import changes_table

_COLUMNS = ["action", "element", "reference", "where", "detail"]
_OF_MEASURE = ("parallel", "std_type")  # a reinforcement changes at least one of these columns


class WordedChanges:
    """Words the changes of many states of one net, which mostly share them. ``candidates`` may be built."""

    def __init__(self, net: Net, candidates: Collection[tuple[str, int]]) -> None:
        self._net, self._candidates, self._names = net, candidates, Names(net)
        self._known: dict[tuple[Change, ...], tuple[str, ...]] = {}

    def table(self, changes: list[Change]) -> pd.DataFrame:
        """Return a row for each element that a state changes, which says what is done to it."""
        cells: dict[tuple[str, int, ChangeKind], list[Change]] = {}
        for change in changes:
            cells.setdefault((change.table, change.row, change.kind(self._net)), []).append(change)
        rows = [self._row(tuple(own)) for own in cells.values()]
        return pd.DataFrame(sorted(rows, key=lambda each: each[0]), columns=_COLUMNS, dtype=object)

    def _row(self, own: tuple[Change, ...]) -> tuple[str, ...]:
        if own not in self._known:
            table, row = own[0][:2]
            action, detail = self._action(own)
            places = (self._names(each.column, each.value) for each in own if each.column in ("bus", "line"))
            where = ", ".join(places) or self._names.place(table, row)
            self._known[own] = action, self._names(table, row), f"{table} {row}", where, detail
        return self._known[own]

    def _action(self, own: tuple[Change, ...]) -> tuple[str, str]:
        """Return what is done to one element, as a verb and its detail."""
        first, values = own[0], {each.column: each.value for each in own}
        kind = first.kind(self._net)
        if kind is ChangeKind.SWITCHING:
            return "Build" if first[:2] in self._candidates else "Close" if first.closes else "Open", ""
        if kind is ChangeKind.NEW_UNIT:
            sizes = {column: value for column, value in values.items() if isinstance(value, float) and value}
            return "Add", "; ".join(f"{title_of(name)} {amount(name, each)}" for name, each in sizes.items())
        if values.keys() & _OF_MEASURE:
            given = self._net[first.table].loc[first.row].reindex(_OF_MEASURE)
            after = (values.get(name, value) for name, value in given.items())
            return "Reinforce", f"From {describe_branch(*given)} to {describe_branch(*after)}"
        return "Set", "; ".join(
            f"{title_of(column)} from {amount(column, before, after)} to {amount(column, after, before)}"
            for *_, column, before, after in changes_table(self._net, list(own)).itertuples(index=False)
        )

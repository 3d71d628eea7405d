"""Finds elements by their names, so that users can give a name in place of an index."""

from __future__ import annotations

import difflib
from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from .._utils.errors import MetaoptError, listing
from .._utils.tables import Net


def rows_by_name(net: Net, table: str) -> dict[str, list[int]]:
    """Return the indices of the rows that bear each name in a table."""
    rows = defaultdict(list)
    for row, name in net[table].get("name", pd.Series()).dropna().items():
        rows[str(name).strip()].append(row)
    return dict(rows)


def by_name(net: Net, tables: Sequence[str], name: str, argument: str) -> tuple[str, int]:
    """Return the table and index of the one element with this name, and raise if there are none or several.

    ``argument`` says where the user gave the name, for the message.
    """
    known: dict[str, list[tuple[str, int]]] = defaultdict(list)
    for table in tables:
        for each, rows in rows_by_name(net, table).items():
            known[each] += [(table, row) for row in rows]
    if len(found := known.get(name.strip(), [])) == 1:
        return found[0]
    if found:
        elements = listing(f"{table} {row}" for table, row in found)
        way_out = "a table and an index" if len(tables) > 1 else "its index"
        raise MetaoptError(f"{argument} names {name!r}, which is the name of {elements}. Give {way_out}.")
    by_lower_case = {each.lower(): each for each in known}
    close = [repr(by_lower_case[each]) for each in difflib.get_close_matches(name.lower(), by_lower_case)]
    hint = f"Did you mean {' or '.join(close)}?" if close else "Use the names or indices of the net's tables."
    raise MetaoptError(f"{argument} names {name!r}, but no {' or '.join(tables)} has that name. {hint}")

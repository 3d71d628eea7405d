"""Names the costs that runopp reads otherwise than they are written, so that users can compare the two.

A study takes each cost as its table states it, over the power in the element's result table.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from ..._utils.errors import listing
from ..._utils.tables import Net, active, flags, floats

_NEED_CONTROLLABLE = ("sgen", "load", "storage")  # runopp prices these only where they are controllable
# runopp makes a generator of what draws power, and negates every coefficient. Only the linear one should be.
_NEGATED_COLUMNS = {
    **dict.fromkeys(("load", "storage"), ("cp0_eur", "cp2_eur_per_mw2", "cq0_eur", "cq2_eur_per_mvar2")),
    "dcline": ("cp0_eur", "cp2_eur_per_mw2"),
}


def departures_from_runopp(net: Net) -> Iterator[str]:
    """Yield a note for each way in which runopp would come to another cost for this net."""
    poly, pwl = net.poly_cost, net.pwl_cost
    priced, left_out = set(), set()
    for table in {*poly.et, *pwl.et}:
        frame = active(net, table)
        counts = flags(frame, "controllable", False) | (table not in _NEED_CONTROLLABLE)
        priced |= {(table, row) for row in frame.index[counts]}
        left_out |= {(table, row) for row in frame.index[~counts]}

    misread = [
        poly[(poly.et == table) & (floats(poly, column, 0.0) != 0)]
        for table, columns in _NEGATED_COLUMNS.items()
        for column in columns
    ]
    for at, (table, row, points) in enumerate(zip(pwl.et, pwl.element, pwl.points, strict=True)):
        if table in _NEGATED_COLUMNS and (table, row) in priced and len({each[2] for each in points}) > 1:
            misread.append(pwl.iloc[[at]])
    if names := _named(priced, *misread):
        yield (
            f"The cost of {names} is taken as written, over the power that it draws. runopp negates the "
            "constant and quadratic terms of such a cost and mirrors its segments, so its answer may differ."
        )
    if names := _named(left_out, poly, pwl):
        yield f"The cost includes that of {names}, which runopp leaves out since it is not controllable."
    if len(pwl) and (names := _named(priced, poly[floats(poly, "cp0_eur", 0.0) != 0])):
        yield f"The cost includes cp0_eur of {names}, which runopp leaves out in a net with a pwl_cost."


def _named(elements: set[tuple[str, int]], *costs: pd.DataFrame) -> str:
    """List those of the elements that have a row in any of the cost tables, or return an empty text."""
    found = elements & {pair for each in costs for pair in zip(each.et, each.element, strict=True)}
    return listing(f"{table} {row}" for table, row in sorted(found)) if found else ""

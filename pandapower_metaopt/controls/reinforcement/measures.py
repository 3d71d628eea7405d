"""Lists the measures that a catalogue offers for each line and transformer, and what each costs.

A measure gives a branch a type of the catalogue and a number of circuits. All circuits of a changed type are
paid for; of an unchanged type, only the added ones.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import listing
from ..._utils.tables import BRANCH_ENDS, Net, active, flags, floats
from ...elements.changes import Change
from .catalogue import ELECTRICAL_COLUMNS, TABLES, Offer

OWN_TYPE = -1  # in place of an offer's number, for a branch that keeps its type
# A type need not state these. It sets those that it has, if the net's table has them too.
OPTIONAL_COLUMNS = {
    "line": (
        *("type", "q_mm2", "alpha", "endtemp_degree"),
        *("conductor_outer_diameter_m", "r_theta_kelvin_per_mw", "mc_joule_per_m_k"),
        *("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km", "g0_us_per_km"),
    ),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
}
_TELLING_COLUMNS = {"line": ("max_i_ka", "r_ohm_per_km", "x_ohm_per_km"), "trafo": ("sn_mva", "vk_percent")}
_ROUNDED = 0.01  # a value that differs from its type's by less may only have been rounded


class Measures(NamedTuple):
    """Lists the choices for each branch that has any, as branches × choices.

    Choice 0 leaves a branch as it is, and the others follow by rising cost. A candidate has one more choice,
    which builds it as it is drawn. Past a branch's last choice, the cost is infinite.
    """

    elements: list[tuple[str, int]]  # the table and row of each branch
    is_candidate: Array
    offer: Array  # the number of the type, or ``OWN_TYPE``
    circuits: Array
    cost: Array

    @property
    def counts(self) -> Array:
        """Return the number of choices that each branch has."""
        return np.isfinite(self.cost).sum(axis=1)


def list_measures(
    net: Net,
    offers: Sequence[Offer],
    prices: Mapping[tuple[str, int], float],
    drawn: Collection[Any],
    keeps_redundancy: bool,
    switched_lines: Collection[int],
) -> tuple[Measures, list[str]]:
    """Return the measures of a net, and notes on what the catalogue does not reach.

    ``prices`` has the candidates that may still be built, and ``drawn`` all that the user has drawn. With
    ``keeps_redundancy``, no branch of several circuits may end with one. A branch that is out of service has
    no measures, unless it is among the ``switched_lines``.
    """
    elements, by_table, notes = [], [], []
    for table in TABLES:
        frame = net[table]
        may_carry = flags(frame, "in_service", True) | frame.index.isin(
            switched_lines if table == "line" else []
        )
        may_change = may_carry & ~frame.index.isin([row for own, row in drawn if own == table])
        has_upfc = frame.index.isin(active(net, "upfc").get("line", []) if table == "line" else [])
        has_tap_table = flags(frame, "tap_dependency_table", False)
        if "tap_dependency_table" not in frame:  # pandapower then reads the curves of its version 2
            has_tap_table = flags(frame, "tap_dependent_impedance", False)
        if has_upfc.any():
            notes.append(f"A line with a UPFC is not reinforced: {listing(frame.index[has_upfc])}.")
        if has_tap_table.any():
            notes.append(
                "A transformer with a table of impedances by tap keeps its type: "
                f"{listing(frame.index[has_tap_table])}."
            )
        own = _choices(net, table, offers, may_change & ~has_upfc, has_tap_table, keeps_redundancy)
        elements += [(table, row) for row in frame.index.tolist()]
        by_table.append(own)
    width = max(2, *(each.shape[1] for each in by_table))
    padding = [[(0, 0), (0, width - each.shape[1]), (0, 0)] for each in by_table]
    choices = np.concatenate(
        [np.pad(each, pad, constant_values=np.inf) for each, pad in zip(by_table, padding, strict=True)]
    )
    is_candidate = np.array([each in prices for each in elements], dtype=bool)
    # A candidate's choice 1 is its own type and circuits, at its price.
    choices[is_candidate, 1] = choices[is_candidate, 0]
    choices[is_candidate, 1, 2] = [prices[each] for each in elements if each in prices]
    # Keep the branches that have a choice, by index, so that the order of a table's rows does not matter.
    kept = sorted(np.flatnonzero(np.isfinite(choices[:, 1, 2])), key=elements.__getitem__)
    choices = choices[kept, : int(np.isfinite(choices[..., 2]).sum(axis=1).max(initial=2))]
    cost = choices[..., 2]
    # Past a branch's last choice, repeat its first, so that the padding is a valid type and number.
    offer, circuits = np.where(np.isfinite(cost)[..., None], choices, choices[:, :1]).T[:2]
    listed = [elements[at] for at in kept]
    return Measures(listed, is_candidate[kept], offer.T.astype(int), circuits.T.astype(int), cost), notes


def levels_kv(net: Net, table: str) -> Array:
    """Return the nominal voltages at both ends of each branch of a table."""
    ends = [net.bus.index.get_indexer(net[table][end]) for end in BRANCH_ENDS[table]]
    return floats(net.bus, "vn_kv")[np.column_stack(ends).astype(int)]


def _choices(
    net: Net,
    table: str,
    offers: Sequence[Offer],
    may_change: Array,
    keeps_type: Array,
    keeps_redundancy: bool,
) -> Array:
    """Return rows × choices × (offer, circuits, cost), with each row's choices by rising cost."""
    frame, level_kv = net[table], levels_kv(net, table)
    own_circuits = floats(frame, "parallel", 1.0)
    km_or_units = floats(frame, "length_km") if table == "line" else np.ones(len(frame))
    names = frame.get("std_type", pd.Series(None, frame.index, object)).astype(str).to_numpy()
    choices = [np.column_stack([np.full(len(frame), OWN_TYPE), own_circuits, np.zeros(len(frame))])]
    for number, offer in ((number, each) for number, each in enumerate(offers) if each.table == table):
        fits, has_name = may_change & offer.fits(level_kv), names == offer.std_type
        # A branch that has only the name of a type, such as a derated cable, may be renewed by that type.
        may_replace = ~keeps_type & (~has_name | differs_from_type(frame, table, offer.values))
        ways = (OWN_TYPE, own_circuits, fits & has_name), (number, 0, fits & may_replace)
        for circuits, (kind, kept, is_offered) in itertools.product(range(1, offer.max_parallel + 1), ways):
            bought = circuits - kept
            is_allowed = (
                is_offered & (bought > 0) & (circuits >= np.minimum(own_circuits, 2) * keeps_redundancy)
            )
            cost = np.where(is_allowed, bought * km_or_units * offer.cost + offer.fixed_cost, np.inf)
            choices.append(np.column_stack(np.broadcast_arrays(kind, circuits, cost)))
    stacked = np.stack(choices, axis=1)
    return np.take_along_axis(stacked, np.argsort(stacked[..., 2], kind="stable")[..., None], axis=1)


def differs_from_type(frame: pd.DataFrame, table: str, values: Mapping[str, Any]) -> Array:
    """Say for each branch whether its rating or series impedance is not that of a type."""
    is_alike = [
        np.isclose(floats(frame, name), values[name], rtol=_ROUNDED) for name in _TELLING_COLUMNS[table]
    ]
    return ~np.all(is_alike, axis=0)


def type_cells(net: Net, offer: Offer) -> dict[str, Any]:
    """Return the cells that a branch gets with a type."""
    frame, values = net[offer.table], offer.values
    cells = {"std_type": offer.std_type} | {name: values[name] for name in ELECTRICAL_COLUMNS[offer.table]}
    if offer.table == "line":
        cells["g_us_per_km"] = values.get("g_us_per_km", 0.0)
    cells |= {name: values[name] for name in OPTIONAL_COLUMNS[offer.table] if name in values}
    cells = {name: value for name, value in cells.items() if name in frame and not pd.isna(value)}
    return {name: value if isinstance(value, str) else float(value) for name, value in cells.items()}


def changes_of(net: Net, offers: Sequence[Offer], measures: Measures, at: int, choice: int) -> list[Change]:
    """Return the cells that one measure changes."""
    table, row = measures.elements[at]
    if measures.is_candidate[at]:
        return [Change(table, row, "in_service", True)]
    offer = measures.offer[at, choice]
    cells = {} if offer == OWN_TYPE else type_cells(net, offers[offer])
    cells["parallel"] = int(measures.circuits[at, choice])
    given = {name: net[table].at[row, name] for name in cells}
    return [
        Change(table, row, name, value)
        for name, value in cells.items()
        if pd.isna(given[name]) or given[name] != value
    ]

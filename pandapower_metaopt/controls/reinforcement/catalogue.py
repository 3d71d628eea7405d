"""Reads and checks what a reinforcement may buy: the catalogue of types, and the prices of candidates."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandapower.std_types import basic_line_std_types

from ..._utils.arguments import number, rows
from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError, listing
from ..._utils.tables import BRANCH_ENDS, Net, refuse_rows
from ...elements.intake import refuse_ideal_lines

Candidates: TypeAlias = Mapping[str, Mapping[int, float]]
TABLES = ("line", "trafo")
COLUMNS = ("element_type", "std_type", "vn_kv", "cost", "max_parallel")
# What a type must state. Rated voltages, phase shift and taps are not among them, so those stay as they are.
ELECTRICAL_COLUMNS = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"),
    "trafo": ("sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"),
}
# A winding is often rated above its level, as 0.42 kV on 0.4 kV or 11 kV on 10 kV.
_WINDING_TOLERANCE = 0.105
_VOLTAGE_CLASSES_KV = {"LV": (0.0, 1.0), "MV": (1.0, 52.0), "HV": (52.0, np.inf)}  # as in IEC 60038 and 62271
# The level in a name: the last figure of a cable's "12/20 kV", or of pandapower's "48-AL1/8-ST1A 10.0".
_LEVEL_IN_NAME = re.compile(r"\d/(\d+(?:\.\d+)?) ?kV|-ST1A (\d+\.\d)$")
_LV_CABLE = re.compile(r"NA?Y(Y|2Y|CWY)\b")  # the names of DIN VDE 0276-603, for 0.6/1 kV
_MOST_OVER_RATED = 1.2  # a cable's highest voltage over its rated one, by IEC 60502
_MOST_CIRCUITS = 20  # far more than fit in a trench or a station, so a larger number is a slip
_FORM = f"Give a DataFrame with one row a type, and the columns {listing(COLUMNS)}."


class Offer(NamedTuple):
    """Holds one row of the catalogue, with the values of its standard type."""

    label: Any  # of the row
    table: str
    std_type: str
    vn_kv: float
    cost: float  # of one circuit: a km of line, or a transformer
    fixed_cost: float
    max_parallel: int
    values: Mapping[str, Any]

    def fits(self, level_kv: Array) -> Array:
        """Say which branches it is offered for, given the nominal voltages at their ends."""
        is_on_level = np.isclose(level_kv[:, 0], self.vn_kv, rtol=1e-6)
        if self.table == "line":
            return is_on_level
        return is_on_level & _winding_fits(self.values["vn_lv_kv"], level_kv[:, 1])


def read_catalogue(catalogue: Any, net: Net) -> list[Offer]:
    """Return the rows of a catalogue, and refuse any that cannot be used."""
    if not isinstance(catalogue, pd.DataFrame):
        raise MetaoptError(f"catalogue is a {type(catalogue).__name__}. {_FORM}")
    if not len(catalogue):
        return []
    _check_columns(catalogue)
    if not catalogue.index.is_unique:  # as after pandas.concat; a message must still point to one row
        catalogue = catalogue.reset_index(drop=True)
    vn_kv = _numbers(catalogue, "vn_kv", lambda kv: kv > 0, "a voltage in kV")
    cost = _numbers(catalogue, "cost", lambda cost: cost >= 0, "a price of 0 or more")
    fixed_cost = np.zeros(len(catalogue))
    if "fixed_cost" in catalogue:
        cells = catalogue.fixed_cost.astype(object)
        filled = cells.where(cells.notna() & (cells.astype(str).str.strip() != ""), 0.0).to_frame()
        fixed_cost = _numbers(filled, "fixed_cost", lambda cost: cost >= 0, "empty or a price of 0 or more")
    max_parallel = _numbers(
        catalogue,
        "max_parallel",
        lambda count: (count >= 1) & (count <= _MOST_CIRCUITS) & (count == count.round()),
        f"a whole number from 1 to {_MOST_CIRCUITS}",
    )
    offers: dict[tuple[str, str, float], Offer] = {}
    for at, (label, table, name) in enumerate(catalogue[["element_type", "std_type"]].itertuples()):
        table, name, values = _standard_type(net, label, table, name)
        prices = float(cost[at]), float(fixed_cost[at])
        offer = Offer(label, table, name, float(vn_kv[at]), *prices, int(max_parallel[at]), values)
        _check_voltage(offer)
        if (twin := offers.setdefault((table, name, offer.vn_kv), offer)) is not offer:
            raise MetaoptError(
                f"catalogue offers {name!r} for {offer.vn_kv:g} kV twice, in row {twin.label} and row "
                f"{label}. Keep one."
            )
    return list(offers.values())


def _check_columns(catalogue: pd.DataFrame) -> None:
    """Refuse a missing or repeated column, and a misspelt ``fixed_cost``, which would be left unpaid."""
    if missing := [name for name in COLUMNS if list(catalogue.columns).count(name) != 1]:
        raise MetaoptError(f"catalogue needs exactly one column {listing(missing)}. {_FORM}")
    others = [str(name) for name in catalogue.columns if name not in (*COLUMNS, "fixed_cost")]
    for name in others:
        is_alike = difflib.get_close_matches(name.lower(), ["fixed_cost"], cutoff=0.8)
        if is_alike or name.strip().lower().startswith("fix"):
            raise MetaoptError(f"catalogue has a column {name!r}. Name it fixed_cost, or leave it out.")


def _numbers(catalogue: pd.DataFrame, column: str, is_good: Any, demand: str) -> Array:
    """Return a column as finite numbers that all pass ``is_good``, which ``demand`` puts into words."""
    values = pd.to_numeric(catalogue[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (is_bad := ~(np.isfinite(values) & is_good(values))).any():
        raise MetaoptError(
            f"catalogue has no usable {column} in row {listing(catalogue.index[is_bad])}. "
            f"It must be {demand}."
        )
    return values


def _standard_type(net: Net, label: Any, table: Any, name: Any) -> tuple[str, str, Mapping[str, Any]]:
    """Return the table, the name and the values of the type that a row of the catalogue names."""
    if (table := str(table).strip().lower()) not in TABLES:
        raise MetaoptError(f'catalogue has the element_type {table!r} in row {label}. Use "line" or "trafo".')
    library = net.std_types.get(table, {})
    name = str(name) if str(name) in library else " ".join(str(name).split())  # also non-breaking spaces
    if name not in library:
        close = difflib.get_close_matches(name, [str(each) for each in library], 3)
        hint = f" The closest are: {listing(close)}." if close else ""
        raise MetaoptError(
            f"catalogue names the {table} type {name!r} in row {label}, which net.std_types does not have."
            f"{hint} Add it with pandapower.create_std_type, or pandapower's own with add_basic_std_types."
        )
    values = library[name]
    needed = (*ELECTRICAL_COLUMNS[table], *(("vn_hv_kv", "vn_lv_kv") if table == "trafo" else ()))
    given = {each: pd.to_numeric(values.get(each, np.nan), errors="coerce") for each in needed}
    unusable = [each for each, value in given.items() if not 0 <= value < np.inf]
    if table == "line":
        is_sound = given["max_i_ka"] > 0 and given["r_ohm_per_km"] + given["x_ohm_per_km"] > 0
    else:
        is_sound = given["sn_mva"] > 0 and given["vk_percent"] >= max(given["vkr_percent"], 1e-9)
    if unusable or not is_sound:
        raise MetaoptError(
            f"The {table} type {name!r} of catalogue row {label} has no usable "
            f"{listing(unusable) or 'rating or impedance'}. Correct it in net.std_types."
        )
    return table, name, {**values, **{each: float(value) for each, value in given.items()}}


def _winding_fits(winding_kv: float, level_kv: Any) -> Any:
    """Say whether a winding of this rated voltage may be connected to a level, or to each of several."""
    return np.abs(winding_kv / level_kv - 1) <= _WINDING_TOLERANCE


def _check_voltage(offer: Offer) -> None:
    """Refuse a type that is not made for the level at which it is offered."""
    made_for = ""
    if offer.table == "trafo":
        if not _winding_fits(offer.values["vn_hv_kv"], offer.vn_kv):
            made_for = f"a high side of {offer.values['vn_hv_kv']:g} kV"
    else:
        # An older net's library lacks the class, which pandapower's own type of that name may give.
        described = {**basic_line_std_types().get(offer.std_type, {}), **offer.values}
        low_kv, high_kv = _VOLTAGE_CLASSES_KV.get(described.get("voltage_rating", ""), (0.0, np.inf))
        named = _LEVEL_IN_NAME.search(offer.std_type)
        rated_kv = float(named[1] or named[2]) if named else np.inf
        if not low_kv < offer.vn_kv <= high_kv:
            made_for = f"{described['voltage_rating']} grids"
        elif _LV_CABLE.match(offer.std_type) and offer.vn_kv > _VOLTAGE_CLASSES_KV["LV"][1]:
            made_for = "LV grids"
        elif offer.vn_kv > _MOST_OVER_RATED * rated_kv:
            made_for = f"{rated_kv:g} kV"
    if made_for:
        raise MetaoptError(
            f"catalogue offers {offer.std_type!r} for the voltage {offer.vn_kv:g} kV in row {offer.label}, "
            f"but it is made for {made_for}. Correct vn_kv, or name another type."
        )


def read_candidates(candidates: Any, net: Net) -> dict[tuple[str, int], float]:
    """Return the price of each candidate by its table and row, and refuse one that cannot be built."""
    form = 'Give the price of each row that is out of service, as in {"line": {181: 95.0}}.'
    if not isinstance(candidates, Mapping | None):
        raise MetaoptError(f"candidates is a {type(candidates).__name__}. {form}")
    prices = {}
    for table, own in (candidates or {}).items():
        if table not in TABLES:
            raise MetaoptError(f'candidates names the table {table!r}. Only "line" and "trafo" can be built.')
        if not isinstance(own, Mapping | pd.Series):
            raise MetaoptError(f"candidates[{table!r}] has no prices. {form}")
        frame = net[table].loc[rows("candidates", list(own.keys()), net, table)]
        refuse_rows(
            table,
            frame,
            frame.in_service.to_numpy(dtype=bool),
            "has a candidate that is in service",
            "A candidate does not exist yet, so set its in_service to False.",
        )
        is_on_dead_bus = [~net.bus.in_service.loc[frame[end]].to_numpy() for end in BRANCH_ENDS[table]]
        refuse_rows(
            table,
            frame,
            np.any(is_on_dead_bus, axis=0),
            "has a candidate at a bus that is out of service",
            "Put the bus into service; it has no supply until a candidate is built.",
        )
        if table == "line":
            refuse_ideal_lines(frame)
        for row, price in own.items():
            prices[table, int(row)] = number(f"The price of candidate {table} {row}", price, least=0)
    return dict(sorted(prices.items()))

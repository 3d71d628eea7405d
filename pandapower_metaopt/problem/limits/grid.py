"""Makes the limits of buses, branches, switches and sources, from the arguments and the net's columns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._utils.arguments import number, ordered
from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError, listing
from ..._utils.tables import BRANCH_ENDS, Net, flags, floats, refuse_rows
from ...elements.size import power_scale_mva
from ...engine.state import MACHINE_TABLES, RATED_TABLES
from .base import Limit

# One limit for all, or one for each nominal voltage in kV.
ByLevel: TypeAlias = float | Mapping[float, float] | Mapping[int, float]
_NO_CAP_MW = 1e9  # what pandapower writes where there is no limit
_LEAST_SCALE_SHARE = 0.1  # of the grid's typical power; any small share gives a cap of 0 MW a scale too


def voltage_limit(net: Net, min_vm_pu: ByLevel | None, max_vm_pu: ByLevel | None) -> Limit:
    """Return the buses' voltage limits: from the arguments, else their own columns, else 0.9 to 1.1 pu."""
    low = _own_bound(net, "min_vm_pu", 0.9, filler=0.0)
    high = _own_bound(net, "max_vm_pu", 1.1, filler=2.0)
    vn_kv = floats(net.bus, "vn_kv")
    given_low = _by_level(net, "min_vm_pu", min_vm_pu, "bus", vn_kv, least=0, most=2)
    given_high = _by_level(net, "max_vm_pu", max_vm_pu, "bus", vn_kv, above=0)
    low = np.where(np.isnan(given_low), low, given_low)
    high = np.where(np.isnan(given_high), high, given_high)
    is_given = ~(np.isnan(given_low) & np.isnan(given_high))
    crossed = (low > high) & net.bus.in_service & ~is_given
    refuse_rows("bus", net.bus, crossed, "has min_vm_pu above max_vm_pu", "Swap or widen them.")
    # An argument may pass some buses' own bound, such as a slack's 1.0 to 1.0: that is merely infeasible.
    if isinstance(min_vm_pu, Mapping) or isinstance(max_vm_pu, Mapping):
        for level_kv in np.unique(vn_kv[is_given]):
            ordered("min_vm_pu", low[vn_kv == level_kv].min(), "max_vm_pu", high[vn_kv == level_kv].max())
    elif is_given.any():
        ordered("min_vm_pu", low[is_given].min(), "max_vm_pu", high[is_given].max())
    return Limit("bus", net.bus.index, "vm_pu", low, high, 1.0, is_summed_by_engines=True)


def _by_level(net: Net, name: str, given: Any, table: str, vn_kv: Array, **bounds: float) -> Array:
    """Return an argument's value at each of some nominal voltages, or NaN where it gives none."""
    if not isinstance(given, Mapping):
        if pd.api.types.is_list_like(given):
            raise MetaoptError(
                f"{name} is one limit, or a dict by nominal voltage. "
                f"Put one for each row in net.{table}.{name}."
            )
        return np.full(len(vn_kv), np.nan if given is None else number(name, given, **bounds))
    values, levels = np.full(len(vn_kv), np.nan), np.unique(floats(net.bus, "vn_kv"))
    for level, value in given.items():
        if not np.isclose(levels, number(f"A voltage level of {name}", level), rtol=1e-6).any():
            close = listing(f"{each:g}" for each in levels[np.argsort(np.abs(levels - level))])
            raise MetaoptError(
                f"{name} names the level {level:g} kV, which no bus has. The closest are: {close}."
            )
        values[np.isclose(vn_kv, level, rtol=1e-6)] = number(f"{name} at {level:g} kV", value, **bounds)
    return values


def _own_bound(net: Net, column: str, usual: float, filler: float) -> Array:
    """Return the buses' own bound, or the ``usual`` one where they have none.

    When one bus is created with a limit, pandapower writes the ``filler`` into all the others.
    """
    given = floats(net.bus, column)
    is_filler = given == filler
    return np.where(np.isnan(given) | (is_filler & ~is_filler.all()), usual, given)


def loading_limits(net: Net, max_loading_percent: ByLevel | None) -> list[Limit]:
    """Return the loading limits of the lines and transformers."""
    return [loading_limit(net, table, max_loading_percent) for table in RATED_TABLES]


def loading_limit(net: Net, table: str, max_loading_percent: ByLevel | None) -> Limit:
    """Return the loading limit of a table's branches: from the argument, else their own column, else 100 %.

    A transformer belongs to the voltage level of its high side.
    """
    vn_kv = floats(net.bus, "vn_kv")[net.bus.index.get_indexer(net[table][BRANCH_ENDS[table][0]])]
    high = _by_level(net, "max_loading_percent", max_loading_percent, table, vn_kv, above=0)
    own = floats(net[table], "max_loading_percent", 100.0)
    # An impedance's own column says what its rating is, since its sn_mva may be a mere per-unit base.
    high = np.where(np.isnan(high), own, high * own / 100 if table == "impedance" else high)
    if (high < 0).any():
        raise MetaoptError(f"net.{table}.max_loading_percent is negative. Correct it, or leave it empty.")
    high = np.where(high == 0, np.inf, high)  # 0 means no limit, as in runopp
    return _upper_limit(net, table, "loading_percent", high, 100.0)


def switch_limits(net: Net) -> list[Limit]:
    """Return the limit on the current of the switches that have a rating in ``in_ka``, if any have."""
    in_ka = floats(net.switch, "in_ka")
    is_rated = (in_ka > 0) & np.isfinite(in_ka)
    if not is_rated.any():
        return []
    return [
        _upper_limit(net, "switch", "i_ka", np.where(is_rated, in_ka, np.inf), np.where(is_rated, in_ka, 1.0))
    ]


def source_limits(net: Net) -> list[Limit]:
    """Return the limits on the active power of external grids and slack gens, each scaled by its own size.

    Only a negative ``min_p_mw`` counts. Imported cases carry a 0 there that means no ban on export.
    """
    limits = []
    for table in MACHINE_TABLES:
        is_source = flags(net[table], "in_service", True) & flags(net[table], "slack", table == "ext_grid")
        most = floats(net[table], "max_p_mw", np.inf)
        least = floats(net[table], "min_p_mw", -np.inf)
        high = np.where(is_source & (most < _NO_CAP_MW), most, np.inf)
        low = np.where(is_source & (least < 0) & (least > -_NO_CAP_MW), least, -np.inf)
        refuse_rows(table, net[table], low > high, "has min_p_mw above max_p_mw", "Swap or widen them.")
        if np.isfinite([low, high]).any():
            size = np.abs(np.nan_to_num(np.where(np.isfinite(high), high, low), neginf=0.0))
            scale = size.clip(_LEAST_SCALE_SHARE * power_scale_mva(net))
            is_summed = bool(np.isinf(low).all())  # the kernels know only the upper bound
            limits.append(
                Limit(table, net[table].index, "p_mw", low, high, scale, is_summed_by_engines=is_summed)
            )
    return limits


def _upper_limit(net: Net, table: str, quantity: str, high: Array, scale: float | Array) -> Limit:
    return Limit(
        table, net[table].index, quantity, np.full(len(high), -np.inf), high, scale, is_summed_by_engines=True
    )

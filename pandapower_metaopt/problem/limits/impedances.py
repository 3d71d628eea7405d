"""Limits the current in each impedance to that of its ``sn_mva`` at the nominal voltage, as runopp does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._utils.arrays import Array
from ..._utils.errors import listing
from ..._utils.tables import Net, active, floats
from ...elements.copies import copied
from ...engine.pandapower import reference
from .base import Limit
from .grid import ByLevel, loading_limit

# A judgement: no equipment is run at twice its rating, so such an ``sn_mva`` is only the per-unit base.
_MERE_BASE_PERCENT = 200.0


def impedance_limits(net: Net, max_loading_percent: ByLevel | None, *, is_dispatch: bool) -> list[Limit]:
    """Return the loading limit of the impedances, if the net has any, with a note on those beyond it.

    One that the net as given loads far beyond its ``sn_mva`` has no limit. A dispatch keeps even that one,
    since the powers as given are only its start.
    """
    if not len(active(net, "impedance")):
        return []
    limit = loading_limit(net, "impedance", max_loading_percent)
    is_far_beyond = _loading_as_given(net) > np.maximum(_MERE_BASE_PERCENT, limit.high)
    is_far_beyond &= np.isnan(floats(net.impedance, "max_loading_percent"))  # else the user means a rating
    if not is_far_beyond.any():
        return [limit]
    note = f"As given, impedance {listing(limit.index[is_far_beyond])} carries more than twice its sn_mva"
    if is_dispatch:
        note += (
            ", which a dispatch takes for its rating, as runopp does. If it is only the per-unit base, "
            "set net.impedance.max_loading_percent to 0, which means no limit."
        )
        return [replace(limit, notes=(note,))]
    note += (
        ". That is taken for a per-unit base and not for a rating, so its flow has no limit. "
        "To give it one, set net.impedance.max_loading_percent to the rating in percent of sn_mva."
    )
    return [replace(limit, high=np.where(is_far_beyond, np.inf, limit.high), notes=(note,))]


def _loading_as_given(net: Net) -> Array:
    """Return the impedances' loadings in percent, or NaN if the power flow has no solution."""
    solved = copied(net)
    reference.solve(solved)
    return reference.SolvedNets([solved]).read("impedance_loading_percent")[0]

"""Gives a power that is typical of a net, so that tolerances suit a house as well as a country."""

from __future__ import annotations

import numpy as np

from .._utils.tables import Net, active, floats
from .consumers import load_mw_by_bus

_CUSTOMARY_MVA = 100.0  # the usual base power, for a net in which nothing draws or gives power
# The typical power is at least this share of the net's whole power, since a source sums the rounding errors
# of all the small loads that it feeds. It is a judgement.
_LEAST_SHARE = 1e-3


def power_scale_mva(net: Net) -> float:
    """Return the power of ten at or above the mean power of the net's loaded buses and units."""
    units = [active(net, table) for table in ("gen", "sgen", "storage")]
    units_mw = [floats(frame, "p_mw", 0.0) * floats(frame, "scaling", 1.0) for frame in units]
    powers_mw = np.abs(np.concatenate([load_mw_by_bus(net), *units_mw]))
    if not len(powers_mw := powers_mw[powers_mw > 0]):
        return _CUSTOMARY_MVA
    typical_mw = max(powers_mw.mean(), _LEAST_SHARE * powers_mw.sum())
    return float(10 ** np.ceil(np.log10(typical_mw).round(9)))

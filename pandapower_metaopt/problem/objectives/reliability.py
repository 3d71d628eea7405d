"""Gives the objectives of reliability, which follow from the switch state alone.

Ties are taken to have unlimited capacity, and momentary interruptions do not count.
"""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import Net
from ...elements.consumers import load_mw_by_bus
from ...engine.state import State
from ..customers import Consumers
from ..reliability import ReliabilityData


def energy_not_supplied(state: State) -> Array:
    """Return the MWh a year that faults keep from the loads, at their power as given."""
    return _hours(state, state._of_net(load_mw_by_bus))


def saidi(state: State) -> Array:
    """Return the hours a year that the average customer is without supply."""
    return _hours(state, state._of_net(_share_of_customers))


def _hours(state: State, by_bus: Array) -> Array:
    """Return each row's yearly hours without supply, summed over the buses with the weights ``by_bus``."""
    flips = state._read("flips") > 0
    # The steps of a profile follow each other with the same switch state, which is worked out once.
    is_new = np.append(True, (flips[1:] != flips[:-1]).any(axis=1))
    return state._of_net(ReliabilityData).yearly_hours(flips[is_new], by_bus)[np.cumsum(is_new) - 1]


def _share_of_customers(net: Net) -> Array:
    consumers = Consumers(net)
    return consumers.by_bus(consumers.share_of_customers)

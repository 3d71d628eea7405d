"""The objectives of reliability, which follow from the switch state, with ties of unlimited capacity.

Momentary interruptions do not count.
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
    """The MWh a year that faults keep from the loads, at their power as given."""
    return _hours(state, state._of_net(load_mw_by_bus))


def saidi(state: State) -> Array:
    """The hours a year that the average customer is without supply."""
    return _hours(state, state._of_net(_share_of_customers))


def _hours(state: State, by_bus: Array) -> Array:
    flips = state._read("flips") > 0
    is_new = np.append(True, (flips[1:] != flips[:-1]).any(axis=1))  # not at each step of a profile
    return state._of_net(ReliabilityData).yearly_hours(flips[is_new], by_bus)[np.cumsum(is_new) - 1]


def _share_of_customers(net: Net) -> Array:
    consumers = Consumers(net)
    return consumers.by_bus(consumers.share_of_customers)

"""Offers the controls, which say what a study may change.

Pass any mix of these to :func:`optimize` or :class:`Problem`.
"""

from .active_power import ActivePower
from .column import Column
from .placement.capacitors import Capacitors
from .placement.generators import Generators
from .reactive_power import ReactivePower
from .reinforcement.control import Reinforcement
from .shunts import Shunts
from .switches import Switches
from .tap_setpoints import TapSetpoints
from .taps import Taps
from .upfc import Upfc
from .voltages import VoltageSetpoints

__all__ = [
    "ActivePower",
    "Capacitors",
    "Column",
    "Generators",
    "ReactivePower",
    "Reinforcement",
    "Shunts",
    "Switches",
    "TapSetpoints",
    "Taps",
    "Upfc",
    "VoltageSetpoints",
]

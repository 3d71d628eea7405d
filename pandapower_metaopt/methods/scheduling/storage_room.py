"""Estimates what switch states and taps are worth by the room that they give to storage.

Scored at the present powers, a state that would let a battery trade more looks no better than any other. So
each is scored at several powers, up to those that storage would take if the limits were wider.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ...problem.scheduling.horizon import Horizon

_SHARES = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)  # of the wanted power; each takes one power flow a state and step
_RELIEVING_SHARES = (0.25, 0.5, 1.0)  # of the rating, in either direction
_NO_GAIN = 1e-3  # of the whole objective; other states are not worth more dispatches for less


class Level(NamedTuple):
    """Holds a schedule with other storage powers, and by step what to add to a state's merit at those."""

    settings: Array
    offset: Array


def storage_levels(horizon: Horizon, present: Array, wanted: Array, weight: Array) -> list[Level]:
    """Return the powers at which to score states, or none if the limits cost the storage nothing.

    A level's own objective is left out, since charging only looks dear at its step. In its place, each MWh by
    which it misses the wanted power costs what one does on average in the present schedule.
    """

    def objective(settings: Array) -> Array:
        return weight * np.nan_to_num(horizon.scores(settings, horizon.steps).objective, posinf=0.0)

    def missed_mwh(settings: Array) -> Array:
        return np.abs(horizon.storage_mw(settings - wanted)).sum(axis=1) * horizon.hours

    gain, all_missed_mwh = (objective(present) - objective(wanted)).sum(), missed_mwh(present).sum()
    columns, space = horizon.storage_columns, horizon.space
    powers = [present[:, columns], *(share * wanted[:, columns] for share in _SHARES)]
    if horizon.scores(present, horizon.steps).violation.any():
        # In another state storage may relieve a step, though its prices ask for the opposite.
        powers += [share * end[columns] for end in (space.lower, space.upper) for share in _RELIEVING_SHARES]
    elif gain < _NO_GAIN:
        return []
    levels, price = [], max(gain, _NO_GAIN) / (all_missed_mwh or 1.0)
    for power in powers:
        settings = present.copy()
        settings[:, columns] = power
        levels.append(Level(settings, price * missed_mwh(settings) - objective(settings)))
    return levels

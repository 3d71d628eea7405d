"""Chooses at which steps one storage charges, where it would gain by charging and discharging at once.

Over a run of negative prices it pays to take turns, and rounding each step by itself does not find that. So a
small mixed-integer program schedules the storage alone, at the marginal prices of the whole program.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ..._utils.arrays import Array

_SEARCH = {"node_limit": 200, "mip_rel_gap": 1e-4}  # a count and not a time, so that the answer repeats


class OneStorage(NamedTuple):
    """Describes one storage, with powers as shares of its rating and energies as shares of its capacity."""

    price: Array  # by step: of the power that it draws
    gain: Array  # 2 × steps: the energy that a whole step of charging adds, and that of discharging takes
    most: Array  # of its charge and of its discharge
    first: float  # the energy before the first step
    least: Array  # by step: the energy at its end


def best_power(storage: OneStorage) -> Array | None:
    """Return the cheapest power of each step, or None if none is found."""
    count, (most_in, most_out) = len(storage.price), storage.most
    one, gain = sparse.identity(count), [sparse.diags(each) for each in storage.gain]
    # The variables are the charge, the discharge, the energy, and whether it charges.
    rows = sparse.bmat(
        [
            [-gain[0], gain[1], one - sparse.eye(count, k=-1), None],
            [one, None, None, -most_in * one],
            [None, one, None, most_out * one],
        ]
    )
    before, zeros = np.append(storage.first, np.zeros(count - 1)), np.zeros(count)
    low, high = (
        np.append(before, np.full(2 * count, -np.inf)),
        np.concatenate([before, zeros, zeros + most_out]),
    )
    price = storage.price / (np.abs(storage.price).max() or 1.0)
    found = milp(
        np.concatenate([price, -price, zeros, zeros]),
        integrality=np.append(np.zeros(3 * count), price < 0),  # at other prices, doing both gains nothing
        bounds=Bounds(np.concatenate([zeros, zeros, storage.least, zeros]), 1.0),
        constraints=LinearConstraint(rows, low, high),
        options=dict(_SEARCH),
    )
    return None if found.x is None else found.x[:count] - found.x[count : 2 * count]

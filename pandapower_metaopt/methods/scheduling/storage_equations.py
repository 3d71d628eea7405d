"""States how the energy of each storage follows from its power, and keeps it to one direction at each step.

The power is split into a charge and a discharge, which makes the losses linear. Where power has a negative
value, that program does both at once, to waste energy. Such steps are then given one direction each.
"""

from __future__ import annotations

from collections.abc import Callable

import casadi
import numpy as np

from ..._utils.arrays import Array
from ...problem.scheduling.horizon import Horizon
from ..optimal_flow.equations import Equations
from ..optimal_flow.matrices import constant, taken
from ..optimal_flow.program import Answer
from .charge_directions import OneStorage, best_power

# The cost of running all storage at full power, as a share of the objective. It is far too small to change a
# schedule's cost, and only keeps storage from cycling where that neither gains nor loses.
_WEAR = 1e-6
_NO_WASTE = 5e-7  # of the capacity, over all steps: half of what the verdict tolerates
_IDLE = 1e-3  # of the rating; less is what an interior-point method leaves of a power that should be 0
_NO_GAIN = 1e-5  # of the objective; no other directions are tried for less
_ROUNDS = 5  # of fixing directions; the last fixes them all


class StorageEquations:
    """Adds the storage of some consecutive steps to the program of their equations.

    Each storage ends at least as full as it was at the start of the whole schedule.
    """

    def __init__(self, horizon: Horizon, equations: Equations, steps: Array, energy_mwh: Array) -> None:
        program, storage, count = equations.program, horizon.storage, len(steps)
        ranges = horizon.storage_mw(np.array([horizon.space.lower, horizon.space.upper]))
        rating_mw = np.abs(ranges).max(axis=0)
        most_out, most_in = np.abs(ranges) / rating_mw
        everywhere = np.ones((count, len(rating_mw)), dtype=bool)
        charge, self._charge = program.variables_where(everywhere, 0.0 * everywhere, 0.0, most_in)
        discharge, self._discharge = program.variables_where(everywhere, 0.0 * everywhere, 0.0, most_out)
        power_mw = taken(equations.read("storage_p_mw"), storage.places)
        self._balance = program.constrain(power_mw / rating_mw - charge + discharge).reshape(count, -1)
        self._most = np.maximum(most_in, 1e-9), np.maximum(most_out, 1e-9)

        least = np.tile(storage.min_e_mwh, (count, 1))
        least[-1] = storage.start_mwh.clip(storage.min_e_mwh, storage.max_e_mwh)
        first = energy_mwh / storage.max_e_mwh
        energy = program.variables_where(everywhere, first * everywhere, least / storage.max_e_mwh, 1.0)[0]
        self._first, self._least = first, least / storage.max_e_mwh
        filled = horizon.hours[steps, None] * rating_mw / storage.max_e_mwh  # in a step at the rating
        self._gain = filled * storage.charge_efficiency, filled / storage.discharge_efficiency
        before = casadi.horzcat(constant(first), energy[:, :-1])
        program.constrain(
            energy - before - charge * constant(self._gain[0]) + discharge * constant(self._gain[1])
        )
        if len(lossy := np.flatnonzero(storage.is_lossy)):  # it cannot do more of both than by taking turns
            program.constrain(taken(charge / self._most[0] + discharge / self._most[1], lossy), -np.inf, 1.0)
        self.wear = _WEAR * casadi.sum1(casadi.vec(charge + discharge)) / everywhere.size

    def one_way(self, answer: Answer, high: Array, solve: Callable[[Answer], Answer]) -> Answer:
        """Lower the bounds ``high``, and solve again, until no step both charges and discharges.

        It tries the larger direction of each step, and those that the marginal prices favour.
        """
        given = high.copy()
        by_majority = self._rounded(answer, high, solve)
        if not answer.is_optimal or not (is_wasteful := self._is_wasteful(answer)).any():
            return by_majority
        if by_majority.is_optimal and by_majority.objective - answer.objective < _NO_GAIN * abs(
            answer.objective
        ):
            return by_majority
        bounds_of_majority, high[:] = high.copy(), given
        price, power = -answer.of_constraints[self._balance], np.zeros(is_wasteful.shape)
        for at in np.flatnonzero(is_wasteful.any(axis=0)):
            gain, most = np.array(self._gain)[:, :, at], np.array(self._most)[:, at]
            found = best_power(OneStorage(price[:, at], gain, most, self._first[at], self._least[:, at]))
            power[:, at] = 0.0 if found is None else found
        self._fix(high, (price < 0) & (np.abs(power) > _IDLE), power > 0)
        by_price = self._rounded(solve(answer), high, solve)
        if by_price.is_optimal and (not by_majority.is_optimal or by_price.objective < by_majority.objective):
            return by_price
        high[:] = bounds_of_majority
        return by_majority

    def _rounded(self, answer: Answer, high: Array, solve: Callable[[Answer], Answer]) -> Answer:
        """Keep each wasteful step to its larger direction, until none is left."""
        for done in range(1, _ROUNDS + 1):
            charge, discharge = answer.point[self._charge], answer.point[self._discharge]
            waste = np.minimum(charge, discharge) * (self._gain[1] - self._gain[0])
            if not answer.is_optimal or waste.sum(axis=0).max() < _NO_WASTE:
                break
            is_fixed = self._is_wasteful(answer)
            if done == _ROUNDS or not is_fixed.any():
                is_fixed = self._gain[1] > self._gain[0]
            self._fix(high, is_fixed, charge > discharge)
            answer = solve(answer)
        return answer

    def _is_wasteful(self, answer: Answer) -> Array:
        both = np.minimum(answer.point[self._charge], answer.point[self._discharge])
        return (both > _IDLE) & (self._gain[1] > self._gain[0])

    def _fix(self, high: Array, is_fixed: Array, charges: Array) -> None:
        high[self._discharge[is_fixed & charges]] = 0.0
        high[self._charge[is_fixed & ~charges]] = 0.0

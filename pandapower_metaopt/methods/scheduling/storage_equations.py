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

# The cost of running all storage at full power, as a share of the objective. It is far too small to change a
# schedule's cost, and only keeps storage from cycling where that neither gains nor loses.
_WEAR = 1e-6
_NO_WASTE = 5e-7  # of the capacity, over all steps: half of what the verdict tolerates
_ROUNDS = 5  # of fixing directions; the last fixes them all


class StorageEquations:
    """The storage of some consecutive steps, which adds itself to the program of their equations.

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
        program.constrain(power_mw / rating_mw - charge + discharge)
        self._most = np.maximum(most_in, 1e-9), np.maximum(most_out, 1e-9)

        least = np.tile(storage.min_e_mwh, (count, 1))
        least[-1] = storage.start_mwh.clip(storage.min_e_mwh, storage.max_e_mwh)
        first = energy_mwh / storage.max_e_mwh
        energy = program.variables_where(everywhere, first * everywhere, least / storage.max_e_mwh, 1.0)[0]
        filled = horizon.hours[steps, None] * rating_mw / storage.max_e_mwh  # in a step at the rating
        self._gain = filled * storage.charge_efficiency, filled / storage.discharge_efficiency
        before = casadi.horzcat(constant(first), energy[:, :-1])
        program.constrain(
            energy - before - charge * constant(self._gain[0]) + discharge * constant(self._gain[1])
        )
        if len(lossy := np.flatnonzero(storage.is_lossy)):  # it cannot do more of both than by taking turns
            program.constrain(taken(charge / self._most[0] + discharge / self._most[1], lossy), -np.inf, 1.0)
        self.wear = _WEAR * casadi.sum1(casadi.vec(charge + discharge)) / everywhere.size

    def one_way(self, answer: Answer, low: Array, high: Array, solve: Callable[[Answer], Answer]) -> Answer:
        """Lower the bounds ``high``, and solve again, until no step both charges and discharges."""
        for done in range(1, _ROUNDS + 1):
            charge, discharge = answer.point[self._charge], answer.point[self._discharge]
            waste = np.minimum(charge, discharge) * (self._gain[1] - self._gain[0])
            if not answer.is_optimal or waste.sum(axis=0).max() < _NO_WASTE:
                break
            is_wasteful = np.minimum(charge, discharge) * (waste > 0) > 1e-3
            is_fixed = is_wasteful if is_wasteful.any() and done < _ROUNDS else self._gain[1] > self._gain[0]
            charges = self._directions(charge, discharge, is_wasteful)
            high[self._discharge[is_fixed & charges]] = 0.0
            high[self._charge[is_fixed & ~charges]] = 0.0
            answer = solve(answer)
        return answer

    def _directions(self, charge: Array, discharge: Array, is_wasteful: Array) -> Array:
        """Say at which steps each storage charges."""
        return charge > discharge

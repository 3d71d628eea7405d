"""States limits in all cases of some equations, and reads from the multipliers which of them bind."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import casadi
import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import floats
from ...elements.capability import Curve
from ...engine.ratings import base_ka
from ...engine.state import INVERTER_TABLES, MACHINE_TABLES, RATED_TABLES
from ...engine.switch_currents import switch_places
from ...problem.limits.base import Limit
from ...problem.limits.busbars import BusbarLimit, Busbars, Machine
from ...problem.limits.contingency import LimitByStep
from ...problem.limits.machines import CapabilityLimit
from ...problem.objectives.symbols import Expression
from .equations import Equations, Linear
from .matrices import constant, picked, scattered, taken
from .program import Answer

# A rating above this many mean nodal loads is a placeholder. It is left out, as it would spoil the scaling.
_HUGE_PU = 1e4
# This is added under a square root, which has no finite slope at 0.
_ROOT_SMOOTHING = 1e-4
_LOADINGS = {  # the limits on the magnitude of a current or a power
    *((table, "loading_percent") for table in (*RATED_TABLES, "impedance", *INVERTER_TABLES)),
    ("switch", "i_ka"),
}
_WITH_EQUATIONS = {
    *_LOADINGS,
    *((table, column) for table in (*MACHINE_TABLES, "sgen") for column in ("p_mw", "q_mvar")),
    *(("dcline", f"q_{end}_mvar") for end in ("from", "to")),
}


class _Side(NamedTuple):
    """The lower or the upper bounds of a limit. Arrays are cases × rows of its table."""

    limit: Limit
    sign: float  # 1 for upper bounds
    bound: Array
    scale: Array
    is_stated: Array


class Watched(NamedTuple):
    """Bounds of the program that stand for some rows of a table."""

    table: str
    quantity: str
    rows: Array
    is_constraint: bool
    numbers: Array
    worth: Array  # of a violation of 1, for each unit of the multiplier; its sign gives the side

    def worths(self, answer: Answer) -> Array:
        """Return what easing each by a violation of 1 would take off the program's objective."""
        multipliers = (answer.of_constraints if self.is_constraint else answer.of_bounds)[self.numbers]
        return np.where(np.isnan(self.worth), np.abs(multipliers), multipliers * self.worth)


def has_equation(limit: Limit) -> bool:
    """Say whether the program can state this limit."""
    return limit.state_quantity == "vm_pu" or limit.key in _WITH_EQUATIONS


class LimitEquations:
    """Adds limits to the program of some equations. They hold in each case that is no mean of several."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.program, self.grids = equations, equations.program, equations.grids
        self.watched: list[Watched] = []

    def add(self, limit: Limit, gives_way: bool = False) -> Expression:
        """Add a limit, and return a column with each case's violation, which is 0 unless it ``gives_way``."""
        violation = casadi.MX.zeros(self.grids.count)
        for side in self._sides(limit):
            shape, quantity = side.bound.shape, limit.state_quantity
            excess = casadi.MX.zeros(*shape[::-1])  # in units of the scale
            if gives_way:
                slack = self.program.variables(np.zeros(side.is_stated.sum()), 0.0)[0]
                violation += scattered(slack, side.is_stated.nonzero()[0], shape[0])
                excess = scattered(slack, np.flatnonzero(side.is_stated), side.bound.size).reshape(
                    shape[::-1]
                )
            if isinstance(side.limit, BusbarLimit):
                side = self._add_sums(side, side.limit.busbars, excess)
                if not side.is_stated.any():
                    continue
            if limit.key in _LOADINGS:
                self._add_loadings(side, excess if gives_way else None)
            elif not gives_way and (linear := self.equations.linear(quantity)):
                self._narrow(side, linear)
            else:
                beyond = (self.equations.read(quantity) - constant(side.bound)) * constant(
                    side.sign / side.scale
                )
                self._cap(side, side.is_stated.nonzero()[1], picked(beyond - excess, side.is_stated))
            for row, curves in getattr(limit, "curves", {}).items():
                if (cases := side.is_stated[:, [row]]).any():
                    beyond = self._beyond_curve(side, row, curves[int(side.sign > 0)]) / side.scale[0, row]
                    self._cap(side, np.full(cases.sum(), row), picked(beyond - excess[row, :], cases))
        return violation

    def _add_sums(self, side: _Side, busbars: Busbars, excess: Expression) -> _Side:
        """Limit the sum on each node that several machines share, and return the side without those."""
        snapshot, is_left = self.grids.snapshot, side.is_stated.copy()
        running = [each for each in busbars.machines if snapshot.is_live(each.limit.table)[each.place]]
        for own in (each for each in running if each.limit.key == side.limit.key):
            row, node = own.place, snapshot.bus_node[own.bus]
            beside = [each for each in running if snapshot.bus_node[each.bus] == node]
            has_own_share = row in self.equations.taken_over.get(side.limit.state_quantity, ())
            if has_own_share or len(beside) == 1 or not (cases := side.is_stated[:, [row]]).any():
                continue
            is_left[:, row] = False
            signs = [side.sign * own.sign * each.sign for each in beside]
            if np.isfinite(list(map(Machine.bound, beside, signs))).all():
                beyond = sum(map(partial(self._beyond, cases), beside, signs)) / len(beside)
                beyond -= constant(side.sign * (side.bound[:, [row]] - own.bound(side.sign)))
                beyond = beyond / side.scale[0, row] - excess[row, :]
                self._cap(side, np.full(cases.sum(), row), picked(beyond, cases))
        return side._replace(is_stated=is_left)

    def _beyond(self, cases: Array, machine: Machine, sign: float) -> Expression:
        """Return how far a machine's power lies beyond its own lower or upper bound."""
        limit, row = machine.limit, machine.place
        if curves := getattr(limit, "curves", {}).get(row):
            side = _Side(limit, sign, np.empty(0), np.empty(0), cases.repeat(len(limit.index), axis=1))
            return self._beyond_curve(side, row, curves[int(sign > 0)])
        return sign * (self.equations.read(limit.state_quantity)[row, :] - machine.bound(sign))

    def _sides(self, limit: Limit) -> Iterator[_Side]:
        """Yield the sides on which a limit has any bound in any case."""
        bounds, whole = [limit.low, limit.high], limit
        if isinstance(limit, LimitByStep):
            whole, bounds = limit.whole, []
            for none, by_step in ((-np.inf, limit.low_by_step), (np.inf, limit.high_by_step)):
                bounds.append(np.full((self.grids.count, len(whole.index)), none))
                bounds[-1][:, limit.places] = by_step[self.grids.step]
        shape = (self.grids.count, len(whole.index))
        counts = np.broadcast_to(self.grids.has_limits[:, None] & self._is_present(limit.table), shape)
        if isinstance(whole, CapabilityLimit):
            counts = counts & ~whole.is_stopped(self.grids.batch.read)
        for sign, bound in zip((-1.0, 1.0), bounds, strict=True):
            if (is_stated := counts & np.isfinite(bound)).any():
                scale = np.broadcast_to(whole.scale, shape)
                yield _Side(whole, sign, np.where(is_stated, bound, 0.0), scale, is_stated)

    def _is_present(self, table: str) -> Array | bool:
        """Say which rows of a table a case has. A bus without supply and a unit that is off have no limit."""
        if table == "bus":
            return self.grids.has_supply(self.grids.snapshot.bus_node)
        return self.grids.is_running(table) if table in (*MACHINE_TABLES, *INVERTER_TABLES) else True

    def _cap(self, side: _Side, rows: Array, values: Expression, worth: Array | float = 1.0) -> None:
        """Constrain values to at most 0, and remember which rows of the limit they stand for."""
        self._watch(side, rows, True, self.program.constrain(values, -np.inf, 0.0), worth)

    def _watch(
        self, side: _Side, rows: Array, is_constraint: bool, numbers: Array, worth: Array | float
    ) -> None:
        index = side.limit.index.to_numpy()[rows]
        self.watched.append(Watched(*side.limit.key, index, is_constraint, numbers, np.asarray(worth)))

    def _narrow(self, side: _Side, linear: Linear) -> None:
        """State a limit as bounds of the variables that it is linear in, which needs no constraint."""
        at = side.is_stated & (linear.gain != 0)
        variable, gain, offset = (each[at] for each in linear)
        value, is_upper = (side.bound[at] - offset) / gain, side.sign * gain > 0
        np.minimum.at(self.program.high, variable[is_upper], value[is_upper])
        np.maximum.at(self.program.low, variable[~is_upper], value[~is_upper])
        self._watch(side, at.nonzero()[1], False, variable, side.sign * side.scale[at] / gain)

    def _add_loadings(self, side: _Side, excess: Expression | None) -> None:
        """Limit the current at both ends of branches, allowing them an ``excess``."""
        for squared, rows, per_pu in self._squared_loadings(side.limit.table):
            most = side.bound[:, rows]
            at = side.is_stated[:, rows] & (most < per_pu * _HUGE_PU * self.equations.power_pu) & (per_pu > 0)
            share = picked(squared, at) * constant((np.broadcast_to(per_pu, at.shape)[at] / most[at]) ** 2)
            worth, own = side.scale[:, rows][at] / most[at], rows[at.nonzero()[1]]
            if excess is None:
                self._cap(side, own, share - 1, 2 * worth)
            else:  # the root keeps it convex
                beyond = casadi.sqrt(share + _ROOT_SMOOTHING) - np.sqrt(1 + _ROOT_SMOOTHING)
                self._cap(side, own, beyond - picked(taken(excess, rows), at) * constant(worth), worth)

    def _squared_loadings(self, table: str) -> Iterator[tuple[Expression, Array, Array]]:
        """Yield, for each end of a table's branches, the squared currents, their rows and 1 pu's loading.

        The last is 0 at an open end. For an inverter the apparent power stands for the current.
        """
        equations, grids, snapshot = self.equations, self.grids, self.grids.snapshot
        if table in INVERTER_TABLES:
            rows = np.flatnonzero((sn_mva := snapshot.column(table, "sn_mva")) > 0)
            power = equations.units(table).power_mva[rows] * (1 / snapshot.base_mva)
            yield power.squared(), rows, 100 * snapshot.base_mva / sn_mva[rows]
            return
        for end, current in enumerate(equations.currents):
            carries = grids.admittance[:, :, 3 * end] != 0
            if table == "switch":
                branch, is_measured = snapshot.derived(switch_places)
                branch = branch[rows := np.flatnonzero((branch >= 0) & (is_measured[:, end] > 0))]
                yield current[branch].squared(), rows, base_ka(snapshot)[branch, end] * carries[:, branch]
                continue
            branches, per_current = snapshot.branches[table], grids.ratings.loading_per_current[:, end]
            rows, windings = np.nonzero((branches >= 0) & (per_current[branches] > 0))
            branch = branches[rows, windings]
            squared = current[branch].squared()
            if grids.ratings.is_by_power[branch].any():
                squared *= taken(equations.vm_pu, grids.ends[end][branch]) ** 2
            yield (
                squared,
                rows,
                100 * per_current[branch] * carries[:, branch] / grids.rating_share[:, branch],
            )

    def _beyond_curve(self, side: _Side, row: int, curve: Curve) -> Expression:
        """Return how far a unit's Q lies beyond one of its capability curves.

        The curve is a polyline, stated as a line plus a sum of absolute values. It is level beyond its ends.
        """
        table, (knots, values) = side.limit.table, curve
        p_mw, q_mvar = (self.equations.read(f"{table}_{column}")[row, :] for column in ("p_mw", "q_mvar"))
        slopes = np.diff(values) / np.diff(knots).clip(1e-9)
        frame = self.equations.net[table].iloc[[row]]
        reach = [floats(frame, name, floats(frame, "p_mw"))[0] for name in ("min_p_mw", "p_mw", "max_p_mw")]
        reach += self.grids.column((table, "p_mw"))[:, row].tolist() if table != "ext_grid" else []
        # A corner at an end of the unit's range would only trouble the solver.
        if len(slopes):
            before = slopes[0] if min(reach) >= knots[0] else 0.0
            after = slopes[-1] if max(reach) <= knots[-1] else 0.0
            slopes = np.concatenate([[before], slopes, [after]])
        else:
            slopes = np.zeros(2)
        weights, slope = np.diff(slopes) / 2, (slopes[0] + slopes[-1]) / 2
        line = values[0] - weights @ (knots - knots[0]) + slope * (p_mw - knots[0])
        weights = -side.sign * weights * side.is_stated[:, [row]]
        from_knots = self.equations.magnitudes(casadi.repmat(p_mw, len(knots), 1) - knots, weights)
        return side.sign * (q_mvar - line) + casadi.sum1(from_knots * constant(weights))

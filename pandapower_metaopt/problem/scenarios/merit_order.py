"""Shares what the machines on one busbar generate by their costs.

A power flow fixes only their sum, and pandapower shares that out without regard to cost. No other flow
depends on the shares, so they need no variable of the setting: each solved row gets its cheapest ones.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import Net, floats
from ...elements.consumers import load_mw_by_bus
from ...engine.base import Solution
from ...engine.state import State
from ...topology.wiring import Wiring
from ..limits.base import Limit
from ..limits.busbars import BusbarLimit, Busbars, busbars_of, sharing_machines
from ..objectives.generation_cost import UnitCost, fuel_cost, unit_costs
from ..objectives.terms import Term
from ..study import Scenario

# A judgement: each round of exchanges between all pairs cuts the error of quadratic costs by a steady factor.
_MOST_ROUNDS = 60
_NO_GAIN = 1e-14  # a share of the cost that is mere rounding


@dataclass(frozen=True, eq=False)
class MeritOrder(Busbars):
    """Holds machines that share their busbars' power at the least cost."""

    costs: Sequence[UnitCost]
    most: float  # stands in for an empty upper limit

    def _shared(self, members: Array, given: Array, low: Array, high: Array) -> Array:
        """Exchange power between pairs until none gains, which is exact for convex costs or two machines."""
        least, most = self.stand_ins(members)
        low, high = np.maximum(low, least), np.minimum(high, most)
        shares = super()._shared(members, given, low, high)
        low, high = np.minimum(low, shares), np.maximum(high, shares)
        for _ in range(_MOST_ROUNDS):
            before = shares.copy()
            for one, other in itertools.combinations(range(len(members)), 2):
                both = shares[:, one] + shares[:, other]
                ends = (
                    np.maximum(low[:, one], both - high[:, other]),
                    np.minimum(high[:, one], both - low[:, other]),
                )
                costs = self.costs[members[one]], self.costs[members[other]]
                more = _cheapest_share(*costs, both, shares[:, one], *ends) - shares[:, one]
                shares[:, one] += more
                shares[:, other] -= more
            if len(members) == 2 or np.array_equal(before, shares, equal_nan=True):
                break
        return shares

    def stand_ins(self, members: Array) -> tuple[Array, Array]:
        """Return the lower and upper bounds that stand in for the empty limits of one busbar's machines.

        Without them, a cheap machine with no upper limit would sell ever more to a dear one with no lower
        limit. All other machines get infinite bounds.
        """
        low, high = np.transpose([self.machines[at].envelope for at in members])
        least, most = np.full(len(members), -np.inf), np.full(len(members), np.inf)
        for seller, buyer in itertools.permutations(range(len(members)), 2):
            selling, buying = self.costs[members[seller]], self.costs[members[buyer]]
            square = selling.square + buying.square
            always_gains = square < 0 or (square == 0 and selling.slopes[-1] < buying.slopes[0])
            if always_gains and high[seller] == np.inf and low[buyer] == -np.inf:
                if low[seller] == -np.inf and square == 0:
                    least[buyer] = min(0.0, high[buyer])
                else:
                    most[seller] = max(self.most, low[seller])
        return least, most


def _cheapest_share(
    one: UnitCost, other: UnitCost, both: Array, present: Array, low: Array, high: Array
) -> Array:
    """Return the first machine's cheapest share of the power ``both``, between ``low`` and ``high``.

    It lies at one of those bounds, at a knee of either cost, or where the two marginal costs are equal.
    """
    points = [present, low, high, *one.knees, *(both - knee for knee in other.knees)]
    if (square := one.square + other.square) > 0:
        points += [
            (second - first + 2 * other.square * both) / (2 * square)
            for first, second in itertools.product(one.slopes, other.slopes)
        ]
    shares = np.array(np.broadcast_arrays(*points)).clip(low, high)
    shares = np.where(np.isfinite(shares), shares, present)
    parts = np.array([one.at(shares), other.at(both - shares)])
    cost = parts.sum(axis=0)
    cost[1:] += _NO_GAIN * np.abs(parts[:, 1:]).sum(axis=0)  # so that a tie changes nothing
    return np.take_along_axis(shares, cost.argmin(axis=0)[None], axis=0)[0]


class SharedByCost(Scenario):
    """Gives limits and objectives the cheapest shares, in place of those of the power flow."""

    def __init__(self, net: Net, order: MeritOrder) -> None:
        self.net, self.order = net, order

    def quantities(self) -> dict[str, Callable[[Solution], Array]]:
        names = {each.limit.state_quantity for each in self.order.machines}
        return {name: partial(self._read, name) for name in names}

    def _shares(self, solution: Solution) -> Array:
        return self.order.shares(State(self.net, solution.read))[0]

    def _read(self, quantity: str, solution: Solution) -> Array:
        values, shares = np.array(solution.read(quantity)), self._shares(solution)
        for at, machine in enumerate(self.order.machines):
            if machine.limit.state_quantity == quantity:
                values[:, machine.place] = machine.sign * shares[:, at]
        return values


def shared_by_cost(net: Net, limits: Sequence[Limit], terms: Sequence[Term]) -> Iterator[SharedByCost]:
    """Yield a scenario for slacks that share a busbar, and one for machines there with a cost of Q.

    Buses that are joined by a switch with a rating are two busbars here, since its current would depend on
    the shares.
    """
    is_priced = any(term.function is fuel_cost for term in terms)
    by_key = {limit.key: limit for limit in limits}
    for limit in (limit for limit in limits if isinstance(limit, BusbarLimit)):
        by_key |= {each.limit.key: each.limit for each in limit.busbars.machines}
    is_unrated = ~(floats(net.switch, "in_ka") > 0)
    for power in ("p_mw", "q_mvar"):
        machines = list(sharing_machines(net, by_key, power))
        if not busbars_of(net, machines, [True] * len(machines), is_unrated).machines:
            continue  # as in most nets, which then need not have their wiring and costs read
        supplied, priced = Wiring(net).supplied_buses(), unit_costs(net) if is_priced else {}
        machines = [each for each in machines if net.bus.index[each.bus] in supplied]
        matters = [power == "p_mw" or (each.limit.state_quantity, each.place) in priced for each in machines]
        if (busbars := busbars_of(net, machines, matters, is_unrated)).machines:
            costs = [
                priced.get((each.limit.state_quantity, each.place), UnitCost()) for each in busbars.machines
            ]
            most = 2 * float(load_mw_by_bus(net).sum())
            yield SharedByCost(net, MeritOrder(**vars(busbars), costs=costs, most=most))


def merit_orders(scenarios: Sequence[Scenario]) -> list[MeritOrder]:
    """Return the merit orders among a study's scenarios."""
    return [each.order for each in scenarios if isinstance(each, SharedByCost)]

"""Shares what the machines on one busbar generate by the prices of each step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import Net
from ...engine.base import Solution
from ...engine.cases import MEAN
from ...engine.state import State
from ..scenarios.merit_order import MeritOrder, SharedByCost
from ..study import Scenario
from .objectives import LinearByStep


class SharedByPrice(SharedByCost):
    """Shares by merit order, with ``price_changes`` (steps × machines) added to the marginal costs."""

    def __init__(self, net: Net, order: MeritOrder, price_changes: Array) -> None:
        super().__init__(net, order)
        self._price_changes = price_changes

    def at(self, step: int) -> SharedByCost:
        """Return the merit order of one step, for a study without steps."""
        return SharedByCost(self.net, self._order_with(self._price_changes[step]))

    def _order_with(self, changes: Array) -> MeritOrder:
        pairs = zip(self.order.costs, changes, strict=True)
        return replace(self.order, costs=[cost._replace(linear=cost.linear + more) for cost, more in pairs])

    def _shares(self, solution: Solution) -> Array:
        steps = np.resize(solution.cases.number if solution.cases else MEAN, solution.count)
        distinct, kind = np.unique(self._price_changes[steps], axis=0, return_inverse=True)
        state, shares = State(self.net, solution.read), np.zeros((len(steps), len(self.order.machines)))
        for at, changes in enumerate(distinct):
            is_own = kind.ravel() == at
            shares[is_own] = self._order_with(changes).shares(state._only(is_own))[0]
        return shares


def with_prices(scenario: Scenario, changes: LinearByStep | None) -> Scenario:
    """Return a merit order that follows the prices of the steps, and any other scenario as it is."""
    if not isinstance(scenario, SharedByCost) or changes is None:
        return scenario
    by_machine = np.zeros((len(changes.constant), len(scenario.order.machines)))
    for at, machine in enumerate(scenario.order.machines):
        if machine.limit.state_quantity in changes.rates:
            places, rates = changes.rates[machine.limit.state_quantity]
            by_machine[:, at] = rates @ (places == machine.place)
    return SharedByPrice(scenario.net, scenario.order, by_machine) if by_machine.any() else scenario

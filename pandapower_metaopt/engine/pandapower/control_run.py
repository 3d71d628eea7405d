"""Prepares the net's controllers for pandapower's control loop, and finds those that do not settle."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.control import ContinuousTapControl, DERController, DiscreteShuntController

from ..._utils.process import silenced
from ..._utils.tables import Net, source_buses
from ...elements.controllers import feedback_controllers
from ...elements.powerflow import runpp
from ...elements.upfc_table import own_controllers
from ...topology.wiring import Wiring


@contextmanager
def acting_controllers(net: Net) -> Iterator[None]:
    """Within the context, let only the controllers act that respond to the power flow, and the UPFCs' own.

    A controller leaves alone what has no supply. pandapower's own would never settle there, or write NaN.
    """
    given, acting = net.controller, feedback_controllers(net)
    if not len(given):
        yield
        return
    supplied = Wiring(net).supplied_buses() if any(map(_needs_supply, acting)) else set()
    rows = list(own_controllers(net))
    with ExitStack() as adapted:
        for row, controller in acting.items():
            if isinstance(controller, DiscreteShuntController):
                if controller.controlled_bus not in supplied:
                    continue
                # It judges the end of its range by the step that it remembers, which may have been set since.
                controller.step = net.shunt.step.at[controller.shunt_index]
            elif isinstance(controller, DERController):
                adapted.enter_context(_supplied_inverters_only(net, controller, supplied))
            elif _needs_supply(controller):
                adapted.enter_context(_supplied_taps_only(net, controller, supplied))
            rows.append(row)
        # Controllers of equal order act in the order of the table, not of its index.
        net.controller = given[given.index.isin(rows)].assign(initial_run=True)
        try:
            yield
        finally:
            net.controller = given


def _needs_supply(controller: Any) -> bool:
    """Say whether pandapower's controller goes wrong at an unsupplied bus."""
    if isinstance(controller, ContinuousTapControl):
        return np.size(controller.element_index) > 1
    return isinstance(controller, DERController | DiscreteShuntController)


@contextmanager
def _supplied_inverters_only(net: Net, controller: Any, supplied: Collection[int]) -> Iterator[None]:
    """Have a controller's unsupplied inverters read a source's voltage, and then restore their P and Q."""
    bus = controller.bus
    if (is_supplied := bus.isin(supplied)).all():
        yield
        return
    cells = bus.index[~is_supplied], ["p_mw", "q_mvar"]
    before = net[controller.element].loc[cells]
    controller.bus = bus.where(is_supplied, source_buses(net)[0])
    try:
        yield
    finally:
        controller.bus = bus
        net[controller.element].loc[cells] = before


@contextmanager
def _supplied_taps_only(net: Net, controller: Any, supplied: Collection[int]) -> Iterator[None]:
    """Hide its unsupplied transformers from a controller of several, which steps them all together."""
    buses = net[controller.element][f"{controller.side}_bus"].loc[controller.element_index]
    is_supplied = buses.isin(supplied).to_numpy()
    if is_supplied.all() or not is_supplied.any():
        yield
        return
    given = dict(vars(controller))
    for name in ("element_index", "vm_set_pu", "tol"):
        if np.size(given[name]) > 1:
            setattr(controller, name, np.asarray(given[name])[is_supplied])
    try:
        yield
    finally:
        vars(controller).update(given)


def unsettled_controllers(net: Net) -> list[int]:
    """Return the controllers that go on acting in a net on which the control loop has just given up."""
    acting: set[int] = set()
    with acting_controllers(net), silenced(), suppress(pp.LoadflowNotConverged):
        for _ in range(2):  # one that undoes another's step has settled in every second round
            runpp(net, numba=False, max_iteration=30)
            for row, controller in net.controller.sort_values("order", kind="stable").object.items():
                if not getattr(controller, "solves_upfcs", False) and not controller.is_converged(net):
                    controller.control_step(net)
                    acting.add(row)
    return sorted(acting)

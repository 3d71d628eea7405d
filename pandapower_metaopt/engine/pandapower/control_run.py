"""Prepares the net's controllers for pandapower's control loop, and finds those that do not settle."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import pandapower as pp
from pandapower.control import DERController, DiscreteShuntController

from ..._utils.process import silenced
from ..._utils.tables import Net, source_buses
from ...elements.controllers import feedback_controllers
from ...elements.powerflow import runpp
from ...elements.upfc_table import own_controllers
from ...topology.wiring import Wiring


@contextmanager
def acting_controllers(net: Net) -> Iterator[None]:
    """Within the context, let only the controllers act that respond to the power flow, and the UPFCs' own.

    pandapower's shunt and DER controllers never settle on an unsupplied bus. Such a shunt controller is left
    out. Such an inverter reads a source's voltage instead, and its P and Q are restored afterwards.
    """
    given, acting = net.controller, feedback_controllers(net)
    if not len(given):
        yield
        return
    needs_supply = any(isinstance(each, DERController | DiscreteShuntController) for each in acting)
    supplied = Wiring(net).supplied_buses() if needs_supply else set()
    can_settle = [
        not isinstance(each, DiscreteShuntController) or each.controlled_bus in supplied for each in acting
    ]
    acting = acting[np.array(can_settle, dtype=bool)]
    inverters = {
        each.index: (each, each.bus)
        for each in acting
        if isinstance(each, DERController) and not each.bus.isin(supplied).all()
    }
    before = {each.element: net[each.element].copy() for each, _ in inverters.values()}
    for controller, bus in inverters.values():
        controller.bus = bus.where(bus.isin(supplied), source_buses(net)[0])
    net.controller = given.loc[acting.index.union(own_controllers(net))].assign(initial_run=True)
    try:
        yield
    finally:
        net.controller = given
        for controller, bus in inverters.values():
            controller.bus = bus
            cells = bus.index[~bus.isin(supplied)], ["p_mw", "q_mvar"]
            net[controller.element].loc[cells] = before[controller.element].loc[cells]


def unsettled_controllers(net: Net) -> list[int]:
    """Return the controllers that go on acting in a net on which the control loop has just given up."""
    acting: set[int] = set()
    with acting_controllers(net), silenced(), suppress(pp.LoadflowNotConverged):
        for _ in range(2):  # one that undoes another's step has settled in every second round
            runpp(net, numba=False, max_iteration=30)
            for controller in net.controller.sort_values("order", kind="stable").object:
                if not getattr(controller, "solves_upfcs", False) and not controller.is_converged(net):
                    controller.control_step(net)
                    acting.add(controller.index)
    return sorted(acting)

"""Lets the machines on one busbar pass power to each other, so that IPOPT finds their cheapest shares."""

from __future__ import annotations

import casadi
import numpy as np

from ..._utils.arrays import Array
from ...problem.limits.busbars import Machine
from ...problem.model import Model
from ...problem.scenarios.merit_order import MeritOrder, merit_orders
from .equations import Equations
from .matrices import picked


def add_shares(equations: Equations, model: Model) -> None:
    """Add the model's merit orders to some equations. Their objective and limits must come after this."""
    for order in merit_orders(model.study.scenarios):
        for _, (members,) in order.groups(model.before):
            _add_busbar(equations, order, members)


def _add_busbar(equations: Equations, order: MeritOrder, members: Array) -> None:
    """Add a variable for what each machine takes over in each case. Those of one case add up to 0."""
    program, unit = equations.program, equations.variables.power_mva
    machines = [order.machines[at] for at in members]
    is_running = np.column_stack([_is_running(equations, each) for each in machines])
    taken_over = program.variables_where(is_running, np.zeros(is_running.shape))[0]
    program.constrain(picked(casadi.sum1(taken_over), np.asarray(is_running.any(axis=1))[:, None]))
    for at, (machine, low, high) in enumerate(zip(machines, *order.stand_ins(members), strict=True)):
        quantity, place = machine.limit.state_quantity, machine.place
        equations.taken_over.setdefault(quantity, {})[place] = machine.sign * unit * taken_over[at, :]
        if np.isfinite([low, high]).any():
            share = picked(machine.sign * equations.read(quantity)[place, :], is_running[:, [at]])
            program.constrain(share / unit, low / unit, high / unit)


def _is_running(equations: Equations, machine: Machine) -> Array:
    """Say for each case whether the machine is in service and has supply."""
    grids = equations.grids
    if machine.limit.table == "dcline":
        return grids.has_supply(grids.snapshot.bus_node)[:, machine.bus]
    return grids.is_running(machine.limit.table)[:, machine.place]

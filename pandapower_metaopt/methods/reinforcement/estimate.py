"""Estimates what a radial switch state costs to reinforce, with frozen load currents and no power flow.

Each branch first gets the cheapest measure that carries its current. Then the worst voltage is mended again
and again, by the measure on its path that gives the most for the money. Last, what has become needless is
undone. That is a little dearer than the best plan, but it ranks switch states well, and takes microseconds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ..._utils.compilation import inlined, kernel, subroutine
from ...topology.trees import Graph, Tree, grow

_VOLTAGE_PER_LOADING = 0.1  # an overload of 10 % counts as much as 0.01 pu


class Circuit(NamedTuple):
    """Describes a grid in per unit. The choices of each edge come by rising cost, and the first is free."""

    graph: Graph
    cost: Array  # edges × choices; infinite past the last
    impedance: Array  # edges × choices
    rating: Array  # edges × choices: the most current
    rise: Array  # edges × cases: how far the voltage rises from tail to head without current
    current: Array  # vertices × cases: what each draws
    min_vm_pu: Array  # by vertex
    max_vm_pu: Array


class Work(NamedTuple):
    """Holds the working memory, by vertex. A flow or a choice is that of the edge which feeds the vertex."""

    flow: Array  # × cases
    vm_pu: Array  # × cases
    may_fall: Array  # × cases: by how much all voltages from here on may fall ...
    may_rise: Array  # ... and rise
    choice: Array
    is_given_up: Array  # no measure is left that mends its voltage


def new_work(circuit: Circuit) -> Work:
    vertices, shape = circuit.graph.vertices, circuit.current.shape
    vm_pu, may_fall, may_rise = np.zeros((3, *shape))
    choice, is_given_up = np.zeros(vertices, np.int64), np.zeros(vertices, bool)
    return Work(np.zeros(shape, dtype=complex), vm_pu, may_fall, may_rise, choice, is_given_up)


@inlined
def voltage_drop(impedance: complex, flow: complex) -> float:
    """Return the voltage drop. Its part across the voltage counts too, since in a transformer it is large."""
    drop = impedance * flow
    return drop.real + drop.imag**2 / 2


@kernel
def estimate_costs(
    circuit: Circuit, tree: Tree, work: Work, open_edges: Array, cost: Array, excess: Array
) -> None:
    """Fill in, for each row of open edges, the cost of its measures and the excess in pu that they leave."""
    for row in range(len(open_edges)):
        for edge in open_edges[row]:
            tree.is_open[edge] = True
        reached = grow(circuit.graph, tree)
        excess[row] = _carry_currents(circuit, tree, work, reached) * _VOLTAGE_PER_LOADING
        excess[row] += _mend_voltages(circuit, tree, work, reached)
        while _save(circuit, tree, work, reached):
            pass
        cost[row] = 0.0
        for vertex in tree.order[1:reached]:
            cost[row] += circuit.cost[tree.parent_edge[vertex], work.choice[vertex]]
        for edge in open_edges[row]:
            tree.is_open[edge] = False


@subroutine
def _carry_currents(circuit: Circuit, tree: Tree, work: Work, reached: int) -> float:
    """Give each edge its flow and the cheapest choice that carries it, and return the overload that stays."""
    cases, overload = circuit.current.shape[1], 0.0
    for vertex in range(circuit.graph.vertices):
        work.is_given_up[vertex] = False
        for case in range(cases):
            work.flow[vertex, case] = circuit.current[vertex, case]
    for at in range(reached - 1, 0, -1):
        vertex, squared = tree.order[at], 0.0
        edge, best = tree.parent_edge[vertex], 0
        for case in range(cases):
            flow = work.flow[vertex, case]
            work.flow[tree.parent[vertex], case] += flow
            squared = max(squared, flow.real**2 + flow.imag**2)
        for choice in range(1, circuit.cost.shape[1]):
            if circuit.rating[edge, best] ** 2 >= squared or circuit.cost[edge, choice] == np.inf:
                break
            if circuit.rating[edge, choice] > circuit.rating[edge, best]:
                best = choice
        work.choice[vertex] = best
        overload += max(0.0, squared**0.5 / circuit.rating[edge, best] - 1)
    return overload


@subroutine
def _mend_voltages(circuit: Circuit, tree: Tree, work: Work, reached: int) -> float:
    """Upgrade edges until all voltages hold or nothing helps, and return the worst excess that stays."""
    remaining = 0.0
    for case in range(circuit.current.shape[1]):
        while True:
            vertex, needed = _worst_voltage(circuit, tree, work, reached, case)
            if vertex == 0:
                break
            if not _mend(circuit, tree, work, vertex, case, needed):
                work.is_given_up[vertex] = True
                remaining += abs(needed)
    return remaining


@inlined
def _worst_voltage(circuit: Circuit, tree: Tree, work: Work, reached: int, case: int) -> tuple[int, float]:
    """Return the vertex that is furthest beyond its limits, or 0, and how far its voltage must rise."""
    worst, needed = 0, 0.0
    for vertex in tree.order[1:reached]:
        edge = tree.parent_edge[vertex]
        rise = circuit.rise[edge, case] if circuit.graph.head[edge] == vertex else -circuit.rise[edge, case]
        drop = voltage_drop(circuit.impedance[edge, work.choice[vertex]], work.flow[vertex, case])
        vm_pu = work.vm_pu[vertex, case] = work.vm_pu[tree.parent[vertex], case] + rise - drop
        own = min(max(vm_pu, circuit.min_vm_pu[vertex]), circuit.max_vm_pu[vertex]) - vm_pu
        if abs(own) > abs(needed) and not work.is_given_up[vertex]:
            worst, needed = vertex, own
    return worst, needed


@inlined
def _mend(circuit: Circuit, tree: Tree, work: Work, end: int, case: int, needed: float) -> bool:
    """Make the best upgrade on the path to a vertex, and return whether there was any."""
    best_vertex, best_choice, best_for_money, vertex = 0, 0, 0.0, end
    while vertex != 0:
        edge, now, flow = tree.parent_edge[vertex], work.choice[vertex], work.flow[vertex, case]
        for choice in range(now + 1, circuit.cost.shape[1]):
            if circuit.cost[edge, choice] == np.inf:
                break
            share = (
                voltage_drop(circuit.impedance[edge, now], flow)
                - voltage_drop(circuit.impedance[edge, choice], flow)
            ) / needed
            for_money = min(share, 1.0) / (circuit.cost[edge, choice] - circuit.cost[edge, now] + 1e-12)
            if for_money > best_for_money and circuit.rating[edge, choice] >= abs(flow):
                best_vertex, best_choice, best_for_money = vertex, choice, for_money
        vertex = tree.parent[vertex]
    work.choice[best_vertex] = best_choice
    return best_vertex != 0


@subroutine
def _save(circuit: Circuit, tree: Tree, work: Work, reached: int) -> bool:
    """Make the largest saving on one edge that keeps the limits, and return whether there was any."""
    cases = circuit.current.shape[1]
    for case in range(cases):
        _worst_voltage(circuit, tree, work, reached, case)
        for vertex in tree.order[1:reached]:
            work.may_fall[vertex, case] = work.vm_pu[vertex, case] - circuit.min_vm_pu[vertex]
            work.may_rise[vertex, case] = circuit.max_vm_pu[vertex] - work.vm_pu[vertex, case]
    best_vertex, best_choice, best_saving = 0, 0, 0.0
    for at in range(reached - 1, 0, -1):
        vertex = tree.order[at]
        edge, parent, now = tree.parent_edge[vertex], tree.parent[vertex], work.choice[vertex]
        for choice in range(now):
            saving, holds = circuit.cost[edge, now] - circuit.cost[edge, choice], True
            for case in range(cases):
                flow = work.flow[vertex, case]
                fall = voltage_drop(circuit.impedance[edge, choice], flow) - voltage_drop(
                    circuit.impedance[edge, now], flow
                )
                holds &= -work.may_rise[vertex, case] <= fall <= work.may_fall[vertex, case]
                holds &= flow.real**2 + flow.imag**2 <= circuit.rating[edge, choice] ** 2
            if holds and saving > best_saving:
                best_vertex, best_choice, best_saving = vertex, choice, saving
        for case in range(cases):
            work.may_fall[parent, case] = min(work.may_fall[parent, case], work.may_fall[vertex, case])
            work.may_rise[parent, case] = min(work.may_rise[parent, case], work.may_rise[vertex, case])
    work.choice[best_vertex] = best_choice
    return best_vertex != 0

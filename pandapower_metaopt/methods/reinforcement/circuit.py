"""Describes a grid as the circuit on which the cost of a switch state is estimated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array, indices
from ...engine.kernels.arrays import Solutions
from ...topology.trees import new_tree
from ..reconfiguration.surrogate import Surrogate, series_admittance
from .estimate import Circuit, estimate_costs, new_work, voltage_drop
from .planner import Planner

_MOST_CASES = 4  # the estimate keeps those with the extreme voltages and the highest loadings
_MOST_COMBINATIONS = (
    24  # of the choices of branches in parallel; two transformers have about ten worth trying
)
_WELL_LOADED = 0.3  # of a rating; below it, charging currents would distort the correction of that rating


class _Solved(NamedTuple):
    """Describes one solved plan: its voltages by vertex, and its edges."""

    vm_pu: Array
    impedance: Array
    rating: Array
    used: Array  # the share of the rating


def circuit_at(planner: Planner, surrogate: Surrogate, setting: Array) -> tuple[Circuit, Array]:
    """Return the circuit that carries the load currents of a setting, and agrees with its power flow.

    With it comes, for each branch and each choice of that branch's edge, the branch's own choice.
    """
    engine, snapshot, ratings = surrogate.engine, surrogate.engine.snapshot, surrogate.engine.kernels.ratings
    batch = engine.solve(setting[None], surrogate.cases, Solutions._fields)
    is_solved, free = np.isfinite(batch.solutions.loss), snapshot.pattern.free
    vm_pu = np.abs(np.where(is_solved[:, None], batch.solutions.voltage, snapshot.network.voltage))
    cases = _critical_cases(vm_pu, np.nan_to_num(batch.solutions.loading))
    vm_pu, ends = vm_pu[cases].T, snapshot.network.entries[surrogate.first_branch][:, [0, 3]]

    # The sources are one vertex at 0 pu, so their edges rise to the set-point.
    at_sources = vm_pu * (np.arange(len(vm_pu)) >= free)[:, None]
    rise = at_sources[ends[:, 0]] - at_sources[ends[:, 1]]
    limits = np.tile([[-np.inf], [np.inf]], free + 1)
    np.maximum.at(limits[0], surrogate.vertex[ratings.bus_node], ratings.min_vm_pu)
    np.minimum.at(limits[1], surrogate.vertex[ratings.bus_node], ratings.max_vm_pu)
    drawn = np.pad(surrogate.node_currents(batch, 1.0)[cases].conj().T, ((1, 0), (0, 0)))
    edge, by_branch = surrogate.edge_of_branch, _choices_by_branch(planner, surrogate)
    own_choice = _combined_choices(edge, *by_branch)
    by_edge = _in_parallel(edge, own_choice, *by_branch)
    circuit = Circuit(surrogate.graph, *map(np.ascontiguousarray, (*by_edge, rise, drawn, *limits)))
    if is_solved.all():
        chosen = np.zeros(len(snapshot.network.entries) + 1, dtype=np.int64)
        chosen[planner.measures.choices(snapshot).branch] = setting[planner.span]
        used = np.zeros(len(rise) + 1)
        np.maximum.at(used, edge, batch.solutions.loading[cases].max(axis=0) / ratings.max_loading)
        _, impedance, rating = _in_parallel(edge, chosen[:-1, None], *by_branch)
        solved = _Solved(np.pad(vm_pu[:free], ((1, 0), (0, 0))), impedance, rating[:, 0], used)
        _calibrate(circuit, surrogate.edge[indices(setting[surrogate.span])], solved)
    return circuit, own_choice


def _calibrate(circuit: Circuit, open_edges: Array, solved: _Solved) -> None:
    """Correct the closed edges so that they give the voltages and loadings of a power flow.

    That covers what the circuit leaves out, such as a transformer's ratio and the angles between currents.
    """
    tree, work = new_tree(circuit.graph), new_work(circuit)
    estimate_costs(circuit, tree, work, open_edges[None], np.empty(1), np.empty(1))
    vertex = np.flatnonzero(tree.parent_edge[:-1] >= 0)
    edge, flow = tree.parent_edge[vertex], work.flow[vertex]
    drop = voltage_drop.py_func(solved.impedance[edge], flow)  # type: ignore[attr-defined]
    rise = solved.vm_pu[vertex] - solved.vm_pu[tree.parent[vertex]] + drop
    circuit.rise[edge] = np.where((circuit.graph.head[edge] == vertex)[:, None], rise, -rise)
    estimated, used = np.abs(flow).max(axis=1) / solved.rating[edge], solved.used[edge]
    is_loaded = used > _WELL_LOADED
    circuit.rating[edge[is_loaded]] *= (estimated[is_loaded] / used[is_loaded])[:, None]


def _critical_cases(vm_pu: Array, loading: Array) -> Array:
    """Return the few cases in which most voltages are lowest or highest, and most loadings highest."""
    votes = np.bincount(np.concatenate([vm_pu.argmin(axis=0), vm_pu.argmax(axis=0), loading.argmax(axis=0)]))
    return np.argsort(-votes, kind="stable")[: min(_MOST_CASES, np.count_nonzero(votes))]


def _choices_by_branch(planner: Planner, surrogate: Surrogate) -> tuple[Array, Array, Array]:
    """Return the series admittance, the most current and the cost of all branches × choices."""
    snapshot, ratings = surrogate.engine.snapshot, surrogate.engine.kernels.ratings
    choices, own_cost = planner.measures.choices(snapshot), planner.measures.measures.cost
    shape = len(snapshot.network.admittance), own_cost.shape[1]
    with np.errstate(divide="ignore"):
        own_rating = ratings.max_loading / ratings.loading_per_current.max(axis=1)
    admittance = np.tile(series_admittance(snapshot.network.admittance)[:, None], shape[1])
    rating, cost = np.tile(own_rating[:, None], shape[1]), np.full(shape, np.inf)
    at = np.flatnonzero((choices.branch >= 0) & ~planner.measures.measures.is_candidate)
    branch = choices.branch[at]
    admittance[branch] = series_admittance(choices.admittance[at].reshape(-1, 4)).reshape(len(at), shape[1])
    rating[branch] *= choices.rating_share[at]
    cost[:, 0], cost[branch] = 0.0, own_cost[at]
    return admittance, rating, cost


def _combined_choices(edge: Array, admittance: Array, rating: Array, cost: Array) -> Array:
    """Return, for each branch and each choice of its edge, its own choice, or -1 past the last.

    An edge of parallel branches has the combinations of theirs that beat all cheaper ones in some way.
    """
    numbers = np.arange(max(cost.shape[1], _MOST_COMBINATIONS))
    own_choice = np.where(numbers < np.isfinite(cost).sum(axis=1)[:, None], numbers, -1)
    for each in np.flatnonzero(np.bincount(edge[edge >= 0]) > 1):
        members, combinations = np.flatnonzero(edge == each), np.zeros((1, 0), dtype=np.int64)
        for count, branch in enumerate(members, start=1):
            choices = own_choice[branch][own_choice[branch] >= 0]
            combinations = np.column_stack(
                [combinations.repeat(len(choices), axis=0), np.tile(choices, len(combinations))]
            )
            combinations = combinations[
                np.argsort(cost[members[:count], combinations].sum(axis=1), kind="stable")
            ]
            own = members[:count], combinations
            total = np.abs(admittance[own].sum(axis=1))
            merits = np.array([total, total * (rating[own] / np.abs(admittance[own])).min(axis=1)])
            is_best_so_far = (merits == np.maximum.accumulate(merits, axis=1)).any(axis=0)
            combinations = combinations[is_best_so_far][:_MOST_COMBINATIONS]
        own_choice[members] = -1
        own_choice[members, : len(combinations)] = combinations.T
    return own_choice


def _in_parallel(
    edge: Array, own_choice: Array, admittance: Array, rating: Array, cost: Array
) -> tuple[Array, Array, Array]:
    """Return the cost, impedance and rating of edges × choices, given each branch's own choice in each."""
    kept, shape = np.flatnonzero(edge >= 0), (edge.max() + 1, own_choice.shape[1])
    edge, own = edge[kept], (kept[:, None], own_choice[kept].clip(0))
    total, edge_cost, edge_rating = np.zeros(shape, dtype=complex), np.zeros(shape), np.full(shape, np.inf)
    np.add.at(total, edge, admittance[own])
    np.add.at(edge_cost, edge, np.where(own_choice[kept] >= 0, cost[own], np.inf))
    np.minimum.at(edge_rating, edge, rating[own] * np.abs(total[edge] / admittance[own]))
    return edge_cost, 1 / total, edge_rating

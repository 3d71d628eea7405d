"""Searches for the switch state that is cheapest to reinforce.

Planning a state takes too long to try many. So annealing ranks thousands by an estimate of their cost, and
only the best few are planned.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from ..._utils.arrays import Array, indices
from ...controls.base import ENUMERATION_BATCH
from ...controls.loops import Loops
from ...engine.kernels.arrays import Solutions
from ...problem.objectives.investment import investment
from ...problem.objectives.power_flow import operations
from ...search.annealing import anneal
from ...search.black_box import BlackBox, Measures, Moves
from ...search.descent import descend, descend_among
from ...search.run import Run
from ...search.scores import Candidate, FeasibilityFirst, Scores
from ...topology.trees import new_tree
from .. import effort
from ..annealing import anneal_solved_states
from ..reconfiguration.surrogate import Surrogate, series_admittance
from .estimate import Circuit, estimate, new_work
from .planner import Planner

# These were tuned on mv_oberrhein and on SimBench's rural MV grid.
_CHAINS = 48
_STEPS_PER_LOOP = 60
_FINALISTS = 3  # states that are planned after each annealing, unless the grid is small
_MOST_FINALISTS = 12
_MOST_CASES = 4  # the estimate keeps those with the extreme voltages and the highest loadings
_EXCESS_WORTH_A_PLAN = 0.01  # in pu: to the estimate, this much excess costs as much as the best plan so far
_TOKEN_PRICE = 1e-5  # of an operation, as a share of that plan, so that none is made for no gain


class CostEstimate:
    """Scores switch states by their estimated investment, with the currents of one planned setting."""

    batch_size = ENUMERATION_BATCH

    def __init__(self, planner: Planner, loops: Loops, plan: Candidate) -> None:
        surrogate, objective = Surrogate(planner.model, loops), planner.model.objective
        self.space, self._edge = loops, surrogate.edge
        self._circuit = _circuit(planner, surrogate, plan.setting)
        self._tree, self._work = new_tree(surrogate.graph), new_work(self._circuit)
        cost = planner.measures.measures.cost
        self._size = max(planner.measures.costs(plan.setting[None, planner.span])[0], cost[:, 1].mean(), 1e-9)
        weight = objective.weight_of(investment)
        own_price = objective.weight_of(operations) / weight if weight > 0 else 0.0
        self._operation_price = own_price + _TOKEN_PRICE * self._size
        self.ranking = FeasibilityFirst(self._size)

    def score(self, settings: Array) -> Scores:
        cost, excess = np.empty((2, len(settings)))
        estimate(self._circuit, self._tree, self._work, self._edge[indices(settings)], cost, excess)
        count = self.space.operations(settings)
        cost += excess / _EXCESS_WORTH_A_PLAN * self._size + count * self._operation_price
        return Scores(cost, np.where(count > self.space.max_operations, np.inf, 0.0), self.ranking)

    def measure(self, settings: Array) -> Measures:
        return Measures(self.score(settings), *np.zeros((2, len(settings), 0)))

    def shown(self, candidate: Candidate) -> tuple[float, float]:
        return candidate.objective, candidate.violation


def search_open_points(
    planner: Planner, loops: Loops, span: slice, seed: Array, rng: np.random.Generator
) -> None:
    """Plan the most promising switch states, and that of the ``seed``. The run keeps the best."""
    model, run = planner.model, planner.run
    if not loops.dimension or (planner.is_cost_alone and run.best.merit == 0):
        return
    planned = {loops.kinds(loops.start[None]).tobytes()}

    def plan(state: Array) -> None:
        if (kind := loops.kinds(state[None]).tobytes()) not in planned:
            planned.add(kind)
            origin = run.best.setting.copy()
            origin[span] = state
            planner.plan(origin)

    def exchanges(setting: Array) -> Moves:
        columns, values = loops.moves(setting[span], wide=True)
        return Moves(columns + span.start, values)

    plan(seed[span])
    if not model.compiled:
        anneal_solved_states(model, run, rng)
        plan(run.best.setting[span])
        return
    affordable = effort.ALL_MEASURES / (planner.measures.counts.sum() * model.work)
    for _ in range(2):  # the second time, with currents that suit a good state
        for state in _promising(planner, loops, span, rng)[
            : int(np.clip(affordable, _FINALISTS, _MOST_FINALISTS))
        ]:
            plan(state)
    # The estimate knows nothing of other objectives or of outages, and little of a violation that stays.
    if not planner.is_cost_alone or run.best.violation or model.outage_limit:
        plan(descend_among(run, run.best, [exchanges]).setting[span])


def _promising(planner: Planner, loops: Loops, span: slice, rng: np.random.Generator) -> list[Array]:
    """Return the switch states of the lowest estimated cost, the lowest first."""
    best = planner.run.best
    run = Run(cast(BlackBox, CostEstimate(planner, loops, best)), deadline=planner.run.deadline)
    run.move_to(run.black_box, [best.setting[span], loops.start])
    affordable = effort.COST_ESTIMATES / (_CHAINS * planner.model.engine.work)
    with run.part():
        steps = int(np.clip(affordable, 1, _STEPS_PER_LOOP * loops.dimension))
        anneal(run, rng, np.tile(run.best.setting, (_CHAINS, 1)), steps)
        descend(run, run.best)
    return [each.setting for each in run.elite if not each.violation]


def _circuit(planner: Planner, surrogate: Surrogate, setting: Array) -> Circuit:
    """Return the circuit that carries the load currents of a setting."""
    engine, snapshot, ratings = surrogate.engine, surrogate.engine.snapshot, surrogate.engine.kernels.ratings
    batch = engine.solve(setting[None], surrogate.cases, Solutions._fields)
    admittance, rating, cost = _choices_by_branch(planner, surrogate)
    ends, free = snapshot.network.entries[:, [0, 3]], snapshot.pattern.free
    vm_pu = np.abs(batch.solutions.voltage)
    vm_pu = np.where(np.isfinite(batch.solutions.loss)[:, None], vm_pu, np.abs(snapshot.network.voltage))

    # The sources are one vertex at 0 pu, so their edges rise to the set-point. A transformer also rises by
    # its ratio, which is what the solved voltages differ by, beyond the drop.
    at_sources = np.where(np.arange(vm_pu.shape[1]) < free, 0.0, vm_pu)
    rise = at_sources[:, ends[:, 0]] - at_sources[:, ends[:, 1]]
    chosen = np.zeros(len(ends) + 1, dtype=np.int64)
    chosen[planner.measures.choices(snapshot).branch] = setting[planner.span]
    with np.errstate(all="ignore"):
        current = -batch.end_flows.power_mva[:, :-1, 1].conj() / snapshot.base_mva / vm_pu[:, ends[:, 1]]
    drop = (current / admittance[np.arange(len(ends)), chosen[:-1]]).real
    has_ratio = batch.closed_branches()[:, :-1] & ~np.isin(np.arange(len(ends)), snapshot.branches["line"])
    rise += np.where(has_ratio & np.isfinite(drop), vm_pu[:, ends[:, 1]] - vm_pu[:, ends[:, 0]] + drop, 0.0)

    limits = np.tile([[-np.inf], [np.inf]], free + 1)
    np.maximum.at(limits[0], surrogate.vertex[ratings.bus_node], ratings.min_vm_pu)
    np.minimum.at(limits[1], surrogate.vertex[ratings.bus_node], ratings.max_vm_pu)
    cases = _critical_cases(vm_pu, np.nan_to_num(batch.solutions.loading))
    drawn = np.pad(surrogate.node_currents(batch, 1.0)[cases].conj().T, ((1, 0), (0, 0)))
    by_edge = _in_parallel(surrogate.edge_of_branch, admittance, rating, cost)
    rise = rise[cases][:, surrogate.first_branch].T
    return Circuit(surrogate.graph, *map(np.ascontiguousarray, (*by_edge, rise, drawn, *limits)))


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


def _in_parallel(edge: Array, admittance: Array, rating: Array, cost: Array) -> tuple[Array, Array, Array]:
    """Return the cost, impedance and rating of edges × choices. Parallel branches take the same choice."""
    kept, shape = edge >= 0, (edge.max() + 1, cost.shape[1])
    edge, admittance = edge[kept], admittance[kept]
    total, edge_cost, edge_rating = np.zeros(shape, dtype=complex), np.zeros(shape), np.full(shape, np.inf)
    np.add.at(total, edge, admittance)
    np.add.at(edge_cost, edge, cost[kept])
    np.minimum.at(edge_rating, edge, rating[kept] * np.abs(total[edge] / admittance))
    return edge_cost, 1 / total, edge_rating

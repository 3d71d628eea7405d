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
from ..reconfiguration.surrogate import Surrogate
from .circuit import circuit_at
from .estimate import estimate_costs, new_work
from .planner import Planner

# These were tuned on mv_oberrhein and on SimBench's rural MV grid.
_CHAINS = 48
_STEPS_PER_LOOP = (120, 60, 60, 60)  # of each annealing; the later ones start near a good state
_MOST_FINALISTS = 8  # states that are planned after each annealing in a small grid; in others, one is
_TOO_HOPEFUL = 0.02  # a plan that costs this much more than its estimate makes later estimates cautious ...
_CAUTION = 0.003  # ... by this share of each rating, and a tenth of that in pu
_EXCESS_WORTH_A_PLAN = 0.01  # in pu: to the estimate, this much excess costs as much as the best plan so far
_TOKEN_PRICE = 1e-5  # of an operation, as a share of that plan, so that none is made for no gain


class CostEstimate:
    """Scores switch states by their estimated investment, with the currents of one setting.

    ``caution`` is the share of each rating that it leaves unused.
    """

    batch_size = ENUMERATION_BATCH

    def __init__(self, planner: Planner, loops: Loops, setting: Array, caution: float) -> None:
        surrogate, objective = Surrogate(planner.model, loops), planner.model.objective
        self.space, self._edge = loops, surrogate.edge
        circuit, own_choice = circuit_at(planner, surrogate, setting)
        self._circuit = circuit._replace(
            rating=circuit.rating * (1 - caution),
            min_vm_pu=circuit.min_vm_pu + caution / 10,
            max_vm_pu=circuit.max_vm_pu - caution / 10,
        )
        branch = planner.measures.choices(surrogate.engine.snapshot).branch
        self._own_choice = own_choice[branch]
        self._edge_of_measure = np.append(surrogate.edge_of_branch, -1)[branch]
        self._tree, self._work = new_tree(surrogate.graph), new_work(self._circuit)
        best = planner.measures.costs(planner.run.best.setting[None, planner.span])[0]
        self._size = max(best, planner.measures.measures.cost[:, 1].mean(), 1e-9)
        weight = objective.weight_of(investment)
        own_price = objective.weight_of(operations) / weight if weight > 0 else 0.0
        self._operation_price = own_price + _TOKEN_PRICE * self._size
        self.ranking = FeasibilityFirst(self._size)

    def score(self, settings: Array) -> Scores:
        cost, excess = np.empty((2, len(settings)))
        estimate_costs(self._circuit, self._tree, self._work, self._edge[indices(settings)], cost, excess)
        count = self.space.operations(settings)
        cost += excess / _EXCESS_WORTH_A_PLAN * self._size + count * self._operation_price
        return Scores(cost, np.where(count > self.space.max_operations, np.inf, 0.0), self.ranking)

    def measures_for(self, state: Array) -> Array:
        """Return the choice for each branch on which the estimate of a switch state rests."""
        self.score(state[None])
        by_edge = np.zeros(len(self._tree.is_open) + 1, dtype=np.int64)
        by_edge[self._tree.parent_edge[:-1]] = self._work.choice
        by_edge[-1] = 0
        return self._own_choice[np.arange(len(self._own_choice)), by_edge[self._edge_of_measure]]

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
        return loops.moves(setting[span], wide=True).shifted(span.start)

    plan(seed[span])
    if not model.compiled:
        anneal_solved_states(model, run, rng)
        plan(run.best.setting[span])
        return
    finalists = int(
        np.clip(effort.ALL_MEASURES / (planner.measures.counts.sum() * model.work), 1, _MOST_FINALISTS)
    )
    frozen_at, caution = run.best.setting, 0.0
    for steps in _STEPS_PER_LOOP:
        estimate = CostEstimate(planner, loops, frozen_at, caution)
        states = _promising(planner, estimate, [frozen_at[span], run.best.setting[span]], steps, rng)
        unplanned = [each for each in states if loops.kinds(each[None]).tobytes() not in planned]
        for state in unplanned[:finalists]:
            plan(state)
        # The search finds the estimate's own errors. Currents that are frozen at its favourite correct them.
        frozen_at = run.best.setting.copy()
        frozen_at[span], frozen_at[planner.span] = states[0], estimate.measures_for(states[0])
        hoped, best = planner.measures.costs(np.array([frozen_at, run.best.setting])[:, planner.span])
        if not np.isfinite(run.score_one(frozen_at).violation):
            frozen_at = run.best.setting
        caution += _CAUTION * (best > (1 + _TOO_HOPEFUL) * hoped)
    # The estimate knows nothing of other objectives or of outages, and little of a violation that stays.
    if not planner.is_cost_alone or run.best.violation or model.outage_limit:
        plan(descend_among(run, run.best, [exchanges]).setting[span])


def _promising(
    planner: Planner,
    estimate: CostEstimate,
    starts: list[Array],
    steps_per_loop: int,
    rng: np.random.Generator,
) -> list[Array]:
    """Return the switch states of the lowest estimated cost, the lowest first."""
    run, loops = Run(cast(BlackBox, estimate), deadline=planner.run.deadline), estimate.space
    run.move_to(run.black_box, [*starts, loops.start])
    affordable = effort.COST_ESTIMATES / (_CHAINS * planner.model.engine.work)
    steps = min(affordable * steps_per_loop / _STEPS_PER_LOOP[0], steps_per_loop * loops.dimension)
    with run.part():
        anneal(run, rng, np.tile(run.best.setting, (_CHAINS, 1)), int(max(1, steps)))
        descend(run, run.best)
    return [each.setting for each in run.elite if not each.violation]

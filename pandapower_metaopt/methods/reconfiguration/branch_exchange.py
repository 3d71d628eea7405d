"""Searches the open points of a radial grid, where switches are the only control.

Annealing on frozen load currents finds a state of low loss cheaply, and full power flows then refine it.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ...controls.loops import Loops
from ...problem.model import Model
from ...problem.objectives.power_flow import loss, operations
from ...search.descent import descend, descend_among
from ...search.run import Run
from .. import effort
from ..annealing import anneal_solved_states
from ..base import wide_descent_is_cheap
from .beam_search import BeamSearch
from .surrogate import Surrogate

_MOST_ROUNDS = 80  # of freezing the currents anew; it bounds the work where limits keep steering the search
_MOST_REGIONS = 300  # annealed in a round; with more, the frozen currents would grow stale
_IDLE_REGIONS = 3600  # after which a search that no limit steers has settled
_NO_GAIN = 3e-3  # a gain below this share of the objective per loop is left to the final descent
_SHORTLIST = 256  # exchanges solved in one step of the descent on a large grid, whatever its size
_MOST_COUNTED = 60  # operations; the beam search has a layer for every two, so more would make it too narrow


def exchange_branches(model: Model, switches: Loops, run: Run, rng: np.random.Generator) -> bool:
    """Search for the best open points, and return False, since this proves no optimum.

    The frozen currents model only the loss and the operations. With any other objective, or where limits
    bind, annealing on full power flows follows.
    """
    is_settled = False
    if model.compiled:
        surrogate = Surrogate(model, switches)
        is_unconstrained = _anneal_frozen_currents(surrogate, run, rng)
        is_settled = is_unconstrained and model.objective.consists_of(loss, operations)
    if counts_operations(switches):
        with run.part(0.8):
            BeamSearch(model, run, switches.max_operations).grow([switches.start, run.best.setting])
    is_settled &= model.penalty is None
    if is_settled and switches.dimension * model.work > effort.NEAR_DESCENT:
        # Solving the whole grid for each neighbour would take a time that grows with its size squared.
        descend_among(run, run.best, [partial(surrogate.promising_exchanges, count=_SHORTLIST)])
    else:
        descend(run, run.best, wide=wide_descent_is_cheap(model))
    if not is_settled:
        anneal_solved_states(model, run, rng)
    return False


def counts_operations(switches: Loops) -> bool:
    """Say whether few operations are allowed, so that the states nearest to the start matter most."""
    return switches.max_operations <= min(2 * switches.dimension, _MOST_COUNTED)


def _anneal_frozen_currents(surrogate: Surrogate, run: Run, rng: np.random.Generator) -> bool:
    """Score proposals of the frozen-current model until they stop gaining; say whether no limit bound."""
    current = run.best
    loops = surrogate.switches.dimension
    regions = min(_MOST_REGIONS, loops + 4)
    rounds_without_gain = 0
    limits_bind = False
    for _ in range(_MOST_ROUNDS):
        best = run.best
        current = run.score_one(surrogate.propose(current.setting, rng, regions))
        surrogate.steer_operations(current.setting)
        if current.violation > 0:  # which is infinite beyond the cap on operations, whatever the limits
            limits_bind |= surrogate.steer(current.setting) or current.violation < np.inf
        patience = min(30, 4 + loops // 2) * (2 if current.violation > 0 else 1)
        least_gain = 0.0
        if not limits_bind and not surrogate.cap_price and np.isfinite(best.merit):
            patience = min(patience, max(_IDLE_REGIONS, 4 * loops) // regions)
            least_gain = _NO_GAIN * abs(best.objective) / loops
        rounds_without_gain = 0 if best.is_beaten_by(current.merit + least_gain) else rounds_without_gain + 1
        if rounds_without_gain >= patience:
            break
    return not limits_bind

"""The search over switch states alone."""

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

_MOST_ROUNDS = 80
_MOST_REGIONS = 300  # in a round
_IDLE_REGIONS = 3600  # after which a search that no limit steers has settled
_NO_GAIN = 3e-3  # of the objective's mean share of one loop
_SHORTLIST = 256  # exchanges
_MOST_COUNTED = 60  # operations


def exchange_branches(model: Model, switches: Loops, run: Run, rng: np.random.Generator) -> bool:
    is_settled = False
    if model.compiled:
        surrogate = Surrogate(model, switches)
        is_settled = _anneal_frozen_currents(surrogate, run, rng) and model.objective.consists_of(
            loss, operations
        )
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
    """Whether few operations are wanted, so that the states nearest to the start matter most."""
    return switches.max_operations <= min(2 * switches.dimension, _MOST_COUNTED)


def _anneal_frozen_currents(surrogate: Surrogate, run: Run, rng: np.random.Generator) -> bool:
    """Return whether no limit was in the way."""
    current, loops = run.best, surrogate.switches.dimension
    regions, idle, met_limits = min(_MOST_REGIONS, loops + 4), 0, False
    for _ in range(_MOST_ROUNDS):
        best = run.best
        current = run.score_one(surrogate.propose(current.setting, rng, regions))
        surrogate.steer_operations(current.setting)
        if current.violation > 0:  # which is infinite beyond the cap on operations, whatever the limits
            met_limits |= surrogate.steer(current.setting) or current.violation < np.inf
        patience = min(30, 4 + loops // 2) * (2 if current.violation > 0 else 1)
        least_gain = 0.0
        if not met_limits and not surrogate.cap_price and np.isfinite(best.merit):
            patience = min(patience, max(_IDLE_REGIONS, 4 * loops) // regions)
            least_gain = _NO_GAIN * abs(best.objective) / loops
        idle = 0 if best.is_beaten_by(current.merit + least_gain) else idle + 1
        if idle >= patience:
            break
    return not met_limits

"""Picks the search for ``algo="auto"`` by the study's variables, and polishes a named algorithm's result."""

from __future__ import annotations

import numpy as np

from .._utils.arrays import Array
from .._utils.plugins import Offers, hookimpl
from ..controls.reinforcement.control import MeasureVariables
from ..problem.model import Model
from ..problem.objectives.power_flow import loss
from ..search.algorithms.lshade import LShade
from ..search.ask_tell import Recipe, drive
from ..search.polish import polish
from ..search.run import Run
from ..search.scores import Candidate
from . import effort
from .annealing import anneal_solved_states
from .base import Method, loops_alone, wide_descent_is_cheap
from .enumeration import enumeration_is_cheap, exhaustive
from .optimal_flow.interior_point import interior_point
from .placement.siting import place_by_loss_model, splice_parts
from .placement.upfc_sites import screen_sites, site_columns, without_sites
from .reconfiguration.branch_exchange import exchange_branches
from .reinforcement.search import plan_reinforcement

_LARGE_GRID = 2000  # nodes; beyond this, annealing can afford to try only a few of the sites


def auto(model: Model, run: Run, rng: np.random.Generator) -> bool:
    """Run the strongest method for the study's variables, and return whether it proved its best optimal.

    A reinforcement has a planner of its own. Otherwise few settings are all solved, and switches alone get
    branch exchange. Set-points get the interior-point method, and where that is not enough, L-SHADE and a
    gradient search. Anything else is annealed and polished.
    """
    if _may_reinforce(model):
        return plan_reinforcement(model, run, rng)
    if enumeration_is_cheap(model, run):
        return exhaustive(model, run, rng)
    if loops := loops_alone(model):
        return exchange_branches(model, loops, run, rng)
    if model.space.has_gradient:
        # Under outages the run begins with the last winner, from which their power flows are a good start.
        optimised = interior_point(model, run, run.best.setting if model.outage_limit else model.space.start)
        if optimised and optimised.is_final:
            screen_sites(model, run, optimised.candidate, rng)
            return False
        _evolve(model, run, rng)
        # The net as given is often nearer to the optimum than the best point.
        from_equations = [optimised.candidate.setting] if optimised else []
        starts = np.unique([*from_equations, model.space.start, run.best.setting], axis=0)
    else:
        if _place(model, run, rng):
            return False
        starts = run.best.setting[None]
    polished = [
        polish(run, without_sites(model, each), rng, wide=wide_descent_is_cheap(model)) for each in starts
    ]
    screen_sites(model, run, min(polished, key=lambda candidate: candidate.merit), rng)
    return False


def refine(model: Model, run: Run, rng: np.random.Generator) -> None:
    """Polish a named algorithm's best setting with the local methods that suit its variables."""
    if _may_reinforce(model):
        plan_reinforcement(model, run, rng)
        return
    if loops := loops_alone(model):
        exchange_branches(model, loops, run, rng)
        return
    if not model.space.has_gradient and _is_large_or_slow(model) and _place(model, run, rng):
        return
    _polish(model, run, run.best.setting, rng)
    # A unit's site, its size and the switches around it gain only together, which no single move sees.
    if not model.space.has_gradient and not _is_large_or_slow(model):
        _place(model, run, rng)
        _polish(model, run, run.best.setting, rng)
    if site_columns(model):
        screen_sites(model, run, _polish(model, run, without_sites(model, run.best.setting), rng), rng)


def _may_reinforce(model: Model) -> bool:
    offer = model.space.offer(MeasureVariables)
    return offer is not None and offer[0].dimension > 0


def _is_large_or_slow(model: Model) -> bool:
    """Say whether few candidates can be afforded: on a large grid, or with pandapower as the engine."""
    return not model.compiled or model.compiled.snapshot.pattern.nodes > _LARGE_GRID


def _place(model: Model, run: Run, rng: np.random.Generator) -> bool:
    """Search by annealing and by the quadratic loss model, and return whether no more search is needed.

    On a large grid the loss model comes first. It is enough if the units are the only control, the loss is
    the only objective, and no limit is broken.
    """
    if not _is_large_or_slow(model):
        anneal_solved_states(model, run, rng)
        annealed = run.best
        if placed := place_by_loss_model(model, run, annealed.setting):
            splice_parts(model, run, annealed, polish(run, placed.setting, rng, wide=False))
        return False
    placed = place_by_loss_model(model, run, run.best.setting)
    is_plain = model.objective.consists_of(loss) and len(model.space.controls) == 1 and not model.penalty
    if placed and is_plain and not run.best.violation:
        polish(run, run.best.setting, rng, wide=False)
        return True
    anneal_solved_states(model, run, rng)
    return False


def _polish(model: Model, run: Run, setting: Array, rng: np.random.Generator) -> Candidate:
    """Return a local optimum near a setting: the interior-point method's if that is final, else a polished
    one.
    """
    starts = [setting]
    if optimised := interior_point(model, run, setting):
        if optimised.is_final:
            return optimised.candidate
        starts.append(optimised.candidate.setting)
    polished = (polish(run, each, rng, wide=wide_descent_is_cheap(model)) for each in starts)
    return min(polished, key=lambda candidate: candidate.merit)


def _evolve(model: Model, run: Run, rng: np.random.Generator) -> None:
    """Search globally with L-SHADE, and for longer if a limit gives the gradient search little to follow."""
    if all(limit.is_smooth for limit in model.limits):
        budget, per_variable = effort.EVOLUTION, 200
    else:
        budget, per_variable = effort.EVOLUTION_WITHOUT_GRADIENT, 600
    affordable = max(budget / model.work, 100)
    with run.part(0.3, min(affordable, per_variable * model.space.dimension)):
        drive(run, Recipe("lshade", LShade), rng, int(run.evaluations_left), "feasibility_first")


@hookimpl
def metaopt_algorithms() -> Offers:
    return {"auto": Method(auto), "exhaustive": Method(exhaustive)}

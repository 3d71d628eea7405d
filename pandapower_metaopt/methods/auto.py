"""``auto`` and ``exhaustive``: the methods that look at the problem, unlike ask-and-tell algorithms."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..controls.ranges import Ranges
from ..controls.switches import SwitchVariables
from ..controls.upfc import ABSENT, UpfcVariables
from ..errors import MetaoptError
from ..plugins import Offers, hookimpl
from ..problem.model import BREACH, Model
from ..problem.scenarios.outage import LEAST_WORTH
from ..search.algorithms.lshade import LShade
from ..search.annealing import anneal
from ..search.ask_tell import Recipe, drive
from ..search.descent import descend, descend_among
from ..search.polish import polish
from ..search.run import Run
from ..topology.enumeration import all_states, log10_count
from .beam_search import BeamSearch
from .surrogate import Surrogate
from .upfc_sites import site_upfcs

# Effort is counted in nodes solved by a kernel, some 40 million a second, so a seed repeats on any machine.
_CHEAP_ENUMERATION = 2e7
_LARGEST_ENUMERATION = 2e10
_ANNEALING = 5e7
_EVOLUTION = 5e6
_WIDE_DESCENT = 1e7
_WORK_PER_OPEN_POINT = 10  # a restoration that sheds has one for each dark section
_MOST_ROUNDS = 80
_SHORTLIST = 256  # exchanges
_MOST_COUNTED = 60  # operations


@dataclass(frozen=True)
class Method:
    """``search(model, run, rng)`` returns whether it proved its best state optimal."""

    search: Callable[[Model, Run, np.random.Generator], bool]

    def __call__(self, *arguments: Any) -> None:
        raise MetaoptError(f"{self.search.__name__} needs a grid, so it runs only as a study's algo.")


def exhaustive(model: Model, run: Run, rng: np.random.Generator) -> bool:
    """Solve every radial state."""
    switches = model.switch_variables
    if switches is None:
        raise MetaoptError('algo="exhaustive" enumerates switch states only. Use algo="auto".')
    log_count = log10_count(switches.chains)
    if log_count > math.log10(most := min(_LARGEST_ENUMERATION / model.work, run.max_evaluations)) + 1e-9:
        count = f"{round(10**log_count):,}" if log_count < 12 else f"about 1e{log_count:.0f}"
        raise MetaoptError(
            f"An exhaustive search would have to solve {count} radial states, and can finish {most:,.0f}. "
            'Use algo="auto", name fewer switches, or raise max_evaluations if you set it.'
        )
    for states in all_states(switches.chains, switches.start):
        states = switches.canonical(states)
        is_new = (states != switches.start).any(axis=1)
        run.score(states[is_new & (switches.operations(states) <= switches.max_operations)], remember=False)
    return True


def auto(model: Model, run: Run, rng: np.random.Generator) -> bool:
    """The strongest method that we have for the variables at hand."""
    if switches := model.switch_variables:
        return _search_switches(model, switches, run, rng)
    if _has_choices(model):
        _anneal_solved_states(model, run, rng)
    else:
        # Where synchronism is lost there is little gradient, so faults call for more global search.
        effort = _EVOLUTION * (20 if model.stability else 1)
        evaluations = min(
            max(effort / model.work, 100), (600 if model.stability else 200) * model.space.dimension
        )
        with run.part(0.3, evaluations):
            drive(run, Recipe("lshade", LShade), rng, int(run.evaluations_left), "feasibility_first")
    _polish_levels(model, run, rng)
    return False


def refine(model: Model, run: Run, rng: np.random.Generator) -> None:
    """Polish a named algorithm's best point."""
    if (switches := model.switch_variables) and _counts_operations(model, switches):
        BeamSearch(model, run, switches.max_operations).grow([run.best.setting])
    polish(run, run.best.setting, rng, wide=_wide_descent_is_cheap(model))
    # A unit's site, its size and the switches around it gain only together, which no single move sees.
    if _has_choices(model) and not model.switch_variables:
        _anneal_solved_states(model, run, rng)
    if sites := _upfc_sites(model):
        bare = run.best.setting.copy()
        bare[sites] = ABSENT
        site_upfcs(model, run, polish(run, bare, rng), rng)


def _polish_levels(model: Model, run: Run, rng: np.random.Generator) -> None:
    """From the best point, and from the net as given, which is often nearer to the optimum."""
    starts = (
        np.unique([model.space.start, run.best.setting], axis=0)
        if not _has_choices(model)
        else [run.best.setting]
    )
    sites, polished = _upfc_sites(model), []
    for start in map(np.array, starts):
        start[sites] = ABSENT
        polished.append(polish(run, start, rng, wide=_wide_descent_is_cheap(model)))
    if sites:
        site_upfcs(model, run, min(polished, key=lambda each: each.merit), rng)


def _upfc_sites(model: Model) -> list[int]:
    spans = ((part, span) for part, span in model.space.spans if isinstance(part, UpfcVariables))
    return [span.start + unit for part, span in spans for unit in range(part.count)]


def _has_choices(model: Model) -> bool:
    """Whether there are switches or units to place, which no gradient leads to."""
    return any(not isinstance(part, Ranges) for part, _ in model.space.spans)


def _search_switches(model: Model, switches: SwitchVariables, run: Run, rng: np.random.Generator) -> bool:
    """Enumerate where that is cheap; otherwise anneal branch exchanges."""
    cheap = min(max(_CHEAP_ENUMERATION / model.work, 100), run.evaluations_left)
    if log10_count(switches.chains) <= math.log10(max(1, cheap)):
        return exhaustive(model, run, rng)
    is_settled = False
    if model.solver.scout and not switches.sheds and not model.puts_operations_first:
        surrogate = Surrogate(model, switches)
        is_settled = _anneal_frozen_currents(surrogate, run, rng) and model.goal.is_loss
    if _counts_operations(model, switches):
        with run.part(0.8):
            BeamSearch(model, run, switches.max_operations).grow([switches.start, run.best.setting])
        if model.puts_operations_first and run.best.violation == 0 and not switches.sheds:
            return False
    if is_settled and switches.dimension * model.work > _WIDE_DESCENT / 2:
        # Solving the whole grid for each neighbour would take a time that grows with its size squared.
        descend_among(run, run.best, [partial(surrogate.best_exchanges, count=_SHORTLIST)])
    else:
        descend(run, run.best, wide=_wide_descent_is_cheap(model))
    if not is_settled:
        _anneal_solved_states(model, run, rng)
    if switches.sheds:
        # Operations weigh so little against supply that they need a cooler search of their own.
        _anneal_solved_states(model, run, rng, plateau=LEAST_WORTH / 2)
        BeamSearch(model, run, switches.operations(run.best.setting[None])[0]).grow([run.best.setting])
    return False


def _counts_operations(model: Model, switches: SwitchVariables) -> bool:
    """Whether few operations are wanted, so that the states nearest to the start matter most."""
    return bool(model.outage) or switches.max_operations <= min(2 * switches.dimension, _MOST_COUNTED)


def _wide_descent_is_cheap(model: Model) -> bool:
    """Far exchanges seldom gain in a large grid, whereas a unit has no other way to find its place."""
    switches = model.switch_variables
    if switches:
        return len(switches.openings) * model.work <= _WIDE_DESCENT
    return len(model.space.moves(model.space.start, wide=True).columns) * model.work <= 100 * _WIDE_DESCENT


def _anneal_frozen_currents(surrogate: Surrogate, run: Run, rng: np.random.Generator) -> bool:
    """Return whether no limit was in the way."""
    current, loops = run.best, surrogate.switches.dimension
    patience, idle, met_limits = min(30, 4 + loops // 2), 0, False
    for _ in range(_MOST_ROUNDS):
        best = run.best
        current = run.score_one(surrogate.propose(current.setting, rng, regions=min(300, loops + 4)))
        surrogate.steer_operations(current.setting)
        if current.violation % BREACH > 0:
            surrogate.steer(current.setting)
            met_limits = True
        idle = 0 if best.is_beaten_by(current.merit) else idle + 1
        if idle >= patience * (2 if current.violation > 0 else 1):
            break
    return not met_limits


def _anneal_solved_states(
    model: Model, run: Run, rng: np.random.Generator, plateau: float | None = None
) -> None:
    dimension = model.space.dimension
    work = model.work + _WORK_PER_OPEN_POINT * dimension * bool(model.outage)
    wanted = min(max(_ANNEALING / work, 300), 1200 * dimension**2)
    evaluations = min(wanted, 0.7 * run.evaluations_left)
    chains = int(np.clip(evaluations / (100 * dimension), min(8, model.batch_size), 512))
    with run.part(0.8):
        anneal(run, rng, np.tile(run.best.setting, (chains, 1)), int(evaluations / chains), plateau)
    polish(run, run.best.setting, rng, wide=_wide_descent_is_cheap(model))


@hookimpl
def metaopt_algorithms() -> Offers:
    return {"auto": Method(auto), "exhaustive": Method(exhaustive)}

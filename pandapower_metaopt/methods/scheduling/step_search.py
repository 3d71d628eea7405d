"""Searches one step as ``dispatch_generation`` would, for what the equations of a schedule do not hold."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from ..._utils.arrays import Array
from ..._utils.errors import MetaoptWarning
from ..._utils.process import silenced
from ...controls.bound import Bound
from ...controls.loops import Loops
from ...elements.changes import write
from ...elements.copies import copied
from ...problem.model import Model
from ...problem.objectives.terms import Term
from ...problem.scenarios.merit_order import SharedByCost
from ...problem.scheduling.horizon import Horizon
from ...problem.scheduling.merit_order import SharedByPrice
from ...problem.scheduling.objectives import LinearByStep
from ...problem.study import Study
from ...search.run import INTERRUPT
from ..options import SearchSettings
from ..pipeline import search


def study_of_step(horizon: Horizon, step: int, setting: Array, is_free: Array) -> tuple[Study, Array]:
    """Return the study of one step in the setting's switch state, and the setting's columns that it has.

    What is not free keeps its value in the setting.
    """
    given, net = horizon.model.given, copied(horizon.model.net)
    horizon.cases.write(net, step)
    low, high = (np.where(is_free, each[0], setting) for each in horizon.ranges(np.array([step])))
    controls, is_own = [], np.ones(len(setting), dtype=bool)
    for part, span in horizon.space.spans:
        if isinstance(part, Loops):
            write(net, part.changes(setting[span]))
            is_own[span] = False
        else:
            narrowed = copy.copy(part)
            narrowed.lower, narrowed.upper = low[span], high[span]
            controls.append(Bound(narrowed))
    terms = [_at(term, step) for term in given.terms]
    orders = [each for each in given.scenarios if isinstance(each, SharedByCost)]
    scenarios = [each.at(step) if isinstance(each, SharedByPrice) else each for each in orders]
    return replace(given, net=net, controls=controls, scenarios=scenarios, terms=terms), is_own


def searched_step(
    horizon: Horizon, step: int, setting: Array, is_free: Array, options: SearchSettings, started: float
) -> Array:
    """Return the best setting of one step that the search of a single dispatch finds."""
    study, is_own = study_of_step(horizon, step, setting, is_free)
    with silenced(MetaoptWarning):  # the schedule's own model has given them
        outcome = search(Model(study), options, started)
    if outcome.run.stopped_by == INTERRUPT:
        raise KeyboardInterrupt
    found = setting.copy()
    found[is_own] = outcome.candidates[0]
    return found


def _at(term: Term, step: int) -> Term:
    """Return a term with the prices, or the available power, of one step."""
    if not isinstance(term.function, LinearByStep):
        return term
    checked = copy.copy(term.checked)
    checked.function = term.function.at(step)
    return replace(term, checked=checked)

"""Describes the switches and the taps as states, of which each step has one, and gathers good states."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ..._utils.errors import MetaoptWarning
from ..._utils.process import silenced
from ...controls.base import Variables
from ...controls.bound import Bound
from ...controls.loops import Loops
from ...controls.taps import TapVariables
from ...engine.cases import Cases
from ...problem.model import Model
from ...problem.objectives.terms import terms_of
from ...problem.scheduling.horizon import Horizon
from ...problem.scheduling.timetable import Steps
from ...search.run import Run
from ..auto import auto
from ..cases.clusters import representative

_SEARCHED_STEPS = 12  # typical steps that get a search of their own; more mostly find the same states
_WORST_STEPS = 4  # and so many of those that break limits
_KEPT = 4  # of the best states of each search


class States(NamedTuple):
    """Holds the variables of one control, with a cap on their changes between steps."""

    variables: Variables
    columns: slice
    most_changes: int | None

    def distinct(self, states: Array) -> Array:
        """Return the states without repetitions, in the order in which they first come."""
        states = self.variables.canonical(states)
        return states[np.sort(np.unique(states, axis=0, return_index=True)[1])]

    def by_frequency(self, states: Array) -> Array:
        """Return the states without repetitions, the most frequent first."""
        states, counts = np.unique(self.variables.canonical(states), axis=0, return_counts=True)
        return states[np.argsort(-counts, kind="stable")]

    def neighbours(self, states: Array) -> Array:
        """Return the states that are one move from these. Those by the smallest moves come first."""
        moved = [
            self.variables.moves(each, wide=wide).applied(each) for wide in (False, True) for each in states
        ]
        return np.vstack(moved)

    def positions(self, states: Array) -> Array:
        """Return the position of each switch or tap, so that a difference of 1 is one change."""
        if isinstance(self.variables, Loops):
            flips = np.asarray(self.variables.adds("flips", states))
            return 1.0 * flips[:, flips.any(axis=0)]
        assert isinstance(self.variables, TapVariables)
        return self.variables.cell_values(states) * self.variables.transformers

    def changes(self, states: Array) -> Array:
        """Return states × states: the operations, or the tap changes, that lead from one to the other."""
        positions = self.positions(states)
        return np.array([np.abs(positions - each).sum(axis=1) for each in positions]).round().astype(np.int64)

    def changes_by_step(self, settings: Array) -> Array:
        """Return how many changes lead to each step of a schedule from the one before it."""
        states, sequence = np.unique(settings[:, self.columns], axis=0, return_inverse=True)
        positions = self.positions(states)[sequence.ravel()]
        return np.append(0.0, np.abs(np.diff(positions, axis=0)).sum(axis=1))


def searched_states(
    horizon: Horizon, switches: States, settings: Array, rng: np.random.Generator, is_over: Callable[[], bool]
) -> Array:
    """Return the switch states of least loss within the limits: for all steps together, and for single ones.

    The units give the powers of ``settings``.
    """
    steps, model = horizon.steps_with(settings, horizon.steps), horizon.model
    controls, terms = [Bound(switches.variables)], terms_of("loss", model.net, {})
    with silenced(MetaoptWarning):  # the schedule's own model has given them
        model = Model(replace(model.given, controls=controls, scenarios=[Steps(steps)], terms=terms))
    violation = horizon.scores(settings, horizon.steps).violation
    worst = np.argsort(-violation, kind="stable")[: min(_WORST_STEPS, np.count_nonzero(violation))]
    found = [switches.variables.start]
    for cases in _cases_to_search(model, steps, worst):
        if is_over():
            break
        run = Run(few := model.on_cases(cases))
        run.move_to(few, found[-_KEPT:])
        with run.part():
            auto(few, run, rng)
        found += [each.setting for each in run.elite[:_KEPT]]
    return switches.distinct(np.array(found))


def _cases_to_search(model: Model, steps: Cases, worst: Array) -> Iterator[Cases]:
    """Yield some steps that stand for all, and then each of them alone."""
    few = steps
    if len(steps) > _SEARCHED_STEPS:
        few = representative(model.net, steps, _SEARCHED_STEPS).guarded_by(steps.take(worst))
    yield few
    for at in range(len(few) if len(few) > 1 else 0):
        yield replace(few.take([at]), share=np.ones(1), number=np.zeros(1, dtype=np.int64))

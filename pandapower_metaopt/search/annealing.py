"""Runs simulated annealing, with many chains side by side so that each step is one batch of candidates.

A chain also accepts a worse neighbour, ever less often as it cools, and so can leave a local optimum.
"""

from __future__ import annotations

import numpy as np

from .._utils.arrays import Array
from .run import Run

_COOLING = 1e-3  # the last temperature over the first: low enough that the chains end as a plain descent
# The price of a violation of 1, in first temperatures: small violations pass at first, but not at last.
_FIRST_PRICE = 3e2
_LAST_PRICE = 3e5
_RESTARTS = 8  # how often the worst chains restart; more would focus the search sooner, but lose variety


def anneal(run: Run, rng: np.random.Generator, starts: Array, steps: int) -> None:
    """Anneal one chain from each start. The run keeps the best settings that they meet.

    The price of a violation rises as the chains cool, so they may pass through infeasible settings early on.
    Now and then the worst quarter of the chains restart from the best quarter.
    """
    settings = starts.copy()
    scores = run.score(starts)
    objective, violation = scores.objective.copy(), scores.violation.copy()
    changes = _usual_changes(run, rng)
    first_temperature = 0.5 * float(np.median(changes)) if len(changes) else 0.01 * run.ranking.scale
    for step, done in enumerate(np.linspace(0, 1, steps), start=1):
        temperature = first_temperature * _COOLING**done
        price = first_temperature * _FIRST_PRICE * (_LAST_PRICE / _FIRST_PRICE) ** done
        proposed = run.space.perturb(settings, rng)
        scores = run.score(proposed)
        acceptable = objective + price * violation + rng.exponential(temperature, len(settings))
        taken = scores.objective + price * scores.violation <= acceptable
        settings[taken], objective[taken] = proposed[taken], scores.objective[taken]
        violation[taken] = scores.violation[taken]
        if step % max(1, steps // _RESTARTS) == 0 and (quarter := len(settings) // 4):
            order = np.argsort(objective + price * violation, kind="stable")
            for array in (settings, objective, violation):
                array[order[-quarter:]] = array[order[:quarter]]


def _usual_changes(run: Run, rng: np.random.Generator) -> Array:
    """Return by how much random moves from the best setting change its objective, to set the temperature."""
    best = run.best
    nearby = run.score(run.space.perturb(np.tile(best.setting, (min(64, 4 * run.batch_size), 1)), rng))
    changes = np.abs(nearby.objective[np.isfinite(nearby.objective)] - best.objective)
    return changes[np.isfinite(changes) & (changes > 0)]

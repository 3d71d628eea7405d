"""Simulated annealing of many chains at once, on fully solved candidates."""

from __future__ import annotations

import numpy as np

from .._utils.arrays import Array
from .run import Run

_COOLING = 1e-3  # the last temperature over the first
_PRICES = (3e2, 3e5)  # of a violation of 1, first and last, in first temperatures
_CULLS = 8


def anneal(run: Run, rng: np.random.Generator, starts: Array, steps: int) -> None:
    """Anneal one chain from each start.

    The price of a violation rises as the chains cool, so they may cross infeasible ground early on.
    Now and then the worst quarter of the chains restart from the best quarter.
    """
    settings, scores = starts.copy(), run.score(starts)
    objective, violation = scores.objective.copy(), scores.violation.copy()
    changes = _usual_changes(run, rng)
    hottest = 0.5 * float(np.median(changes)) if len(changes) else 0.01 * run.ranking.scale
    for step, done in enumerate(np.linspace(0, 1, steps), start=1):
        temperature = hottest * _COOLING**done
        price = hottest * _PRICES[0] * (_PRICES[1] / _PRICES[0]) ** done
        proposed = run.space.perturb(settings, rng)
        scores = run.score(proposed)
        bearable = objective + price * violation + rng.exponential(temperature, len(settings))
        taken = scores.objective + price * scores.violation <= bearable
        settings[taken], objective[taken] = proposed[taken], scores.objective[taken]
        violation[taken] = scores.violation[taken]
        if step % max(1, steps // _CULLS) == 0 and (quarter := len(settings) // 4):
            order = np.argsort(objective + price * violation, kind="stable")
            for array in (settings, objective, violation):
                array[order[-quarter:]] = array[order[:quarter]]


def _usual_changes(run: Run, rng: np.random.Generator) -> Array:
    """By how much some random steps from the best setting change its objective."""
    best = run.best
    nearby = run.score(run.space.perturb(np.tile(best.setting, (min(64, 4 * run.batch_size), 1)), rng))
    changes = np.abs(nearby.objective[np.isfinite(nearby.objective)] - best.objective)
    return changes[np.isfinite(changes) & (changes > 0)]

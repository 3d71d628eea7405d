"""Lets the author of a search algorithm check that it behaves well enough to be a plugin."""

from __future__ import annotations

import pickle
import random
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import rosen

from ._utils.arrays import Array
from ._utils.errors import MetaoptError
from ._utils.plugins import look_up
from .search.ask_tell import Recipe
from .search.scores import FeasibilityFirst, Scores

__all__ = ["check_algorithm"]

_Function = Callable[[Array], Array]
_SHIFTED: dict[str, _Function] = {
    "sphere": lambda x: (x**2).sum(axis=1),
    "Rosenbrock": lambda x: rosen(4 * x.T + 1),
    "Rastrigin": lambda x: ((10.24 * x) ** 2 + 10 - 10 * np.cos(2 * np.pi * 10.24 * x)).sum(axis=1),
}
# Each case is an objective and a violation function that an algorithm must survive.
_AWKWARD: dict[str, tuple[_Function, _Function]] = {
    "flat scores": (lambda x: 0 * x[:, 0], lambda x: 0 * x[:, 0]),
    "negative scores": (lambda x: -1 - x.sum(axis=1), lambda x: 0 * x[:, 0]),
    "all-infeasible scores": (lambda x: x.sum(axis=1), lambda x: 2 - x[:, 0]),
    "candidates without a solution": (lambda x: np.inf + x[:, 0], lambda x: np.inf + x[:, 0]),
}


class _CheckFailed(MetaoptError, AssertionError):
    pass


def check_algorithm(factory: Callable[..., Any] | str, **options: Any) -> None:
    """Check that an algorithm is fit to be a plugin. It takes a few seconds.

    It must stay in the unit box, repeat from a seed, and leave the global random state alone. It must survive
    flat, negative and all-infeasible scores and a single dimension. And at 5,000 evaluations its median must
    beat random sampling on shifted sphere, Rosenbrock and Rastrigin problems of ten variables.

    Parameters
    ----------
    factory
        The algorithm's class or factory, or its registered name.
    **options
        Its options.

    Raises
    ------
    AssertionError
        Naming the first check that fails. It is also a ``MetaoptError``.
    """
    name = factory if isinstance(factory, str) else getattr(factory, "__name__", repr(factory))
    recipe = Recipe(name, look_up("algorithm", factory) if isinstance(factory, str) else factory, options)
    if failure := next(_failures(recipe), None):
        raise _CheckFailed(f"Algorithm {name!r} {failure}.")


def _failures(recipe: Recipe) -> Iterator[str]:
    """Run the checks in turn, and yield a description of each that fails."""
    global_state = _global_random_state()
    first, again = (_points_asked(recipe, "a sphere", 5, 600, 0, _SHIFTED["sphere"]) for _ in range(2))
    if _global_random_state() != global_state:
        yield "touches the global random state; draw from rng alone"
    if not np.array_equal(first, again):
        yield "does not repeat from a seed; draw from rng alone"
    for case, (objective, violation) in _AWKWARD.items():
        _points_asked(recipe, case, 4, 600, 0, objective, violation)
    _points_asked(recipe, "one dimension", 1, 600, 0, _SHIFTED["sphere"])
    for case, function in _SHIFTED.items():
        ours, sampled = np.median([_best_values(recipe, case, function, seed) for seed in range(7)], axis=0)
        # The margin keeps a random sampler from passing by luck.
        if not ours < 0.8 * sampled:
            yield f"does not beat random sampling on a shifted {case}: {ours:.3g} against {sampled:.3g}"


def _global_random_state() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002


def _best_values(recipe: Recipe, case: str, function: _Function, seed: int) -> tuple[float, float]:
    """Return the best values that the algorithm and random sampling find on a shifted function.

    The optimum lies away from the centre and the corners, which some algorithms favour.
    """
    rng = np.random.default_rng([seed, 1])
    optimum = 0.5 + rng.choice([-1, 1], 10) * rng.uniform(0.1, 0.35, 10)
    asked = _points_asked(recipe, f"a shifted {case}", 10, 5000, seed, lambda x: function(x - optimum))
    return function(asked - optimum).min(), function(rng.random(asked.shape) - optimum).min()


def _points_asked(
    recipe: Recipe,
    case: str,
    dimension: int,
    budget: int,
    seed: int,
    objective: _Function,
    violation: _Function = lambda x: 0 * x[:, 0],
) -> Array:
    """Run the algorithm for ``budget`` evaluations, and return the points that it asked for."""
    asked: list[Array] = []
    spent = 0
    try:
        algorithm = recipe.make(dimension, budget, np.random.default_rng(seed))
        while spent < budget:
            asked.append(points := algorithm.ask())
            algorithm.tell(points.copy(), Scores(objective(points), violation(points), FeasibilityFirst()))
            spent += len(points)
    except MetaoptError as error:
        raise _CheckFailed(f"With {case}: {error}") from error
    return np.concatenate(asked)[:budget]

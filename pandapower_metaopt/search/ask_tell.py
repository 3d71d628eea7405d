"""Runs an ask-and-tell algorithm: asks it for points, scores them, and gives it the scores.

The algorithm may be a user's own, so what it returns is checked, and its errors name it.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._utils.arguments import keyword_names, known_options
from .._utils.arrays import Array
from .._utils.errors import MetaoptError
from .constraints import HANDLERS
from .run import Run
from .scores import Scores


class Algorithm(Protocol):
    """Describes what the loop needs of an algorithm."""

    def ask(self) -> Array:
        """Return the points to score next, as rows in the unit box."""

    def tell(self, points: Array, scores: Scores) -> None:
        """Take in the scores of the points, which may have been repaired since they were asked for."""


@dataclass(frozen=True)
class Recipe:
    """Holds how to make an algorithm, and the name under which its errors are reported."""

    name: str
    factory: Callable[..., Algorithm]
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if (names := _option_names(self.factory)) is not None:
            known_options(f"Algorithm {self.name!r}", self.options, names)

    @property
    def is_multi_objective(self) -> bool:
        """Say whether the algorithm reads ``scores.objectives``, and so can search a whole front at once."""
        return bool(getattr(getattr(self.factory, "func", self.factory), "multi_objective", False))

    def make(self, dimension: int, max_evaluations: int, rng: np.random.Generator) -> CheckedAlgorithm:
        """Return a new instance of the algorithm, for points of this dimension."""
        with _errors_named_for(self.name, "its constructor"):
            return CheckedAlgorithm(
                self.name, self.factory(dimension, max_evaluations, rng, **self.options), dimension
            )


def _option_names(factory: Callable[..., Any]) -> list[str] | None:
    """Return the options of a factory and of the base class that it hands on to; None if it takes any."""
    names = keyword_names(factory, skip=3)
    if all(p.kind != p.VAR_KEYWORD for p in inspect.signature(factory).parameters.values()):
        return names
    base = getattr(factory, "__base__", object)
    inherited = None if base is object else _option_names(base)
    return None if inherited is None else names + inherited


@dataclass
class CheckedAlgorithm:
    """Wraps an algorithm, checks its points, and turns its exceptions into errors that name it."""

    name: str
    algorithm: Algorithm
    dimension: int

    def ask(self) -> Array:
        with _errors_named_for(self.name, "ask()"):
            points = np.array(self.algorithm.ask(), dtype=float)
        if points.ndim != 2 or points.shape[1] != self.dimension or not len(points):
            raise MetaoptError(
                f"Algorithm {self.name!r} returned shape {points.shape} from ask(). "
                f"It must return one or more rows of {self.dimension} columns."
            )
        if not (points.min() >= 0 and points.max() <= 1):
            raise MetaoptError(
                f"Algorithm {self.name!r} returned NaN or values outside the unit box from ask(). "
                "Clip them to between 0 and 1."
            )
        return points

    def tell(self, points: Array, scores: Scores) -> None:
        with _errors_named_for(self.name, "tell()"):
            self.algorithm.tell(points, scores)


@contextmanager
def _errors_named_for(name: str, method: str) -> Iterator[None]:
    """Raise any exception of the block again as a ``MetaoptError`` that names the algorithm."""
    try:
        yield
    except MetaoptError as error:
        raise MetaoptError(f"Algorithm {name!r}: {error}") from error
    except Exception as error:
        raise MetaoptError(f"Algorithm {name!r} failed in {method}: {error!r}.") from error


def drive(
    run: Run,
    recipe: Recipe,
    rng: np.random.Generator,
    evaluations: int,
    handling: str,
    repair: Callable[[Array], Array] | None = None,
    patience: float = math.inf,
) -> None:
    """Let an algorithm spend its evaluations, or stop once ``patience`` of them in a row have gained nothing.

    ``handling`` is the study's ``constraint_handling``: the rule, or ensemble of rules, that ranks candidates
    by objective and violation. One copy of the algorithm runs for each rule, and may adopt the points of the
    others. If ``repair`` is given, the repaired points are scored and handed back to the algorithm.
    """
    handlers = [handler(run.ranking, rng) for handler in HANDLERS[handling]]
    budget = -(-evaluations // len(handlers))  # rounded up
    first = run.evaluations
    copies = [recipe.make(run.space.dimension, budget, rng) for _ in handlers]
    best, gained_at = math.inf, first
    while run.evaluations < min(first + evaluations, gained_at + patience):
        asked = [algorithm.ask() for algorithm in copies]
        points = np.concatenate(asked)
        if repair:
            run.check()
            points = repair(points)
        scores = run.score(run.space.decode(points))
        start = 0
        if run.best.merit < best:
            best, gained_at = run.best.merit, run.evaluations
        for algorithm, handler, own in zip(copies, handlers, asked, strict=True):
            handler.observe(scores, min(1.0, (run.evaluations - first) / evaluations))
            rows = np.arange(start, start + len(own))
            start += len(own)
            if len(copies) > 1:
                rows = _with_adopted(rows, handler(scores.objective, scores.violation))
            algorithm.tell(points[rows], Scores(scores.objective[rows], scores.violation[rows], handler))


def _with_adopted(own: Array, fitness: Array) -> Array:
    """Replace the worst fifth of a copy's rows by the best of the others, where those are better.

    The fifth is a judgement: a larger share would make the copies alike.
    """
    foreign = np.setdiff1d(np.arange(len(fitness)), own)
    count = min(len(foreign), -(-len(own) // 5))
    worst = np.argsort(-fitness[own], kind="stable")[:count]
    best = foreign[np.argsort(fitness[foreign], kind="stable")[:count]]
    rows = own.copy()
    rows[worst] = np.where(fitness[best] < fitness[own[worst]], best, own[worst])
    return rows

"""The ask-and-tell loop, and what it demands of an algorithm."""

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
    def ask(self) -> Array: ...

    def tell(self, points: Array, scores: Scores) -> None: ...


@dataclass(frozen=True)
class Recipe:
    """How to make an algorithm, and the name under which its faults are reported."""

    name: str
    factory: Callable[..., Algorithm]
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if (names := _option_names(self.factory)) is not None:
            known_options(f"Algorithm {self.name!r}", self.options, names)

    def make(self, dimension: int, max_evaluations: int, rng: np.random.Generator) -> Guarded:
        with _blaming(self.name, "its constructor"):
            return Guarded(
                self.name, self.factory(dimension, max_evaluations, rng, **self.options), dimension
            )


def _option_names(factory: Callable[..., Any]) -> list[str] | None:
    """A factory's options, with those that it hands to its base class; None if it takes any."""
    names = keyword_names(factory, skip=3)
    if all(p.kind != p.VAR_KEYWORD for p in inspect.signature(factory).parameters.values()):
        return names
    base = getattr(factory, "__base__", object)
    inherited = None if base is object else _option_names(base)
    return None if inherited is None else names + inherited


@dataclass
class Guarded:
    """An algorithm whose faults become errors that name it."""

    name: str
    algorithm: Algorithm
    dimension: int

    def ask(self) -> Array:
        with _blaming(self.name, "ask()"):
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
        with _blaming(self.name, "tell()"):
            self.algorithm.tell(points, scores)


@contextmanager
def _blaming(name: str, method: str) -> Iterator[None]:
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
    """Let an algorithm spend that many evaluations, or until ``patience`` of them have gained nothing.

    An ensemble runs one copy of it for each handler, and each copy is offered the offspring of all. It is
    told the points as ``repair`` has mended them.
    """
    handlers = [handler(run.ranking, rng) for handler in HANDLERS[handling]]
    budget, first = -(-evaluations // len(handlers)), run.evaluations
    copies = [recipe.make(run.space.dimension, budget, rng) for _ in handlers]
    best, gained_at = math.inf, first
    while run.evaluations < min(first + evaluations, gained_at + patience):
        asked = [algorithm.ask() for algorithm in copies]
        points = np.concatenate(asked)
        if repair:
            run.check()
            points = repair(points)
        scores, start = run.score(run.space.decode(points)), 0
        if run.best.merit < best:
            best, gained_at = run.best.merit, run.evaluations
        for algorithm, handler, own in zip(copies, handlers, asked, strict=True):
            handler.observe(scores, min(1.0, (run.evaluations - first) / evaluations))
            rows = np.arange(start, start := start + len(own))
            if len(copies) > 1:
                rows = _with_adopted(rows, handler(scores.objective, scores.violation))
            algorithm.tell(points[rows], Scores(scores.objective[rows], scores.violation[rows], handler))


def _with_adopted(own: Array, fitness: Array) -> Array:
    """Replace the worst fifth of a copy's rows by the best of the others, where those are better."""
    foreign = np.setdiff1d(np.arange(len(fitness)), own)
    count = min(len(foreign), -(-len(own) // 5))
    worst = np.argsort(-fitness[own], kind="stable")[:count]
    best = foreign[np.argsort(fitness[foreign], kind="stable")[:count]]
    rows = own.copy()
    rows[worst] = np.where(fitness[best] < fitness[own[worst]], best, own[worst])
    return rows

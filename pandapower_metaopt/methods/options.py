"""Checks the search options that the studies share, such as ``algo``, ``seed`` and ``time_limit_s``."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Mapping
from typing import Any

from .._utils.arguments import flag, known_options, number, one_of, whole_number
from .._utils.errors import MetaoptError
from .._utils.plugins import look_up
from .._utils.unattended import is_unattended
from ..search.ask_tell import Recipe
from ..search.constraints import HANDLERS
from ..search.run import Progress
from .base import Method


class SearchSettings:
    """Holds the checked options of a search. Without a seed, it draws one."""

    def __init__(
        self,
        *,
        algo: Any = "auto",
        algo_options: Mapping[str, Any] | None = None,
        seed: int | None = None,
        max_evaluations: int | None = None,
        time_limit_s: float | None = None,
        polish: bool = True,
        constraint_handling: str | None = None,
        callback: Callable[[Progress], Any] | None = None,
        progress: bool | None = None,
    ) -> None:
        if not isinstance(algo_options, Mapping | None):
            raise MetaoptError(f"algo_options must be a dict, not {algo_options!r}.")
        if callback is not None and not callable(callback):
            raise MetaoptError(f"callback must be a function of one argument, not {callback!r}.")
        self.algo, self.method = _method(algo, algo_options or {})
        seed = 0 if seed is None and is_unattended() else seed
        self.seed = secrets.randbits(32) if seed is None else whole_number("seed", seed)
        self.max_evaluations = (
            None if max_evaluations is None else whole_number("max_evaluations", max_evaluations, least=1)
        )
        self.time_limit_s = None if time_limit_s is None else number("time_limit_s", time_limit_s, above=0)
        self.polish = flag("polish", polish)
        self.constraint_handling = one_of(
            "constraint_handling", constraint_handling or "feasibility_first", HANDLERS
        )
        self.callback = callback
        self.progress = None if progress is None else flag("progress", progress)


def _method(algo: Any, options: Mapping[str, Any]) -> tuple[str, Method | Recipe]:
    """Return the name of an ``algo``, and the method or the algorithm's recipe for which it stands."""
    factory = algo if callable(algo) else look_up("algorithm", str(algo))
    name = getattr(algo, "__name__", type(algo).__name__) if callable(algo) else algo
    if isinstance(factory, Method):
        known_options(f"Algorithm {name!r}", options, ())
        return name, factory
    return name, Recipe(name, factory, options)

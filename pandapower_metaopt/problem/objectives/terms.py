"""Turns the argument ``objective`` into checked terms, whose weighted sum a study minimises."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..._utils.arguments import number
from ..._utils.arrays import Array
from ..._utils.compilation import Function
from ..._utils.errors import MetaoptError
from ..._utils.plugins import look_up, objectives
from ..._utils.tables import Net
from ...engine.state import State
from ..functions import CheckedFunction, NetFunction, StateFunction

Aim: TypeAlias = str | StateFunction | NetFunction
Objective: TypeAlias = Aim | Mapping[Any, float]  # whose keys are aims too


def with_parts(**parts: Callable[[Any], Any]) -> Callable[[Function], Function]:
    """Return a decorator that attaches optional parts to an objective function.

    ``figures(state)`` gives further figures for the result, by name. ``absolute_terms(state)`` gives the
    columns whose absolute values it sums, which a gradient method must know. ``equation(symbols)`` states it
    for the interior-point method.
    """

    def described(function: Function) -> Function:
        vars(function).update({f"_{name}": part for name, part in parts.items()})
        return function

    return described


@dataclass(frozen=True)
class Term:
    """Holds one weighted function of the objective, and checks what that function returns."""

    name: str
    checked: CheckedFunction
    weight: float
    factor: float = 1.0  # from the function's unit to that of the name

    @property
    def function(self) -> Callable[..., Any]:
        return self.checked.function

    @property
    def label(self) -> str:
        return self.name if self.weight == 1 else f"{self.weight:g} × {self.name}"

    def __call__(self, state: State) -> Array:
        values, count = self.checked(state), len(state.loss_mw)
        if values.shape != (count,):
            raise MetaoptError(
                f"{self.checked.title} returned shape {values.shape} for {count} candidates. "
                "It must return one value a candidate: of a state, reduce with axis=1."
            )
        if not (values > -np.inf).all():
            raise MetaoptError(
                f"{self.checked.title} returned NaN or -inf for a solved candidate. "
                "Return a number, or +inf to reject the candidate."
            )
        return values


def terms_of(objective: Objective, net: Net, aliases: Mapping[str, str]) -> list[Term]:
    """Return the terms of a name, a function or a dict of weights. ``aliases`` maps other names to ours."""
    pairs = list(objective.items()) if isinstance(objective, Mapping) else [(objective, 1.0)]
    if objective is None or not pairs:
        raise MetaoptError("objective is empty. Give a name, a function or a dict of weights.")
    terms = []
    for aim, weight in pairs:
        if isinstance(aim, str):
            name = aliases.get(aim, aim)
            function = look_up("objective", name)
        elif callable(aim) and not isinstance(aim, type):
            name, function = _name_of(aim), aim
        else:
            raise MetaoptError(f"objective must be a name, a function or a dict of weights, not {aim!r}.")
        checked = CheckedFunction("Objective", name, function, net)
        terms.append(Term(name, checked, number(f"The weight of {aim!r}", weight)))
    return terms


def _name_of(function: Any) -> str:
    """Return the name under which a result reports a function. A built-in class keeps its offered name."""
    if hasattr(type(function), "_figures"):
        return next(name for name, known in objectives().items() if isinstance(function, type(known)))
    return getattr(function, "__name__", type(function).__name__).replace("<lambda>", "function")

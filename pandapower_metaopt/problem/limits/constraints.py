"""Makes limits from functions of the state: a user's own constraints, and the cap on switch operations."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError
from ..._utils.tables import Net
from ...engine.state import State
from ..functions import CheckedFunction, NetFunction, StateFunction
from .base import Limit

Constraints: TypeAlias = Mapping[str, StateFunction | NetFunction]
_POSITIONS = pd.RangeIndex(sys.maxsize)  # the index of a constraint, whose width is not known beforehand


@dataclass(frozen=True, eq=False, kw_only=True)
class Constraint(Limit):
    """Demands that a function is at most 0. Its elements are the columns that the function returns."""

    function: CheckedFunction
    holds_while_switching: ClassVar = False  # it may be meant for the final state, as a cap on operations is
    width: list[int] = field(default_factory=lambda: [1])  # how many columns the function last returned

    @property
    def reads_net(self) -> bool:
        return self.function.reads_net

    def fitted_to(self, before: State) -> Limit:
        """Return it scaled by its largest magnitude in the net as given, or 1, since its unit is unknown."""
        values = self.values(before)
        return replace(self, scale=float(np.abs(values[np.isfinite(values)]).max(initial=1.0)))

    def values(self, state: State) -> Array:
        is_solved = np.isfinite(state.loss_mw)
        solved = self._checked(state._only(is_solved)) if is_solved.any() else np.nan
        values = np.full((len(is_solved), self.width[0]), np.nan)
        values[is_solved] = solved
        return values

    def _checked(self, state: State) -> Array:
        """Return the function's values as rows × columns, and refuse a wrong shape or a NaN without cause."""
        values, count = self.function(state), len(state.loss_mw)
        if values.ndim not in (1, 2) or len(values) != count:
            raise MetaoptError(
                f"{self.function.title} returned shape {values.shape} for {count} candidates. "
                "It must return one value or one row a candidate."
            )
        values = values[:, None] if values.ndim == 1 else values
        is_empty = np.isnan(values).any(axis=1)
        if is_empty.any() and not np.isnan(np.asarray(state.vm_pu)[is_empty]).any(axis=1).all():
            raise MetaoptError(
                f"{self.function.title} returned NaN for a candidate in which every bus has a voltage. "
                "Return a number, which is at most 0 where the constraint holds."
            )
        self.width[0] = values.shape[1]
        return values.clip(max=1e12)  # an infinite violation would mean that there is no solution


def constraint(name: str, function: Callable[..., Any], net: Net, *, is_hard: bool = False) -> Constraint:
    """Return the limit that keeps a function of the state, or of a solved net, at or below 0."""
    checked = CheckedFunction("Constraint", name, function, net)
    low, high = np.array(-np.inf), np.array(0.0)
    return Constraint("constraint", _POSITIONS, name, low, high, scale=1.0, is_hard=is_hard, function=checked)


def user_constraints(constraints: Constraints | None, net: Net) -> list[Constraint]:
    """Return a limit for each entry of the argument ``constraints``."""
    if constraints is None:
        return []
    if not isinstance(constraints, Mapping) or not all(
        isinstance(name, str) and callable(function) for name, function in constraints.items()
    ):
        raise MetaoptError(
            "constraints must be a dict from names to functions, such as "
            f'{{"import": lambda state: state.ext_grid_p_mw - 5}}, not {constraints!r}.'
        )
    return [constraint(name, function, net) for name, function in constraints.items()]


def operation_cap(most: int, net: Net) -> Constraint:
    """Return the hard limit that rejects a candidate with more than ``most`` switch operations."""
    return constraint("max_operations", partial(_surplus_operations, most), net, is_hard=True)


def _surplus_operations(most: int, state: State) -> Array:
    return state.operations - most

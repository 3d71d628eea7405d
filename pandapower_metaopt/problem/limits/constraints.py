"""Limits that are functions of the state: a user's own, and the rules that no result may break."""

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
_POSITIONS = pd.RangeIndex(sys.maxsize)


@dataclass(frozen=True, eq=False, kw_only=True)
class Constraint(Limit):
    """Holds where its function is at most 0. Its elements are the columns that the function returns."""

    function: CheckedFunction
    holds_while_switching: ClassVar = False  # it may well speak of the final state, as of its operations
    width: list[int] = field(default_factory=lambda: [1])  # as last returned

    @property
    def reads_net(self) -> bool:
        return self.function.reads_net

    def fitted_to(self, before: State) -> Limit:
        """Its unit is the user's, so its size in the net as found stands in for one."""
        values = self.values(before)
        return replace(self, scale=float(np.abs(values[np.isfinite(values)]).max(initial=1.0)))

    def values(self, state: State) -> Array:
        is_solved = np.isfinite(state.loss_mw)
        solved = self._checked(state._only(is_solved)) if is_solved.any() else np.nan
        values = np.full((len(is_solved), self.width[0]), np.nan)
        values[is_solved] = solved
        return values

    def _checked(self, state: State) -> Array:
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
    checked, bounds = CheckedFunction("Constraint", name, function, net), (np.array(-np.inf), np.array(0.0))
    return Constraint("constraint", _POSITIONS, name, *bounds, 1.0, is_hard, function=checked)


def user_constraints(constraints: Constraints | None, net: Net) -> list[Constraint]:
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
    return constraint("max_operations", partial(_surplus_operations, most), net, is_hard=True)


def _surplus_operations(most: int, state: State) -> Array:
    return state.operations - most

"""What an objective needs to state itself as an equation, for a method with exact derivatives."""

from __future__ import annotations

from typing import Any, Protocol

from ..._utils.arrays import Array
from ..._utils.tables import Net

Expression = Any  # a column of the solver's, with arithmetic


class Symbols(Protocol):
    net: Net

    def read(self, quantity: str) -> Expression:
        """A quantity of the state, by the rows of its table."""

    def is_supplied(self) -> Array:
        """By ``net.bus``."""

    def at(self, values: Expression, places: Array) -> Expression: ...

    def total(self, values: Expression, weights: Array) -> Expression:
        """Their weighted sum."""

    def absolute(self, values: Expression, weights: Array) -> Expression:
        """The weighted sum of their absolute values, for an expression that is to be small."""

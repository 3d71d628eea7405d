"""Defines what an objective needs to state itself as an equation, for a method with exact derivatives."""

from __future__ import annotations

from typing import Any, Protocol

from ..._utils.arrays import Array
from ..._utils.tables import Net

Expression = Any  # a symbolic vector of the solver's, which supports arithmetic


class Symbols(Protocol):
    """Gives the quantities of a state as symbolic expressions, and the operations that combine them."""

    net: Net

    def read(self, quantity: str) -> Expression:
        """Return a quantity of the state, with one entry for each row of its table."""

    def is_supplied(self) -> Array:
        """Say for each row of ``net.bus`` whether it is supplied."""

    def at(self, values: Expression, places: Array) -> Expression:
        """Return the entries of an expression at these places."""

    def total(self, values: Expression, weights: Array) -> Expression:
        """Return the weighted sum of an expression's entries."""

    def absolute(self, values: Expression, weights: Array) -> Expression:
        """Return the weighted sum of the entries' absolute values, for use in what is minimised."""

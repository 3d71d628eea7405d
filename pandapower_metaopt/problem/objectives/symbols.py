"""Defines what an objective needs to state itself as an equation, for a method with exact derivatives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ..._utils.arrays import Array
from ..._utils.tables import Net

Expression = Any  # a symbolic vector of the solver's, which supports arithmetic


class Concave(NamedTuple):
    """Holds the concave part of one unit's cost, as ``square × x² + Σ weight |x − knee|``."""

    square: float
    knees: Array
    weights: Array
    low: float  # the range of the unit's power
    high: float

    def at(self, power: Any, absolute: Callable[[Any], Any] = abs) -> Any:
        """Return the cost of a power, which is a number or an expression."""
        knees = zip(self.knees.tolist(), self.weights.tolist(), strict=True)
        return self.square * power**2 + sum(weight * absolute(power - knee) for knee, weight in knees)

    def chord(self, start: float, end: float) -> tuple[float, float]:
        """Return the slope and the offset of the line that meets the cost at two powers."""
        slope = (self.at(end) - self.at(start)) / (end - start)
        return slope, self.at(start) - slope * start


class Symbols(Protocol):
    """Gives the quantities of a state as symbolic expressions, and the operations that combine them.

    An expression has a column for each case, such as a step. The sums weigh each case by its share of time.
    """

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

    def concave(self, power: Expression, curve: Concave) -> Expression:
        """Return a concave cost of one power, so that the method looks beyond its nearest minimum."""

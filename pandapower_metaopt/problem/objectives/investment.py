"""Gives the objective of a reinforcement: what a plan costs."""

from __future__ import annotations

from ..._utils.arrays import Array
from ...engine.state import State


def investment(state: State) -> Array:
    """Return the cost of the reinforcements, and of any new units, at the prices of their catalogues."""
    return state.investment

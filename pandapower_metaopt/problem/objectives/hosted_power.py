"""Gives the objective under which placed generators are as large as the limits allow."""

from __future__ import annotations

from ..._utils.arrays import Array
from ...engine.state import State


def hosted_power(state: State) -> Array:
    """Return the negated active power of the new units in MW, since a study minimises."""
    return -state.placed_p_mw.sum(axis=1)


# The factor on the penalty is so large that no gain in power is worth deepening an existing violation.
vars(hosted_power)["_worth_of_relief"] = 1e4

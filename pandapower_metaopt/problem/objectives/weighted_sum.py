"""Adds up a study's terms into the one objective that it minimises."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._utils.arrays import Array
from ...engine.state import State
from .investment import investment
from .power_flow import loss, operations
from .terms import Term

# A user's function may have any name, but must not replace the figures that every result has.
RESERVED_NAMES = {"objective", "loss_mw", "min_vm_pu", "max_vm_pu", "max_loading_percent"}
RESERVED_NAMES |= {"energy_loss_mwh", "operations", "unsupplied_mw", "max_angle_degree", "security_cost"}


class WeightedSum:
    """Evaluates a study's terms as one function of the state."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms = [(term.weight * term.factor, term) for term in terms]
        self.name = " + ".join(term.label for term in terms)

    def __call__(self, state: State) -> Array:
        return sum((weight * term(state) for weight, term in self.terms), np.zeros(1))

    def weight_of(self, function: Callable[..., Any]) -> float:
        """Return the total weight of a function in the sum, which is 0 if it is no term."""
        return sum(weight for weight, term in self.terms if term.function is function)

    def consists_of(self, *functions: Callable[..., Any]) -> bool:
        """Say whether every term is one of these functions, with a positive weight."""
        return all(term.function in functions and weight > 0 for weight, term in self.terms)

    def absolute_terms(self, state: State) -> Array:
        """Return the weighted columns whose absolute values are part of the sum, for a gradient method."""
        parts = [
            weight * parts_of(state)
            for weight, term in self.terms
            if weight > 0 and (parts_of := getattr(term.function, "_absolute_terms", None))
        ]
        return np.hstack([np.empty((len(state.loss_mw), 0)), *parts])

    def figures(self, state: State) -> dict[str, Array]:
        """Return the sum and its parts by name. A name that is taken gets its term's number appended."""
        figures = {"objective": self(state)}
        for place, (_, term) in enumerate(self.terms, start=1):
            # The loss, the operations and the investment are reported in any case.
            is_part = len(self.terms) > 1 and term.function not in (loss, operations, investment)
            own = {term.name: term(state)} if is_part else {}
            own |= getattr(term.function, "_figures", lambda _: {})(state)
            for name, values in own.items():
                figures[f"{name}_{place}" if name in figures or name in RESERVED_NAMES else name] = values
        return figures

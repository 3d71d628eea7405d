"""Defines the limit that a setting must also keep the grid's limits after some outages."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from typing_extensions import Self

from ..._utils.arrays import Array
from ...engine.base import Solution
from .base import Limit


class OutageLimit(ABC):
    """Judges whole batches of settings under a few outages, each followed by switching that is known."""

    work: int  # what it adds to the cost of a candidate, in nodes solved by a kernel
    count: int  # of the cases that must keep the limits: an outage has one for each step that binds
    limits: Sequence[Limit]  # that hold after an outage

    @abstractmethod
    def violation(self, settings: Array) -> Array:
        """Return each setting's excess over the limits, summed over the outages. It is always finite."""

    @abstractmethod
    def margins(self, settings: Array) -> tuple[Array, Array]:
        """Return the violation, and the room left to each limit after each outage, as settings × margins."""

    @abstractmethod
    def with_limits(self, limits: Sequence[Limit]) -> Self:
        """Return a copy that holds the same outages to other limits."""

    @abstractmethod
    def on_kernels(self, setting: Array) -> list[tuple[Array, Solution]]:
        """Solve the cases with the switching that suits a setting best, and return their batches.

        The kernels solve all that they can, whichever engine the study has.
        """

"""Defines the limit that a setting must also keep the grid's limits after some outages."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from typing_extensions import Self

from ..._utils.arrays import Array
from ...engine.base import Solution
from ...engine.state import State
from .base import Limit


class OutageCases(NamedTuple):
    """Holds the states of the grid that must keep some limits, each after an outage and at one step."""

    outage: Array  # the number of each one's outage
    limits: Sequence[Limit]
    # Solves a setting in the cases with some numbers: on the kernels, whichever engine the study has.
    solve: Callable[[Array, Array], tuple[Solution, State]]


@dataclass
class SolveBudget:
    """Counts the solves under tangents that are left to all rounds of a study together."""

    solves_left: float = math.inf
    seconds_left: Callable[[], float] = lambda: math.inf
    has_run_out: bool = False  # so that a search was ended before its cost had settled


class OutageLimit(ABC):
    """Judges whole batches of settings under a few outages, each followed by switching that is known."""

    work: int  # what it adds to the cost of a candidate, in nodes solved by a kernel
    count: int  # of the cases that must keep the limits: an outage has one for each step that binds
    limits: Sequence[Limit]  # that hold after an outage
    may_give_up: bool  # whether a method may leave out the outages that it finds it cannot secure
    budget: SolveBudget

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
    def cases(self, setting: Array) -> OutageCases | None:
        """Return the cases with the switching that suits a setting best, or None without kernels."""

    @abstractmethod
    def give_up(self, outages: Array) -> None:
        """Leave out, from now on, the outages with these numbers. This ends ``may_give_up``."""

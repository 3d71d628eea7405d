"""Defines the limit that a setting must also keep the grid's limits after some outages."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ..._utils.arrays import Array
from ..._utils.tables import Net
from ...elements.changes import Change
from .base import Limit


class OutageCase(NamedTuple):
    """The state of the grid after one outage, with the switching that follows it."""

    element: tuple[str, int]  # the table and row of what has failed
    changes: tuple[Change, ...]  # they prevail over a setting's own


class OutageLimit(ABC):
    """Judges whole batches of settings under a few outages, each followed by switching that is known."""

    work: int  # what it adds to the cost of a candidate, in nodes solved by a kernel
    net: Net  # as given, with the power flow options that hold after an outage
    limits: Sequence[Limit]  # that hold after an outage

    @abstractmethod
    def violation(self, settings: Array) -> Array:
        """Return each setting's excess over the limits, summed over the outages. It is always finite."""

    @abstractmethod
    def margins(self, settings: Array) -> tuple[Array, Array]:
        """Return the violation, and the room left to each limit after each outage, as settings × margins."""

    @abstractmethod
    def cases(self, setting: Array) -> list[OutageCase]:
        """Return the states that must keep the limits, with the switching that suits this setting best."""

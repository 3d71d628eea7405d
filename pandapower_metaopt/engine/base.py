"""What both engines offer, and what they need to know of a study."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from typing_extensions import Self

from .._utils.arrays import Array
from .._utils.tables import Net
from ..elements.changes import Change
from .cases import Cases
from .edits.edit_list import EditList
from .snapshot import Snapshot
from .state import by_bus

Bounds = Mapping[str, tuple[Array, Array, Any]]  # by quantity: each element's least and most, and their scale


class Variation(Protocol):
    """How settings change a net. The setting ``None`` is the net as found."""

    def changes(self, setting: Array) -> list[Change]:
        """For pandapower."""

    def prepare(self, net: Net) -> list[int]:
        """Make a copy of the net ready for the snapshot, and return the bus-bus switches not to fuse."""

    def editor(self, snapshot: Snapshot) -> Callable[[Array | None, EditList], None]:
        """The function that tells the kernels the same as ``changes`` tells pandapower."""


class Solution(ABC):
    """A solved batch: one row for each setting and case."""

    count: int
    settings: Array | None  # by row
    cases: Cases | None  # through which the rows run again and again

    @abstractmethod
    def read(self, quantity: str) -> Array:
        """A quantity of the state, or the ``excess`` over the engine's bounds, in units of their scales."""

    def parts(self) -> list[tuple[Array, Solution]]:
        """Return the batches that it was solved in, each with its rows."""
        return [(np.arange(self.count), self)]


class JoinedSolution(Solution):
    """A batch whose cases were solved on several snapshots."""

    def __init__(self, parts: list[tuple[Array, Solution]], settings: Array | None, cases: Cases) -> None:
        self._parts, self._order = parts, np.argsort(np.concatenate([rows for rows, _ in parts]))
        self.count, self.settings, self.cases = len(self._order), settings, cases

    def read(self, quantity: str) -> Array:
        values = np.concatenate([np.asarray(part.read(quantity)) for _, part in self._parts])[self._order]
        return by_bus(values) if quantity in ("vm_pu", "va_degree") else values

    def parts(self) -> list[tuple[Array, Solution]]:
        return self._parts


class Engine(ABC):
    name: str
    work: int  # what one row costs, in nodes solved by a kernel
    bounds: Bounds

    @abstractmethod
    def solve(self, settings: Array | None, cases: Cases | None = None) -> Solution: ...

    def solve_cases(self, settings: Array | None, cases: Cases | None) -> Solution:
        """Solve as ``solve`` does, for cases that may change the net in any way."""
        return self.solve(settings, cases)

    def within(self, bounds: Bounds) -> Self:
        other = copy.copy(self)
        other.bounds = bounds
        return other

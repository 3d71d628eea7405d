"""Defines the interface that the compiled and the pandapower engine share, so a search runs on either.

A setting holds one value for each variable of a study's controls. An engine solves a batch of settings, each
under some cases (time steps or outages), and gives one row of results for each pair.
"""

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

# By quantity: each element's lower and upper limit, and the scale by which an excess is divided.
Bounds = Mapping[str, tuple[Array, Array, Any]]


class Variation(Protocol):
    """Says how settings change a net. The setting ``None`` is the net as given."""

    def changes(self, setting: Array) -> list[Change]:
        """Return the changes that a setting makes to the net's tables."""

    def under(self, settings: Array, cases: Cases) -> Array:
        """Return settings, one for each row, without the new generators that each row's case switches off."""

    def prepare(self, net: Net) -> list[int]:
        """Make a copy of the net ready for the snapshot, and return the bus-bus switches not to fuse."""

    def editor(self, snapshot: Snapshot) -> Callable[[Array | None, EditList], None]:
        """Return the function that makes the same changes as ``changes``, in the kernels' arrays."""


class Solution(ABC):
    """Holds a solved batch, with one row for each pair of a setting and a case."""

    count: int
    settings: Array | None  # the setting of each row
    cases: Cases | None  # the rows run through all cases, once for each setting

    @abstractmethod
    def read(self, quantity: str) -> Array:
        """Return a quantity of ``State``, or the scaled ``excess`` over the engine's bounds, for each row."""

    def parts(self) -> list[tuple[Array, Solution]]:
        """Return the batches that it was solved in, each with its rows."""
        return [(np.arange(self.count), self)]


class JoinedSolution(Solution):
    """Holds a batch whose cases were solved on several snapshots."""

    def __init__(self, parts: list[tuple[Array, Solution]], settings: Array | None, cases: Cases) -> None:
        self._parts, self._order = parts, np.argsort(np.concatenate([rows for rows, _ in parts]))
        self.count, self.settings, self.cases = len(self._order), settings, cases

    def read(self, quantity: str) -> Array:
        values = np.concatenate([np.asarray(part.read(quantity)) for _, part in self._parts])[self._order]
        return by_bus(values) if quantity in ("vm_pu", "va_degree") else values

    def parts(self) -> list[tuple[Array, Solution]]:
        return self._parts


class Engine(ABC):
    """Solves the power flows of one net under many settings."""

    name: str
    work: int  # what one row costs, in nodes solved by a kernel
    bounds: Bounds

    @abstractmethod
    def solve(self, settings: Array | None, cases: Cases | None = None) -> Solution:
        """Solve each setting under each case. ``None`` stands for the net as given."""

    def solve_cases(self, settings: Array | None, cases: Cases | None) -> Solution:
        """Solve as ``solve`` does, for cases that may change the net in any way."""
        return self.solve(settings, cases)

    def solve_pairs(self, settings: Array, cases: Cases) -> Solution:
        """Solve each setting under the case at its own place. All cases must have the same changes."""
        parts = [
            (np.array([at]), self.solve(each[None], cases.take([at]))) for at, each in enumerate(settings)
        ]
        return JoinedSolution(parts, settings, cases)

    def within(self, bounds: Bounds) -> Self:
        """Return a copy of the engine that measures the ``excess`` against other bounds."""
        other = copy.copy(self)
        other.bounds = bounds
        return other

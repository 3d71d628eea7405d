"""Describes a radial switch state by the point at which each loop is open.

A neighbour of such a state is a branch exchange: one open point closes, and another in its loop opens. These
variables offer those exchanges, and a list of all radial states, to the search methods.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._utils.arrays import Array, indices
from .._utils.threads import in_threads
from ..engine.snapshot import Snapshot
from ..search.black_box import Moves
from ..topology import radial_states
from ..topology.enumeration import all_states, log10_count
from ..topology.loops import Chains, Opening, radial_start
from ..topology.trees import new_tree
from .base import Enumeration, Variables

_NEAR = 2  # how many openings a small move may shift by; it takes two to pass a line with two switches


class Loops(Variables):
    """Holds one variable for each loop. Its value is the number of the opening at which the loop is open."""

    def __init__(
        self, chains: Chains, openings: list[Opening], closed_operations: int, max_operations: int | None
    ) -> None:
        """Set up the variables. ``closed_operations`` is how many operations would close every loop."""
        self.chains = chains
        self.openings = openings
        self._closed_operations = closed_operations
        self.is_as_found = np.array([opening.is_as_found for opening in self.openings], dtype=bool)
        self.found = np.flatnonzero(self.is_as_found).astype(float)
        self.operations_by_opening = indices([opening.operations for opening in self.openings])
        numbers: dict[Any, int] = {}
        self._connection = indices(
            [numbers.setdefault(each.connection, len(numbers)) for each in self.openings]
        )
        self._start = radial_start(chains, indices(self.found)).astype(float)
        self.lower = np.zeros(len(self._start))
        self.upper = self.lower + len(openings) - 1
        self.is_continuous = np.zeros(len(self._start), dtype=bool)
        self._tree = new_tree(chains.graph)
        self.max_operations = math.inf if max_operations is None else max_operations
        self._spare_operations = float(self.max_operations - self.operations(self._start[None])[0])

    @property
    def start(self) -> Array:
        return self._start

    def decode(self, points: Array) -> Array:
        points = np.array(points, order="C")
        settings = np.empty(points.shape)
        if (share := max(1.0, self._spare_operations / 2) / max(1, self.dimension)) < 1:
            points = (points - 1) / share + 1  # so that about as many ties move as the cap allows
        fixed = self._start, self.operations_by_opening, self._spare_operations

        def decode_rows(start: int, stop: int) -> None:
            planted, tree = new_tree(self.chains.graph), new_tree(self.chains.graph)
            radial_states.decode(self.chains, planted, tree, *fixed, points[start:stop], settings[start:stop])

        in_threads(decode_rows, len(points), self.dimension)
        return settings

    def canonical(self, settings: Array) -> Array:
        return np.sort(settings, axis=1)

    def kinds(self, settings: Array) -> Array:
        """Return the branches that are open, since it matters little at which end a line is open."""
        return np.sort(self._connection.take(settings.astype(np.intp)), axis=1).astype(float)

    def operations(self, settings: Array) -> Array:
        """Return how many switch operations lead from the net as given to each setting."""
        return self._closed_operations + self.operations_by_opening.take(settings.astype(np.intp)).sum(axis=1)

    def operations_after(self, setting: Array, moves: Moves) -> Array:
        """Return how many operations the setting takes after each of these branch exchanges."""
        opened, closed = indices(moves.values[:, 0]), indices(setting[moves.columns[:, 0]])
        return (
            self.operations(setting[None])
            + self.operations_by_opening[opened]
            - self.operations_by_opening[closed]
        )

    def adds(self, quantity: str, settings: Array) -> Array | float:
        return self.operations(settings) if quantity == "operations" else 0.0

    def is_valid(self, setting: Array) -> bool:
        return radial_states.is_radial(self.chains, self._tree, np.array(setting))

    def moves(self, setting: Array, *, wide: bool) -> Moves:
        arguments = self.chains, self._tree, np.array(setting), len(self.openings) if wide else _NEAR
        # The first call, with no room for results, only counts them.
        count = radial_states.list_exchanges(*arguments, np.empty((0, 2), np.int64))
        exchanges = np.empty((count, 2), np.int64)
        radial_states.list_exchanges(*arguments, exchanges)
        return Moves.single(*exchanges.T)

    def moves_near_changes(self, setting: Array) -> Moves:
        """Return the small shifts of those open points that differ from the net as given."""
        near = self.moves(setting, wide=False)
        return near.only(~self.is_as_found[indices(setting)][near.columns[:, 0]])

    def reversions(self, setting: Array) -> Moves:
        columns, values = moves = self.moves(setting, wide=True)
        undoes = self.is_as_found[indices(values[:, 0])] & ~self.is_as_found[indices(setting[columns[:, 0]])]
        return moves.only(undoes)

    def perturb(self, settings: Array, rng: np.random.Generator) -> Array:
        perturbed = np.array(settings, order="C")
        radial_states.exchange_at_random(self.chains, self._tree, rng.random((len(settings), 2)), perturbed)
        return perturbed

    def enumeration(self) -> Enumeration:
        def batches() -> Iterator[Array]:
            for states in all_states(self.chains, self.start):
                yield states[self.operations(states) <= self.max_operations]

        return Enumeration(log10_count(self.chains), batches)

    @abstractmethod
    def branches(self, snapshot: Snapshot) -> Array:
        """Return the snapshot's branch of each opening."""

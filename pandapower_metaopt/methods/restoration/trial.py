"""Solves the candidate restorations of one outage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Array, indices
from ...engine.batch import Batch
from ...engine.edits.switching import edge_branches
from ...problem.model import Model
from ...search.scores import Scores
from ...topology.zones import Zones
from .headroom import BranchMoves, excess_after


@dataclass(frozen=True)
class Trial:
    """Holds a model whose cases are one outage, and the means to try switching on it.

    A row of ``flips`` holds the edges that a restoration flips, filled up with -1.
    """

    model: Model
    zones: Zones  # of the model's control
    setting: Array  # of the state before the outage; its first variables are free for the flips
    on_batch: Callable[[int], object]  # is told how many candidates are about to be solved, and may raise

    def settings(self, flips: Array) -> Array:
        settings = np.tile(self.setting, (len(flips), 1))
        settings[:, : flips.shape[1]] = flips
        return settings

    def score(self, flips: Array) -> Scores:
        size, parts = self.model.batch_size // 4 + 1, []
        for at in range(0, len(flips), size):
            self.on_batch(len(flips[at : at + size]))
            parts.append(self.model.score(self.settings(flips[at : at + size])))
        return Scores._joined(parts, self.model.ranking)

    def estimate(self, flips: Array, state: Array, closes: Array, opens: Array) -> Array:
        """Return the estimated excess over the limits after each move, in the worst case; NaN for none.

        A move starts from the row ``state`` of the flips, and closes and opens an edge, or -1 for none.
        """
        engine, cases, excess = self.model.compiled, self.model.cases, np.zeros(len(state))
        if engine is None or cases is None:
            return excess + np.nan
        order = np.argsort(state, kind="stable")
        for rows, part in engine.solve_cases(self.settings(flips), cases, {"voltage", "generation"}).parts():
            if not isinstance(part, Batch):
                return excess + np.nan
            branch, count = part.snapshot.derived(edge_branches, self.zones), len(rows) // len(flips)
            is_unknown = (closes >= 0) & (branch[closes] < 0) | (opens >= 0) & (branch[opens] < 0)
            for case in range(count):
                moves = BranchMoves(
                    indices(count * state[order] + case), branch[closes[order]], branch[opens[order]]
                )
                excess[order] = np.maximum(excess[order], excess_after(part, moves))
            excess[is_unknown] = np.nan
        return excess

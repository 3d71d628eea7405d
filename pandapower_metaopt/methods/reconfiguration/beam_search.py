"""Finds the best switch state for each number of operations, by a beam search over branch exchanges."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ..._utils.arrays import Array
from ...controls.loops import Loops
from ...problem.model import Model
from ...search.black_box import Moves
from ...search.memory import row_keys
from ...search.run import Run
from ...search.scores import Candidate, candidate_of
from .. import effort
from .surrogate import Surrogate

_BOOKKEEPING = 200  # what handling a candidate costs beside its power flow, in nodes solved by a kernel
_PASSES = 4  # an exchange that undoes another leads back to fewer operations, which the next pass takes up
# States kept for each number of operations; it keeps small grids from using all the budget.
_WIDEST_BEAM = 150
_SHORTLIST = 24  # exchanges that the frozen currents propose for a state; more would narrow the beam


class BeamSearch:
    """Keeps the best few states for each number of operations, and tries further exchanges from them.

    Other controls stay as they are in the seeds.
    """

    def __init__(self, model: Model, run: Run, most_operations: float) -> None:
        self.model, self.run, self.most = model, run, most_operations
        offer = model.space.offer(Loops)
        assert offer is not None
        part, self.span = offer
        self.switches = part
        self.beams: dict[int, dict[bytes, Candidate]] = defaultdict(dict)
        self._expanded: set[bytes] = set()
        # Where solving every exchange costs too much, the frozen-current model names the promising ones.
        exchanges = len(part.moves(part.start, wide=True).columns)
        layers = max(1.0, min(most_operations / 2, part.dimension))
        self._tries_all = exchanges * layers * model.work <= 2 * effort.BEAM_PASS
        self._surrogate = None
        if not self._tries_all and model.compiled:
            self._surrogate = Surrogate(model, part)
        neighbours = exchanges if self._tries_all else 4 * _SHORTLIST
        affordable = effort.BEAM_PASS / (model.work + _BOOKKEEPING) / layers / neighbours
        self._width = int(np.clip(affordable, 1, _WIDEST_BEAM))

    @property
    def best_by_operations(self) -> dict[int, Candidate]:
        """Return the best candidate found for each number of operations, the fewest first."""
        return {count: min(self.beams[count].values(), key=_merit) for count in sorted(self.beams)}

    def grow(self, seeds: Iterable[Array]) -> None:
        """Start from the seeds, and score the neighbours of each state kept, the fewest operations first."""
        self._offer(np.array(list(seeds)))
        for _ in range(_PASSES):
            count = -1
            while (count := min((each for each in self.beams if each > count), default=-1)) >= 0:
                for kind, each in list(self.beams[count].items()):
                    if kind not in self._expanded and count <= self.most:
                        self._expanded.add(kind)
                        self._offer(self._neighbours(each))

    def _neighbours(self, parent: Candidate) -> Array:
        """Return the settings one exchange away that are worth solving and within the operations allowed."""
        own = parent.setting[self.span]
        if self._tries_all:
            moves = self.switches.moves(own, wide=True)
        elif self._surrogate:
            if parent.violation > 0:
                self._surrogate.steer(parent.setting)
            groups = [
                self._surrogate.best_exchanges(parent.setting, _SHORTLIST),
                self.switches.reversions(own),
            ]
            moves = Moves.joined([*groups, self.switches.moves_near_changes(own)])
        else:
            moves = self.switches.moves(own, wide=False)
        is_allowed = self.switches.operations_after(own, moves) <= self.most
        return moves.shifted(self.span.start).applied(parent.setting, is_allowed)

    def _offer(self, settings: Array) -> None:
        """Score settings, and keep each that is among the best for its number of operations."""
        if not len(settings):
            return
        settings = self.model.space.canonical(settings)
        kinds = row_keys(self.model.space.kinds(settings))
        scores = self.run.score(settings)
        counts = self.switches.operations(settings[:, self.span])
        for count in np.unique(counts[counts <= self.most]).tolist():
            beam = self.beams[count]
            rows = np.flatnonzero(counts == count)
            kept = self._kept(scores.objective[rows], scores.violation[rows], 2 * self._width)
            for row in rows[kept].tolist():
                if kinds[row] not in beam or scores.fitness[row] < beam[kinds[row]].merit:
                    beam[kinds[row]] = candidate_of(scores, row, settings[row])
            members = list(beam.items())
            objective = np.array([each.objective for each in beam.values()])
            violation = np.array([each.violation for each in beam.values()])
            self.beams[count] = dict(members[at] for at in self._kept(objective, violation, self._width))

    def _kept(self, objective: Array, violation: Array, width: int) -> Array:
        """Return the positions of the ``width`` best, with the feasible ones first."""
        return np.argsort(self.run.ranking(objective, violation), kind="stable")[:width]


def _merit(candidate: Candidate) -> float:
    return candidate.merit

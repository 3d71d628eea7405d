"""The best switch state for each number of operations: a beam search, one exchange at a time."""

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

_BOOKKEEPING = 200  # of a candidate, in the same unit
_PASSES = 4
_WIDEST_BEAM = 150
_SHORTLIST = 24


class BeamSearch:
    """Each number of operations keeps its best few states. An exchange may also undo or amend an earlier one.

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
        affordable = (
            effort.BEAM_PASS
            / (model.work + _BOOKKEEPING)
            / layers
            / (exchanges if self._tries_all else 4 * _SHORTLIST)
        )
        self._width = int(np.clip(affordable, 1, _WIDEST_BEAM))

    @property
    def best_by_operations(self) -> dict[int, Candidate]:
        return {count: min(self.beams[count].values(), key=_merit) for count in sorted(self.beams)}

    def grow(self, seeds: Iterable[Array]) -> None:
        self._offer(np.array(list(seeds)))
        for _ in range(_PASSES):
            count = -1
            while (count := min((each for each in self.beams if each > count), default=-1)) >= 0:
                for kind, each in list(self.beams[count].items()):
                    if kind not in self._expanded and count <= self.most:
                        self._expanded.add(kind)
                        self._offer(self._neighbours(each))

    def _neighbours(self, parent: Candidate) -> Array:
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
        return Moves(moves.columns + self.span.start, moves.values).applied(parent.setting, is_allowed)

    def _offer(self, settings: Array) -> None:
        if not len(settings):
            return
        settings = self.model.space.canonical(settings)
        kinds = row_keys(self.model.space.kinds(settings))
        scores, counts = self.run.score(settings), self.switches.operations(settings[:, self.span])
        for count in np.unique(counts[counts <= self.most]).tolist():
            beam, rows = self.beams[count], np.flatnonzero(counts == count)
            kept = self._kept(scores.objective[rows], scores.violation[rows], 2 * self._width)
            for row in rows[kept].tolist():
                if kinds[row] not in beam or scores.fitness[row] < beam[kinds[row]].merit:
                    beam[kinds[row]] = candidate_of(scores, row, settings[row])
            members, figures = list(beam.items()), np.array([each[1:3] for each in beam.values()])
            self.beams[count] = dict(
                members[at] for at in self._kept(figures[:, 0], figures[:, 1], self._width)
            )

    def _kept(self, objective: Array, violation: Array, width: int) -> Array:
        return np.argsort(self.run.ranking(objective, violation), kind="stable")[:width]


def _merit(candidate: Candidate) -> float:
    return candidate.merit

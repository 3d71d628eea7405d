"""What every control provides once it is bound to a net, and several of them side by side."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..elements.changes import Change
from ..engine.edits import EditList
from ..engine.snapshot import Snapshot
from ..search.black_box import Moves
from ..tables import Net

Editor = Callable[[Array, EditList], None]


class Unrepresentable(Exception):
    """Says why the kernels cannot stand in for pandapower."""


class Control(ABC):
    """Something that a study may change. It holds options only, so one serves any number of nets."""

    # The machines' limits that it brings into play.
    _limits_generation: ClassVar[frozenset[str]] = frozenset()

    @abstractmethod
    def _bind(self, net: Net) -> Variables: ...


class Variables(ABC):
    """The variables of one control in one net. The methods of a search's ``Space`` are described there."""

    lower: Array
    upper: Array
    is_continuous: Array
    found: Array  # the setting that describes the net as given; of another length if that is no setting
    is_always_told = False  # whether the kernels need its edits even if it has no variables
    can_solve_as_found = True  # whether the kernels can, with the edits of edit_as_found
    notes: Sequence[str] = ()  # for the result: what was left alone, and why
    warnings: Sequence[str] = ()  # the same, where the user probably expects otherwise

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def is_stepped(self) -> Array:
        return np.zeros(self.dimension, dtype=bool)

    @property
    def start(self) -> Array:
        """The valid setting that is closest to the net as given."""
        return self.found

    @abstractmethod
    def decode(self, points: Array) -> Array: ...

    @abstractmethod
    def changes(self, setting: Array) -> list[Change]:
        """The cells in which the net of a setting differs from the net as given."""

    @abstractmethod
    def editor(self, snapshot: Snapshot) -> Editor:
        """The function that tells the kernels the same as ``changes`` tells pandapower."""

    @abstractmethod
    def moves(self, setting: Array, *, wide: bool) -> Moves: ...

    @abstractmethod
    def perturb(self, settings: Array, rng: np.random.Generator) -> Array: ...

    def prepare(self, net: Net) -> list[int]:
        """Make a copy of the net ready for the snapshot, and return the ideal switches not to fuse."""
        return []

    def edit_as_found(self, editor: Editor, edits: EditList) -> None:
        editor(np.tile(self.found, (edits.count, 1)), edits)

    def canonical(self, settings: Array) -> Array:
        return settings

    def kinds(self, settings: Array) -> Array:
        return settings

    def is_valid(self, setting: Array) -> bool:
        return True

    def adds(self, quantity: str, settings: Array) -> Array | float:
        """Its part in a quantity of the state that needs no power flow, such as ``equipment_cost``."""
        return 0.0

    def reversions(self, setting: Array) -> Moves:
        """The moves that each undo one change."""
        return Moves.joined([])


class Combined:
    """Several controls' variables in consecutive columns: the ``Space`` that a search sees."""

    def __init__(self, parts: Sequence[Variables]) -> None:
        self.parts = parts
        ends = [0, *itertools.accumulate(part.dimension for part in parts)]
        spans = zip(parts, itertools.pairwise(ends), strict=True)
        self.spans = [(part, slice(*span)) for part, span in spans if part.dimension or part.is_always_told]
        self.dimension = ends[-1]
        self.lower, self.upper = self._joined("lower", float), self._joined("upper", float)
        self.is_continuous = self._joined("is_continuous", bool)
        self.is_stepped = self._joined("is_stepped", bool)

    def _joined(self, attribute: str, dtype: type) -> Array:
        return np.concatenate([np.empty(0, dtype), *(getattr(part, attribute) for part in self.parts)])

    @property
    def start(self) -> Array:
        return self._joined("start", float)

    def decode(self, points: Array) -> Array:
        return _side_by_side([part.decode(points[:, span]) for part, span in self.spans] or [points])

    def canonical(self, settings: Array) -> Array:
        return _side_by_side([part.canonical(settings[:, span]) for part, span in self.spans] or [settings])

    def kinds(self, settings: Array) -> Array:
        return _side_by_side([part.kinds(settings[:, span]) for part, span in self.spans] or [settings])

    def is_valid(self, setting: Array) -> bool:
        return all(part.is_valid(setting[span]) for part, span in self.spans)

    def changes(self, setting: Array) -> list[Change]:
        return [change for part, span in self.spans for change in part.changes(setting[span])]

    def adds(self, quantity: str, settings: Array) -> Array | float:
        return sum(part.adds(quantity, settings[:, span]) for part, span in self.spans)

    def prepare(self, net: Net) -> list[int]:
        return [switch for part in self.parts for switch in part.prepare(net)]

    def moves(self, setting: Array, *, wide: bool) -> Moves:
        return self._shifted(lambda part, span: part.moves(setting[span], wide=wide))

    def reversions(self, setting: Array) -> Moves:
        return self._shifted(lambda part, span: part.reversions(setting[span]))

    def _shifted(self, moves_of: Callable[[Variables, slice], Moves]) -> Moves:
        groups = [(moves_of(part, span), span.start) for part, span in self.spans]
        return Moves.joined([Moves(moves.columns + start, moves.values) for moves, start in groups])

    def perturb(self, settings: Array, rng: np.random.Generator) -> Array:
        """Each row changes in one control, chosen by its share of the variables."""
        perturbed, column = settings.copy(), rng.integers(self.dimension, size=len(settings))
        for part, span in self.spans:
            if len(rows := np.flatnonzero((column >= span.start) & (column < span.stop))):
                perturbed[rows, span] = part.perturb(settings[rows, span], rng)
        return perturbed


def _side_by_side(blocks: list[Array]) -> Array:
    return blocks[0] if len(blocks) == 1 else np.hstack(blocks)

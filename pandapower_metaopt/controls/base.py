"""What every control provides, and what it may offer to the methods."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .._utils.tables import Net
from ..elements.changes import Change
from ..engine.edits.cells import Cells
from ..engine.edits.edit_list import Editor
from ..engine.snapshot import Snapshot
from ..search.black_box import Moves

ABSENT = -1  # the site of a unit that is not built


class Control(ABC):
    """Something that a study may change. It holds options only, so one serves any number of nets."""

    _worth_of_relief = 1.0  # of clearing all standing violations, as a share of the objective

    @abstractmethod
    def _bind(self, net: Net) -> Variables: ...

    @property
    def _machine_limits(self) -> Collection[str]:
        """The quantities of gens and external grids whose limits it brings into play."""
        return ()


class Enumeration(NamedTuple):
    log10_count: float
    batches: Callable[[], Iterator[Array]]  # which hold each setting once


class Variables(ABC):
    """The variables of one control in one net. The methods of a search's ``Space`` are described there.

    A control that only writes numbers into the net names its ``cells``, and both engines then know what to
    do. Any other has its own ``changes`` and ``editor``.
    """

    lower: Array
    upper: Array
    is_continuous: Array
    found: Array  # the setting that describes the net as given; of another length if that is no setting
    cells: Sequence[Cells] = ()
    pinned_cells: Sequence[Cells] = ()  # that it takes for given, so that nothing else may set them
    has_gradient = False  # whether its optimum can be found by small steps
    always_needs_edits = False  # whether the kernels need its edits even if it has no variables
    may_be_empty = False  # whether a study is of use even if nothing can move
    can_solve_as_found = True  # whether the kernels can solve the setting ``found``
    figures: Sequence[str] = ()  # quantities of the state that a result reports
    notes: Sequence[str] = ()  # for the result: what was left alone, and why
    warnings: Sequence[str] = ()  # the same, where the user probably expects otherwise

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def is_stepped(self) -> Array:
        return np.zeros(self.dimension, dtype=bool)

    @property
    def is_rounded(self) -> Array:
        """By variable: whether some cell is rounded to a step of its own, beside the variable's."""
        return np.zeros(self.dimension, dtype=bool)

    @property
    def start(self) -> Array:
        """The valid setting that is closest to the net as given."""
        return self.found

    @abstractmethod
    def decode(self, points: Array) -> Array: ...

    def moves(self, setting: Array, *, wide: bool) -> Moves:
        return Moves.joined([])

    def perturb(self, settings: Array, rng: np.random.Generator) -> Array:
        return settings

    def cell_values(self, settings: Array) -> Array:
        """Candidates × all of ``cells``."""
        return settings

    def cell_slopes(self) -> tuple[Array, Array]:
        """By cell: the one variable that it follows, and by how much for each unit of that."""
        return np.arange(self.dimension), np.ones(self.dimension)

    def changes(self, setting: Array) -> list[Change]:
        """In what else the net of a setting differs from the net as given."""
        return []

    def editor(self, snapshot: Snapshot) -> Editor | None:
        """The function that tells the kernels the same as ``changes`` tells pandapower."""
        return None

    def prepare(self, net: Net) -> list[int]:
        return []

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

    def enumeration(self) -> Enumeration | None:
        """All its settings, if they can be listed."""
        return None

"""Defines what every control provides, and what it may offer to the search methods.

A ``Control`` holds the user's options. Bound to a net it gives ``Variables``, and a row of values for those
is a setting. The variables say how a setting changes the net, and which settings are its neighbours.
"""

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
ENUMERATION_BATCH = 8192  # a judgement: enough settings to spread Python's overhead, at little memory

# A random step is normally distributed. Its deviation is drawn log-uniformly, from a share of the variable's
# range down to a fiftieth of that. Both are judgements, so that one rule serves to explore and to refine.
WIDEST_STEP_SHARE = 0.3
FINEST_STEP_RATIO = 0.02


class Control(ABC):
    """Describes something that a study may change. It holds options only, so it serves any number of nets."""

    _worth_of_relief = 1.0  # what it is worth to clear all existing violations, in multiples of the objective
    _usual_objective: str | None = None  # that a study with it has by default, if not the loss

    @abstractmethod
    def _bind(self, net: Net) -> Variables:
        """Return the control's variables in this net."""

    def _net_for_others(self, net: Net) -> Net:
        """Return the net in which the study's other controls act. It may hold what this one always builds."""
        return net

    @property
    def _machine_limits(self) -> Collection[str]:
        """Return the quantities of gens and external grids whose limits a study with it must keep."""
        return ()


class Enumeration(NamedTuple):
    """Lists all settings in batches, and says beforehand how many there are."""

    log10_count: float
    batches: Callable[[], Iterator[Array]]  # together they hold each setting once


class Variables(ABC):
    """Holds the variables of one control in one net.

    A control that only writes numbers into the net names its ``cells``, and both engines then know what to
    do. Any other has its own ``changes`` and ``editor``.
    """

    lower: Array
    upper: Array
    is_continuous: Array
    found: Array  # the setting that describes the net as given; of another length if that is no setting
    cells: Sequence[Cells] = ()  # the cells of the net's tables that it sets
    pinned_cells: Sequence[Cells] = ()  # the cells that it relies on, which nothing else may set
    has_gradient = False  # whether its optimum can be found by small steps
    always_needs_edits = False  # whether the kernels need its edits even if it has no variables
    may_be_empty = False  # whether a study is of use even if nothing can move
    can_solve_as_found = True  # whether the kernels can solve the setting ``found``
    adds_generation = False  # whether it adds generators, which trip like any other when they lose supply
    figures: Sequence[str] = ()  # quantities of the state that a result reports
    notes: Sequence[str] = ()  # for the result: what was left alone, and why
    warnings: Sequence[str] = ()  # notes that are also warned of, since the user probably expects otherwise

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def is_stepped(self) -> Array:
        """Say for each variable whether it is whole but can also be solved in between, like a tap."""
        return np.zeros(self.dimension, dtype=bool)

    @property
    def is_rounded(self) -> Array:
        """Say for each variable whether one of its cells is rounded to steps other than the variable's."""
        return np.zeros(self.dimension, dtype=bool)

    @property
    def start(self) -> Array:
        """Return the valid setting that is closest to the net as given."""
        return self.found

    @property
    def dearest(self) -> Array | None:
        """Return a setting that shows how large an objective of costs may grow, if it has one."""
        return None

    @abstractmethod
    def decode(self, points: Array) -> Array:
        """Return the setting of each point of the unit box."""

    def moves(self, setting: Array, *, wide: bool) -> Moves:
        """Return the moves to a setting's nearest neighbours, or with ``wide`` to those further off."""
        return Moves.joined([])

    def perturb(self, settings: Array, rng: np.random.Generator) -> Array:
        """Return a random neighbour of each setting."""
        return settings

    def cell_values(self, settings: Array) -> Array:
        """Return the values that the settings write, as candidates × all of ``cells``."""
        return settings

    def cell_slopes(self) -> tuple[Array, Array]:
        """Return for each cell the variable that it follows, and its change for each unit of that."""
        return np.arange(self.dimension), np.ones(self.dimension)

    def changes(self, setting: Array) -> list[Change]:
        """Return how the net of a setting differs from the net as given, apart from ``cells``."""
        return []

    def editor(self, snapshot: Snapshot) -> Editor | None:
        """Return the function that makes the same ``changes`` for the compiled engine, if there are any."""
        return None

    def prepare(self, net: Net) -> list[int]:
        """Make a copy of the net ready for the snapshot, and return the bus-bus switches not to fuse."""
        return []

    def canonical(self, settings: Array) -> Array:
        """Return the settings in a form in which equal decisions are equal rows."""
        return settings

    def kinds(self, settings: Array) -> Array:
        """Return canonical settings as rows that are equal where the decisions differ in detail only."""
        return settings

    def is_valid(self, setting: Array) -> bool:
        """Say whether a setting that was put together from several moves is still a possible decision."""
        return True

    def adds(self, quantity: str, settings: Array) -> Array | float:
        """Return its part of a quantity of the state that needs no power flow, such as ``equipment_cost``."""
        return 0.0

    def circuits(self, element: tuple[str, int], settings: Array) -> Array | None:
        """Return how many circuits a branch has in each setting, or None if it does not decide that."""
        return None

    def net_for_others(self, net: Net) -> Net:
        """Return what ``Control._net_for_others`` does, for the control that it was bound from."""
        return net

    def generator_places(self, settings: Array) -> Array:
        """Return candidates × new generators: the row of each in ``net.bus``, or ``ABSENT``."""
        return np.zeros((len(settings), 0), dtype=np.int64)

    def without_generators(self, settings: Array, is_off: Array) -> Array:
        """Return the settings without the new generators that ``is_off`` marks."""
        return settings

    def reversions(self, setting: Array) -> Moves:
        """Return the moves that each undo one of the setting's changes."""
        return Moves.joined([])

    def enumeration(self) -> Enumeration | None:
        """Return all its settings, or None if they cannot be listed."""
        return None

"""Adds the variables of a study's controls to a program, either once for all cases or for each case."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array
from ...controls.space import ControlSpace
from ...engine.edits.cells import HELD_VOLTAGES, Cells
from ...engine.snapshot import Snapshot
from ...problem.objectives.symbols import Expression
from .grids import usual_power_pu
from .matrices import constant, taken
from .program import Program


class CellValues(NamedTuple):
    """Some cells of the net that a control sets, each as a linear expression of one variable."""

    cells: Cells
    places: Array  # of its rows in their table
    variable: Array  # the column of the setting that each follows
    slope: Array  # 0 where it is held
    given: Array  # settings × cells: at the settings that the equations are made for
    values: Expression


class SettingVariables:
    """The variables of some ``settings``, which add themselves to a program.

    One row of ``settings`` serves all cases. With a row for each case, each has its own variables, but for
    the columns that ``is_shared`` marks. Variables that are not ``is_free`` keep their values.

    ``numbers`` gives the program's variable for each value of the settings. It counts in a ``unit`` that
    suits it, so that IPOPT's steps mean much the same for all. ``values`` are the settings as expressions.
    """

    def __init__(
        self,
        program: Program,
        snapshot: Snapshot,
        space: ControlSpace,
        settings: Array,
        is_free: Array,
        is_shared: Array | bool = False,
    ) -> None:
        self.program, self.space, self.settings = program, space, settings
        self.power_mva = usual_power_pu(snapshot) * snapshot.base_mva
        self.unit, slopes = np.ones(space.dimension), space.cell_slopes()
        for cells, (variable, slope) in zip(space.cells, slopes, strict=True):
            if cells[:2] not in HELD_VOLTAGES:
                most = self.power_mva if cells.column in ("p_mw", "q_mvar") else np.inf
                width = np.minimum(cells.high - cells.low, most)
                if most < np.inf:  # a power without room needs a unit too, to be named as an obstacle
                    width = np.where(width > 0, width, most)
                self.unit[variable] = (width / np.abs(slope)).clip(1e-6)
        self.values = self._add(is_free, is_shared) * self.unit
        self.groups: list[CellValues] = []
        change = self.values - constant(settings)
        for cells, (variable, slope), given in zip(
            space.cells, slopes, space.cell_values(settings), strict=True
        ):
            if len(cells.rows):
                slope = slope * is_free[variable]
                values = constant(given) + taken(change, variable) * slope
                places = snapshot.net[cells.table].index.get_indexer(cells.rows)
                self.groups.append(CellValues(cells, places, variable, slope, given, values))

    def _add(self, is_free: Array, is_shared: Array | bool) -> Expression:
        """Add the variables, and return them in their own units, with a column for each setting."""
        settings, space = self.settings, self.space
        is_new = np.ones(settings.shape, dtype=bool)
        is_new[1:] &= ~np.asarray(is_shared)
        bounds = (np.where(is_free, each, settings) for each in (space.lower, space.upper))
        new, numbers = self.program.variables(*((each / self.unit)[is_new] for each in (settings, *bounds)))
        place = is_new.cumsum().reshape(settings.shape) - 1
        place = np.where(is_new, place, place[0])
        self.numbers = numbers[place]
        return taken(new, place.ravel()).reshape(settings.shape[::-1])

    def of_case(self, case: int, is_known: Array) -> SettingVariables:
        """Return the variables of one case alone. Their ``settings`` have only the columns ``is_known``."""
        other, row = copy.copy(self), slice(case, case + 1)
        other.settings, other.numbers = self.settings[row, is_known], self.numbers[row]
        other.values = self.values[:, case]
        other.groups = [
            each._replace(given=each.given[row], values=each.values[:, case]) for each in self.groups
        ]
        return other

    def settings_at(self, point: Array) -> Array:
        """Return the settings at a point of the program, within the controls' ranges."""
        return (point[self.numbers] * self.unit).clip(self.space.lower, self.space.upper)

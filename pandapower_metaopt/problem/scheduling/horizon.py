"""Binds a schedule's steps to the model of a dispatch, so that each step can have a setting of its own.

Throughout, ``settings`` has one row for each entry of ``steps``, which are places in the profiles.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Array, indices
from ..._utils.tables import floats
from ...controls.loops import Loops
from ...engine.cases import Cases, Key
from ...engine.state import State
from ..limits.base import SEARCH_TOLERANCE
from ..limits.outages import OutageLimit
from ..model import Model
from ..scenarios.profile_tables import PROFILE_COLUMNS
from .objectives import CURTAILMENT
from .ramps import Ramps
from .storage import Storage
from .timetable import Timetable

_NODES_PER_CHUNK = 200_000  # enough to spread Python's overhead, at some tens of megabytes
_NETS_PER_CHUNK = 24  # with pandapower as the engine, each row is a copy of the net


class StepScores(NamedTuple):
    """Holds the hourly objective and the violation of some steps. Both are infinite without a solution."""

    objective: Array
    violation: Array


class Horizon:
    """Holds all steps of a schedule, with the range of each variable at each, and the storage and ramps."""

    def __init__(self, model: Model, timetable: Timetable) -> None:
        self.model, self.timetable, self.space = model, timetable, model.space
        self.cases, self.hours, self.steps = timetable.cases, timetable.hours, timetable.cases.number
        net = model.net
        self.is_value = np.ones(self.space.dimension, dtype=bool)  # False for open points
        if loops := self.space.offer(Loops):
            self.is_value[loops[1]] = False
        self.outage_limits: dict[int, OutageLimit] = {}  # by step: the outages that bind, in its switch state
        self.ramps = Ramps(net, self.hours)
        places, columns = self.variables_of(("storage", "p_mw"))
        has_room = (self.space.lower < self.space.upper)[columns]
        self.storage, self.storage_columns = Storage.of(net).take(places[has_room]), columns[has_room]
        self._storage_scaling = floats(net.storage, "scaling")[self.storage.places]
        places, columns = self.variables_of(("sgen", "p_mw"))
        column_of = dict(zip(places.tolist(), columns.tolist(), strict=True))
        self.sgen_columns = indices([column_of[place] for place in timetable.curtailable.tolist()])

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def is_coupled(self) -> bool:
        """Say whether storage or ramps tie a step to the others."""
        return bool(len(self.storage_columns) or (len(self.ramps) and len(self) > 1))

    @property
    def minimises_curtailment(self) -> bool:
        return all(term.name == CURTAILMENT for term in self.model.study.terms)

    def variables_of(self, key: Key) -> tuple[Array, Array]:
        """Return the places of the rows in which a column is scheduled, and the variable of each."""
        groups = zip(self.space.cells, self.space.cell_slopes(), strict=True)
        own = [(cells.rows, variable) for cells, (variable, _) in groups if cells[:2] == key]
        rows, variables = (indices(np.concatenate([[], *(each[at] for each in own)])) for at in (0, 1))
        return self.model.net[key[0]].index.get_indexer(rows), variables

    def ranges(self, steps: Array) -> tuple[Array, Array]:
        """Return the lowest and the highest setting of each step."""
        low, high = (np.tile(each, (len(steps), 1)) for each in (self.space.lower, self.space.upper))
        if len(self.sgen_columns):
            timetable = self.timetable
            scaling = self.cases.take(steps).column(self.model.net, "sgen", "scaling")
            scaling = scaling[:, timetable.curtailable]
            per_mw = np.divide(1.0, scaling, out=np.zeros(scaling.shape), where=scaling > 0)
            most_mw = np.minimum(timetable.available_mw[steps], timetable.max_p_mw)
            low[:, self.sgen_columns] = np.minimum(timetable.min_p_mw, most_mw) * per_mw
            high[:, self.sgen_columns] = most_mw * per_mw
        return low, high

    def uncurtailed(self, settings: Array, steps: Array) -> Array:
        """Return the settings with all available power fed in."""
        settings = settings.copy()
        for rows in self.chunks(len(steps)):
            settings[rows, self.sgen_columns] = self.ranges(steps[rows])[1][:, self.sgen_columns]
        return settings

    def start(self) -> Array:
        """Return the schedule nearest to the net as given in which storage rests and nothing is curtailed."""
        setting = self.space.start
        setting[self.storage_columns] = 0.0
        return self.uncurtailed(np.broadcast_to(setting, (len(self), len(setting))), self.steps)

    def storage_mw(self, settings: Array) -> Array:
        """Return the power of the scheduled storage at the grid."""
        return settings[:, self.storage_columns] * self._storage_scaling

    def chunks(self, count: int) -> Iterator[slice]:
        """Split so many rows into groups that are solved at once."""
        compiled = self.model.compiled
        size = max(8, _NODES_PER_CHUNK // compiled.snapshot.pattern.nodes) if compiled else _NETS_PER_CHUNK
        return (slice(first, first + size) for first in range(0, count, size))

    def solve(self, settings: Array, steps: Array) -> State:
        """Solve each setting at its step, on the model's engine."""
        return self.model.state(self.model.engine.solve_pairs(settings, self.cases.take(steps)))

    def steps_with(self, settings: Array, steps: Array) -> Cases:
        """Return some steps with the powers and voltages of their settings, as if profiles gave them."""
        net, cases = self.model.net, self.cases.take(steps)
        rows, values = dict(cases.rows), dict(cases.values)
        for cells, own in zip(self.space.cells, self.space.cell_values(settings), strict=True):
            table, column = key = cells.table, cells.column
            if len(cells.rows) and column in PROFILE_COLUMNS.get(table, ()):
                rows[key], values[key] = np.arange(len(net[table])), cases.column(net, *key).copy()
                values[key][:, net[table].index.get_indexer(cells.rows)] = own
        return replace(cases, rows=rows, values=values)

    def outage_violation(self, settings: Array, steps: Array) -> Array:
        """Return how far each setting breaks the limits after the outages that bind at its step."""
        violation = np.zeros(len(steps))
        for step in self.outage_limits.keys() & steps.tolist():
            is_own = steps == step
            violation[is_own] = self.outage_limits[step].violation(settings[is_own][:, self.is_value])
        return violation

    def scores(
        self, settings: Array, steps: Array, *, with_ramps: bool = False, with_outages: bool = True
    ) -> StepScores:
        """Score each setting at its step. With ``with_ramps``, the steps must follow one another."""
        objective, violation = np.zeros((2, len(steps)))
        power_mw = np.zeros((len(steps), len(self.ramps) * with_ramps))
        for rows in self.chunks(len(steps)):
            state = self.solve(settings[rows], steps[rows])
            objective[rows], violation[rows], _ = self.model.judge(state)
            if power_mw.size:
                power_mw[rows] = self.ramps.power_mw(state)
        if power_mw.size:
            violation += (self.ramps.excess(power_mw, steps) - SEARCH_TOLERANCE).clip(0).sum(axis=1)
        if with_outages:
            violation += self.outage_violation(settings, steps)
        return StepScores(objective, violation)

"""Defines variables that each lie in a range, and chooses the rows of a table that a control may move.

Most controls build on these: a power or a voltage varies smoothly, and a tap or a shunt in whole steps.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.arguments import rows
from .._utils.arrays import Array
from .._utils.errors import listing
from .._utils.tables import Net, flags, floats, refuse_rows
from ..elements.controllers import PROFILED, cell_owners
from ..engine.cases import Key
from ..engine.edits.cells import Cells
from ..search.black_box import Moves
from ..topology.wiring import Wiring
from .base import ENUMERATION_BATCH, FINEST_STEP_RATIO, WIDEST_STEP_SHARE, Enumeration, Variables


class Ranges(Variables):
    """Holds variables that each vary between two bounds, smoothly or in whole steps."""

    has_gradient = True

    def __init__(
        self, lower: Any, upper: Any, found: Any, is_discrete: Any = False, is_tabled: Any = False
    ) -> None:
        """Set up the variables from their bounds and their values in the net as given.

        A search may solve a discrete variable between its steps. A tabled one has values at its steps only.
        """
        lower, upper, self.found = (np.array(values, dtype=float) for values in (lower, upper, found))
        self.is_continuous = ~(np.zeros(len(lower), dtype=bool) | is_discrete | is_tabled)
        self._is_stepped = ~(self.is_continuous | is_tabled)
        self.lower = np.where(self.is_continuous, lower, np.ceil(lower))
        self.upper = np.maximum(self.lower, np.where(self.is_continuous, upper, np.floor(upper)))

    @property
    def is_stepped(self) -> Array:
        return self._is_stepped

    @property
    def start(self) -> Array:
        return self._fitted(self.found)

    def _fitted(self, values: Array) -> Array:
        """Return the values within their bounds, and rounded where they must be whole."""
        return np.where(self.is_continuous, values, values.round() + 0.0).clip(self.lower, self.upper)

    def decode(self, points: Array) -> Array:
        if self.is_continuous.all():
            values = points * (self.upper - self.lower)
            values += self.lower
            return np.minimum(values, self.upper, out=values)
        half_step = 0.5 * ~self.is_continuous
        return self._fitted(self.lower - half_step + points * (self.upper - self.lower + 2 * half_step))

    def moves(self, setting: Array, *, wide: bool) -> Moves:
        """Return the moves of each whole variable by one step either way, or with ``wide`` by two."""
        columns = np.tile(np.flatnonzero(~self.is_continuous), 2)
        values = setting[columns] + np.repeat([-1, 1], len(columns) // 2) * (2 if wide else 1)
        inside = (values >= self.lower[columns]) & (values <= self.upper[columns])
        return Moves.single(columns[inside], values[inside])

    def reversions(self, setting: Array) -> Moves:
        columns = np.flatnonzero((setting != self.found) & (self.start == self.found))
        return Moves.single(columns, self.found[columns])

    def enumeration(self) -> Enumeration | None:
        if self.is_continuous.any():
            return None
        steps = [range(int(low), int(high) + 1) for low, high in zip(self.lower, self.upper, strict=True)]

        def batches() -> Iterator[Array]:
            settings = itertools.product(*steps)
            while batch := list(itertools.islice(settings, ENUMERATION_BATCH)):
                yield np.array(batch, dtype=float)

        return Enumeration(float(np.log10(self.upper - self.lower + 1).sum()), batches)

    def perturb(self, settings: Array, rng: np.random.Generator) -> Array:
        column = rng.integers(self.dimension, size=len(settings))
        share = (
            rng.normal(size=len(column)) * WIDEST_STEP_SHARE * FINEST_STEP_RATIO ** rng.random(len(column))
        )
        step = share * (self.upper - self.lower)[column]
        step = np.where(self.is_continuous[column], step, np.sign(step) * np.ceil(np.abs(step)))
        perturbed = settings.copy()
        perturbed[np.arange(len(column)), column] += step
        return self._fitted(perturbed)


def live_rows(net: Net, wiring: Wiring, table: str, bus_columns: tuple[str, ...] = ("bus",)) -> pd.DataFrame:
    """Return a table's rows that are in service and whose buses are supplied, sorted by index."""
    supplied, frame = wiring.supplied_buses(), net[table].sort_index()
    has_supply = [
        supplied.issuperset(buses) for buses in zip(*(frame[each] for each in bus_columns), strict=True)
    ]
    return frame[frame.in_service.to_numpy(dtype=bool) & np.array(has_supply, dtype=bool)]


def may_move(net: Net, key: Key, frame: pd.DataFrame, usual: Any, argument: str, named: Any) -> Array:
    """Say for each row whether a control may set its column.

    If the argument has ``named`` rows, those may move. Otherwise ``controllable`` decides, or ``usual`` where
    that is empty, and a cell that a controller sets stays.
    """
    table = key[0]
    if named is None:
        return flags(frame, "controllable", usual) & ~frame.index.isin(cell_owners(net)[key])
    return frame.index.isin(rows(argument, named, net, table))


def movable_units(
    net: Net, wiring: Wiring, key: Key, argument: str, named: Any, *, yields_to_profiles: bool = True
) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows whose power may be dispatched, and notes on those that stay.

    With ``yields_to_profiles``, a row that follows a profile stays, unless the argument names rows.
    """
    table, column = key
    frame = live_rows(net, wiring, table)
    frame = frame[may_move(net, key, frame, table == "gen", argument, named) & ~flags(frame, "slack", False)]
    crossed = floats(frame, f"min_{column}") > floats(frame, f"max_{column}")
    refuse_rows(table, frame, crossed, f"has min_{column} above max_{column}", "Swap or widen them.")
    profiled = [row for each in (key, (table, "scaling")) for row in net.get(PROFILED, {}).get(each, ())]
    causes = {
        "its scaling is 0": ~(floats(frame, "scaling") > 0),
        "it follows a profile": frame.index.isin(profiled) & yields_to_profiles & (named is None),
    }
    notes = [
        f"{table} {listing(frame.index[stays])} keeps its {column}, since {cause}."
        for cause, stays in causes.items()
        if stays.any()
    ]
    return frame[~np.any(list(causes.values()), axis=0)], notes


class CellRanges(NamedTuple):
    """Holds the bounds of some cells, and their values in the net as given."""

    lower: Array
    upper: Array
    found: Array


def ranges_of(net: Net, groups: Sequence[Cells]) -> CellRanges:
    """Return the bounds and the given values of one variable for each cell."""
    found = [floats(net[each.table].loc[each.rows], each.column) for each in groups]
    return CellRanges(
        np.hstack([each.low for each in groups]),
        np.hstack([each.high for each in groups]),
        np.hstack(found),
    )

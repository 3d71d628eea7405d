"""Variables that each lie in a range, smoothly or in whole steps, and which rows may move at all."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arguments import rows
from .._utils.arrays import Array
from .._utils.errors import listing
from .._utils.tables import Net, flags, floats, refuse_rows
from ..elements.controllers import cell_owners
from ..engine.cases import Key
from ..engine.edits.cells import Cells
from ..search.black_box import Moves
from ..topology.wiring import Wiring
from .base import Enumeration, Variables

PROFILED = "_profiled_rows"  # the key of the net under which controls find what profiles set
_BATCH = 8192


class Ranges(Variables):
    has_gradient = True

    def __init__(
        self, lower: Any, upper: Any, found: Any, is_discrete: Any = False, is_tabled: Any = False
    ) -> None:
        """A tabled variable has values at its steps only, so it cannot be relaxed."""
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
        return np.where(self.is_continuous, values, values.round() + 0.0).clip(self.lower, self.upper)

    def decode(self, points: Array) -> Array:
        if self.is_continuous.all():
            values = points * (self.upper - self.lower)
            values += self.lower
            return np.minimum(values, self.upper, out=values)
        half_step = 0.5 * ~self.is_continuous
        return self._fitted(self.lower - half_step + points * (self.upper - self.lower + 2 * half_step))

    def moves(self, setting: Array, *, wide: bool) -> Moves:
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
            while batch := list(itertools.islice(settings, _BATCH)):
                yield np.array(batch, dtype=float)

        return Enumeration(float(np.log10(self.upper - self.lower + 1).sum()), batches)

    def perturb(self, settings: Array, rng: np.random.Generator) -> Array:
        column = rng.integers(self.dimension, size=len(settings))
        share = rng.normal(size=len(column)) * 0.3 * 0.02 ** rng.random(len(column))
        step = share * (self.upper - self.lower)[column]
        step = np.where(self.is_continuous[column], step, np.sign(step) * np.ceil(np.abs(step)))
        perturbed = settings.copy()
        perturbed[np.arange(len(column)), column] += step
        return self._fitted(perturbed)


def live_rows(net: Net, wiring: Wiring, table: str, bus_columns: tuple[str, ...] = ("bus",)) -> pd.DataFrame:
    """The rows in service whose buses have supply, by index."""
    supplied, frame = wiring.supplied_buses(), net[table].sort_index()
    return frame[frame.in_service.astype(bool) & frame[list(bus_columns)].isin(supplied).all(axis=1)]


def may_move(net: Net, key: Key, frame: pd.DataFrame, usual: Any, argument: str, named: Any) -> Array:
    """By the argument if it names rows. Else by ``controllable`` or as usual, if no controller owns it."""
    table = key[0]
    if named is None:
        return flags(frame, "controllable", usual) & ~frame.index.isin(cell_owners(net)[key])
    return frame.index.isin(rows(argument, named, net, table))


def movable_units(
    net: Net, wiring: Wiring, key: Key, argument: str, named: Any, *, yields: bool = True
) -> tuple[pd.DataFrame, list[str]]:
    """The rows whose power may be dispatched, and notes. If it ``yields``, a profile keeps its rows."""
    table, column = key
    frame = live_rows(net, wiring, table)
    frame = frame[may_move(net, key, frame, table == "gen", argument, named) & ~flags(frame, "slack", False)]
    crossed = floats(frame, f"min_{column}") > floats(frame, f"max_{column}")
    refuse_rows(table, frame, crossed, f"has min_{column} above max_{column}", "Swap or widen them.")
    profiled = [row for each in (key, (table, "scaling")) for row in net.get(PROFILED, {}).get(each, ())]
    causes = {
        "its scaling is 0": ~(floats(frame, "scaling") > 0),
        "it follows a profile": frame.index.isin(profiled) & yields & (named is None),
    }
    notes = [
        f"{table} {listing(frame.index[stays])} keeps its {column}, since {cause}."
        for cause, stays in causes.items()
        if stays.any()
    ]
    return frame[~np.any(list(causes.values()), axis=0)], notes


def ranges_of(net: Net, groups: Sequence[Cells]) -> tuple[Array, Array, Array]:
    """The lower, the upper and the found value of one variable for each cell."""
    found = [floats(net[each.table].loc[each.rows], each.column) for each in groups]
    return (
        np.hstack([each.low for each in groups]),
        np.hstack([each.high for each in groups]),
        np.hstack(found),
    )

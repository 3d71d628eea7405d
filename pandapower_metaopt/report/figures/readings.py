"""Reads what a report shows of a grid in one state: its feeders, voltages and loadings."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._utils.arrays import Array
from ..._utils.tables import Net, flags
from ...engine.pandapower.reference import SolvedNets
from ...engine.state import RATED_TABLES
from ...problem.limits.base import VERDICT_TOLERANCE, Limit
from ...problem.limits.spans import Spans
from ...topology.feeders import branches_of, feeders_of
from ..text.words import Names

_FEEDER_COLOURS = (
    *("#1565c0", "#e69f00", "#7b3294", "#2ba02b", "#e377c2", "#17a5b5"),
    *("#8c564b", "#a3a322", "#6f8fff", "#004d40", "#ff8a65", "#263b6e"),
)
_UNRATED_PERCENT = 0.5  # no branch is loaded more in a net whose ratings are placeholders


class Readings:
    """Holds the voltages and loadings of a grid in one state, by bus and by branch of the map.

    They are pandapower's or, with ``spans``, the extremes over a profile. They are NaN without a solution.
    """

    def __init__(self, net: Net, limits: Sequence[Limit] = (), spans: Spans | None = None) -> None:
        self.net = net
        self.names = Names(net)
        self.branches = branches_of(net)
        self.feeders = feeders_of(net, self.branches)
        self.is_over_time = bool(spans)
        self._limits = {limit.key: limit for limit in limits}
        solved = SolvedNets([net])
        vm_pu = np.asarray(solved.read("vm_pu")[0])
        self.low_pu, self.high_pu = spans["bus", "vm_pu"] if spans else (vm_pu, vm_pu)
        # Of a bus's two extremes, the one further from 1 pu stands for it.
        self.vm_pu = np.where(self.high_pu - 1 > 1 - self.low_pu, self.high_pu, self.low_pu)
        is_unsupplied = np.isnan(vm_pu if net.converged else self.feeders.distance_km)
        self.is_unsupplied = is_unsupplied & flags(net.bus, "in_service", True)
        self.loading_percent = self._by_branch(
            {
                table: spans[table, "loading_percent"][1]
                if spans
                else solved.read(f"{table}_loading_percent")[0]
                for table in RATED_TABLES
            }
        )

    @classmethod
    def unsolved(cls, net: Net) -> Readings:
        """Return readings without any figures, for a net whose result tables may be stale."""
        net = copy.copy(net)
        net["converged"] = False
        return cls(net)

    def _by_branch(self, by_table: dict[str, Array]) -> Array:
        """Return one value for each branch of the map, from the values of each of the net's tables."""
        values = np.full(len(self.branches.row), np.nan)
        for table, own in by_table.items():
            is_own = self.branches.table == table
            values[is_own] = own[self.net[table].index.get_indexer(self.branches.row[is_own])]
        return values

    @cached_property
    def bus_names(self) -> list[str]:
        return [self.names("bus", bus) for bus in self.net.bus.index.tolist()]

    @cached_property
    def branch_names(self) -> list[str]:
        return list(map(self.names, self.branches.table.tolist(), self.branches.row.tolist()))

    @property
    def is_rated(self) -> bool:
        """Say whether the branches have real ratings, so that their loadings are worth showing."""
        return bool((self.loading_percent > _UNRATED_PERCENT).any())

    @property
    def voltage_curves(self) -> list[Array]:
        """Return the voltages to plot: a profile's lowest and highest, or else those of the one state."""
        return [self.low_pu, self.high_pu] if self.is_over_time else [self.vm_pu]

    @property
    def voltage_limits(self) -> tuple[Array, Array]:
        """Return the lower and the upper limit of each bus."""
        return self._limits["bus", "vm_pu"].low, self._limits["bus", "vm_pu"].high

    @property
    def loading_limits(self) -> Array:
        return self._by_branch({table: self._limits[table, "loading_percent"].high for table in RATED_TABLES})

    @property
    def is_overloaded(self) -> Array:
        return self.loading_percent > self.loading_limits + 100 * VERDICT_TOLERANCE

    @property
    def breaks_voltage(self) -> Array:
        low, high = self.voltage_limits
        return (self.low_pu < low - VERDICT_TOLERANCE) | (self.high_pu > high + VERDICT_TOLERANCE)


def feeder_classes(states: Sequence[Readings]) -> tuple[list[tuple[str, str]], list[Array]]:
    """Return the label and colour of each feeder, and for each state the class of each bus.

    If there are more feeders than colours, they share them and have no labels.
    """
    lines = np.setdiff1d(np.concatenate([each.feeders.first_line for each in states]), -1)
    labels = [f"Feeder via {states[-1].branch_names[line]}" for line in lines]
    colours = _FEEDER_COLOURS[: len(lines)]
    classes = list(zip(labels if len(lines) == len(colours) else [""] * len(colours), colours, strict=True))
    firsts = (each.feeders.first_line for each in states)
    return classes, [
        np.where(each < 0, -1, lines.searchsorted(each) % len(_FEEDER_COLOURS)) for each in firsts
    ]

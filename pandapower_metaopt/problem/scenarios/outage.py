"""Failed elements, and what a restoration puts first: supply, then few operations, then the objective."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import MetaoptError, listing
from ..._utils.tables import Net, buses_of, source_buses
from ...controls.base import Control
from ...controls.operations import Resupply
from ...controls.switches import Switches
from ...elements.changes import Change, write
from ...elements.consumers import CONSUMER_TABLES
from ...engine.state import State
from ...topology.pre_fault import earlier_faults, undoing_isolation
from ...topology.switch_rules import movable_cells, self_switching_branches
from ...topology.wiring import Wiring
from ...topology.zones import Edge, Zones
from ..demand import load_mw_by_case
from ..limits.constraints import constraint
from ..standing import Surcharge
from ..study import Scenario, Study
from .outage_names import failed_rows

WORTH_OF_ALL_LOAD = 1e5  # in operations
LEAST_WORTH = 10.0  # of any customer, such as one that only generates
# Of all standing violations, and as much again if none is left: too little to keep any customer dark.
_WORTH_OF_RELIEF = 4
_LEAST_STANDING = 0.1  # a share of less than this would make too much of a marginal change


class Outage(Scenario):
    """``net`` has the failed elements out of service, and their zones isolated."""

    def __init__(self, given: Net, outages: Any, controls: Sequence[Control]) -> None:
        if len(controls) != 1 or not isinstance(switches := controls[0], Switches):
            raise MetaoptError("outages are restored by switching alone. Use reconfigure(net, outages=...).")
        self._switches, failed = switches, failed_rows(given, outages)
        mended = _changed(given, [Change(*each, "in_service", True) for each in failed])
        wiring = Wiring(mended)
        movable = movable_cells(mended, wiring, switches.switches, switches.lines)[0]
        self_switching = self_switching_branches(mended, wiring, switches.lines)
        zones = Zones(mended, wiring, movable, self_switching)
        boundary = _boundary(zones, failed)
        self._lost_sources = [
            each.contact.cell for each in boundary if each.connection < 0 and each.contact.cell not in failed
        ]
        lost = [*failed, *self._lost_sources]
        self._locked = {*lost, *(edge.contact.cell for edge in boundary)}
        self._isolation = sorted({c.flipped for c, _ in boundary if c.is_closed and c.cell not in lost})
        self._imposed = [
            Change(t, row, "in_service", False) for t, row in lost if given[t].in_service.at[row]
        ]
        self._imposed += self._isolation
        self.net = _changed(given, self._imposed)

        intact = _changed(given, undoing_isolation(given, zones, failed, boundary))
        was_lit, lit = Wiring(intact).supplied_buses(), Wiring(self.net).supplied_buses()
        self._intact = given if was_lit == Wiring(given).supplied_buses() else intact
        self._is_lit, self._is_cut_off = given.bus.index.isin(lit), given.bus.index.isin(was_lit - lit)
        self._earlier = earlier_faults(zones, self_switching, was_lit)
        self._locked |= {edge.contact.cell for edges in self._earlier.values() for edge in edges}

    def restate(self, study: Study) -> Study:
        self._load_mw = load_mw_by_case(self._intact, study.cases, self._is_cut_off)
        mean_mw = np.zeros(len(self._is_cut_off))
        mean_mw[self._is_cut_off] = (study.cases.share if study.cases else [1.0]) @ self._load_mw
        self._worth = supply_worth(mean_mw, has_customer(self._intact) & self._is_cut_off)
        return replace(
            study,
            net=self.net,
            controls=[Resupply(self._switches, self._worth, self._locked)],
            limits=[*study.limits, constraint("supply", self._darkened, self.net, is_hard=True)],
            engine=study.engine if source_buses(self.net) else "pandapower",
            imposed=self._imposed,
            isolation=self._isolation,
            intact=replace(
                study,
                net=self._intact,
                controls=[],
                scenarios=[each for each in study.scenarios if each is not self],
            ),
            priority=self._priority,
            surcharge=RestorationSurcharge,
        )

    def figures(self, state: State) -> dict[str, Array]:
        """With profiles, it is the most that the dark load would draw at any one step."""
        kinds, kind = np.unique(state._read("is_dark")[:, self._is_cut_off], axis=0, return_inverse=True)
        return {"unsupplied_mw": (kinds @ self._load_mw.T).max(axis=1)[kind.ravel()]}

    def notes(self, violations: pd.DataFrame) -> list[str]:
        notes = ["The figures before are those right after the outage."]
        if self._isolation:
            notes = [
                "The figures before are those with the fault isolated. The plan's first steps do that, "
                "and count as "
                "no operations; make them while protection holds the fault dead."
            ]
        if self._lost_sources:
            lost = listing(f"{table} {row}" for table, row in self._lost_sources)
            notes.append(f"No switch parts the fault from the source {lost}, which is lost with it.")
        if self._earlier:
            notes.append(
                f"Line {listing(self._earlier)} is out of service with no switch to part it from dark "
                "buses, so these stay dark."
            )
        return notes

    def _darkened(self, state: State) -> Array:
        """Whether a bus loses a supply that the outage left it."""
        return (state._read("is_dark") & self._is_lit).any(axis=1)

    def _priority(self, state: State, objective: Array) -> Array:
        operations = state.operations * (self._switches.operation_cost is None)
        cut_off = np.flatnonzero(self._worth)
        return state._read("is_dark")[:, cut_off] @ self._worth[cut_off] + operations + squeezed(objective)


def _changed(net: Net, changes: Sequence[Change]) -> Net:
    other = copy.copy(net)
    other.update({table: net[table].copy() for table in {change.table for change in changes}})
    write(other, changes)
    return other


def _boundary(zones: Zones, failed: Sequence[tuple[str, int]]) -> list[Edge]:
    """A switch between two failed zones need not open."""
    faults = [zones.fault(*each) for each in failed]
    dead, graph = set[int]().union(*(own for own, _ in faults)), zones.graph
    edges = sorted({edge for _, own in faults for edge in own})
    return [zones.edges[edge] for edge in edges if not {graph.tail[edge], graph.head[edge]} <= dead]


def has_customer(net: Net) -> Array:
    """By ``net.bus``."""
    return net.bus.index.isin(buses_of(net, (*CONSUMER_TABLES, "sgen", "asymmetric_sgen", "gen", "storage")))


def supply_worth(load_mw: Array, is_customer: Array) -> Array:
    """Of each part of what is cut off, in operations."""
    return np.maximum(WORTH_OF_ALL_LOAD * load_mw / (load_mw.sum() or 1.0), LEAST_WORTH * is_customer)


def squeezed(objective: Array) -> Array:
    """A share of the start's objective, made less than half an operation."""
    with np.errstate(invalid="ignore"):
        return np.where(objective < np.inf, 0.5 * objective / (1 + np.abs(objective)), np.inf)


class RestorationSurcharge(Surcharge):
    """In operations. Clear relief is worth a few, and only a clear growth is worth leaving load dark."""

    def __call__(self, state: State) -> Array:
        excess, total = self.standing.excess(state), self.standing.total
        relief = (total - excess).clip(0) / max(total, _LEAST_STANDING)
        growth = self.standing.growth(state, _LEAST_STANDING)
        operations = _WORTH_OF_RELIEF + (_WORTH_OF_RELIEF * (1 - relief)).round()
        among_equals = np.minimum(excess / total, 2.0) / 8  # the slope of ``squeezed`` at the start
        return operations * (excess > 0) + among_equals + WORTH_OF_ALL_LOAD * growth

"""Defines an outage, whose restoration puts supply first, then few operations, then the objective."""

from __future__ import annotations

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
from ...elements.changes import Change, changed
from ...elements.consumers import CONSUMER_TABLES
from ...engine.state import State
from ...topology.outages import Switchboard
from ...topology.pre_fault import undoing_isolation
from ...topology.wiring import Wiring
from ..demand import load_mw_by_case
from ..limits.constraints import constraint
from ..limits.contingency import with_stored_options
from ..study import Failure, Scenario, Study
from .outage_names import failed_rows

WORTH_OF_ALL_LOAD = 1e5  # in operations
LEAST_WORTH = 10.0  # of any customer, such as one that only generates


class FailedElements(Scenario):
    """Holds elements that have failed together. ``net`` has them out of service, and their zones isolated."""

    def __init__(self, given: Net, outages: Any, controls: Sequence[Control]) -> None:
        if len(controls) != 1 or not isinstance(switches := controls[0], Switches):
            raise MetaoptError("outages are restored by switching alone. Use reconfigure(net, outages=...).")
        self._switches, failed = switches, failed_rows(given, outages)
        already_out = [(table, row) for table, row in failed if not given[table].in_service.at[row]]
        mended = changed(given, [Change(*each, "in_service", True) for each in already_out])
        self._board = board = Switchboard(mended, switches.switches, switches.lines)
        self._intact, whole = given, already_out
        boundary = [
            board.zones.edges[edge] for edge in np.flatnonzero(board.outage(failed, whole=failed).is_boundary)
        ]
        before_fault = changed(given, undoing_isolation(given, board.zones, failed, boundary))
        was_supplied = Wiring(before_fault).supplied_buses()
        if was_supplied != Wiring(given).supplied_buses():  # the fault has been cleared already
            self._intact, whole = before_fault, failed
        if was_supplied != board.zones.wiring.supplied_buses():
            board.assume_supplied(given.bus.index.isin(was_supplied))
        outage = board.outage(failed, whole=whole)
        self._outage = outage
        self._imposed = [change for change in outage.changes if change[:2] not in already_out]
        self.net = changed(given, self._imposed)
        self._keeps_supply, self._is_cut_off = (
            each[board.zones.of_bus] for each in (outage.keeps_supply, outage.is_cut_off)
        )

    def restate(self, study: Study) -> Study:
        board, outage, most = self._board, self._outage, self._switches.max_operations
        self._load_mw = load_mw_by_case(self._intact, study.cases, self._is_cut_off)
        mean_mw = np.zeros(len(self._is_cut_off))
        mean_mw[self._is_cut_off] = (study.cases.share if study.cases else [1.0]) @ self._load_mw
        self._worth = supply_worth(mean_mw, has_customer(self._intact) & self._is_cut_off)
        isolated = board.after(np.flatnonzero(outage.is_open ^ board.zones.is_open), outage.is_locked)
        before = replace(study, scenarios=[each for each in study.scenarios if each is not self], cases=None)
        rules = [limit for limit in study.limits if limit.is_hard]
        return replace(
            study,
            net=with_stored_options(self.net, "pf_options_nminus1"),
            controls=[Resupply(isolated, board.slots_for(most))],
            limits=[
                *study.outage_limits,
                *rules,
                constraint("supply", self._loses_supply, self.net, is_hard=True),
            ],
            engine=study.engine if source_buses(self.net) else "pandapower",
            imposed=self._imposed,
            isolation=outage.isolation,
            failure=Failure(
                before,
                replace(before, net=self._intact),
                board,
                outage,
                most,
                self._switches.operation_cost is not None,
            ),
            priority=self._priority,
        )

    def figures(self, state: State) -> dict[str, Array]:
        """Return ``unsupplied_mw``. With profiles it is the most that this load draws at any one step."""
        kinds, kind = np.unique(
            state._read("is_unsupplied")[:, self._is_cut_off], axis=0, return_inverse=True
        )
        return {"unsupplied_mw": (kinds @ self._load_mw.T).max(axis=1)[kind.ravel()]}

    def notes(self, violations: pd.DataFrame) -> list[str]:
        outage, notes = self._outage, ["The figures before are those right after the outage."]
        if outage.isolation:
            notes = [
                "The figures before are those with the fault isolated. The plan's first steps do that, "
                "and count as no operations; make them while protection holds the fault dead."
            ]
        if sources := [
            f"{table} {row}"
            for table, row, *_ in outage.failure
            if (table, row) not in outage.failed and table != "upfc"
        ]:
            notes.append(
                f"No switch parts the fault from the source {listing(sources)}, which is lost with it."
            )
        if circuits := [f"{table} {row}" for table, row, column, _ in outage.failure if column == "parallel"]:
            notes.append(f"Only one circuit of {listing(circuits)} fails, and the others stay in service.")
        if earlier := self._board.earlier_faults:
            notes.append(
                f"Line {listing(earlier)} is out of service with no switch to part it from unsupplied "
                "buses, so these stay without supply."
            )
        return notes

    def _loses_supply(self, state: State) -> Array:
        """Return whether a bus loses a supply that the outage left it."""
        return (state._read("is_unsupplied") & self._keeps_supply).any(axis=1)

    def _priority(self, state: State, objective: Array) -> Array:
        operations = state.operations * (self._switches.operation_cost is None)
        cut_off = np.flatnonzero(self._worth)
        return (
            state._read("is_unsupplied")[:, cut_off] @ self._worth[cut_off]
            + operations
            + as_tie_breaker(objective)
        )


def has_customer(net: Net) -> Array:
    """Return, by ``net.bus``, whether a load, a generator or a storage is connected there."""
    return net.bus.index.isin(buses_of(net, (*CONSUMER_TABLES, "sgen", "asymmetric_sgen", "gen", "storage")))


def supply_worth(load_mw: Array, is_customer: Array) -> Array:
    """Return what it is worth, in operations, to resupply each part of what is cut off."""
    return np.maximum(WORTH_OF_ALL_LOAD * load_mw / (load_mw.sum() or 1.0), LEAST_WORTH * is_customer)


def as_tie_breaker(objective: Array) -> Array:
    """Map an objective, as a share of the start's, to less than half an operation, keeping its order."""
    with np.errstate(invalid="ignore"):
        return np.where(objective < np.inf, 0.5 * objective / (1 + np.abs(objective)), np.inf)

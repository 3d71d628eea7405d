"""Failed branches, and what a restoration puts first: supply, then few operations, then the objective."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...arguments import Indices, one_of, rows
from ...arrays import Array
from ...controls.switches import Resupply, Switches
from ...elements.changes import Change, write
from ...elements.consumers import CONSUMER_TABLES, load_mw_by_bus
from ...engine.state import State
from ...errors import MetaoptError
from ...tables import Net, active, buses_of
from ...topology.wiring import Wiring
from ..limits.constraints import constraint
from ..study import Scenario, Study

Outages: TypeAlias = Indices | Iterable[tuple[str, int]] | tuple[str, int] | Mapping[str, Indices]
_TABLES = ("line", "trafo", "trafo3w", "impedance")
_WORTH_OF_ALL_LOAD = 1e5  # in operations
LEAST_WORTH = 10.0  # of any customer, such as one that only generates


class Outage(Scenario):
    def __init__(self, intact: Net, outages: Any) -> None:
        self.failed = _failed_rows(intact, outages)
        self.changes = [
            Change(t, row, "in_service", False) for t, row in self.failed if intact[t].in_service.at[row]
        ]
        self.net = copy.deepcopy(intact)
        write(self.net, self.changes)
        lit = Wiring(self.net).supplied_buses()
        self.cut_off = sorted(Wiring(intact).supplied_buses() - lit)
        self._is_lit, is_cut_off = intact.bus.index.isin(lit), intact.bus.index.isin(self.cut_off)
        self._load_mw = load_mw_by_bus(intact) * is_cut_off
        customers = buses_of(intact, (*CONSUMER_TABLES, "sgen", "asymmetric_sgen", "gen", "storage"))
        least = LEAST_WORTH * (intact.bus.index.isin(customers) & is_cut_off)
        self._worth = np.maximum(_WORTH_OF_ALL_LOAD * self._load_mw / (self._load_mw.sum() or 1.0), least)

    def restate(self, study: Study) -> Study:
        if len(study.controls) != 1 or not isinstance(switches := study.controls[0], Switches):
            raise MetaoptError("outages are restored by switching alone. Use reconfigure(net, outages=...).")
        return replace(
            study,
            net=self.net,
            imposed=self.changes,
            controls=[Resupply(switches, self.cut_off, self.failed)],
            limits=[*study.limits, constraint("supply", self._darkened, self.net, is_hard=True)],
            priority=partial(self._priority, counts_operations=switches.operation_cost is None),
        )

    def figures(self, state: State) -> dict[str, Array]:
        return {"unsupplied_mw": _is_dark(state) @ self._load_mw}

    def notes(self, violations: pd.DataFrame) -> list[str]:
        return ["The figures before are those right after the outage."]

    def _darkened(self, state: State) -> Array:
        """How many buses lose a supply that the outage left them."""
        return _is_dark(state)[:, self._is_lit].sum(axis=1)

    def _priority(self, state: State, objective: Array, counts_operations: bool) -> Array:
        """One number in which the objective, squeezed to less than one operation, comes last."""
        unsupplied = (_is_dark(state) * self._worth).sum(axis=1)
        with np.errstate(invalid="ignore"):
            squeezed = np.where(objective < np.inf, 0.5 * objective / (1 + np.abs(objective)), np.inf)
        return unsupplied + state.operations * counts_operations + squeezed


def _is_dark(state: State) -> Array:
    return np.isnan(np.asarray(state.vm_pu))


def _failed_rows(net: Net, outages: Any) -> list[tuple[str, int]]:
    if isinstance(outages, Mapping):
        pairs = list(outages.items())
    else:
        is_one = not pd.api.types.is_list_like(outages) or _names_table(outages)
        pairs = [
            each if _names_table(each) else ("line", each) for each in ([outages] if is_one else outages)
        ]
    failed = [
        (table, row)
        for table, named in pairs
        for row in rows("outages", named, net, one_of("table in outages", table, _TABLES))
    ]
    if carrying := [row for row in active(net, "upfc").get("line", []) if ("line", row) in failed]:
        raise MetaoptError(f"outages names line {carrying[0]}, which has a UPFC. Take that out of service.")
    return list(dict.fromkeys(failed))


def _names_table(item: Any) -> bool:
    return isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[0], str)

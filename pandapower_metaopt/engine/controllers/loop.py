"""Runs pandapower's control loop for a whole batch at once.

Level by level, the controllers take a step, and the rows in which any moved are solved again. A row that does
not settle has no solution, as in ``run_control``.
"""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import (
    ContinuousTapControl,
    DERController,
    DiscreteShuntController,
    DiscreteTapControl,
)

from ..._utils.arrays import Array
from ..._utils.tables import Net, flags, floats
from ...elements.controllers import cells_of, described, feedback_controllers
from ..edits.edit_list import EditList, extended, with_demand
from ..edits.injections import POWER_COLUMNS, Injections, edited_column
from ..edits.tap_curves import TapCurves
from ..kernels.arrays import Edits
from ..kernels.rounds import Flow, Solver, rows_of
from ..snapshot import Snapshot
from ..state import RATED_TABLES
from .base import SHIFT, Regulators, Values
from .inverters import Inverters, inverter_obstacle
from .shunts import DiscreteShunts
from .taps import ContinuousTaps, DiscreteTaps

_KINDS: dict[type, Callable[..., Regulators]] = {
    DiscreteTapControl: DiscreteTaps,
    ContinuousTapControl: ContinuousTaps,
    DiscreteShuntController: DiscreteShunts,
    DERController: Inverters,
}
MOST_ROUNDS = 30  # on each level, as in run_control
# How far a tap without bounds may move the ratio before the candidate counts as unsolved. It is beyond the
# range of real tap changers, and near enough for the fitted tap curves.
_UNBOUNDED_PERCENT = 30


def controller_obstacle(net: Net) -> str | None:
    """Return why the kernels cannot stand in for some controller, or None if they can for all."""
    for number, controller in feedback_controllers(net).items():
        cause = None
        if type(controller) not in _KINDS:
            cause = "is of a kind that metaopt's own power flow does not know"
        elif type(controller) is DERController:
            cause = inverter_obstacle(controller)
        elif type(controller) is ContinuousTapControl:
            frame = net[controller.element].reindex(np.atleast_1d(controller.element_index))
            if flags(frame, "tap_dependency_table", False).any():
                cause = "stops between the steps of a table"
        if cause:
            return f"net.controller {described(net, [number])} {cause}"
    return None


class ControlLoop:
    """Runs the controllers of a snapshot's net, grouped by level and by kind."""

    def __init__(self, snapshot: Snapshot) -> None:
        net, self.snapshot = snapshot.net, snapshot
        controllers = feedback_controllers(net)
        controllers = controllers[np.array([_is_at_work(net, each) for each in controllers], dtype=bool)]
        rows = defaultdict(list, {"controller": controllers.index.tolist()})
        for table, _, own in (cells_of(each)[0] for each in controllers):
            rows[table] += np.atleast_1d(own).tolist()
        self._places = {table: np.unique(net[table].index.get_indexer(own)) for table, own in rows.items()}
        self._levels = [
            [_KINDS[type(group.iloc[0])](snapshot, group, self._places) for group in _groups(level)]
            for level in _by_level(net, controllers)
        ]
        self._elements = [
            Injections(snapshot, table, at) for table, at in self._places.items() if table in POWER_COLUMNS
        ]
        self._tap_keys = [(table, "tap_pos") for table in RATED_TABLES if table in self._places]
        self._keys = [
            SHIFT,
            *self._tap_keys,
            *((each.table, name) for each in self._elements for name in POWER_COLUMNS[each.table]),
        ]
        if self._tap_keys:
            self._taps = pd.concat(
                [_tap_ranges(net, table, self._places[table], controllers) for table, _ in self._tap_keys]
            )
            self._curves = TapCurves(snapshot, self._taps.assign(column="tap_pos"))

    def settle(self, solve: Solver, batch: EditList, edits: Edits) -> tuple[Flow, Edits]:
        """Step the controllers until they settle, and return the solutions with the edits that give them.

        Every row starts from the net's own positions. The final values of the cells are left in
        ``batch.settled``.
        """
        batch.settled = []
        start = {key: edited_column(self.snapshot, batch, key, self._places[key[0]]) for key in self._keys}
        values = {key: each.copy() for key, each in start.items()}
        everything = np.arange(batch.count)
        for regulators in itertools.chain(*self._levels):
            regulators.begin(values)
        given_mva = [each.power_mva(_columns(start, each.table)) for each in self._elements]

        def edited(rows: Array) -> Edits:
            own = {key: each[rows] for key, each in values.items()}
            result = rows_of(edits, rows)
            for each, before in zip(self._elements, given_mva, strict=True):
                result = with_demand(
                    result, each.node, *each.demand(each.power_mva(_columns(own, each.table)) - before[rows])
                )
            return self._with_taps(result, own) if self._tap_keys else result

        flow = solve(edited(everything), everything)
        for level in self._levels:
            rows = everything
            for _ in range(MOST_ROUNDS + 1):
                rows = flow.solved(rows)
                own = {key: each[rows] for key, each in values.items()}
                voltage = flow.solutions.voltage[rows]
                is_unsettled = np.any([regulators.step(voltage, own) for regulators in level], axis=0)
                for key, each in own.items():
                    values[key][rows] = each
                if not len(rows := rows[is_unsettled]):
                    break
                flow.update(rows, solve(edited(rows), rows))
            flow.solutions.loss[rows] = np.nan
        if self._tap_keys:
            positions = np.hstack([values[key] for key in self._tap_keys])
            is_outside = (positions < self._taps.low.to_numpy()) | (positions > self._taps.high.to_numpy())
            flow.solutions.loss[is_outside.any(axis=1)] = np.nan
        batch.settled = [(key, self._places[key[0]], each) for key, each in values.items()]
        return flow, edited(everything)

    def _with_taps(self, edits: Edits, values: Values) -> Edits:
        """Return the edits with the admittances at the taps' positions. Open transformers are left out.

        A transformer with another type or number of circuits has been edited already, and its tap then scales
        those admittances.
        """
        positions = np.hstack([values[key] for key in self._tap_keys])
        branch = self._curves.branches
        shared = np.flatnonzero(np.isin(edits.branch, branch).any(axis=0))
        is_same = (edits.branch[:, shared, None] == branch) & (branch >= 0)
        admittance = self._curves.admittances(
            positions.clip(self._taps.low.to_numpy(), self._taps.high.to_numpy())
        )
        row, at, own = np.nonzero(is_same & (edits.admittance[:, shared, 1, None] != 0))
        if len(row):
            as_found = self.snapshot.network.admittance[branch[own]]
            edits = edits._replace(admittance=edits.admittance.copy())
            edits.admittance[row, shared[at]] *= admittance[row, own] / as_found
        return extended(edits, branch=np.where(is_same.any(axis=1), -1, branch), admittance=admittance)


def _columns(values: Values, table: str) -> dict[str, Array]:
    return {name: values[table, name] for name in POWER_COLUMNS[table]}


def _is_at_work(net: Net, controller: Any) -> bool:
    """Say whether a controller has anything to control.

    This also has it read its ranges and signs from the net, which is the snapshot's own copy.
    """
    if isinstance(controller, DiscreteShuntController):
        return bool(net.shunt.in_service.at[controller.shunt_index])
    controller.initialize_control(net)
    if isinstance(controller, DERController):
        return bool(len(controller.element_index))
    return not controller.nothing_to_do(net)


def _by_level(net: Net, controllers: pd.Series) -> list[pd.Series]:
    """Return the controllers of each level in their order, the lowest level first."""
    in_order = sorted(controllers.index, key=lambda row: net.controller.order.at[row])
    levels = {row: np.atleast_1d(net.controller.level.at[row]).tolist() for row in in_order}
    return [
        controllers.loc[[row for row in in_order if level in levels[row]]]
        for level in sorted(set().union(*levels.values()))
    ]


def _groups(level: pd.Series) -> list[pd.Series]:
    """Group a level's controllers by kind and table. One that shares a cell with another acts after it."""
    groups, writes = defaultdict(list), Counter[Any]()
    for number, controller in level.items():
        table, _, rows = cells_of(controller)[0]
        cells = [(table, row) for row in np.atleast_1d(rows).tolist()]
        turn = max(writes[cell] for cell in cells)
        groups[turn, type(controller).__name__, table].append(number)
        writes.update({cell: turn + 1 - writes[cell] for cell in cells})
    return [level.loc[groups[key]] for key in sorted(groups)]


def _tap_ranges(net: Net, table: str, places: Array, controllers: pd.Series) -> pd.DataFrame:
    """Return the lowest and the highest position that each controlled tap can reach."""
    frame = net[table].iloc[places]
    unbounded = [
        row
        for each in controllers
        if not getattr(each, "check_tap_bounds", True) and each.element == table
        for row in np.atleast_1d(each.element_index)
    ]
    reach = (
        _UNBOUNDED_PERCENT
        / np.abs(floats(frame, "tap_step_percent"))
        * np.where(frame.index.isin(unbounded), 1, np.nan)
    )
    position = floats(frame, "tap_pos", 0.0)
    past = (position % 1 != 0) * 1.0  # whole steps from in between overshoot an end
    ends = [
        floats(frame, "tap_min") - past,
        floats(frame, "tap_max") + past,
        position,
        position - reach,
        position + reach,
    ]
    return pd.DataFrame(
        {"table": table, "row": frame.index, "low": np.fmin.reduce(ends), "high": np.fmax.reduce(ends)}
    )

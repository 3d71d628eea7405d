"""Splits a schedule's profiles into what is given, what is available, and prices.

It also prepares the study's copy of the net, so that the controls of a single dispatch find the ranges that
serve all steps.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import listing
from ..._utils.tables import Net, flags, floats, refuse_rows
from ...controls.active_power import ActivePower, ActivePowerVariables
from ...controls.ranges import live_rows
from ...elements.controllers import cells_of, feedback_controllers
from ...engine.cases import Cases, Key
from ...topology.wiring import Wiring
from ..scenarios.controller_profiles import profiles_of_controllers
from ..scenarios.profile_tables import PROFILE_COLUMNS, read_profiles
from ..study import Scenario, Study
from .storage import check_storage, fill_power_ranges

PRICES = ("poly_cost", "cp1_eur_per_mw")
SCHEDULE_COLUMNS = {**PROFILE_COLUMNS, PRICES[0]: PRICES[1:]}


class Timetable:
    """Holds what the profiles say of each step. It changes ``net``, which must be the study's own copy.

    ``given`` holds the profiles as they are, and ``cases`` those that the schedule cannot change.
    """

    def __init__(self, net: Net, profiles: Any, step_hours: Any) -> None:
        if isinstance(profiles, str) and profiles == "controllers":
            profiles = profiles_of_controllers(net, SCHEDULE_COLUMNS)
        self.given = given = _in_order(read_profiles(net, profiles, step_hours, SCHEDULE_COLUMNS), profiles)
        self.hours = given.share * given.hours
        self.priced = given.rows.get(PRICES, np.zeros(0, dtype=int))  # places in ``net.poly_cost``
        self.prices = given.values.get(PRICES, np.zeros((len(given), 0)))
        for controller in net.controller.object:  # an earlier time series leaves its last step behind
            vars(controller).pop("p_series_mw", None)
        for (table, column), values in given.values.items():  # the net's own loads may be unlike any step's
            if (table, column) != PRICES:
                mean = floats(net[table], column, 0.0)
                mean[given.rows[table, column]] = given.share @ values
                net[table][column] = mean

        wiring = Wiring(net)
        is_scheduled = _is_controllable(net, wiring, "storage")
        self.notes = check_storage(net, is_scheduled) + fill_power_ranges(net, is_scheduled, self.hours)
        scaled = is_scheduled & _follows(net, given, ("storage", "scaling"))
        remedy = "Drop that column, or set controllable=False."
        refuse_rows("storage", net.storage, scaled, "is controllable, and has a scaling profile", remedy)
        if (replaced := is_scheduled & _follows(net, given, ("storage", "p_mw"))).any():
            self.notes.append(
                f"storage {listing(net.storage.index[replaced])} is controllable, so the schedule replaces "
                "its p_mw profile."
            )
        is_curtailable = _is_controllable(net, wiring, "sgen") & (
            _follows(net, given, ("sgen", "p_mw")) | _follows(net, given, ("sgen", "scaling"))
        )
        self.curtailable = np.flatnonzero(is_curtailable)  # places in ``net.sgen``
        self.available_mw = np.zeros((len(given), 0))
        if len(self.curtailable):
            self.available_mw = given.output(net, "sgen", "p_mw")[:, self.curtailable]
            self._widen_sgens(net)
        left_out = {PRICES: True, ("storage", "p_mw"): is_scheduled, ("sgen", "p_mw"): is_curtailable}
        self.cases = _without(given, left_out)

    def _widen_sgens(self, net: Net) -> None:
        """Let the range of each sgen that may be curtailed hold all that its steps need."""
        frame, places = net.sgen, self.curtailable
        low, high = floats(frame, "min_p_mw"), floats(frame, "max_p_mw")
        refuse_rows("sgen", frame, low > high, "has min_p_mw above max_p_mw", "Swap or widen them.")
        self.min_p_mw, self.max_p_mw = np.nan_to_num(low[places]), np.fmin(high[places], np.inf)
        high[places] = np.fmin(high[places], self.available_mw.max(axis=0))
        low[places] = np.minimum(self.min_p_mw, self.available_mw.min(axis=0))
        frame["min_p_mw"], frame["max_p_mw"] = low, high


class Steps(Scenario):
    """Has the model solve the steps of a schedule. Unlike ``Profiles``, it keeps objectives by the hour."""

    def __init__(self, cases: Cases) -> None:
        self.cases = cases

    def restate(self, study: Study) -> Study:
        return replace(study, cases=self.cases)


@dataclass(frozen=True, kw_only=True, eq=False)
class ActivePowerByStep(ActivePower):
    """Sets active powers step by step, so that an sgen's ``scaling`` may follow a profile."""

    def _bind(self, net: Net) -> ActivePowerVariables:
        variables = super()._bind(net)
        variables.pinned_cells = [cells for cells in variables.pinned_cells if cells.table != "sgen"]
        return variables


def _in_order(steps: Cases, profiles: Mapping[Key, pd.DataFrame]) -> Cases:
    """Return the steps in the order of time. Names, and times without a date, keep the given order."""
    labels = steps.labels
    plain = (
        pd.Index(labels.tolist())
        if isinstance(labels, pd.CategoricalIndex) and not labels.ordered
        else labels
    )
    if plain.inferred_type not in ("string", "mixed", "mixed-integer", "time"):
        return steps
    times = pd.to_datetime(plain.map(str), format="ISO8601", utc=True, errors="coerce")
    first = next(frame for frame in profiles.values() if len(frame.columns))
    order = labels.get_indexer(first.index) if times.hasnans else times.argsort()
    return replace(steps.take(order), number=np.arange(len(order)), labels=labels[order])


def _is_controllable(net: Net, wiring: Wiring, table: str) -> Array:
    """Say for each row whether it has supply, and its ``p_mw`` is neither fixed nor a controller's."""
    frame = net[table]
    controlled = [
        row
        for controller in feedback_controllers(net)
        for cells in cells_of(controller)
        if cells[:2] == (table, "p_mw")
        for row in np.atleast_1d(cells.rows)
    ]
    is_live = frame.index.isin(live_rows(net, wiring, table).index) & (floats(frame, "scaling", 1.0) > 0)
    return is_live & flags(frame, "controllable", False) & ~frame.index.isin(controlled)


def _follows(net: Net, steps: Cases, key: Key) -> Array:
    """Say for each row of a table whether a column of it has a profile."""
    return np.isin(np.arange(len(net[key[0]])), steps.rows.get(key, ()))


def _without(steps: Cases, left_out: Mapping[Key, Any]) -> Cases:
    """Return the steps without some of their cells. ``left_out`` marks rows of each table, or all."""
    rows, values = dict(steps.rows), dict(steps.values)
    for key in left_out.keys() & rows.keys():
        stays = np.zeros(len(rows[key]), dtype=bool) if left_out[key] is True else ~left_out[key][rows[key]]
        if not stays.any():
            del rows[key], values[key]
        elif not stays.all():
            rows[key], values[key] = rows[key][stays], values[key][:, stays]
    return replace(steps, rows=rows, values=values)

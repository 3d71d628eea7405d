"""Solves candidates in batches on metaopt's own power flow. This is the compiled engine.

It takes one snapshot of the net, and describes each candidate as edits of that. For a net that it cannot
model as pandapower does it raises ``Unrepresentable``, and the study then runs on pandapower.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Collection
from contextlib import suppress
from functools import partial

import numba
import numpy as np
from typing_extensions import Self

from .._utils.arrays import Array
from .._utils.tables import Net, active, floats, source_buses
from ..elements.changes import Change, changed
from ..elements.controllers import feedback_controllers
from ..elements.copies import copied
from .agreement import first_disagreement
from .base import Bounds, Engine, JoinedSolution, Solution, Variation
from .batch import Batch
from .cases import Cases
from .controllers.loop import controller_obstacle
from .edits.case_demand import case_editor
from .edits.edit_list import EditList, Unrepresentable
from .edits.injections import POWER_COLUMNS
from .edits.outages import changes_needing_snapshot, outage_editor
from .kernels.arrays import Solutions
from .pandapower.reference import PandapowerEngine
from .power_flow import Kernels
from .q_limits import QLimits
from .snapshot import take_snapshot
from .state import RATED_TABLES
from .switch_currents import switches_beside

# Rough costs in plain radial power flows, by judgement. They size batches and budgets, and change no
# solution.
_ROUNDS_WITH_CONTROLLERS = 2
_COST_OF_NEWTON = 3
# Working out the demand of a chunk of cases takes longer than solving it, so some are kept. The number
# balances that time against memory.
_KEPT_CHUNKS = 12
_KEPT_SNAPSHOTS = 64  # of outages that need their own; as many as are checked in one batch
_UNSUPPORTED_TABLES = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")


def _obstacle(net: Net) -> str | None:
    """Return why the kernels cannot represent this net, or None if they can."""
    if numba.config.DISABLE_JIT:
        return "NUMBA_DISABLE_JIT switches the compiler off"
    if cause := controller_obstacle(net):
        return cause
    for table in _UNSUPPORTED_TABLES:
        if len(active(net, table)):
            return f"net.{table} has rows in service"
    options = net.get("user_pf_options", {})
    unsupported = ["distributed_slack", "tdpf"]
    # The kernels fix all gens past a limit at once (mode 2 takes one at a time), and limit no converter.
    if options.get("enforce_q_lims") == 2 or len(active(net, "dcline")):
        unsupported.append("enforce_q_lims")
    return next((f"net.user_pf_options sets {name}" for name in unsupported if options.get(name)), None)


class CompiledEngine(Engine):
    """Solves candidates on the kernels.

    ``found`` is the net as given, and ``solved_net`` a copy on which pandapower's power flow has been tried.
    """

    name = "compiled"

    def __init__(self, found: Net, solved_net: Net, variation: Variation, bounds: Bounds) -> None:
        if cause := _obstacle(solved_net):
            raise Unrepresentable(cause)
        net = copied(solved_net)
        if len(feedback_controllers(found)):  # each candidate starts from the positions before they acted
            controlled = (*POWER_COLUMNS, *RATED_TABLES, "controller")
            net.update({name: table for name, table in copied(found).items() if name in controlled})
        unfused = variation.prepare(net)
        if "switch_i_ka" in bounds:
            unfused += switches_beside(net, floats(net.switch, "in_ka") > 0)
        self.snapshot = take_snapshot(
            net, sorted({row for row in unfused if not net.switch.z_ohm.at[row] > 0})
        )
        self.bounds = bounds
        self.kernels = Kernels(self.snapshot, bounds)
        self.work = self.snapshot.pattern.nodes * (_COST_OF_NEWTON if self.snapshot.holds_voltages else 1)
        self.work *= _ROUNDS_WITH_CONTROLLERS if self.kernels.control_loop else 1
        self._editor = variation.editor(self.snapshot)
        self._case_editor = functools.lru_cache(_KEPT_CHUNKS)(partial(case_editor, self.snapshot))
        self._outage_editor = functools.lru_cache(_KEPT_CHUNKS)(partial(outage_editor, self.snapshot))
        self._found, self._solved_net, self._variation = found, solved_net, variation
        self._engine_with = functools.lru_cache(_KEPT_SNAPSHOTS)(self._new_engine)

    def within(self, bounds: Bounds) -> Self:
        other = super().within(bounds)
        other.kernels = Kernels(self.snapshot, bounds)
        other._engine_with = functools.lru_cache(_KEPT_SNAPSHOTS)(other._new_engine)
        return other

    def solve(
        self, settings: Array | None, cases: Cases | None = None, wanted: Collection[str] = ()
    ) -> Batch:
        """Solve each setting under each case, all on this engine's snapshot.

        ``wanted`` names the fields of the kernels' ``Solutions`` that will be read, which saves solving
        twice.
        """
        if cases and settings is not None:
            settings = settings.repeat(len(cases), axis=0)
        return self.solve_each(settings, cases, wanted)

    def solve_each(self, settings: Array | None, cases: Cases | None, wanted: Collection[str] = ()) -> Batch:
        """Solve each setting under one case. The rows run through the cases, once or several times."""
        count = len(settings) if settings is not None else len(cases) if cases else 1
        edits = EditList(count, cases, self.snapshot.network.voltage)
        if cases and cases.values:
            self._case_editor(cases.unchanged or cases)(edits)
        self._editor(
            self._variation.under(settings, cases) if cases and settings is not None else settings, edits
        )
        if cases and cases.change_sets:
            self._outage_editor(cases)(edits)
        return Batch(self.kernels, settings, edits, wanted)

    def solve_cases(
        self, settings: Array | None, cases: Cases | None, wanted: Collection[str] = ()
    ) -> Solution:
        """Solve as ``solve`` does, with a further snapshot for each outage that no edit can express."""
        beyond = (
            [changes_needing_snapshot(self.snapshot, each) for each in cases.change_sets] if cases else []
        )
        if cases is None or not any(beyond):
            return self.solve(settings, cases, wanted)
        first_rows = len(cases) * np.arange(1 if settings is None else len(settings))[:, None]
        parts = []
        for changes in dict.fromkeys(beyond):
            own = np.flatnonzero(np.array([each == changes for each in beyond])[cases.change_set])
            engine = self._engine_with(changes) if changes else self
            parts.append(((first_rows + own).ravel(), engine.solve(settings, cases.take(own))))
        return JoinedSolution(parts, None if settings is None else settings.repeat(len(cases), axis=0), cases)

    def solve_pairs(self, settings: Array, cases: Cases) -> Solution:
        changes = changes_needing_snapshot(self.snapshot, cases.changes(0)) if cases.change_sets else ()
        engine = self._engine_with(changes) if changes else self
        if isinstance(engine, CompiledEngine):
            return engine.solve_each(settings, cases, {"voltage"})
        return engine.solve_pairs(settings, cases)

    def _new_engine(self, changes: tuple[Change, ...]) -> Engine:
        """Return an engine for the net with changes that no edit can express."""
        found = changed(self._found, changes)
        if source_buses(found) and all(change.table != "upfc" for change in changes):
            with suppress(Unrepresentable):
                return CompiledEngine(found, changed(self._solved_net, changes), self._variation, self.bounds)
        return PandapowerEngine(found, self._variation, self.bounds)

    def starting_from(self, voltage: Array) -> Self:
        """Return a copy of the engine in which Newton starts at these node voltages."""
        other = copy.copy(self)
        other.kernels = copy.copy(self.kernels)
        other.snapshot = other.kernels.snapshot = self.snapshot.starting_from(voltage)
        return other

    def solve_within(self, limits: QLimits, settings: Array) -> Batch:
        """Solve the settings as if these reactive limits were enforced."""
        other = copy.copy(self)
        other.kernels = copy.copy(self.kernels)
        other.kernels.q_limits = limits
        return other.solve(settings, wanted={"voltage"})

    def disagreement(self, settings: Array | None, cases: Cases | None, expected: Solution) -> str | None:
        """Return the first quantity in which some candidates differ from pandapower's solutions, or None."""
        return first_disagreement(self.solve(settings, cases, Solutions._fields), expected, self.snapshot)

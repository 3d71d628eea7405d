"""Restores and judges many outages, and has pandapower confirm the worst and a sample."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..._utils.arrays import Array
from ...engine.cases import Cases
from ...engine.state import State
from ...topology.outages import Element
from ..sampling import rows_to_confirm
from .judge import ByStep, Restoration, solved_extremes
from .restorer import OutageSearch, Restorer, do_nothing
from .violations import Solver, Violation, blocking_limits, broken_limits, by_pandapower

_WORST, _SAMPLED = 4, 3  # rows that pandapower confirms; each costs a power flow, and the worst decide
_SAME_VOLTAGE_PU = 1e-4  # far above the rounding of either power flow, and far below any real difference


class _TimeIsUp(Exception):
    pass


@dataclass(eq=False)
class CheckedOutage:
    """Holds what is known of the outages of one switching zone."""

    restoration: Restoration
    before_switching: ByStep
    step: int = 0  # the worst, for which the figures stand
    figures: dict[str, float] = field(default_factory=dict)  # the extreme voltages and the highest loading
    broken: list[Violation] = field(default_factory=list)
    blocking: list[Violation] = field(default_factory=list)
    is_confirmed: bool = False


class OutageChecker:
    """Checks the outage of each of some elements. Those of one switching zone are checked once.

    ``on_progress`` is told how many more outages are done.
    """

    def __init__(
        self,
        restorer: Restorer,
        elements: Sequence[Element],
        deadline: float = np.inf,
        on_progress: Callable[[int], object] = do_nothing,
    ) -> None:
        self._restorer, self._deadline, self._on_progress = restorer, deadline, on_progress
        self.zones = restorer.board.by_zone(elements)  # the elements of each, by the first of them
        self.checked: dict[Element, CheckedOutage] = {}  # by that first element
        self.notes: list[str] = []
        self._restored: dict[Element, CheckedOutage] = {}  # those whose figures are still to be read

    def run(self) -> None:
        """Check as many outages as the time limit and Ctrl-C allow."""
        try:
            self._restore_all()
        except _TimeIsUp:
            self.notes.append("The check was ended by the time limit.")
        except KeyboardInterrupt:
            self.notes.append("The check was ended by an interrupt.")
        with suppress(KeyboardInterrupt):  # what is left then stays unchecked or unconfirmed
            self._read_restored()
            self._confirm()

    def _stop_if_late(self, _: int = 0) -> None:
        if time.monotonic() >= self._deadline:
            raise _TimeIsUp
        self._on_progress(0)

    def _restore_all(self) -> None:
        restorer = self._restorer
        for batch in restorer.isolated_in_batches(list(self.zones), self._stop_if_late):
            tripped = [each.outage for each in batch if each.outage.tripped_breakers]
            after_trip = iter(restorer.by_step([each.changes + each.tripped_breakers for each in tripped]))
            for isolated in batch:
                (element,), has_tripped = isolated.outage.failed, isolated.outage.tripped_breakers
                before_switching = next(after_trip) if has_tripped else isolated.by_step
                restoration = OutageSearch(restorer, isolated, on_batch=self._stop_if_late).run()
                self._restored[element] = CheckedOutage(restoration, before_switching)
                self._on_progress(len(self.zones[element]))
            self._read_restored()

    def _read_restored(self) -> None:
        """Find each restored outage's worst step, its figures there, and the limits that break or block."""
        restorer, rows = self._restorer, list(self._restored.values())
        for row in rows:
            restoration, by_step = row.restoration, row.restoration.by_step
            lost_mw = restorer.load_mw @ restoration.is_unsupplied
            row.step = int(
                np.lexsort((np.nan_to_num(by_step.max_loading_percent), lost_mw, by_step.violation))[-1]
            )
            row.broken = broken_limits(
                restorer, restoration, np.flatnonzero(by_step.violation), restorer.solve
            )
            if restorer.blocked_mw(restoration):
                row.blocking = blocking_limits(restorer, restoration)
            row.is_confirmed = not restorer.model.compiled
        if rows:
            self._solve_worst_steps(rows, restorer.solve)
        self.checked, self._restored = self.checked | self._restored, {}

    def _solve_worst_steps(self, rows: list[CheckedOutage], solve: Solver) -> None:
        steps = self._restorer.steps.take([row.step for row in rows])
        figures = solved_extremes(solve(steps.each_under([row.restoration.change_sets[0] for row in rows])))
        for at, row in enumerate(rows):
            row.figures = {name: values[at] for name, values in figures.items()}

    def _confirm(self) -> None:
        """Have pandapower solve the worst rows, a sample, and all for which the kernels found no solution."""
        rows = [row for row in self.checked.values() if not row.is_confirmed]
        unsolved = [row for row in rows if np.isinf(row.restoration.by_step.violation).any()]
        solved = [row for row in rows if np.isfinite(row.restoration.by_step.violation).all()]
        solved.sort(key=self._severity, reverse=True)
        for at in rows_to_confirm(len(solved), range(min(_WORST, len(solved))), _SAMPLED):
            self._confirm_row(solved[at])
        for row in unsolved:
            if time.monotonic() < self._deadline:
                self._confirm_row(row)

    def _severity(self, row: CheckedOutage) -> tuple[float, float, float]:
        blocked_mw = self._restorer.blocked_mw(row.restoration)
        return row.restoration.by_step.violation.max(), blocked_mw, row.figures["max_loading_percent"]

    def _confirm_row(self, row: CheckedOutage) -> None:
        """Replace a row's figures and violations at its worst step by pandapower's."""
        restorer, restoration, expected_pu = self._restorer, row.restoration, row.figures["min_vm_pu"]
        solved: dict[object, State] = {}

        def solve_once(cases: Cases) -> State:
            if cases.changes(0) not in solved:
                solved[cases.changes(0)] = by_pandapower(restorer)(cases)
            return solved[cases.changes(0)]

        at_step = broken_limits(restorer, restoration, np.array([row.step]), solve_once)
        self._solve_worst_steps([row], solve_once)
        named = {each.key for each in at_step}
        row.broken = at_step + [
            each for each in row.broken if each.step != row.step and each.key not in named
        ]
        row.is_confirmed = True
        if not (len(restoration.flips) or restoration.outage.tripped_breakers or len(restorer.steps) > 1):
            # The state before the switching is the one that pandapower has just solved.
            figures: dict[str, Array] = {name: np.array([row.figures[name]]) for name in ByStep._fields[1:]}
            row.before_switching = row.before_switching._replace(**figures)
        if not np.isnan(expected_pu) and not abs(row.figures["min_vm_pu"] - expected_pu) <= _SAME_VOLTAGE_PU:
            table, index = restoration.outage.failed[0]
            self.notes.append(
                f"After the outage of {table} {index}, pandapower finds other voltages than metaopt's own "
                "power flow. The row has pandapower's."
            )

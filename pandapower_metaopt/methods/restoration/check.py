"""Restores and judges many outages, and has pandapower confirm the worst and a sample."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.tables import name_of
from ...engine.cases import Cases
from ...engine.state import State
from ...problem.limits.base import extremes
from ...topology.outages import Element
from .findings import Finding, Solver, blocking_limits, broken_limits, by_pandapower, findings_table
from .judge import INSECURE, NO_FLIPS, NOT_CHECKED, ByStep, Restoration
from .restorer import OutageSearch, Restorer

_TOGETHER = 64  # outages in one batch: enough to fill the kernels, and few enough to stop soon when asked
_WORST, _SAMPLED = 4, 3  # rows that pandapower confirms, beside those that the kernels cannot solve
_SAME_VOLTAGE_PU = 1e-4
COLUMNS = [
    *("element_type", "element_index", "name", "verdict", "interrupted_mw", "isolated_mw", "stranded_mw"),
    *("blocked_mw", "unsupplied_mw", "operations", "secure", "confirmed", "min_vm_pu", "max_vm_pu"),
    *("max_loading_percent", "min_vm_before_switching_pu", "max_loading_before_switching_percent", "zone"),
]


class _TimeIsUp(Exception):
    pass


@dataclass(eq=False)
class _Row:
    """What is known of the outages of one zone. ``step`` is the one for which its figures stand."""

    restoration: Restoration
    before_switching: ByStep
    step: int = 0
    figures: dict[str, float] = field(default_factory=dict)
    broken: list[Finding] = field(default_factory=list)
    is_confirmed: bool = False


class OutageTables:
    """Checks each of some elements' outages. ``tick`` is told how many more are done."""

    def __init__(
        self,
        restorer: Restorer,
        elements: Sequence[Element],
        max_unsupplied_mw: float = np.inf,
        deadline: float = np.inf,
        tick: Callable[[int], object] = int,
    ) -> None:
        self._restorer, self._elements, self._max_unsupplied_mw = restorer, elements, max_unsupplied_mw
        self._deadline, self._tick = deadline, tick
        self.notes: list[str] = []
        self._groups: dict[Any, list[Element]] = defaultdict(list)
        for element in elements:
            self._groups[restorer.board.consequence(element)].append(element)
        self._rows: dict[Element, _Row] = {}  # by the first element of each zone
        try:
            self._restore_all()
        except _TimeIsUp:
            self.notes.append("The check was ended by the time limit.")
        except KeyboardInterrupt:
            self.notes.append("The check was ended by an interrupt.")
        self._read(list(self._rows.values()))
        with suppress(KeyboardInterrupt):  # the rows that are left then stay unconfirmed
            self._confirm()

    def _count(self, _: int = 0) -> None:
        if time.monotonic() >= self._deadline:
            raise _TimeIsUp
        self._tick(0)

    def _restore_all(self) -> None:
        restorer, groups = self._restorer, list(self._groups.values())
        size = _TOGETHER if restorer.model.compiled and len(restorer.steps) == 1 else 1
        for at in range(0, len(groups), size):
            self._count()
            outages = [restorer.outage(group[:1]) for group in groups[at : at + size]]
            isolated = restorer.judged([(outage, NO_FLIPS) for outage in outages])
            tripped = iter(
                restorer.by_step(
                    [each.changes + each.tripped_breakers for each in outages if each.tripped_breakers]
                )
            )
            for group, each in zip(groups[at : at + size], isolated, strict=True):
                before_switching = next(tripped) if each.outage.tripped_breakers else each.by_step
                self._rows[group[0]] = _Row(
                    OutageSearch(restorer, each, count=self._count).run(), before_switching
                )
                self._tick(len(group))

    def _read(self, rows: list[_Row]) -> None:
        """Fill in each row's worst step, its figures there, and what it breaks."""
        restorer = self._restorer
        for row in rows:
            violation, loading, _ = row.restoration.by_step
            lost_mw = restorer.load_mw @ row.restoration.is_unsupplied
            row.step = int(np.lexsort((np.nan_to_num(loading), lost_mw, violation))[-1])
            if violation.any():
                row.broken = broken_limits(
                    restorer, row.restoration, np.flatnonzero(violation), restorer.solve
                )
            row.is_confirmed = not restorer.model.compiled
        size = min(_TOGETHER, restorer.model.rows_per_batch)
        for at in range(0, len(rows), size):
            self._solve(rows[at : at + size], restorer.solve)

    def _solve(self, rows: list[_Row], solve: Solver) -> None:
        steps = self._restorer.steps.take([row.step for row in rows])
        state = solve(steps.each_under([row.restoration.change_sets[0] for row in rows]))
        figures = {name: values + 0.0 * state.loss_mw for name, values in extremes(state).items()}
        for at, row in enumerate(rows):
            row.figures = {name: values[at] for name, values in figures.items()}

    def _confirm(self) -> None:
        """Have pandapower solve the worst rows, a sample, and all that the kernels could not."""
        rows = [row for row in self._rows.values() if not row.is_confirmed]
        unsolved = [row for row in rows if np.isinf(row.restoration.by_step.violation).any()]
        rest = sorted(
            (row for row in rows if np.isfinite(row.restoration.by_step.violation).all()),
            key=self._severity,
            reverse=True,
        )
        sample = rest[_WORST:][len(rest[_WORST:]) // (2 * _SAMPLED) :: len(rest[_WORST:]) // _SAMPLED + 1]
        for row in [*rest[:_WORST], *sample, *unsolved]:
            if time.monotonic() >= self._deadline and row in unsolved:
                break
            self._confirm_row(row)

    def _confirm_row(self, row: _Row) -> None:
        restorer, expected, solved = self._restorer, row.figures["min_vm_pu"], {}
        pandapower = by_pandapower(restorer)

        def solve(cases: Cases) -> State:
            key = cases.changes(0)
            if key not in solved:
                solved[key] = pandapower(cases)
            return solved[key]

        self._solve([row], solve)
        at_step = broken_limits(restorer, row.restoration, np.array([row.step]), solve)
        named = {each[:3] for each in at_step}
        row.broken = at_step + [
            each for each in row.broken if each.step != row.step and each[:3] not in named
        ]
        row.is_confirmed = True
        if not (
            len(row.restoration.flips) or row.restoration.outage.tripped_breakers or len(restorer.steps) > 1
        ):
            figures = (np.array([row.figures[name]]) for name in ByStep._fields[1:])
            row.before_switching = ByStep(row.before_switching.violation, *figures)
        if not np.isnan(expected) and not abs(row.figures["min_vm_pu"] - expected) <= _SAME_VOLTAGE_PU:
            self.notes.append(
                "pandapower finds other voltages after the outage of {} {} than the fast power flow did. "
                "The row has pandapower's.".format(*row.restoration.outage.failed[0])
            )

    def _severity(self, row: _Row) -> tuple[float, float, float]:
        restoration = row.restoration
        blocked_mw = self._restorer.blocked_mw(restoration)
        return restoration.by_step.violation.max(), blocked_mw, row.figures["max_loading_percent"]

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the table of outages, and that of the limits which they break or are blocked by."""
        restorer, cells, findings = (
            self._restorer,
            dict[Element, dict[str, Any]](),
            dict[Element, list[Finding]](),
        )
        for zone, group in enumerate(self._groups.values()):
            own: dict[str, Any] = {
                "verdict": NOT_CHECKED,
                "operations": 0,
                "secure": False,
                "confirmed": False,
            }
            found = []
            if row := self._rows.get(group[0]):
                own, found = self._cells(row), self._findings(row)
            cells |= dict.fromkeys(group, own | {"zone": zone})
            findings |= dict.fromkeys(group, found)
        net = restorer.board.net
        table = pd.DataFrame(
            [
                {"element_type": t, "element_index": row, "name": name_of(net, t, row)} | cells[t, row]
                for t, row in self._elements
            ],
            columns=[*COLUMNS, "step"] if restorer.model.cases else COLUMNS,
        )
        table = table.astype(
            {
                "element_index": np.int64,
                "operations": np.int64,
                "zone": np.int64,
                "secure": bool,
                "confirmed": bool,
            }
        )
        violations = findings_table(
            restorer, [each for element in self._elements for each in findings[element]]
        )
        outages = [element for element in self._elements for _ in findings[element]]
        violations.insert(0, "outage_type", pd.Series([each[0] for each in outages], dtype=object))
        violations.insert(1, "outage_index", pd.Series([each[1] for each in outages], dtype=np.int64))
        return table, violations

    def _cells(self, row: _Row) -> dict[str, Any]:
        """Return a row's cells. Its loads are those of the step at which most is lost."""
        restorer, restoration, outage = self._restorer, row.restoration, row.restoration.outage
        of_bus = restorer.board.zones.of_bus
        lost_mw, interrupted_mw = (
            restorer.load_mw @ each for each in (restoration.is_unsupplied, outage.is_interrupted[of_bus])
        )
        load_mw = restorer.board.zones.by_zone(restorer.load_mw[np.lexsort((interrupted_mw, lost_mw))[-1]])
        verdict = restorer.verdict(restoration, not row.broken, self._max_unsupplied_mw)
        return row.figures | {
            "verdict": verdict,
            "interrupted_mw": interrupted_mw.max(),
            "isolated_mw": load_mw @ outage.is_isolated,
            "stranded_mw": load_mw @ (outage.is_stranded & ~outage.is_isolated),
            "blocked_mw": load_mw @ (restoration.unsupplied_zones & ~outage.is_stranded),
            "unsupplied_mw": load_mw @ restoration.unsupplied_zones,
            "operations": len(restoration.flips),
            "secure": verdict != INSECURE,
            "confirmed": row.is_confirmed,
            "min_vm_before_switching_pu": row.before_switching.min_vm_pu.min(),
            "max_loading_before_switching_percent": row.before_switching.max_loading_percent.max(),
            "step": restorer.steps.labels[row.step],
        }

    def _findings(self, row: _Row) -> list[Finding]:
        restorer, restoration = self._restorer, row.restoration
        findings = sorted(row.broken, key=lambda each: -each.excess)
        if restorer.blocked_mw(restoration):
            findings += sorted(
                blocking_limits(restorer, restoration, row.broken), key=lambda each: -each.excess
            )
        lost_mw = restorer.load_mw @ restoration.is_unsupplied
        if lost_mw.max() > self._max_unsupplied_mw * (1 + 1e-9):
            step = int(lost_mw.argmax())
            findings.append(
                Finding("net", 0, "unsupplied_mw", lost_mw[step], self._max_unsupplied_mw, step=step)
            )
        return findings

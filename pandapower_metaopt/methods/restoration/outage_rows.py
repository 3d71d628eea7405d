"""What each outage leaves dark and breaks, with the worst and a sample solved by pandapower."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import listing
from ..._utils.tables import name_of
from ...engine.cases import Cases
from ...engine.state import State
from ...problem.limits.base import extremes, violations
from ...topology.protection import Protection
from .contingencies import Contingencies, Contingency

_WORST, _SAMPLED = 4, 3


class OutageRows:
    def __init__(self, contingencies: Contingencies) -> None:
        self.contingencies, self.model = contingencies, contingencies.model
        self.protection = Protection(self.model.net, contingencies.control.zones)
        self.notes: list[str] = []

    def table(self, outages: Sequence[Contingency]) -> list[dict[str, Any]]:
        steps = [self._worst_step(each) for each in outages]
        rows = [
            self.loads(outage, outage.stays_dark, step) | {"operations": len(outage.best)} | figures
            for outage, step, figures in zip(outages, steps, self._figures(outages, steps), strict=True)
        ]
        for at in self._to_confirm(rows) if self.model.compiled else ():
            solution = self.model.pandapower.solve(
                self.contingencies.setting(outages[at])[None], self._case(steps[at])
            )
            (figures,) = self._read(self.model.state(solution), confirmed=True)
            if abs(figures["min_vm_pu"] - rows[at]["min_vm_pu"]) > 1e-4:
                self.notes.append(
                    "The kernel and pandapower disagree on the outage of {} {}.".format(*outages[at].element)
                )
            rows[at] |= figures
        return rows

    def loads(self, outage: Contingency, stays_dark: Array, step: int) -> dict[str, Any]:
        zones, net, cases = outage.control.zones, self.model.net, self.model.cases
        load_mw = zones.by_zone(self.contingencies.load_mw[step]) * ~outage.control.dark_zones([])
        ends = [end[edge] for edge in outage.isolation for end in (zones.graph.tail, zones.graph.head)]
        is_isolated = np.isin(np.arange(len(load_mw)), list(outage.failed))
        is_hit = outage.is_cut_off
        if outage.element[0] != "ext_grid":
            is_hit = is_hit | self.protection.dark_zones(list(outage.failed) or ends)
        return {
            "element_type": outage.element[0],
            "element_index": outage.element[1],
            "name": name_of(net, *outage.element),
            "interrupted_mw": load_mw @ is_hit,
            "isolated_mw": load_mw @ is_isolated,
            "stranded_mw": load_mw @ (outage.is_stranded & ~is_isolated),
            "blocked_mw": load_mw @ (stays_dark & ~outage.is_stranded),
            "unsupplied_mw": load_mw @ stays_dark,
        } | ({"step": cases.labels[step]} if cases else {})

    def _worst_step(self, outage: Contingency) -> int:
        """By the violation, else by the dark load, else by the highest loading."""
        if not self.model.cases:
            return 0
        violation, loading = self.contingencies.by_step(outage, self.model)
        dark_mw = self.contingencies.load_mw @ outage.stays_dark[outage.control.zones.of_bus]
        return int(np.lexsort((np.nan_to_num(loading), dark_mw, violation))[-1])

    def _case(self, step: int) -> Cases | None:
        return self.model.cases.take([step]) if self.model.cases else None

    def _figures(self, outages: Sequence[Contingency], steps: list[int]) -> list[dict[str, Any]]:
        size, figures = 1 if self.model.cases else self.model.batch_size, []
        for at in range(0, len(outages), size):
            settings = np.array([self.contingencies.setting(each) for each in outages[at : at + size]])
            figures += self._read(self.model.solve(settings, self._case(steps[at])), not self.model.compiled)
        return figures

    def _read(self, state: State, confirmed: bool) -> list[dict[str, Any]]:
        """The model's limits are those that hold as given, so whatever is broken is newly so."""
        is_solved, limits, rows = np.isfinite(state.loss_mw), self.model.limits, []
        is_broken, figures = (
            np.any([limit.excess(state).any(axis=1) for limit in limits], axis=0),
            extremes(state),
        )
        for row in range(len(is_solved)):
            broken = "" if is_solved[row] else "no power flow solution"
            if is_solved[row] and is_broken[row]:
                broken = told(violations(limits, state._only(np.arange(len(is_solved)) == row)))
            own = {name: values[row] if is_solved[row] else np.nan for name, values in figures.items()}
            rows.append(own | {"confirmed": confirmed, "broken": broken})
        return rows

    @staticmethod
    def _to_confirm(rows: list[dict[str, Any]]) -> list[int]:
        """Also each that the kernel could not solve, since pandapower may, from another start."""
        unsolved = [at for at, row in enumerate(rows) if np.isnan(row["min_vm_pu"])]
        order = sorted(
            set(range(len(rows))).difference(unsolved),
            key=lambda at: (
                not rows[at]["broken"],
                -rows[at]["blocked_mw"],
                -rows[at]["max_loading_percent"],
            ),
        )
        rest = order[_WORST:]
        return unsolved + order[:_WORST] + rest[len(rest) // (2 * _SAMPLED) :: len(rest) // _SAMPLED + 1]


def told(broken: pd.DataFrame) -> str:
    worst_first = broken.iloc[np.argsort(-np.abs(broken.value / broken.limit.replace(0, 1) - 1).to_numpy())]
    rows = worst_first.itertuples()
    return listing(
        (f"{row.element_type} {row.element_index} at {row.value:.4g} {row.quantity}" for row in rows), 2
    )

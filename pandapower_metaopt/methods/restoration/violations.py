"""Lists the limits that a restored state breaks, and those that block the rest of its resupply."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.tables import name_of
from ...engine.cases import Cases
from ...engine.state import State
from ...problem.limits.contingency import LimitByStep
from .judge import Judge, Restoration

Solver = Callable[[Cases], State]


class Violation(NamedTuple):
    """Holds one limit of one element at its worst step. One without an element has the type ``"net"``."""

    element_type: str
    element_index: int
    quantity: str
    value: float = np.nan
    limit: float = np.nan
    before: float = np.nan  # in the intact net
    step: int = 0
    blocks_resupply: bool = False
    generation_tripped: bool = False
    excess: float = np.inf  # in units of the limit's scale

    @property
    def key(self) -> tuple[str, int, str]:
        return self.element_type, self.element_index, self.quantity


def by_pandapower(judge: Judge) -> Solver:
    return lambda cases: judge.model.state(judge.model.pandapower.solve(judge.setting[None], cases))


def broken_limits(judge: Judge, restoration: Restoration, steps: Array, solve: Solver) -> list[Violation]:
    """Return what a restored state breaks at some steps, with its tripped generation on or else off."""
    found: dict[tuple[Any, ...], Violation] = {}
    if not len(steps):
        return []
    for number, changes in enumerate(restoration.change_sets):
        chunks = judge.steps.take(steps).chunks(judge.model.rows_per_batch // 4 + 1)
        own = worst_of_each(
            each for chunk in chunks for each in violations_of(judge, solve(chunk.under(changes)))
        )
        found = {each.key: each._replace(generation_tripped=number > 0) for each in own} | found
    return list(found.values())


def worst_of_each(violations: Iterable[Violation]) -> list[Violation]:
    """Return the worst violation of each element and quantity."""
    return list({each.key: each for each in sorted(violations, key=lambda each: each.excess)}.values())


def violations_of(judge: Judge, state: State) -> Iterator[Violation]:
    """Yield what the rows of a state break. It names the rated limit, not what was allowed beyond it."""
    is_solved, step = np.isfinite(state.loss_mw), state._read("step")
    if not is_solved.all():
        yield Violation("net", 0, "power_flow", step=step[is_solved.argmin()])
    if not is_solved.any():
        return
    state, step, rated = (
        state._only(is_solved),
        step[is_solved],
        {each.key: each for each in judge.rated_limits},
    )
    for limit in judge.model.limits:
        for table, row, quantity, value, bound, at in limit.broken(state):
            own, is_high, before = rated[limit.key], value > bound, np.nan
            place = own.index.get_loc(row)
            if isinstance(limit, LimitByStep):
                before = limit.intact_by_step[step[at], limit.index.get_loc(row)]
            elif limit.key in judge.spans:
                before = judge.spans[limit.key][int(is_high)][place]
            excess = abs(value - bound) / _of_element(own.scale, place)
            if limit is not own:
                bound = _of_element(own.high if is_high else own.low, place)
            yield Violation(table, row, quantity, value, bound, before, step[at], excess=excess)


def _of_element(values: float | Array, place: int) -> float:
    return float(np.asarray(values)[place] if np.ndim(values) else values)


def blocking_limits(judge: Judge, restoration: Restoration) -> list[Violation]:
    """Return what stops a restoration from supplying more: limits, or else the cap on its operations."""
    blocking = []
    if restoration.with_more_supply is not None:
        (attempt,) = judge.judged([(restoration.outage, restoration.with_more_supply)])
        blocking = broken_limits(judge, attempt, np.array([attempt.by_step.worst]), judge.solve)
    if not blocking:
        cap = np.nan if judge.max_operations is None else judge.max_operations
        blocking = [Violation("net", 0, "max_operations", limit=cap, step=restoration.by_step.worst)]
    return [each._replace(blocks_resupply=True) for each in blocking]


def violations_table(judge: Judge, violations: Sequence[Violation]) -> pd.DataFrame:
    """Return the violations with each element's name and, if there are profiles, each step's label."""
    net, profiles = judge.board.net, judge.model.cases
    table = pd.DataFrame(violations, columns=Violation._fields).drop(columns="excess")
    table = table.astype({"element_index": np.int64, "value": float, "limit": float, "before": float})
    table = table.astype({"blocks_resupply": bool, "generation_tripped": bool})
    names = {
        each[:2]: name_of(net, *each[:2]) if each[0] in net else ""
        for each in {each[:2] for each in violations}
    }
    table.insert(5, "name", pd.Series([names[each[:2]] for each in violations], dtype=object))
    if profiles is None:
        return table.drop(columns="step")
    return table.assign(step=profiles.labels.to_flat_index()[table.step.to_numpy(dtype=int)])

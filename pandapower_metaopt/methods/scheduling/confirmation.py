"""Has pandapower solve a schedule, and gathers the figures and the broken and binding limits of each step.

pandapower solves a short schedule whole. Of a long one it solves the extreme steps, the worst that break
limits, and a sample; the other rows come from the kernels, and are marked so.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.arrays import Array
from ..._utils.errors import warn
from ..._utils.tables import Net, flags, floats
from ...elements.controllers import cells_of, feedback_controllers
from ...engine.agreement import first_disagreement
from ...engine.batch import Batch
from ...engine.cases import Key
from ...engine.edits.injections import edited_column
from ...engine.kernels.arrays import Solutions
from ...engine.pandapower.reference import SolvedNets
from ...engine.state import State
from ...problem.limits.base import VERDICT_TOLERANCE, VIOLATION_COLUMNS, Limit, extremes
from ...problem.scheduling.horizon import Horizon
from ...problem.scheduling.ramps import RAMP
from ..relief import MOST_PANDAPOWER_STEPS
from ..sampling import rows_to_confirm

POWER_TABLES = ("load", "sgen", "gen", "ext_grid", "storage")
# With the extreme steps, these two make about as many steps as pandapower solves of a short schedule.
_BROKEN_STEPS = 12
_SAMPLED_STEPS = 8
_SAME_SOLUTION_PU = 1e-3  # far above the solvers' tolerances, and far below the gap to a low-voltage solution
_AT_LIMIT = 1e-4  # a margin below this, in units of the limit's scale, counts as none
_MOST_ROWS = 200_000  # of violations; beyond them, each step keeps only the worst element of each kind
_COLUMNS = [*VIOLATION_COLUMNS, "step"]


class Confirmed(NamedTuple):
    """Holds the solved steps of a schedule. Tables name a step by its place."""

    steps: pd.DataFrame
    power_mw: pd.DataFrame  # the sum of each table's results
    violations: pd.DataFrame
    binding: pd.DataFrame  # at each step and of each kind, the element that is at its limit
    warm_starts: dict[int, dict[str, Array]]  # the voltages from which pandapower must begin, where it must
    controlled: dict[Key, pd.DataFrame]  # where the controllers settle, as steps × rows
    net: Net  # one of the steps, as pandapower solved it
    notes: list[str]


class _Rows(NamedTuple):
    """Holds what the result needs of some solved steps."""

    figures: pd.DataFrame
    ramp_mw: pd.DataFrame
    at_limits: pd.DataFrame  # the broken and the binding limits
    controlled: pd.DataFrame  # with a column for each table, column and row

    def without(self, steps: Array) -> _Rows:
        """Return the rows of all other steps."""
        return _Rows(*(each[~each.get("step", each.index).isin(steps)] for each in self))


def confirm(horizon: Horizon, settings: Array) -> Confirmed:
    """Solve all steps of a schedule, and have pandapower solve all or some of them."""
    count, notes, steps = len(horizon), [], horizon.steps
    by_kernels: list[_Rows] = []
    if count > MOST_PANDAPOWER_STEPS and (compiled := horizon.model.compiled):
        for rows in horizon.chunks(count):
            batch = compiled.solve_each(settings[rows], horizon.cases.take(rows), {"voltage"})
            by_kernels.append(_rows(horizon, batch, steps[rows]))
        critical = _critical(pd.concat(each.figures for each in by_kernels))
        steps = np.array(rows_to_confirm(count, critical, _SAMPLED_STEPS))
        notes.append(
            f"pandapower solved {len(steps)} of the {count:,} steps: the extreme ones and a sample. The "
            "others, and so the sums, come from metaopt's own power flow."
        )
    parts = [each.without(steps) for each in by_kernels]
    warm_starts: dict[int, dict[str, Array]] = {}
    for own in np.array_split(steps, -(-len(steps) // (2 * MOST_PANDAPOWER_STEPS))):
        solution = _by_pandapower(horizon, settings[own], own, warm_starts)
        parts.append(_rows(horizon, solution, own))
        if by_kernels and (quantity := _disagreement(horizon, solution)):
            notes.append(f"The two disagree on {quantity}, so do not trust the other steps and the sums.")
            warn(" ".join(notes))
    figures, ramp_mw, at_limits, controlled = (
        _joined(each).sort_index() for each in zip(*parts, strict=True)
    )
    limits = _joined([at_limits, *_coupling_limits(horizon, settings, ramp_mw.to_numpy())])
    limits = limits.sort_values("step", kind="stable", ignore_index=True)
    is_broken = limits.pop("is_broken").to_numpy(dtype=bool)
    return Confirmed(
        figures.drop(columns=[*POWER_TABLES, "violation"]).assign(confirmed=np.isin(horizon.steps, steps)),
        figures[list(POWER_TABLES)],
        limits[is_broken],
        limits[~is_broken],
        warm_starts,
        {key: controlled[key] for key in dict.fromkeys(each[:2] for each in controlled)},
        solution.nets[0],
        notes,
    )


def _joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([each for each in frames if len(each)] or frames[:1])


def _critical(figures: pd.DataFrame) -> list[int]:
    """Return the steps of the extreme figures, and the worst that break limits."""
    solved = figures[np.isfinite(figures.violation)]
    unsolved = figures.index.difference(solved.index)[: _BROKEN_STEPS // 2].tolist()
    if solved.empty:
        return unsolved
    highest = solved[["objective", "max_vm_pu", "max_loading_percent"]].idxmax().tolist()
    worst = solved.violation[solved.violation > 0].nlargest(_BROKEN_STEPS - len(unsolved)).index
    return [*unsolved, solved.min_vm_pu.idxmin(), *highest, *worst]


def _by_pandapower(
    horizon: Horizon, settings: Array, steps: Array, warm_starts: dict[int, dict[str, Array]]
) -> SolvedNets:
    """Solve steps from the kernels' solution, and note those that pandapower misses from its usual start.

    The usual start takes longer. It is tried at the hardest steps, and at all if it misses one of those.
    """
    model, cases = horizon.model, horizon.cases.take(steps)
    found = horizon.solve(settings, steps) if model.compiled else None
    is_solved = np.isfinite(found.loss_mw) if found else np.zeros(len(steps), dtype=bool)

    def start_of(at: int) -> dict[str, Array]:
        return {name: np.array(getattr(found, name)[[at]]) for name in ("vm_pu", "va_degree")}

    @cache
    def solved(at: int, is_warm: bool) -> Net:
        start = State(model.net, start_of(at).__getitem__) if is_warm else None
        return model.pandapower.to_net(settings[at], cases, at, start, is_only_read=True)

    def is_found(at: int, is_warm: bool) -> bool:
        net = solved(at, is_warm)
        vm_pu = net.res_bus.vm_pu.reindex(net.bus.index).to_numpy() if net.converged else np.inf
        return not (np.abs(vm_pu - start_of(at)["vm_pu"][0]) > _SAME_SOLUTION_PU).any()

    is_warm, rows = is_solved.copy(), np.flatnonzero(is_solved)
    if found and len(rows):
        lowest_pu = extremes(found)["min_vm_pu"][rows]
        hardest = rows[[lowest_pu.argmin(), found.loss_mw[rows].argmax()]].tolist()
        is_warm[hardest] = False
        if not all(is_found(at, False) for at in hardest):
            is_warm[rows] = [not is_found(at, False) and is_found(at, True) for at in rows.tolist()]
            warm_starts |= {int(steps[at]): start_of(at) for at in np.flatnonzero(is_warm).tolist()}
    nets = [solved(at, warm) for at, warm in enumerate(is_warm.tolist())]
    return SolvedNets(nets, model.net, model.pandapower.bounds, settings, cases)


def _disagreement(horizon: Horizon, solution: SolvedNets) -> str | None:
    """Return the first quantity in which the kernels differ from pandapower at the steps that it solved."""
    compiled, is_solved = horizon.model.compiled, np.array([bool(each.converged) for each in solution.nets])
    if not is_solved.any() or compiled is None or solution.settings is None or solution.cases is None:
        return None
    own = compiled.solve_each(solution.settings[is_solved], solution.cases.take(is_solved), Solutions._fields)
    expected = SolvedNets([each for each in solution.nets if each.converged], solution.found)
    return first_disagreement(own, expected, compiled.snapshot)


def _rows(horizon: Horizon, solution: Batch | SolvedNets, steps: Array) -> _Rows:
    """Read what a schedule reports from some solved steps."""
    model, state = horizon.model, horizon.model.state(solution)
    is_solved = np.isfinite(state.loss_mw)
    names = ["objective", "loss_mw", "min_vm_pu", "max_vm_pu", "max_loading_percent", *POWER_TABLES]
    figures = pd.DataFrame(np.nan, steps, names).assign(violation=np.inf)
    unsolved = steps[~is_solved]
    at_limits = [_limit_rows("net", 0, "power_flow", np.nan, np.nan, unsolved, is_broken=True)]
    if is_solved.any():
        solved = state._only(is_solved)
        powers = [solved._read(f"{table}_p_mw").sum(axis=1) for table in POWER_TABLES]
        excess = [limit.excess(solved) for limit in model.limits]
        violation = sum(each.sum(axis=1) for each in excess)
        columns = [model.objective(solved), solved.loss_mw, *extremes(solved).values(), *powers, violation]
        figures.iloc[is_solved] = np.column_stack(columns)
        is_crowded = sum(map(np.count_nonzero, excess)) > _MOST_ROWS * len(steps) / len(horizon)
        for limit, own in zip(model.limits, excess, strict=True):
            if own.size:
                held = _buses_at_fixed_voltage(horizon) if limit.key == ("bus", "vm_pu") else []
                at_limits.append(_at_limit(limit, solved, own, steps[is_solved], is_crowded, held))
    ramp_mw = pd.DataFrame(horizon.ramps.power_mw(state), steps)
    return _Rows(figures, ramp_mw, _joined(at_limits), pd.DataFrame(_controlled(model.net, solution), steps))


def _controlled(net: Net, solution: Batch | SolvedNets) -> dict[tuple[str, str, int], Array]:
    """Return the values at which the controllers have settled, by table, column and row."""
    values: dict[tuple[str, str, int], Array] = {}
    for table, column, rows in (cells for each in feedback_controllers(net) for cells in cells_of(each)):
        if column in net.get(table, ()) and net[table][column].dtype.kind in "fiu":
            if isinstance(solution, SolvedNets):
                whole = np.array([floats(each[table], column) for each in solution.nets])
            else:
                whole = edited_column(
                    solution.snapshot, solution.edits, (table, column), np.arange(len(net[table]))
                )
            own = net[table].index.intersection(np.atleast_1d(rows))
            values |= {(table, column, row): whole[:, net[table].index.get_loc(row)] for row in own}
    return values


def _buses_at_fixed_voltage(horizon: Horizon) -> list[int]:
    """Return the buses whose voltage is a set-point that the schedule may not move."""
    buses = []
    for table in ("ext_grid", "gen"):
        is_fixed = flags(frame := horizon.model.net[table], "in_service", True).copy()
        is_fixed[horizon.variables_of((table, "vm_pu"))[0]] = False
        buses += frame.bus[is_fixed].tolist()
    return buses


def _at_limit(
    limit: Limit, state: State, excess: Array, steps: Array, is_crowded: bool, held: list[int]
) -> pd.DataFrame:
    """Return the elements that break a limit, and at each step the one that is nearest to it, if it binds."""
    values, (low, high) = limit.reported(state), limit.bounds(state)
    nearest = np.where(values - low < high - values, low, high)
    margin = np.fmin(np.minimum(values - low, high - values) / limit.scale, np.inf)
    is_set_point = (high - low < 10 * _AT_LIMIT * limit.scale) | limit.index[: values.shape[1]].isin(held)
    margin[(excess == 0) & is_set_point] = np.inf
    is_listed = (excess > 0) & (not is_crowded)
    is_listed[np.arange(len(steps)), margin.argmin(axis=1)] = margin.min(axis=1) < _AT_LIMIT
    at = rows, elements = is_listed.nonzero()
    index = limit.index[: values.shape[1]].to_numpy()[elements]  # that of a constraint has no end
    return _limit_rows(
        limit.table, index, limit.quantity, values[at], nearest[at], steps[rows], excess[at] > 0
    )


def _limit_rows(
    table: object, index: object, quantity: str, value: object, limit: object, steps: Array, is_broken: object
) -> pd.DataFrame:
    cells = dict(zip(_COLUMNS, (table, index, quantity, value, limit, steps), strict=True))
    return pd.DataFrame(cells | {"is_broken": is_broken}, index=pd.RangeIndex(len(steps)))


def _coupling_limits(horizon: Horizon, settings: Array, ramp_mw: Array) -> Iterator[pd.DataFrame]:
    """Yield the ramps that bind or break, and any storage whose energy leaves its range."""
    ramps, storage = horizon.ramps, horizon.storage
    hours = ramps.hours_between(horizon.steps)[:, 0]
    excess = ramps.excess(ramp_mw, horizon.steps)[1:]
    for at, (table, row) in enumerate(ramps.elements):
        change_mw, most = np.abs(np.diff(ramp_mw[:, at])), ramps.mw_per_h[at]
        is_broken = excess[:, at] > VERDICT_TOLERANCE
        binds = (change_mw > most * hours - _AT_LIMIT * ramps.scale_mw) & (most * hours > 0)
        if len(own := np.flatnonzero(is_broken | binds)):
            rate = np.divide(change_mw[own], hours[own], out=np.full(len(own), np.inf), where=hours[own] > 0)
            yield _limit_rows(table, row, RAMP.removeprefix("max_"), rate, most, own + 1, is_broken[own])
    energy_mwh = storage.energy_mwh(horizon.storage_mw(settings), horizon.hours)
    least = np.tile(storage.min_e_mwh, (len(horizon), 1))
    least[-1] = storage.start_mwh
    allowed = energy_mwh.clip(least, storage.max_e_mwh)
    outside = steps, columns = np.nonzero(
        np.abs(energy_mwh - allowed) > VERDICT_TOLERANCE * storage.max_e_mwh
    )
    index = horizon.model.net.storage.index[storage.places[columns]].to_numpy()
    yield _limit_rows("storage", index, "e_mwh", energy_mwh[outside], allowed[outside], steps, True)

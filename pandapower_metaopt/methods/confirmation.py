"""Hands the search's winner back to pandapower, and reports what pandapower finds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._utils.arrays import Array
from .._utils.errors import MetaoptError, listing, warn
from .._utils.tables import Net, name_of
from ..controls.loops import Loops
from ..elements.copies import copied
from ..engine.cases import Cases
from ..engine.pandapower.reference import SolvedNets
from ..engine.state import State
from ..problem.limits.base import extremes, violations
from ..problem.limits.spans import Spans
from ..problem.model import Model
from ..search.scores import ROUNDING, Scores
from ..topology.wiring import Wiring
from .cases.time_series import TimeSeries
from .profile_walk import Chunk
from .relief import MOST_PANDAPOWER_STEPS
from .sampling import rows_to_confirm

FIGURES = ["objective", "loss_mw", "min_vm_pu", "max_vm_pu", "max_loading_percent"]
# Of a long profile, pandapower solves the extreme steps and these, so about as many as of a short one.
_BROKEN_STEPS = 20
_SAMPLED_STEPS = 4
_SAME_SOLUTION_PU = 1e-3  # far above the solvers' tolerances, and far below the gap to a low-voltage solution
_NOT_CONFIRMED = (
    "The net stays as it is, since pandapower does not confirm that the best state of the search keeps the "
    "limits. A better state may exist."
)
_WARM_START = (
    "pandapower misses this solution from its usual start. Give runpp init_vm_pu=result.net.res_bus.vm_pu "
    "and init_va_degree=result.net.res_bus.va_degree."
)


class NothingConverges(MetaoptError):
    """No candidate of a search had a power flow solution."""


@dataclass(frozen=True)
class Confirmed:
    """Holds a net as pandapower solved it, with its figures and violations."""

    net: Net
    figures: pd.Series
    violations: pd.DataFrame
    objective: float  # this and the violation are as the search ranks them
    violation: float
    unsolved_steps: pd.Index | None = None
    note: str = ""

    @property
    def is_solved(self) -> bool:
        return bool(self.net.converged) if self.unsolved_steps is None else self.unsolved_steps.empty

    @property
    def is_allowed(self) -> bool:
        """Say whether the net is solved, and neither a hard limit nor the objective rejects it."""
        return self.is_solved and self.violation < np.inf

    @property
    def unsupplied_buses(self) -> list[int]:
        return sorted(set(self.net.bus.index[self.net.bus.in_service]) - _supplied_buses(self.net))


def _supplied_buses(net: Net) -> set[int]:
    if not net.converged:
        return Wiring(net).supplied_buses()
    return set(net.res_bus.index[net.res_bus.vm_pu.notna()])


def confirm(model: Model, setting: Array | None) -> Confirmed:
    """Have pandapower solve a setting, or the net as given for None, and return what it finds."""
    net, note = (model.solved_start, "") if setting is None else _solved(model, setting)
    settings = None if setting is None else setting[None]
    state = model.state(SolvedNets([net], model.net, model.pandapower.bounds, settings))
    figures = dict.fromkeys(FIGURES, np.nan)
    figures["loss_mw"] = state.loss_mw[0]
    if model.study.cases:
        confirmed = _confirm_over_time(model, model.study.cases, net, settings, figures)
        return replace(confirmed, note=f"{confirmed.note} {note}".strip())
    if net.converged:
        figures |= _worst(state) | {name: values[0] for name, values in model.figures(state).items()}
    scores = model.scores(model.judge(state))
    broken = violations(model.study.limits, state)
    objective, violation = scores.objective[0], _reported_violation(model, state, scores)
    return Confirmed(net, pd.Series(figures, dtype=float), broken, objective, violation, note=note)


def _solved(model: Model, setting: Array) -> tuple[Net, str]:
    """Return the net with a setting applied and solved by pandapower, and a note for the user if one is due.

    pandapower begins from its usual start. If that misses the kernel's solution, it begins from that solution
    instead, and the note says how to repeat this.
    """
    cold = model.pandapower.to_net(setting)
    if not model.compiled or np.isnan((found := model.solve(setting[None])).loss_mw[0]):
        return cold, ""

    def is_found(net: Net) -> bool:
        if not net.converged:
            return False
        difference_pu = np.abs(net.res_bus.vm_pu[net.bus.index] - found.vm_pu[0])
        return not (difference_pu > _SAME_SOLUTION_PU).any()

    if is_found(cold) or not is_found(warm := model.pandapower.to_net(setting, start=found)):
        return cold, ""
    return warm, _WARM_START


def _reported_violation(model: Model, state: State, scores: Scores) -> float:
    """Return the search's violation, or 0 if each limit holds within the tolerance of the final verdict."""
    counts = np.isinf(scores.violation[0]) or any(limit.excess(state).any() for limit in model.limits)
    return scores.violation[0] if counts else 0.0


def _worst(state: State) -> dict[str, float]:
    """Return the lowest voltage, the highest voltage and the highest loading over all rows of a state."""
    return {
        name: each.min() if name.startswith("min") else each.max() for name, each in extremes(state).items()
    }


def _confirm_over_time(
    model: Model, profiles: Cases, net: Net, settings: Array | None, figures: dict[str, float]
) -> Confirmed:
    """Confirm a setting over a profile. pandapower solves a short one whole.

    Of a long one it solves the extreme steps, the worst that break limits, and a sample. The totals then come
    from the model's engine, and a note says so.
    """
    steps = profiles
    series = None
    if len(profiles) > MOST_PANDAPOWER_STEPS:
        series = TimeSeries.of(model, None if settings is None else settings[0])
        critical = [*series.extreme_steps, *series.broken_steps[:_BROKEN_STEPS]]
        # The sample serves to check the sums, and only those of the result are checked.
        sampled = 0 if settings is None and series.extreme_steps else _SAMPLED_STEPS
        steps = profiles.take(rows_to_confirm(len(profiles), critical, sampled))
    solution = model.pandapower.solve(settings, steps)
    state = model.state(solution)
    span = f"all {len(profiles):,} steps, which last {profiles.hours:,.6g} h"
    note = f"The loss in MW is at the net's own loads; the other figures hold over {span}."
    if series is None:
        series = TimeSeries(model, [Chunk(steps, state)])
    elif model.compiled:
        note += (
            " Totals and means over the steps come from metaopt's own power flow."
            f" pandapower solved the {len(steps)} extreme and sampled steps."
        )
        is_comparable = settings is not None and not series.unsolved
        if is_comparable and (quantity := model.compiled.disagreement(settings, steps, solution)):
            note += f" The two disagree on {quantity}, so do not trust those totals and means."
            warn(note)
    unsolved = sorted({*series.unsolved, *steps.number[[not each.converged for each in solution.nets]]})
    if not unsolved:
        figures |= _worst(state) | series.means
        if "operations" in figures:
            figures["operations"] = round(figures["operations"])
    broken = violations(model.study.limits, state, profiles.labels[steps.number])
    objective = violation = np.inf
    if not unsolved:
        objective, violation = series.scores.objective[0], _reported_violation(model, state, series.scores)
    return Confirmed(
        net, pd.Series(figures, dtype=float), broken, objective, violation, profiles.labels[unsolved], note
    )


def choose(
    model: Model, candidates: list[Array], before: Confirmed, *, may_keep_start: bool = True
) -> tuple[Array, Confirmed]:
    """Return the first candidate that pandapower solves and that is allowed, with its confirmation.

    With ``may_keep_start``, the net as given is returned instead if it is one of the choices and no worse.
    """
    start = model.space.start
    where, note = "", before.note
    keeps_start = before.is_solved and not model.space.changes(start)
    for setting in candidates:
        if keeps_start and not model.space.changes(setting):
            break
        after = confirm(model, setting)
        if setting is candidates[0] and not before.violation and (after.violation or not after.is_solved):
            note = f"{before.note} {_NOT_CONFIRMED}".strip()
        if after.is_allowed:
            if may_keep_start and keeps_start and merit(model, before) <= merit(model, after) + ROUNDING:
                break
            return setting, after
        if after.unsolved_steps is not None:
            where = where or f" at every step; the best fails at step {listing(after.unsolved_steps)}"
    if keeps_start:
        return start, replace(before, net=copied(before.net), note=note)
    remedy = "Check the sizes and units of loads and impedances; pandapower.diagnostic(net) helps."
    if before.is_solved and model.space.offer(Loops):
        remedy = (
            "The net solves as it is, but a search opens its loops, and no radial state carried the load. "
            "Name fewer switches= or lines=, so that the other loops stay closed."
        )
    raise NothingConverges(
        f"The power flow converges for none of the states that were tried{where}. {remedy}"
    )


def merit(model: Model, confirmed: Confirmed) -> float:
    """Return the fitness of a confirmed net as the search would rank it; lower is better."""
    return float(model.ranking(np.array([confirmed.objective]), np.array([confirmed.violation]))[0])


def with_names_and_before(violations: pd.DataFrame, model: Model, spans: Spans) -> pd.DataFrame:
    """Return violations with each element's name, and with its worst value in the ``spans``."""
    limits = {limit.key: limit for limit in model.study.limits}
    names, before = [], []
    for table, row, quantity, value, limit, *_ in violations.itertuples(index=False):
        names.append(name_of(model.net, table, row) if table in model.net else "")
        span = spans.get((table, quantity))
        before.append(
            span[int(value > limit)][limits[table, quantity].index.get_loc(row)] if span else np.nan
        )
    return violations.assign(name=pd.Series(names, dtype=object), before=np.array(before, dtype=float))


def with_missing_solution(confirmed: Confirmed) -> pd.DataFrame:
    """Return the violations of a net, with a row for the power flow if that has no solution."""
    if confirmed.is_solved:
        return confirmed.violations
    row = {
        "element_type": "net",
        "element_index": 0,
        "quantity": "power_flow",
        "value": np.nan,
        "limit": np.nan,
    }
    if confirmed.unsolved_steps is not None:
        row["step"] = confirmed.unsolved_steps[0]
    return pd.DataFrame([row, *confirmed.violations.to_dict("records")])

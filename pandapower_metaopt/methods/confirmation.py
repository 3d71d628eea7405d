"""Hands the search's winner back to pandapower, and reports what pandapower finds."""

from __future__ import annotations

import copy
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arrays import Array
from ..engine.cases import Steps
from ..engine.state import State
from ..errors import MetaoptError, MetaoptWarning, listing
from ..problem.limits import extremes, violations
from ..problem.model import BREACH, Model
from ..search.scores import ROUNDING
from ..tables import Net
from ..topology.wiring import Wiring
from .time_series import TimeSeries

_FIGURES = ["objective", "loss_mw", "min_vm_pu", "max_vm_pu", "max_loading_percent"]
_FEW_STEPS = 24  # pandapower solves them all
_BROKEN_STEPS, _SAMPLED_STEPS = 20, 4


class NothingConverges(MetaoptError):
    """No candidate of a search had a power flow solution."""


@dataclass(frozen=True)
class Confirmed:
    """A net as pandapower solved it."""

    net: Net
    figures: pd.Series
    violations: pd.DataFrame
    objective: float  # the search's, as is the violation
    violation: float
    unsolved_steps: pd.Index | None = None
    note: str = ""

    @property
    def is_solved(self) -> bool:
        return bool(self.net.converged) if self.unsolved_steps is None else self.unsolved_steps.empty

    @property
    def dark_buses(self) -> list[int]:
        return sorted(set(self.net.bus.index[self.net.bus.in_service]) - _supplied_buses(self.net))


def _supplied_buses(net: Net) -> set[int]:
    if not net.converged:
        return Wiring(net).supplied_buses()
    return set(net.res_bus.index[net.res_bus.vm_pu.notna()])


def confirm(model: Model, setting: Array | None) -> Confirmed:
    """Of a setting, or of the net as found."""
    net = model.solved_start if setting is None else model.solver.to_net(setting)
    settings = None if setting is None else setting[None]
    read, violation = model.solver.read_nets([net], settings)
    state, figures = model.state(read), dict.fromkeys(_FIGURES, np.nan)
    figures["loss_mw"] = state.loss_mw[0]
    if model.profiles:
        return _confirm_over_time(model, model.profiles, net, settings, figures)
    if net.converged:
        figures |= _worst(state) | {name: values[0] for name, values in model.figures(state).items()}
    scores, broken = model.judge(read, violation), violations(model.stated_limits, state)
    return Confirmed(net, pd.Series(figures, dtype=float), broken, scores.objective[0], scores.violation[0])


def _worst(state: State) -> dict[str, float]:
    return {
        name: each.min() if name.startswith("min") else each.max() for name, each in extremes(state).items()
    }


def _confirm_over_time(
    model: Model, profiles: Steps, net: Net, settings: Array | None, figures: dict[str, float]
) -> Confirmed:
    """pandapower solves a short profile whole; of a long one, the extreme steps and a sample."""
    steps, series = profiles, None
    if len(profiles) > _FEW_STEPS:
        series = TimeSeries.of(model, None if settings is None else settings[0])
        sample = np.linspace(0, len(profiles) - 1, 2 * _SAMPLED_STEPS + 1).astype(int)[1::2].tolist()
        steps = profiles.take(sorted({*series.extreme_steps, *series.broken_steps[:_BROKEN_STEPS], *sample}))
    nets = model.solver.to_nets(settings, steps)
    solved = model.solver.read_nets(nets, settings, steps)
    span = f"all {len(profiles):,} steps, which last {profiles.hours:,.6g} h"
    note = f"loss_mw is at the net's own loads; the other figures hold over {span}."
    if series is None:
        series = TimeSeries(model, [(steps, solved)])
    elif scout := model.solver.scout:
        summed = listing(name for name in series.means if name != "operations")
        note += (
            f" Summed by the kernel: {summed}. pandapower solved the {len(steps)} extreme and sampled steps."
        )
        is_comparable = settings is not None and not series.unsolved
        if is_comparable and (quantity := scout.disagreement(scout.batch(settings, steps).read, nets)):
            note += f" The two disagree on {quantity}, so do not trust those sums."
            warnings.warn(note, MetaoptWarning, stacklevel=6)
    unsolved = sorted({*series.unsolved, *steps.number[[not each.converged for each in nets]]})
    state = model.state(solved[0])
    if not unsolved:
        figures |= _worst(state) | series.means
        figures |= {name: round(figures[name]) for name in ["operations"] if name in figures}
    broken = violations(model.stated_limits, state, profiles.labels[steps.number])
    scores = (np.inf, np.inf) if unsolved else (series.objective, series.violation)
    return Confirmed(net, pd.Series(figures, dtype=float), broken, *scores, profiles.labels[unsolved], note)


def choose(model: Model, candidates: list[Array], before: Confirmed) -> tuple[Array, Confirmed]:
    """The first candidate that pandapower solves, unless the net as found is allowed and no worse."""
    start, where = model.space.start, ""
    keeps_start = before.is_solved and not model.space.changes(start)
    for setting in candidates:
        if keeps_start and not model.space.changes(setting):
            break
        after = confirm(model, setting)
        if after.is_solved and after.violation < BREACH:
            if keeps_start and _merit(model, before) <= _merit(model, after) + ROUNDING:
                break
            return setting, after
        if after.unsolved_steps is not None:
            where = where or f" at every step; the best fails at step {listing(after.unsolved_steps)}"
    if keeps_start:
        return start, replace(before, net=copy.deepcopy(before.net))
    remedy = "Check the sizes and units of loads and impedances; pandapower.diagnostic(net) helps."
    if before.is_solved and model.switches:
        remedy = (
            "The net solves as it is, but a search opens its loops, and no radial state carried the load. "
            "Name fewer switches= or lines=, so that the other loops stay closed."
        )
    raise NothingConverges(
        f"The power flow converges for none of the states that were tried{where}. {remedy}"
    )


def _merit(model: Model, confirmed: Confirmed) -> float:
    violation = confirmed.violation if len(confirmed.violations) else 0.0
    return float(model.ranking(np.array([confirmed.objective]), np.array([violation]))[0])

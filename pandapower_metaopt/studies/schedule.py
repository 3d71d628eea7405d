"""Offers the study that finds a setting for each step: of storage, generation, taps and switches."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from typing_extensions import Unpack

from .._utils.arguments import flag, known_options, whole_number
from .._utils.errors import MetaoptError
from .._utils.process import borrowed_settings
from .._utils.tables import Net
from ..controls import Switches
from ..controls.base import Control
from ..controls.switches import Movable
from ..elements.copies import copied
from ..elements.intake import take_in
from ..methods.options import SearchSettings
from ..problem.model import Model
from ..problem.scenarios.profiles import ProfileTables
from ..problem.scheduling.horizon import Horizon
from ..problem.scheduling.merit_order import with_prices
from ..problem.scheduling.objectives import objective_weights, price_changes, schedule_terms
from ..problem.scheduling.timetable import ActivePowerByStep, Steps, Timetable
from ..problem.study import Study
from ..report.results.schedule.result import Schedule
from .definition import define, security_rule
from .dispatch import generation_controls
from .options import ScheduleOptions


def schedule(
    net: Net,
    profiles: ProfileTables,
    objective: str | Mapping[str, float] = "fuel_cost",
    reconfigure: bool = False,
    max_operations: int | None = None,
    max_tap_changes: int | None = None,
    *,
    switches: Movable | None = None,
    lines: Movable | None = None,
    discrete: bool = True,
    **options: Unpack[ScheduleOptions],
) -> Schedule:
    """Find a setting for each step, for all that :func:`dispatch_generation` may move.

    Controllable storage keeps within its energy, and ends at least as full as it began. Gens and external
    grids keep ``max_ramp_mw_per_h``. The first step is free: it need not be near the net as given.

    Parameters
    ----------
    net
        A pandapower net. It is not changed.
    profiles
        As in :func:`optimize`. The ``p_mw`` of a controllable sgen is what is available, and the rest is
        curtailed. ``("poly_cost", "cp1_eur_per_mw")`` gives prices, by the rows of ``net.poly_cost``.
    objective
        ``"fuel_cost"``, ``"loss"`` or ``"curtailment"``, or a dict from these to their weights.
    reconfigure
        Also choose a radial switch state for each step.
    max_operations
        The most switches or lines to close or open between steps, in the whole schedule.
    max_tap_changes
        The most positions by which taps move between steps, over all transformers and the whole schedule.
        A row with ``parallel=2`` is two transformers.
    switches, lines
        What may move with ``reconfigure``, as in :class:`controls.Switches`.
    discrete
        Keep taps and shunts on their real steps.
    **options
        Limits, ``q_limits``, ``constraints``, ``secure_against``, ``step_hours``, ``engine``, ``seed``,
        ``time_limit_s`` and ``progress``, as in :func:`optimize`.

    Returns
    -------
    Schedule
    """
    from ..methods.scheduling.pipeline import find_schedule  # which imports CasADi
    from ..report.results.schedule.assembly import schedule_of

    started = time.monotonic()
    known_options("schedule", options, ScheduleOptions.__annotations__)
    given: Any = dict(options)
    search = SearchSettings(**{name: given.pop(name, None) for name in ("seed", "time_limit_s", "progress")})
    weights = objective_weights(objective)
    controls = _controls(flag("reconfigure", reconfigure), switches, lines, discrete)
    _check_caps(reconfigure, discrete, max_operations, max_tap_changes)
    with borrowed_settings():
        as_given = take_in(net)
        timetable = Timetable(prepared := copied(as_given), profiles, given.pop("step_hours", None))
        horizon = Horizon(Model(_study(prepared, timetable, controls, weights, given)), timetable)
        found = find_schedule(horizon, max_operations, max_tap_changes, search, started)
        name = next(iter(weights)) if list(weights.values()) == [1] else "objective"
        return schedule_of(horizon, found, as_given, name, search.seed)


def _study(
    net: Net, timetable: Timetable, controls: list[Control], weights: Mapping[str, float], options: Any
) -> Study:
    """Return the study of a single dispatch, with the steps as its cases and with their prices."""
    is_priced = "fuel_cost" in weights
    study = define(net, controls, options | {"objective": "fuel_cost" if is_priced else "loss"})
    prices = price_changes(study.net, timetable) if is_priced else None
    return replace(
        study,
        scenarios=[Steps(timetable.cases), *(with_prices(each, prices) for each in study.scenarios)],
        terms=schedule_terms(study.net, timetable, weights),
        security=security_rule(study, options),
    )


def _controls(reconfigure: bool, switches: Any, lines: Any, discrete: bool) -> list[Control]:
    """Return the controls of ``dispatch_generation``, and the switches if they may move."""
    controls = generation_controls(ActivePowerByStep(), discrete)
    if reconfigure:
        return [*controls, Switches(switches=switches, lines=lines)]
    if switches is not None or lines is not None:
        raise MetaoptError("switches and lines belong to reconfigure=True. Give that too, or leave them out.")
    return controls


def _check_caps(reconfigure: bool, discrete: bool, max_operations: Any, max_tap_changes: Any) -> None:
    if max_operations is not None:
        whole_number("max_operations", max_operations)
        if not reconfigure:
            raise MetaoptError("max_operations belongs to reconfigure=True. Give that too, or leave it out.")
    if max_tap_changes is not None:
        whole_number("max_tap_changes", max_tap_changes)
        if not discrete:
            raise MetaoptError("max_tap_changes counts whole positions, so it needs discrete=True.")

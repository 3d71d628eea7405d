"""Reliability indices, by the analytical method for radial grids."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from .._utils.arguments import flag, known_options, number
from .._utils.arrays import Array
from .._utils.process import borrowed_settings
from .._utils.tables import Net, name_of
from ..controls.switches import Movable, Switches
from ..methods.reliability.effects import FIGURES, effect_of
from ..methods.restoration.restorer import USUAL_OPERATIONS
from ..problem.customers import Consumers
from ..problem.reliability import ReliabilityData
from ..report.results.reliability import Reliability
from .definition import define
from .options import CheckOptions
from .outages import restorer_of


def reliability(
    net: Net,
    check_limits: bool = True,
    *,
    failure_rate_per_km_year: float | None = None,
    switching_time_h: float | None = None,
    max_operations: int = USUAL_OPERATIONS,
    switches: Movable | None = None,
    lines: Movable | None = None,
    **options: Unpack[CheckOptions],
) -> Reliability:
    """SAIFI, SAIDI, CAIDI, MAIFI and the energy not supplied, for the system, each load and each branch.

    Lines and transformers need ``failure_rate_per_year`` and ``repair_time_h``, switches
    ``switching_time_h``, and loads ``customers``. A switch of the ``type`` ``"CB"`` or ``"fuse"`` trips.

    Parameters
    ----------
    net
        A pandapower net. It is not changed.
    check_limits
        Resupply only as far as :func:`check_outages` can. Otherwise ties have no limit.
    failure_rate_per_km_year, switching_time_h
        For the lines, and the switches, whose own cell is empty.
    max_operations, switches, lines, **options
        As in :func:`check_outages`. With ``profiles``, a load counts by its mean.

    Returns
    -------
    Reliability
    """
    known_options("reliability", options, CheckOptions.__annotations__)
    given = {"failure_rate_per_km_year": failure_rate_per_km_year, "switching_time_h": switching_time_h}
    usual = [None if value is None else number(name, value, least=0) for name, value in given.items()]
    control = Switches(switches=switches, lines=lines, max_operations=max_operations)
    with borrowed_settings():
        study = define(net, [], options)  # type: ignore[arg-type]
        net, cases = study.net, next((each.restate(study).cases for each in study.scenarios), None)
        data = ReliabilityData(net, control, *usual, with_spare_lines=False)
        consumers, blocked = Consumers(net, cases), {}
        if flag("check_limits", check_limits):
            restorer = restorer_of(net, control, options)
            for branch in data.branches:
                blocked[branch] = np.flatnonzero(restorer.restore(restorer.outage([branch])).is_unsupplied)
    effects = []
    for failure, branch in enumerate(data.branches):
        hours = data.hours_by_bus(failure)
        if not data.has_spare_circuit[failure]:
            hours[blocked.get(branch, [])] = data.failures.repair_h[failure]
        effects.append(effect_of(hours[consumers.bus], 1.0, consumers.mean_mw))
    return _indices(data, consumers, effects, [*data.notes, *consumers.notes])


def _indices(
    data: ReliabilityData, consumers: Consumers, effects: Iterable[Array], notes: list[str]
) -> Reliability:
    """Sum what one fault of each branch does to each consumer over the faults of a year."""
    by_consumer, by_branch = np.zeros((len(FIGURES), len(consumers.bus))), []
    weights = np.ones_like(by_consumer)
    weights[[name != "ens_mwh" for name in FIGURES]] = consumers.share_of_customers
    for branch, rate, effect in zip(data.branches, data.failures.rate_per_year, effects, strict=True):
        by_consumer += rate * effect
        by_branch.append((*branch, name_of(data.net, *branch), *(rate * effect * weights).sum(axis=1)))
    branches = pd.DataFrame(by_branch, columns=["element_type", "element_index", "name", *FIGURES])
    branches = branches.astype(dict.fromkeys(FIGURES, float))
    table = consumers.table().assign(**dict(zip(FIGURES, by_consumer, strict=True)))
    table.insert(table.columns.get_loc("ens_mwh"), "caidi_h", table.saidi_h / table.saifi)
    is_load = table.element_type == "load"
    total = {name: float(branches[name].sum()) for name in FIGURES}
    return Reliability(
        **total,
        caidi_h=total["saidi_h"] / total["saifi"] if total["saifi"] else np.nan,
        loads=table[is_load].drop(columns=["element_type", "element_index"]).set_axis(data.net.load.index),
        other_loads=table[~is_load].reset_index(drop=True),
        branches=branches,
        notes=notes,
        _net=data.net,
    )

"""Works out reliability indices, by the analytical method for radial grids."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from .._utils.arguments import flag, known_options, number
from .._utils.arrays import Array
from .._utils.process import borrowed_settings
from .._utils.tables import Net, name_of
from ..controls.switches import Movable, Switches
from ..methods.reliability.effects import FIGURES, effect_of
from ..methods.reliability.faults import FaultEffects
from ..methods.restoration.restorer import USUAL_OPERATIONS, Restorer
from ..problem.customers import Consumers
from ..problem.reliability import ReliabilityData
from ..report.results.reliability import Reliability
from ..search.progress import progress_bar
from .definition import define
from .options import OutageOptions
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
    **options: Unpack[OutageOptions],
) -> Reliability:
    """Work out SAIFI, SAIDI, CAIDI, MAIFI and the energy not supplied: in all, by load and by branch.

    Lines and transformers need ``failure_rate_per_year`` and ``repair_time_h``, switches
    ``switching_time_h``, and loads ``customers``. A switch of the ``type`` ``"CB"`` or ``"fuse"`` trips.

    Parameters
    ----------
    net
        A pandapower net. It is not changed.
    check_limits
        Resupply only as far as :func:`check_outages` can, and curtail what the remaining branches cannot
        carry. Otherwise branches and ties have no limit.
    failure_rate_per_km_year, switching_time_h
        For the lines, and the switches, whose own cell is empty.
    max_operations, switches, lines, **options
        As in :func:`check_outages`. With ``profiles``, a fault is as likely at any time.

    Returns
    -------
    Reliability
    """
    known_options("reliability", options, OutageOptions.__annotations__)
    given = {"failure_rate_per_km_year": failure_rate_per_km_year, "switching_time_h": switching_time_h}
    usual = [None if value is None else number(name, value, least=0) for name, value in given.items()]
    control = Switches(switches=switches, lines=lines, max_operations=max_operations)
    with borrowed_settings():
        if not flag("check_limits", check_limits):
            study = define(net, [], options)  # type: ignore[arg-type]
            cases = next((each.restate(study).cases for each in study.scenarios), None)
            data = ReliabilityData(study.net, control, *usual, with_spare_lines=False)
            return _with_unlimited_ties(data, Consumers(study.net, cases))
        restorer = restorer_of(net, control, options)
        data = ReliabilityData(restorer.board.net, control, *usual, with_spare_lines=False)
        return _within_limits(data, Consumers(data.net, restorer.steps), restorer, options.get("progress"))


def _with_unlimited_ties(data: ReliabilityData, consumers: Consumers) -> Reliability:
    hours = (data.hours_by_bus(failure)[consumers.bus] for failure in range(len(data.branches)))
    result = _indices(data, consumers, (effect_of(each, 1.0, consumers.mean_mw) for each in hours))
    result.notes.append("No limits were checked, so each tie is taken to carry any load.")
    return result


def _within_limits(
    data: ReliabilityData, consumers: Consumers, restorer: Restorer, progress: bool | None
) -> Reliability:
    faults = FaultEffects(restorer, data, consumers)
    with progress_bar("faults", len(data.branches), " faults", progress) as bar:

        def effects() -> Iterator[Array]:
            for failure in range(len(data.branches)):
                yield faults.effect(failure)
                bar.update(1)

        result = _indices(data, consumers, effects())
    notes = [*result.notes, *faults.notes, *restorer.model.notes]
    if restorer.model.compiled:
        notes.append(
            "The limits were checked by metaopt's own power flow; pandapower did not solve those again."
        )
    return replace(result, notes=list(dict.fromkeys(notes)))


def _indices(data: ReliabilityData, consumers: Consumers, effects: Iterable[Array]) -> Reliability:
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
        notes=[*data.notes, *consumers.notes],
        _net=data.net,
    )

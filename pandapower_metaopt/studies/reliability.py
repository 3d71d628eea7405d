"""Reliability indices, by the analytical method for radial grids."""

from __future__ import annotations

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from .._utils.arguments import flag, known_options, number
from .._utils.arrays import Array
from .._utils.process import borrowed_settings
from .._utils.tables import Net, flags, floats, name_of
from ..controls.switches import Movable, Switches
from ..problem.demand import load_mw_by_case
from ..problem.reliability import ReliabilityData
from ..report.results.reliability import Reliability
from ..topology.wiring import Wiring
from .definition import define
from .options import CheckOptions
from .outages import OPERATIONS, contingencies_of, restored


def reliability(
    net: Net,
    check_limits: bool = True,
    *,
    failure_rate_per_km_year: float | None = None,
    switching_time_h: float | None = None,
    max_operations: int = OPERATIONS,
    switches: Movable | None = None,
    lines: Movable | None = None,
    **options: Unpack[CheckOptions],
) -> Reliability:
    """SAIFI, SAIDI, CAIDI and the energy not supplied, for the system, each load and each branch.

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
        is_lit = net.load.bus.isin(Wiring(net).supplied_buses()).to_numpy()
        customers, blocked = data.customers() * is_lit, {}
        if flag("check_limits", check_limits):
            contingencies = contingencies_of(net, control, options)
            for each in restored(contingencies, contingencies.of(data.branches), options):
                blocked[each.element] = np.flatnonzero(each.stays_dark[each.control.zones.of_bus])
    share = cases.share if cases else np.ones(1)
    bus_mw = share @ load_mw_by_case(net, cases, np.ones(len(net.bus), dtype=bool))
    own_mw = (
        cases.output(net, "load", "p_mw")
        if cases
        else floats(net.load, "p_mw") * floats(net.load, "scaling", 1.0)
    )
    load_mw = share @ np.atleast_2d(own_mw).clip(0) * flags(net.load, "in_service", True)
    return _indices(data, blocked, customers, load_mw, bus_mw)


def _indices(
    data: ReliabilityData,
    blocked: dict[tuple[str, int], Array],
    customers: Array,
    load_mw: Array,
    bus_mw: Array,
) -> Reliability:
    net, (_, rates, repairs_h) = data.net, data.failures
    at, per_customer = net.bus.index.get_indexer(net.load.bus), customers / (customers.sum() or 1.0)
    count, hours, shares = np.zeros(len(at)), np.zeros(len(at)), []
    for failure, branch in enumerate(data.branches):
        by_bus = data.hours_by_bus(failure)
        by_bus[blocked.get(branch, [])] = repairs_h[failure]
        often, long_h = rates[failure] * ~np.isnan(by_bus), rates[failure] * np.nan_to_num(by_bus)
        count, hours = count + often[at], hours + long_h[at]
        shares.append(
            (
                *branch,
                name_of(net, *branch),
                per_customer @ often[at],
                per_customer @ long_h[at],
                bus_mw @ long_h,
            )
        )
    branches = pd.DataFrame(
        shares, columns=["element_type", "element_index", "name", "saifi", "saidi_h", "ens_mwh"]
    )
    branches = branches.astype(dict.fromkeys(branches.columns[3:], float))
    loads = pd.DataFrame(
        {
            "name": net.load.get("name"),
            "customers": customers,
            "p_mw": load_mw,
            "saifi": count,
            "saidi_h": hours,
        },
        net.load.index,
    )
    loads = loads.assign(caidi_h=loads.saidi_h / loads.saifi, ens_mwh=hours * load_mw)
    saifi, saidi_h, ens_mwh = map(float, branches.iloc[:, 3:].sum())
    return Reliability(
        saifi, saidi_h, saidi_h / saifi if saifi else np.nan, ens_mwh, loads, branches, data.notes, net
    )

"""Offers the studies that place capacitor banks and generators, if wanted together with reconfiguration."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from .._utils.errors import MetaoptWarning
from .._utils.process import silenced
from .._utils.tables import Net
from ..controls import Capacitors, Generators
from ..controls.placement.generators import q_per_p_range
from ..controls.placement.sites import Buses
from ..report.results.result import Result
from .hosting import hosting_capacity
from .optimize import with_optional_switching
from .options import PlacementOptions

# The default size limit for "hosted_power", as a multiple of the best bus's hosting capacity. It is a
# judgement: other switch states and reactive power may raise that capacity, but a wide range slows a search.
_HEADROOM = 3.0
_TRIED_POWER_FACTORS = 3  # of a range: its ends and its middle
_HOSTING_OPTIONS = ("min_vm_pu", "max_vm_pu", "max_loading_percent", "profiles", "step_hours")


def place_capacitors(
    net: Net,
    *,
    count: int = 1,
    catalogue: pd.DataFrame | None = None,
    buses: Buses | None = None,
    min_q_mvar: float | None = None,
    max_q_mvar: float | None = None,
    cost_per_kvar: float | None = None,
    reconfigure: bool = False,
    **options: Unpack[PlacementOptions],
) -> Result:
    """Choose where capacitor banks go, and how large they are.

    Parameters
    ----------
    net
        A pandapower net. It is not changed; ``Result.apply`` does that.
    count, catalogue, buses, min_q_mvar, max_q_mvar, cost_per_kvar
        As in :class:`controls.Capacitors`.
    reconfigure
        Search the switches at the same time. The arguments of :class:`controls.Switches` then apply.
    **options
        As in :func:`optimize`. ``objective="annual_cost"`` weighs the banks' price against the loss.

    Returns
    -------
    Result
    """
    capacitors = Capacitors(
        count=count,
        catalogue=catalogue,
        buses=buses,
        min_q_mvar=min_q_mvar,
        max_q_mvar=max_q_mvar,
        cost_per_kvar=cost_per_kvar,
    )
    return with_optional_switching(net, capacitors, reconfigure, dict(options))


def place_generators(
    net: Net,
    *,
    count: int = 1,
    min_p_mw: float = 0.0,
    max_p_mw: float | None = None,
    max_total_p_mw: float | None = None,
    power_factor: float | tuple[float, float] = 1.0,
    buses: Buses | None = None,
    reconfigure: bool = False,
    **options: Unpack[PlacementOptions],
) -> Result:
    """Choose where generators go, and how large they are.

    Parameters
    ----------
    net
        A pandapower net. It is not changed; ``Result.apply`` does that.
    count, min_p_mw, max_p_mw, max_total_p_mw, power_factor, buses
        As in :class:`controls.Generators`.
    reconfigure
        Search the switches at the same time. The arguments of :class:`controls.Switches` then apply.
    **options
        As in :func:`optimize`. ``objective="hosted_power"`` finds the most that the buses take together.

    Returns
    -------
    Result
    """
    aims = options.get("objective")
    if max_p_mw is None and "hosted_power" in (aims if isinstance(aims, Mapping) else [aims]):
        max_p_mw = max(min_p_mw, _ample_mw(net, buses, power_factor, options)) or None
    generators = Generators(
        count=count,
        min_p_mw=min_p_mw,
        max_p_mw=max_p_mw,
        max_total_p_mw=max_total_p_mw,
        power_factor=power_factor,
        buses=buses,
    )
    return with_optional_switching(net, generators, reconfigure, dict(options))


def _ample_mw(net: Net, buses: Buses | None, power_factor: Any, options: Mapping[str, Any]) -> float:
    """Return a size in MW that should exceed what any of the buses can host, at any allowed power factor."""
    shared = {name: options[name] for name in _HOSTING_OPTIONS if name in options}
    named = None if isinstance(buses, str) else buses
    most_mw = 0.0
    for ratio in np.unique(np.linspace(*q_per_p_range(power_factor), _TRIED_POWER_FACTORS)):
        factor = float(np.copysign(1 / np.hypot(1, ratio), ratio))
        with silenced(MetaoptWarning):  # the study gives the same
            p_mw = hosting_capacity(net, named, power_factor=factor, progress=False, **shared).p_mw
        most_mw = p_mw[np.isfinite(p_mw)].to_numpy().max(initial=most_mw)
    return _HEADROOM * float(most_mw)

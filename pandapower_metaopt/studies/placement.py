"""Placing capacitors and generators."""

from __future__ import annotations

from typing import Any

import pandas as pd
from typing_extensions import Unpack

from ..arguments import flag
from ..controls import Capacitors, Generators, Switches
from ..controls.base import Control
from ..controls.placement.sites import Buses
from ..errors import MetaoptError
from ..report.result import Result
from ..tables import Net
from .optimize import optimize
from .options import PlacementOptions, SwitchOptions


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
    return _place(net, capacitors, reconfigure, dict(options))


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
        As in :func:`optimize`.

    Returns
    -------
    Result
    """
    generators = Generators(
        count=count,
        min_p_mw=min_p_mw,
        max_p_mw=max_p_mw,
        max_total_p_mw=max_total_p_mw,
        power_factor=power_factor,
        buses=buses,
    )
    return _place(net, generators, reconfigure, dict(options))


def _place(net: Net, units: Control, reconfigure: bool, options: dict[str, Any]) -> Result:
    named = {name: options.pop(name) for name in SwitchOptions.__annotations__ if name in options}
    if not flag("reconfigure", reconfigure) and named:
        raise MetaoptError(f"{' and '.join(named)} can be given only with reconfigure=True.")
    return optimize(net, [Switches(**named), units] if reconfigure else [units], **options)

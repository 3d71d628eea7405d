"""Offers the two dispatch studies: of reactive power for the least loss, and of generation for least cost."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace

from typing_extensions import Unpack

from .._utils.arguments import flag, number, whole_number
from .._utils.errors import MetaoptWarning
from .._utils.process import silenced
from .._utils.tables import Net
from ..controls import ActivePower, ReactivePower, Shunts, Taps, TapSetpoints, Upfc, VoltageSetpoints
from ..controls.base import Control
from ..controls.space import NothingToControl
from ..problem.objectives.generation_cost import generation_mw
from ..report.results.result import Result
from .optimize import optimize
from .options import FaultList, GenerationOptions, ReactiveOptions

# The share of a time limit for the search with faults. The rest goes to the search without them, which shows
# what stability costs. It is a judgement: that second search simulates nothing, so it needs far less.
_SHARE_WITH_FAULTS = 0.9


def dispatch_reactive(
    net: Net,
    *,
    discrete: bool = True,
    q_limits: bool = True,
    upfc: int = 0,
    tap_setpoints: bool | None = None,
    **options: Unpack[ReactiveOptions],
) -> Result:
    """Set generator voltages, taps, shunts, inverters and UPFCs for the least loss, or another objective.

    Parameters
    ----------
    net
        A pandapower net. It is not changed; ``Result.apply`` does that.
    discrete
        Keep taps and shunts on their real steps.
    q_limits
        Keep generators and external grids within ``min_q_mvar`` and ``max_q_mvar``.
    upfc
        How many new UPFCs to place. Those in the net are tuned in any case, if ``controllable``.
    tap_setpoints
        Also tune the set-points of tap controllers. By default, only if nothing else can move.
    **options
        As in :func:`optimize`.

    Returns
    -------
    Result
    """
    upfcs = Upfc(count=whole_number("upfc", upfc))
    controls = [VoltageSetpoints(), Taps(discrete=discrete), Shunts(discrete=discrete), upfcs]
    controls.append(ReactivePower(storages=[], loads=[]))
    if tap_setpoints is None:
        with suppress(NothingToControl):
            return optimize(net, controls, q_limits=q_limits, **options)
    elif not flag("tap_setpoints", tap_setpoints):
        return optimize(net, controls, q_limits=q_limits, **options)
    return optimize(net, [*controls, TapSetpoints()], q_limits=q_limits, **options)


def dispatch_generation(
    net: Net,
    *,
    faults: FaultList | None = (),
    max_angle_degree: float = 100.0,
    discrete: bool = True,
    **options: Unpack[GenerationOptions],
) -> Result:
    """Find the cheapest dispatch that keeps all limits, and survives each of some faults.

    It sets all that ``pandapower.runopp`` does, and taps, shunts and UPFCs where they are controllable. With
    faults, ``after`` holds each one's largest angle, and the ``stability_cost``: how much more this dispatch
    costs than the best that ``auto`` finds without them.

    Parameters
    ----------
    net
        A pandapower net, with machine data if there are faults. It is not changed.
    faults
        A list of :class:`Fault`. Without any, this is a plain optimal power flow.
    max_angle_degree
        How far a rotor may swing from the centre of inertia.
    discrete
        Keep taps and shunts on their real steps.
    **options
        As in :func:`optimize`. The objective defaults to ``"fuel_cost"``, or in a net without costs to the
        generated power.

    Returns
    -------
    Result
    """
    controls = generation_controls(ActivePower(), discrete)
    has_costs = any(len(getattr(net, table, ())) for table in ("poly_cost", "pwl_cost"))
    options.setdefault("objective", "fuel_cost" if has_costs else generation_mw)
    started = time.monotonic()
    if is_timed := options.get("time_limit_s") is not None:
        time_limit_s = number("time_limit_s", options["time_limit_s"], above=0)
        options["time_limit_s"] = time_limit_s * (_SHARE_WITH_FAULTS if faults else 1.0)
    result = optimize(net, controls, faults=faults, max_angle_degree=max_angle_degree, **options)
    if "max_angle_degree" not in result.after or not result.feasible or result._was_interrupted:
        return result

    options |= {"algo": "auto", "algo_options": None, "callback": None, "seed": result.seed}
    if is_timed:
        options["time_limit_s"] = max(1e-3, started + time_limit_s - time.monotonic())
    with silenced(MetaoptWarning):  # the same as the first study's
        without_faults = optimize(result.net, controls, **options)
    after = result.after.copy()
    after["stability_cost"] = after.objective - without_faults.after.objective
    return replace(result, before=result.before.reindex(after.index), after=after)


def generation_controls(active_power: ActivePower, discrete: bool) -> list[Control]:
    """Return all that a dispatch of generation moves, at one moment or at each step of a schedule."""
    stepped = Taps(discrete=discrete), Shunts(discrete=discrete)
    return [active_power, VoltageSetpoints(), *stepped, Upfc(count=0), ReactivePower()]

"""Offers the study that reconfigures feeders, in the normal state or to restore supply after an outage."""

from __future__ import annotations

from typing_extensions import Unpack

from .._utils.arguments import flag
from .._utils.errors import MetaoptError
from .._utils.tables import Net
from ..controls.switches import Movable, Switches
from ..problem.scenarios.outage_names import Outages
from ..report.results.result import Result
from .optimize import optimize, run_study
from .options import ReconfigureOptions


def reconfigure(
    net: Net,
    *,
    switches: Movable | None = None,
    lines: Movable | None = None,
    max_operations: int | None = None,
    operation_cost: float | None = None,
    outages: Outages | None = None,
    keep_secure: bool = False,
    **options: Unpack[ReconfigureOptions],
) -> Result:
    """Find the radial switch state with the least loss, or the least of another objective.

    Parameters
    ----------
    net
        A pandapower net. It is not changed; ``Result.apply`` does that.
    switches, lines, max_operations, operation_cost
        What may move, and how much, as in :class:`controls.Switches`.
    outages
        Failed elements: indices of ``net.line``, names, or a dict such as ``{"line": [4], "trafo": ["T1"]}``
        whose tables may also be ``trafo3w``, ``impedance``, ``bus``, ``ext_grid``, ``gen``, ``sgen``,
        ``load``, ``storage``, ``shunt`` and ``dcline``. They go out of service, and all that no switch parts
        from them is isolated. A branch with several circuits loses one.
        The study then resupplies as much load as the limits allow, in the fewest operations,
        and the objective decides among equals. An ``operation_cost``, even 0, weighs those last two instead.
    keep_secure
        Choose only among states in which no outage of a line or transformer gets a worse verdict from
        :func:`check_outages`, or loses more load, than in the net as given.
    **options
        Objective, algorithm, limits, profiles and budget, as in :func:`optimize`.

    Returns
    -------
    Result
    """
    control = Switches(
        switches=switches, lines=lines, max_operations=max_operations, operation_cost=operation_cost
    )
    if not flag("keep_secure", keep_secure):
        return optimize(net, [control], outages=outages, **options)
    if outages is not None:
        raise MetaoptError("keep_secure is for the normal state, and a restoration is none. Leave one out.")
    return run_study(net, [control], {**options}, keep_secure=True)

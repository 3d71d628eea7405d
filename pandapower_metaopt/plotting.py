"""Pictures of a result. They need the extra ``plot``."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .report.hosting_map import hosting_capacity
from .report.plots import branch_losses, gains, grid, solved_nets, voltage_profile
from .report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["branch_losses", "gain_by_operations", "grid", "hosting_capacity", "voltage_profile"]


def gain_by_operations(result: Result, ax: Axes | None = None, *, max_operations: int = 20) -> Axes:
    """Plot the table of :meth:`Result.gain_by_operations`, with the states that break a limit hollow.

    Parameters
    ----------
    result
        Of any study.
    ax
        Where to draw. By default, in a new figure.
    max_operations
        Where the curve ends at the latest.

    Returns
    -------
    matplotlib.axes.Axes
    """
    solved_nets(result)
    return gains(result.gain_by_operations(max_operations), result.objective, ax)

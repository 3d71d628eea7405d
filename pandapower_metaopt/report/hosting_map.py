"""The map of a net, coloured by hosting capacity."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..axes import axes_for
from ..errors import MetaoptError
from ..tables import BRANCH_ENDS, Net, active, require_net
from .layout import bus_positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def hosting_capacity(net: Net, capacity: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Colour each bus by its capacity. One without a limit is hollow, and one without supply a cross.

    Parameters
    ----------
    net
        A pandapower net.
    capacity
        What :func:`pandapower_metaopt.hosting_capacity` found for it.
    ax
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_net(net)
    if (
        not isinstance(capacity, pd.DataFrame)
        or "p_mw" not in capacity
        or not capacity.index.isin(net.bus.index).all()
    ):
        raise MetaoptError("capacity must be the table that hosting_capacity gave for this net.")
    ax, places = axes_for(ax, (7.0, 6.0)), bus_positions(net)
    for table, (first, *others) in BRANCH_ENDS.items():
        for other in others:
            ends = [places.loc[active(net, table).get(end, [])].to_numpy() for end in (first, other)]
            ax.plot(
                *np.stack([*ends, np.nan * ends[0]], axis=1).reshape(-1, 2).T, color="0.75", lw=1, zorder=1
            )
    p_mw, places = capacity.p_mw.to_numpy(), places.loc[capacity.index].to_numpy()
    dots = ax.scatter(*places[np.isfinite(p_mw)].T, c=p_mw[np.isfinite(p_mw)], s=28, zorder=2)
    ax.scatter(*places[np.isinf(p_mw)].T, s=28, facecolors="white", edgecolors="0.2", zorder=2)
    ax.scatter(*places[np.isnan(p_mw)].T, s=28, marker="x", color="0.2", zorder=2)
    ax.figure.colorbar(dots, ax=ax, label="hosting capacity (MW)", shrink=0.7)
    ax.set_axis_off()
    return ax

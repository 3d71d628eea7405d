"""Computes loss sensitivity factors, by which the literature on placement shortlists buses."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._utils.errors import MetaoptError
from ..._utils.tables import Net
from ...elements.intake import take_in
from ...engine.pandapower import reference
from ...engine.state import closed_lines
from ...topology.wiring import Wiring

_WEAK_VM_PU = 0.95 * 1.01  # the literature's filter: a bus is weak if V / 0.95 is below 1.01


def loss_sensitivity(net: Net) -> pd.DataFrame:
    """Return how each line's loss changes with the power that its far end takes.

    The factors are ``2 R P / V²`` and ``2 R Q / V²``, from pandapower's power flow of the net as given.

    Parameters
    ----------
    net
        A pandapower net. It is not changed.

    Returns
    -------
    pandas.DataFrame
        One row a closed and supplied line, by its index: ``bus``, the end further from the sources;
        ``p_factor`` in MW per MW; ``q_factor`` in MW per Mvar; that bus's ``vm_pu``; and ``weak``, the
        papers' filter ``vm_pu / 0.95 < 1.01``.
    """
    net = take_in(net)
    if not reference.solve(net):
        raise MetaoptError(
            "Loss sensitivities need a power flow, and this net's does not converge. Name buses."
        )
    wiring = Wiring(net)
    hops = pd.Series(wiring.hops()[list(wiring.vertex.values())], list(wiring.vertex))
    line = net.line[closed_lines(net)]
    from_hops, to_hops = (hops.reindex(line[end]).to_numpy() for end in ("from_bus", "to_bus"))
    flow = net.res_line.loc[line.index]
    is_forward = np.where(from_hops == to_hops, flow.p_from_mw >= 0, from_hops < to_hops)
    bus = np.where(is_forward, line.to_bus, line.from_bus)
    vm_pu = net.res_bus.vm_pu.loc[bus].to_numpy()
    resistance_ohm = line.r_ohm_per_km * line.length_km / line.parallel
    per_mva = -2 * resistance_ohm / (vm_pu * net.bus.vn_kv.loc[bus].to_numpy()) ** 2
    table = {
        "bus": bus.astype(np.int64),
        "p_factor": per_mva * np.where(is_forward, flow.p_to_mw, flow.p_from_mw),
        "q_factor": per_mva * np.where(is_forward, flow.q_to_mvar, flow.q_from_mvar),
        "vm_pu": vm_pu,
        "weak": vm_pu < _WEAK_VM_PU,
    }
    return pd.DataFrame(table, line.index)[np.isfinite(from_hops + to_hops)].sort_index().rename_axis("line")

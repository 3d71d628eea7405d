"""Lets pandapower keep its internal model from one step of a profile to the next, as its time series do.

That is sound only where the steps change nothing but constant powers, so each other net is built anew.
"""

from __future__ import annotations

from collections.abc import Sequence

import pandapower as pp

from ..._utils.process import silenced
from ..._utils.tables import Net, active, source_buses
from ...elements.changes import Change
from ...elements.controllers import feedback_controllers
from ...elements.zip_loads import load_shares
from ..cases import Cases

_UPDATED_TABLES = {"load", "sgen", "storage"}
_UPDATED_COLUMNS = {"p_mw", "q_mvar", "scaling"}
_SWITCHING_TABLES = {"switch", "line"}
# These are solved by more than one plain Newton, or by elements that pandapower adds for the time of a run.
_OTHER_TABLES = (
    "upfc",
    "dcline",
    "xward",
    "svc",
    "tcsc",
    "ssc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "bus_dc",
)
_OTHER_OPTIONS = ("enforce_q_lims", "enforce_p_lims", "distributed_slack", "tdpf")


def is_recyclable(net: Net, changes: Sequence[Change], cases: Cases) -> bool:
    """Say whether one model serves all the cases of a net with these changes."""
    return (
        not cases.change_sets
        and bool(source_buses(net))
        and all(table in _UPDATED_TABLES and column in _UPDATED_COLUMNS for table, column in cases.values)
        and all(change.table in _SWITCHING_TABLES for change in changes)
        and not any(len(active(net, table)) for table in _OTHER_TABLES)
        and not any(net.get("user_pf_options", {}).get(name) for name in _OTHER_OPTIONS)
        and not len(feedback_controllers(net))
        and not load_shares(net).any()
    )


def solve_recycled(net: Net) -> bool:
    """Solve a solved net again after its powers have changed, and say whether it converges."""
    if "J" not in net._ppc["internal"]:  # as where all buses are sources, so that Newton has not run
        return False
    try:
        with silenced():
            pp.runpp(net, recycle={"bus_pq": True, "trafo": False, "gen": False})
    except pp.LoadflowNotConverged:
        return False
    return True

"""The controller through which pandapower's control loop and time series solve UPFCs.

Saved nets name this module and this class, so neither may move.
"""

from __future__ import annotations

from typing import Any

from pandapower.control.basic_controller import Controller

from ..tables import Net, active
from .powerflow import runpp

_INHERITED_OPTIONS = (
    *("numba", "tolerance_mva", "max_iteration", "enforce_q_lims", "distributed_slack"),
    *("trafo_model", "trafo_loading", "consider_line_temperature", "neglect_open_switch_branches"),
)


class UpfcControl(Controller):
    """Replaces each plain power flow of the control loop by one with the UPFCs, before others read it."""

    solves_upfcs = True

    def __init__(self, net: Net, **options: Any) -> None:
        # Anything but a dict forbids recycling. False would too, but from_excel cannot read it back.
        super().__init__(net, **{"order": -1000, "level": 0, "recycle": "never"} | options)

    def is_converged(self, net: Net) -> bool:
        # A plain power flow leaves its model behind; one with UPFCs does not.
        if net.get("_ppc") is not None and len(active(net, "upfc")):
            runpp(net, **{name: net._options[name] for name in _INHERITED_OPTIONS if name in net._options})
        return True

    def finalize_control(self, net: Net) -> None:
        """Controllers on a later level end with a plain power flow."""
        self.is_converged(net)

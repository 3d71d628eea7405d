"""Defines the controller through which pandapower's control loop and time series solve UPFCs.

Saved nets name this module and this class, so neither may move.
"""

from __future__ import annotations

from typing import Any

from pandapower.control.basic_controller import Controller

from .._utils.tables import Net, active
from .powerflow import runpp

# Of the last power flow's options, these describe that one run, and do not suit a net with more buses.
_OWN_OPTIONS = ("mode", "ac", "init_vm_pu", "init_va_degree", "init_results", "recycle", "only_v_results")


class UpfcControl(Controller):
    """Replaces each plain power flow of the control loop by one with the UPFCs, before others read it."""

    solves_upfcs = True

    def __init__(self, net: Net, **options: Any) -> None:
        # Anything but a dict forbids recycling. False would too, but from_excel cannot read it back.
        super().__init__(net, **{"order": -1000, "level": 0, "recycle": "never"} | options)

    def is_converged(self, net: Net) -> bool:
        """Solve the net with its UPFCs if the last power flow ignored them, and return True."""
        # A plain power flow leaves its model behind; one with UPFCs does not.
        if net.get("_ppc") is not None and len(active(net, "upfc")):
            options = {name: value for name, value in net._options.items() if name not in _OWN_OPTIONS}
            options["delta_q"] = options.pop("delta", 0)
            options["lightsim2grid"] = "auto" if options.get("lightsim2grid") else False
            runpp(net, **options)
        return True

    def finalize_control(self, net: Net) -> None:
        """Solve the UPFCs once more, since controllers on a later level end with a plain power flow."""
        self.is_converged(net)

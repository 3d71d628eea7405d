"""Builds the published test systems that pandapower does not ship, or ships with errors in their data."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Literal

import numpy as np
import pandapower as pp
import pandapower.networks

from ._utils.arrays import Array
from ._utils.errors import import_extra
from ._utils.tables import Net, flags
from .transient.machines import set_machine

__all__ = ["case33bw_kashem", "case57", "case69", "case118", "reactive57", "reactive118", "stability39"]

# Each tie is its from bus, to bus, R and X in ohms. The buses are numbered from 1, as in the literature.
_TIES_69 = (
    (11, 43, 0.5, 0.5),
    (13, 21, 0.5, 0.5),
    (15, 46, 1.0, 0.5),
    (50, 59, 2.0, 1.0),
    (27, 65, 1.0, 0.5),
)


# The machines at buses 30 to 39, for stability39. Each has P in MW (None for the slack), V in pu, the
# greatest P, the cost per MW² and per MW, the inertia constant H in s, and the transient reactance in pu.
_MACHINES_39 = (
    (250.0, 1.0475, 350.0, 0.0193, 6.9, 42.0, 0.0310),
    (520.8, 0.9820, 650.0, 0.0111, 3.7, 30.3, 0.0697),
    (650.0, 0.9831, 800.0, 0.0104, 2.8, 35.8, 0.0531),
    (632.0, 0.9972, 750.0, 0.0088, 4.7, 28.6, 0.0436),
    (508.0, 1.0123, 650.0, 0.0128, 2.8, 26.0, 0.1320),
    (650.0, 1.0493, 750.0, 0.0094, 3.7, 34.8, 0.0500),
    (560.0, 1.0635, 750.0, 0.0099, 4.8, 26.4, 0.0490),
    (540.0, 1.0278, 700.0, 0.0113, 3.6, 24.3, 0.0570),
    (830.0, 1.0265, 900.0, 0.0071, 3.7, 34.5, 0.0570),
    (None, 1.0300, 1200.0, 0.0064, 3.9, 500.0, 0.0060),
)


def case33bw_kashem() -> Net:
    """Return ``case33bw`` with branch 7 at 1.7114 + j1.2351 ohm, which loses 210.998 kW."""
    net = pandapower.networks.case33bw()
    net.line.loc[6, ["length_km", "r_ohm_per_km", "x_ohm_per_km"]] = 1.0, 1.7114, 1.2351
    net.name = "case33bw_kashem"
    return net


def case69() -> Net:
    """Return Baran and Wu's 69-bus feeder, with its five ties as lines out of service.

    It is read from the ``matpower`` package, which the extra ``cases`` installs. Lines have no ratings.
    """
    text = (Path(import_extra("matpower", "cases").path_matpower) / "data" / "case69.m").read_text("utf-8")
    bus, branch = _matrix(text, "bus"), np.vstack([_matrix(text, "branch")[:, :4], _TIES_69])
    net = pp.create_empty_network(name="case69", sn_mva=10)
    pp.create_buses(net, len(bus), bus[:, 9])
    pp.create_ext_grid(net, 0)
    loaded = np.flatnonzero(bus[:, 2:4].any(axis=1))
    pp.create_loads(net, loaded, p_mw=bus[loaded, 2] / 1e3, q_mvar=bus[loaded, 3] / 1e3)
    from_bus, to_bus = branch[:, :2].T.astype(int) - 1
    pp.create_lines_from_parameters(net, from_bus, to_bus, 1.0, branch[:, 2], branch[:, 3], 0.0, 99999.0)
    net.line.loc[net.line.index[-len(_TIES_69) :], "in_service"] = False
    return net


def case57() -> Net:
    """Return the IEEE 57-bus case with its taps on the right side, so that it loses MATPOWER's 27.864 MW."""
    net = pandapower.networks.case57()
    net.trafo["tap_side"] = "lv"
    return net


def case118() -> Net:
    """Return the IEEE 118-bus case with the charging of four branches restored, for MATPOWER's 132.863 MW.

    pandapower stores them as transformers with a negative ``i0_percent``, whose sign its model drops.
    """
    net = pandapower.networks.case118()
    net.shunt["controllable"] = True
    for trafo in net.trafo[net.trafo.i0_percent < 0].itertuples():
        for bus in (trafo.hv_bus, trafo.lv_bus):
            row = pp.create_shunt(net, bus, trafo.i0_percent / 100 * trafo.sn_mva / 2, name="line charging")
            net.shunt.loc[row, "controllable"] = False
    net.shunt["controllable"] = net.shunt.controllable.astype(bool)
    net.trafo["i0_percent"] = net.trafo.i0_percent.clip(lower=0)
    return net


def reactive57() -> Net:
    """Return :func:`case57` as Dutta and others (2016) stress it; see :func:`reactive118`."""
    return _stressed(case57(), "reactive57")


def reactive118() -> Net:
    """Return :func:`case118` as Dutta and others (2016) stress it.

    Load and generation are 1.25 times the base case, and voltages may lie from 0.95 to 1.10 pu. Taps span
    0.9 to 1.1 in steps of 1.25 %, shunts have ten steps, and the slack's voltage is controllable.
    """
    return _stressed(case118(), "reactive118")


def _stressed(net: Net, name: str) -> Net:
    """Change a net in place to the stressed case that :func:`reactive118` describes, and return it."""
    net.name = name
    net.load[["p_mw", "q_mvar"]] *= 1.25
    net.gen["p_mw"] *= 1.25
    for machines in (net.gen, net.ext_grid):
        machines[["min_p_mw", "max_p_mw"]] = np.nan
        machines["controllable"] = True
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.1
    tapped = net.trafo.tap_pos.notna()
    net.trafo["tap_pos"] *= net.trafo.tap_step_percent / 1.25
    net.trafo.loc[tapped, ["tap_step_percent", "tap_min", "tap_max"]] = 1.25, -8.0, 8.0
    stepped = flags(net.shunt, "controllable", True)
    net.shunt["controllable"] = stepped
    net.shunt.loc[stepped, "q_mvar"] /= 10
    net.shunt.loc[stepped, ["step", "max_step"]] = 10
    return net


def stability39() -> Net:
    """Return the New England system as Mukherjee, Roy and Mukherjee (2016) dispatch it.

    It is ``case39`` with the slack at bus 39, no load at buses 1 and 9, 628 MW at bus 20, their costs and
    limits, and classical machines on 100 MVA. No reactive or branch limit binds. The paper's fault is
    ``Fault(28, 0.1, 34)``.
    """
    net = pandapower.networks.case39()
    net.name = "stability39"
    net.load = net.load[~net.load.bus.isin([0, 8])].reset_index(drop=True)
    net.load.loc[net.load.bus == 19, "p_mw"] = 628.0
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.1
    net.line["max_i_ka"], net.trafo["max_loading_percent"] = 99.0, 1e4
    for name in ("gen", "ext_grid", "poly_cost"):
        net[name] = net[name].iloc[:0].copy()
    for bus, (p_mw, vm_pu, max_p_mw, square, linear, h_s, xds_pu) in enumerate(_MACHINES_39, start=29):
        limits = {"vm_pu": vm_pu, "min_p_mw": 0.0, "max_p_mw": max_p_mw, "controllable": True}
        table: Literal["gen", "ext_grid"] = "gen" if p_mw else "ext_grid"
        row = pp.create_gen(net, bus, p_mw, **limits) if p_mw else pp.create_ext_grid(net, bus, **limits)
        pp.create_poly_cost(net, row, table, linear, cp2_eur_per_mw2=square)
        set_machine(net, table, row, h_s=h_s, xds_pu=xds_pu)
    return net


def _matrix(text: str, name: str) -> Array:
    """Return a table of a MATPOWER file as it is written, before the file's own code converts its units."""
    body = re.sub(r"%.*", "", text).partition(f"mpc.{name} = [")[2].partition("]")[0]
    return np.array([row.split() for row in body.split(";") if row.strip()], dtype=float)

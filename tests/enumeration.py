"""Every switch state of a small net, solved without the product."""

import copy
import functools
import itertools

import numpy as np
import pandapower as pp
import pandas as pd

from . import nets
from .checks import loops, loss_mw


@functools.cache
def case33bw_states():
    """All 50,751 radial states by a plain backward and forward sweep: a table, and each one's open lines."""
    net = nets.load("case33bw")
    incidence = np.zeros((len(net.line), len(net.bus)))
    incidence[net.line.index, net.line.from_bus], incidence[net.line.index, net.line.to_bus] = 1, -1
    incidence = incidence[:, 1:]
    # Five lines leave a tree where they cut five independent loops.
    cycles = np.hstack([-incidence[32:] @ np.linalg.inv(incidence[:32]), np.eye(5)])
    opened = np.array(list(itertools.combinations(range(37), 5)))
    opened = opened[np.abs(np.linalg.det(cycles.T[opened])) > 0.5]
    is_open = np.zeros((len(opened), 37), dtype=bool)
    np.put_along_axis(is_open, opened, True, axis=1)
    impedance = (
        (net.line.r_ohm_per_km + 1j * net.line.x_ohm_per_km) * net.line.length_km
    ).to_numpy() / 12.66**2
    power = (net.load.p_mw + 1j * net.load.q_mvar).groupby(net.load.bus).sum().to_numpy()
    parts = [_swept(incidence, impedance, power, each) for each in np.array_split(is_open, 200)]
    columns = ["loss_mw", "min_vm_pu", "line_17_mw", "voltage_deviation"]
    table = pd.DataFrame(np.hstack(parts).T, columns=columns)
    return table, is_open


def _swept(incidence, impedance, power, is_open):
    closed = np.nonzero(~is_open)[1].reshape(len(is_open), -1)
    paths, impedance = np.linalg.inv(incidence[closed]), impedance[closed]
    drop = (paths * impedance[:, None]) @ paths.swapaxes(1, 2)
    voltage = np.ones((len(closed), len(power)), dtype=complex)
    with np.errstate(all="ignore"):
        for _ in range(25):
            current = (power / voltage).conj()
            voltage = 1 - (drop @ current[..., None])[..., 0]
        is_settled = np.abs((power / voltage).conj() - current).max(axis=1) < 1e-8
    loss = ((1 - voltage) * current.conj()).real.sum(axis=1)
    line_current = -(paths.swapaxes(1, 2) @ current[..., None])[..., 0]
    line_17_mw = (voltage[:, 0] * (line_current * (closed == 17)).sum(axis=1).conj()).real  # from bus 1
    vm_pu = np.abs(voltage)
    return np.where(is_settled, [loss, vm_pu.min(axis=1), line_17_mw, np.abs(vm_pu - 1).sum(axis=1)], np.nan)


def all_switch_states(net):
    """pandapower's figures for each state of ``net.switch`` that has no loop, supplied or not."""
    work, rows = copy.deepcopy(net), []
    for closed in itertools.product([True, False], repeat=len(net.switch)):
        work.switch["closed"] = closed
        if loops(work):
            continue
        pp.runpp(work, numba=False)
        rows.append(
            {
                "dark": frozenset(work.res_bus.index[work.res_bus.vm_pu.isna()]),
                "supplied_mw": round(work.res_load.p_mw.sum(), 9),
                "operations": (work.switch.closed != net.switch.closed).sum(),
                "loss_mw": loss_mw(work),
                "min_vm_pu": work.res_bus.vm_pu.min(),
                "max_loading_percent": work.res_line.loading_percent.max(),
            }
        )
    return pd.DataFrame(rows)

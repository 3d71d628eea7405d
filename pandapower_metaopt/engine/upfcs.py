"""Solves unified power flow controllers (UPFCs) on the kernels, each candidate's on its own lines.

With ``E = ρ V`` the series source is a change of its branch's admittances, and the shunt source is a demand
at the bus. Both depend weakly on the solution, so the kernel is run again from its last voltages
until they settle.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._utils.arrays import Array
from .edits.edit_list import extended, with_demand
from .kernels.arrays import Edits, Network, Solutions, Upfcs

# The same as the radial kernel's, so that these rounds add no error of their own.
_TOLERANCE_PU = 1e-10
# A candidate that still moves after this many has no solution. It only bounds the time spent on such a one.
_MAX_ROUNDS = 40


def seen_from_bus(network: Network, branch: Array, at_to_end: Array) -> tuple[Array, Array, Array]:
    """Return the node at the UPFC, the far node, and the branch's admittances with the near end first."""
    entries, y = network.entries[branch], network.admittance[branch]
    near, far = (np.where(at_to_end, entries[..., a], entries[..., b]) for a, b in ((3, 0), (0, 3)))
    return near, far, np.where(at_to_end[..., None], y[..., ::-1], y)


def solve_with_upfcs(
    network: Network, edits: Edits, upfcs: Upfcs, solve: Callable[[Edits], Solutions]
) -> tuple[Solutions, Edits]:
    """Return the solutions, and the edits at which they settled. The loss includes the converters'."""
    near, far, line = seen_from_bus(network, upfcs.branch, upfcs.at_to_end)
    behind = behind_impedance(line, upfcs.series_impedance * upfcs.is_built)
    vm_pu, dc_power = np.abs(network.voltage[near]), np.zeros(near.shape)
    is_edited = (upfcs.branch[..., None] == edits.branch[:, None]).any(axis=2)
    has_failed = (upfcs.is_built & is_edited).any(axis=1)
    for _ in range(_MAX_ROUNDS):
        rho = upfcs.series * upfcs.is_built / vm_pu
        y = behind * np.stack([1 + rho, np.ones_like(rho)] * 2, axis=-1)
        drawn, shunt = _shunt_demand(upfcs, vm_pu, dc_power)
        out = solve(settled := _extended(edits, upfcs, y, near, drawn - shunt.conj() * vm_pu**2, shunt))
        has_failed |= np.isnan(out.loss)
        v_near, v_far = (np.take_along_axis(out.voltage, nodes, axis=1) for nodes in (near, far))
        new_vm_pu = np.abs(v_near)
        new_power = (rho * v_near * (y[..., 0] * v_near + y[..., 1] * v_far).conj()).real
        change = np.maximum(
            np.abs(new_vm_pu - vm_pu),
            np.abs(new_power * upfcs.series_impedance.imag - dc_power * upfcs.series_impedance.imag),
        )
        is_moving = (change.max(axis=1) > _TOLERANCE_PU) & ~has_failed
        if not is_moving.any():
            break
        vm_pu[is_moving], dc_power[is_moving] = new_vm_pu[is_moving], new_power[is_moving]
        edits = edits._replace(first_guess=np.where(has_failed[:, None], network.voltage, out.voltage))
    out.loss[:] += np.where(has_failed | is_moving, np.nan, drawn.real.sum(axis=1))
    return out, settled


def behind_impedance(line: Array, impedance: Array) -> Array:
    """Return the admittances of a line with an impedance in series at its near end."""
    nn, nf, fn, ff = np.moveaxis(line, -1, 0)
    share = 1 / (1 + impedance * nn)
    return np.stack([nn * share, nf * share, fn * share, ff - fn * nf * impedance * share], axis=-1)


def _shunt_demand(upfcs: Upfcs, vm_pu: Array, dc_power: Array) -> tuple[Array, Array]:
    """Return what the shunt converter draws while it takes ``dc_power``, and an admittance of equal slope.

    Its angle solves ``|Y| E V cos(δ − θ) − G E² = P``.
    """
    y, source = upfcs.shunt_admittance, upfcs.shunt
    with np.errstate(invalid="ignore"):
        angle = np.angle(y) + np.arccos((dc_power + y.real * source**2) / (np.abs(y) * source * vm_pu))
        drawn = vm_pu * (y * (vm_pu - source * np.exp(1j * angle))).conj()
    return np.where(upfcs.is_built, drawn, 0), 1j * y.imag * (1 - source / (2 * vm_pu)) * upfcs.is_built


def _extended(edits: Edits, upfcs: Upfcs, y: Array, node: Array, power: Array, shunt: Array) -> Edits:
    """Return the edits with the UPFCs' branch admittances and demands added."""
    y = np.where(upfcs.at_to_end[..., None], y[..., ::-1], y)
    branch = np.where(upfcs.is_built, upfcs.branch, -1)
    return with_demand(extended(edits, branch=branch, admittance=y), node, power, shunt=shunt)

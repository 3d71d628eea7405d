"""Finds the source values at which UPFCs meet their set-points, or come as near as their limits allow."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandapower as pp
from scipy.optimize import brentq

from .._utils.arrays import Array
from .upfc_equivalent import UpfcEquivalent

# These are numerical judgements, not measured optima.
_PROBE_PU = 1e-4  # the finite difference: well above the power flow's rounding, and still nearly linear
_LONGEST_STEP_PU = 0.1  # half the default limit of the series voltage
_TOLERANCE_PU = 1e-9  # a shorter step ends the search; ten times the tolerance of the repeated power flow
_MET_PU = 1e-6  # a smaller mismatch counts as met: 100 W on the default 100 MVA
_NO_EFFECT = 1e-5  # a converter that moves its quantity less than this, per unit, is left where it is
_MAX_STEPS = 25  # bounds the time spent on set-points that cannot be reached


def meet_setpoints(upfcs: UpfcEquivalent, solve: Callable[[], None]) -> Array:
    """Adjust the source voltages by Broyden's method, and say for each UPFC whether it meets its set-points.

    Each UPFC has three unknowns: the real and imaginary series voltage, and the shunt voltage's magnitude.
    ``solve`` runs the power flow of the stand-in net.
    """
    table, count = upfcs.table, len(upfcs.table)
    controls_flow, controls_bus = table.p_mw.notna().to_numpy(), table.vm_shunt_pu.isna().to_numpy()
    is_free = np.column_stack([controls_flow, controls_flow, controls_bus]).ravel()
    limits = table[["max_vm_series_pu", "max_vm_shunt_pu"]].to_numpy()

    def mismatch_at(sources: Array) -> Array:
        real, imaginary, upfcs.shunt = sources.reshape(count, 3).T
        upfcs.series = real + 1j * imaginary
        solve()
        found = upfcs.results()
        at_bus = (found.vm_pu - table.vm_pu).fillna(found.q_shunt_mvar / table.sn_mva)
        flow = [(found[name] - table[name]) / table.sn_mva for name in ("p_mw", "q_mvar")]
        return np.where(is_free, np.nan_to_num(np.column_stack([*flow, at_bus]).ravel()), 0.0)

    sources = np.column_stack([upfcs.series.real, upfcs.series.imag, upfcs.shunt]).ravel()
    mismatch, jacobian = mismatch_at(sources), np.zeros((3 * count, 3 * count))
    if not is_free.any():
        return np.ones(count, dtype=bool)
    for column in np.flatnonzero(is_free):
        jacobian[:, column] = (
            mismatch_at(sources + _PROBE_PU * (np.arange(3 * count) == column)) - mismatch
        ) / _PROBE_PU
    longest = _LONGEST_STEP_PU
    for _ in range(_MAX_STEPS):
        step = _solve_linearised(sources, mismatch, jacobian, limits) - sources
        if (length := np.abs(step).max()) < _TOLERANCE_PU:
            break
        step *= min(1.0, longest / length)
        try:
            new_mismatch = mismatch_at(sources + step)
        except pp.LoadflowNotConverged:
            longest /= 4
            continue
        if length > 1e-6:  # a shorter step would teach only the power flow's rounding
            jacobian += np.outer(new_mismatch - mismatch - jacobian @ step, step) / (step @ step)
        sources, mismatch = sources + step, new_mismatch
    return np.abs(mismatch_at(sources)).reshape(count, 3).max(axis=1) < _MET_PU


def _solve_linearised(sources: Array, mismatch: Array, jacobian: Array, limits: Array) -> Array:
    """Return the source voltages, within their limits, that best remove the linearised mismatch.

    Each converter in turn serves its own set-points, so one at its limit does not spoil those of another.
    """
    answer = sources.copy()
    for _ in range(200):
        before = answer.copy()
        for upfc, (most_series, most_shunt) in enumerate(limits):
            series, shunt = slice(3 * upfc, 3 * upfc + 2), 3 * upfc + 2
            remaining = mismatch[series] + jacobian[series] @ (answer - sources)
            answer[series] = _best_in_disc(jacobian[series, series], remaining, answer[series], most_series)
            if abs(jacobian[shunt, shunt]) > _NO_EFFECT:
                remaining = mismatch[shunt] + jacobian[shunt] @ (answer - sources)
                answer[shunt] = np.clip(answer[shunt] - remaining / jacobian[shunt, shunt], 1e-3, most_shunt)
        if np.abs(answer - before).max() < 1e-3 * _TOLERANCE_PU:
            break
    return answer


def _best_in_disc(jacobian: Array, mismatch: Array, here: Array, radius: float) -> Array:
    """Return the point within ``radius`` of zero at which ``mismatch + jacobian (point − here)`` is least."""
    normal = jacobian.T @ jacobian + _NO_EFFECT**2 * np.eye(2)
    pull = normal @ here - jacobian.T @ mismatch

    def point(weight: float) -> Array:
        return np.linalg.solve(normal + weight * np.eye(2), pull)

    if np.hypot(*point(0.0)) <= radius * (1 + 1e-12):
        return point(0.0)
    outside = point(brentq(lambda weight: np.hypot(*point(weight)) - radius, 0, 2 * np.hypot(*pull) / radius))
    return outside * radius / np.hypot(*outside)

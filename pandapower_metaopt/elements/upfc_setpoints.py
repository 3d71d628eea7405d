"""Finds the source values at which UPFCs meet their set-points, or come as near as their limits allow."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandapower as pp
from scipy.optimize import brentq

from .._utils.arrays import Array
from .upfc_equivalent import UpfcEquivalent

_PROBE_PU = 1e-4
_LONGEST_STEP_PU = 0.1
_TOLERANCE_PU = 1e-9
_MET_PU = 1e-6
_NO_EFFECT = 1e-5  # a converter that moves its quantity less than this, per unit, is left where it is
_MAX_STEPS = 25


def meet_setpoints(upfcs: UpfcEquivalent, solve: Callable[[], None]) -> Array:
    """Broyden's method on the source values. Returns, for each UPFC, whether all its set-points are met."""
    table, count = upfcs.table, len(upfcs.table)
    steers_flow, steers_bus = table.p_mw.notna().to_numpy(), table.vm_shunt_pu.isna().to_numpy()
    is_free = np.column_stack([steers_flow, steers_flow, steers_bus]).ravel()
    limits = table[["max_vm_series_pu", "max_vm_shunt_pu"]].to_numpy()

    def misses(sources: Array) -> Array:
        real, imaginary, upfcs.shunt = sources.reshape(count, 3).T
        upfcs.series = real + 1j * imaginary
        solve()
        found = upfcs.results()
        at_bus = (found.vm_pu - table.vm_pu).fillna(found.q_shunt_mvar / table.sn_mva)
        flow = [(found[name] - table[name]) / table.sn_mva for name in ("p_mw", "q_mvar")]
        return np.where(is_free, np.nan_to_num(np.column_stack([*flow, at_bus]).ravel()), 0.0)

    sources = np.column_stack([upfcs.series.real, upfcs.series.imag, upfcs.shunt]).ravel()
    missed, slopes = misses(sources), np.zeros((3 * count, 3 * count))
    if not is_free.any():
        return np.ones(count, dtype=bool)
    for column in np.flatnonzero(is_free):
        slopes[:, column] = (
            misses(sources + _PROBE_PU * (np.arange(3 * count) == column)) - missed
        ) / _PROBE_PU
    longest = _LONGEST_STEP_PU
    for _ in range(_MAX_STEPS):
        step = _linear_answer(sources, missed, slopes, limits) - sources
        if (length := np.abs(step).max()) < _TOLERANCE_PU:
            break
        step *= min(1.0, longest / length)
        try:
            moved = misses(sources + step)
        except pp.LoadflowNotConverged:
            longest /= 4
            continue
        if length > 1e-6:  # a shorter step would teach only the power flow's rounding
            slopes += np.outer(moved - missed - slopes @ step, step) / (step @ step)
        sources, missed = sources + step, moved
    return np.abs(misses(sources)).reshape(count, 3).max(axis=1) < _MET_PU


def _linear_answer(sources: Array, missed: Array, slopes: Array, limits: Array) -> Array:
    """Each converter in turn does its best for its own set-points, so one at its limit spoils no other."""
    answer = sources.copy()
    for _ in range(200):
        before = answer.copy()
        for upfc, (most_series, most_shunt) in enumerate(limits):
            series, shunt = slice(3 * upfc, 3 * upfc + 2), 3 * upfc + 2
            left = missed[series] + slopes[series] @ (answer - sources)
            answer[series] = _best_in_disc(slopes[series, series], left, answer[series], most_series)
            if abs(slopes[shunt, shunt]) > _NO_EFFECT:
                left = missed[shunt] + slopes[shunt] @ (answer - sources)
                answer[shunt] = np.clip(answer[shunt] - left / slopes[shunt, shunt], 1e-3, most_shunt)
        if np.abs(answer - before).max() < 1e-3 * _TOLERANCE_PU:
            break
    return answer


def _best_in_disc(slopes: Array, missed: Array, here: Array, radius: float) -> Array:
    """The point of the disc at which ``missed + slopes (point − here)`` is shortest."""
    normal = slopes.T @ slopes + _NO_EFFECT**2 * np.eye(2)
    pull = normal @ here - slopes.T @ missed

    def point(weight: float) -> Array:
        return np.linalg.solve(normal + weight * np.eye(2), pull)

    if np.hypot(*point(0.0)) <= radius * (1 + 1e-12):
        return point(0.0)
    outside = point(brentq(lambda weight: np.hypot(*point(weight)) - radius, 0, 2 * np.hypot(*pull) / radius))
    return outside * radius / np.hypot(*outside)

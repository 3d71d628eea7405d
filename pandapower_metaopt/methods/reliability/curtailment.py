"""Estimates the least load that must be curtailed for a state of the grid to keep its limits.

Sensitivities say which loads relieve each broken limit, a linear program shares the curtailment among them,
and power flows then find how much of that is needed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from ..._utils.arrays import Array
from ...problem.limits.base import VERDICT_TOLERANCE
from .load_relief import LoadRelief

_MOST_ROUNDS = 8
_NEW_MARGINS = 50  # that a round takes up; those of one feeder mostly follow each other
_PROBE = 0.1  # the share of a bus's load whose removal gives its sensitivities
# Load elsewhere changes a current too, through the voltage, but by little more than the voltage's band. So
# load causes an overload only if it makes this share of the rating, and a bus helps only with this share of
# the best bus's effect.
_LEAST_PART_OF_FLOW, _LEAST_EFFECT = 0.2, 0.1
_NOISE = 1e-3  # of the best bus's effect
_ALIKE = 0.75  # buses whose effects are within this ratio lose the same share, as an operator would have it
_SETTLED = 0.05  # by so much may the power flows correct the linear program, before it is made again
_POINTS, _PASSES = 8, 5  # of a search along one curtailment, which ends within 8 ** -5 of its range
_LONGEST = 2.0  # that range, as a multiple of the linear program's answer


class Curtailment(NamedTuple):
    share: Array  # by consumer
    keeps_limits: bool  # not if one stays broken that less load does not mend


def least_curtailment(relief: LoadRelief) -> Curtailment:
    """Return the share of each consumer's load that must go. An overload by generation curtails none."""
    shares, collapse = np.zeros(len(relief.buses)), len(relief.is_flow) - 1
    margins = relief.margins(shares[None])[0]
    floors = np.zeros(len(margins))  # that the linear program holds the margins to
    held, is_seen = np.zeros(0, dtype=np.int64), relief.is_overvoltage.copy()
    if np.isnan(margins).any():
        if (least := _least_multiple(relief, shares + 1 / _LONGEST, np.array([collapse]))) is None:
            return Curtailment(relief.by_consumer(shares[None])[0], False)
        shares += least / _LONGEST
        margins = relief.margins(shares[None])[0]
        held, floors[collapse] = np.array([collapse]), margins[collapse]
    is_settled = not len(held)
    for _ in range(_MOST_ROUNDS if len(shares) else 0):
        new = _spread(np.flatnonzero((margins < -VERDICT_TOLERANCE) & ~is_seen), margins)
        if is_settled and not len(new):
            break
        is_seen[new], rows = True, np.append(held, new)
        slopes = _slopes(relief, shares, margins, rows)
        deficit = floors[rows] - margins[rows] + slopes @ shares  # without any curtailment
        needed = np.where(relief.is_flow[rows], _LEAST_PART_OF_FLOW, deficit)
        is_by_load = (slopes.clip(0).sum(axis=1) >= needed) | np.isin(rows, held)
        if not len(held := rows[is_by_load]):
            continue
        planned = _cheapest(slopes[is_by_load], deficit[is_by_load], relief.load_mw)
        multiple = _least_multiple(relief, planned, held)
        tried = (planned * (1.0 if multiple is None else multiple)).clip(0, 1)
        if np.isnan(solved := relief.margins(tried[None])[0]).any():
            break
        is_settled = np.allclose(tried, shares, atol=1e-3) or (
            multiple is not None and abs(multiple - 1) < _SETTLED
        )
        shares, margins = tried, solved
    return Curtailment(relief.by_consumer(shares[None])[0], bool((margins >= -VERDICT_TOLERANCE).all()))


def _spread(broken: Array, margins: Array) -> Array:
    """Return a few of the broken margins, evenly from the worst to the least."""
    places = np.linspace(0, len(broken) - 1, min(len(broken), _NEW_MARGINS)).astype(int)
    return broken[np.argsort(margins[broken], kind="stable")[places]]


def _slopes(relief: LoadRelief, shares: Array, margins: Array, rows: Array) -> Array:
    """Return some margins × buses: what each gains if all load of the bus goes, or 0 if that is slight."""
    probed = relief.margins(shares + _PROBE * np.eye(len(shares)), rows)
    slopes = np.nan_to_num((probed - margins[rows]).T / _PROBE)
    per_mw = np.abs(slopes) / relief.load_mw
    least = np.where(relief.is_flow[rows], _LEAST_EFFECT, _NOISE) * per_mw.max(axis=1)
    return np.where(per_mw >= least[:, None], slopes, 0.0)


def _cheapest(slopes: Array, deficit: Array, load_mw: Array) -> Array:
    """Return the shares that make up each deficit, as far as load can, with the least power."""
    per_mw = slopes.clip(0) / load_mw
    best = per_mw.max(axis=1, keepdims=True).clip(1e-12)
    with np.errstate(divide="ignore"):
        grade = np.floor(np.log(per_mw / best) / np.log(_ALIKE))
    group = np.unique(grade, axis=1, return_inverse=True)[1].ravel()
    members = group[:, None] == np.arange(group.max() + 1)
    # A deficit that is left is measured in MW at the best bus, and costs more than any bus that helps.
    solution = linprog(
        np.append(load_mw @ members, np.full(len(deficit), 10 / _NOISE)),
        A_ub=-np.hstack([slopes @ members / best, np.eye(len(deficit))]),
        b_ub=-deficit / best[:, 0],
        bounds=[(0, 1)] * members.shape[1] + [(0, None)] * len(deficit),
    )
    return solution.x[group]


def _least_multiple(relief: LoadRelief, shares: Array, rows: Array) -> float | None:
    """Return the least multiple of a curtailment that has a solution within some margins, if there is one."""
    low, high = 0.0, _LONGEST
    for _ in range(_PASSES):
        multiples = np.linspace(low, high, _POINTS + 1)
        holds = (relief.margins((multiples[1:, None] * shares).clip(0, 1), rows) >= 0).all(axis=1)
        if not holds.any():
            return None
        low, high = multiples[holds.argmax() :][:2]
    return float(high)

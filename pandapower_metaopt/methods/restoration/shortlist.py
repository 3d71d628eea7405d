"""Picks, of the many ways to shed or transfer load from one state, the few that are worth a power flow."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array

NEAR_MISS = 0.004  # of a rating: about the error of the estimate, so such a move may keep the limits
_LEAST_GAIN = 1e-4  # of a rating; less is the estimate's rounding


def places(group: Array, *keys: Array) -> Array:
    """Return each item's place within its group, by the first key and then by the others."""
    order = np.lexsort((*keys[::-1], group))
    place = np.empty(len(group), dtype=np.int64)
    place[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return place


def rank_sheddings(parent: Array, worth: Array, excess: Array, parent_excess: Array) -> Array:
    """Return a rank within each parent's sheddings, which is infinite for those that relieve nothing.

    Three lists take turns: the least load that clears the limits, the same among near misses, and the
    partial sheddings that relieve much for their load.
    """
    rank, gain = np.full(len(parent), np.inf), parent_excess - excess
    at = np.flatnonzero(gain > _LEAST_GAIN)
    parent, worth, excess, gain = parent[at], worth[at], excess[at], gain[at]
    best_ratio = np.full(parent.max(initial=0) + 1, np.inf)
    np.minimum.at(best_ratio, parent, worth / gain)
    lists = [
        (excess <= 0, worth),
        ((excess > 0) & (excess <= NEAR_MISS), worth),
        (excess > 0, worth + 1.1 * best_ratio[parent] * excess),
        (excess > 0, worth / gain),
    ]
    for turn, (is_listed, cost) in enumerate(lists):
        own = at[is_listed]
        rank[own] = np.minimum(rank[own], places(parent[is_listed], cost[is_listed]) + turn / len(lists))
    return rank


def rank_transfers(parent: Array, tie: Array, worth: Array, excess: Array, parent_excess: Array) -> Array:
    """Return a rank within each parent's transfers, which is infinite for those that relieve nothing.

    The ties take turns, each with its transfers in the order of the excess that they leave.
    """
    rank = np.full(len(parent), np.inf)
    at = np.flatnonzero(parent_excess - excess > _LEAST_GAIN)
    of_tie = places(parent[at] * (tie.max(initial=0) + 1) + tie[at], excess[at], worth[at])
    rank[at] = places(parent[at], of_tie, excess[at])
    return rank


def rank_by_size(group: Array, worth: Array, wanted: int) -> Array:
    """Return a rank for moves without an estimate: the largest take turns with an even spread of the rest."""
    place, count = places(group, -worth), np.bincount(group)[group]
    stride = np.maximum(1, 2 * count // wanted)
    return np.minimum(2 * place, np.where(place % stride == stride - 1, 2 * (place // stride) + 1, np.inf))

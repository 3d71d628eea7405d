"""Chooses one of some states for each step, at the least cost within a cap on the changes between steps.

It is dynamic programming over the steps, the states and the changes made so far. It knows nothing of grids.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..._utils.arrays import Array

_TIE = 1e-9  # the price of a change where none is capped, so that none is made for nothing
_MOST_WORK = 5e8  # transitions of an exact search: a few seconds. Beyond it, changes get a price instead
_MOST_VALUES = 2e7  # that an exact search may store
_VARIANT_STATES, _VARIANT_RUNS = 3, 24  # which give far more variants than a search has time to try
_BISECTIONS = 14  # of the price's logarithm, which then is right to 0.2 %


def best_sequence(costs: Array, changes: Array, most_changes: int | None) -> Array:
    """Return the state of each step. ``costs`` is steps × states, and ``changes`` states × states.

    The costs of a whole sequence should be about 1. Of equal states, the first is taken.
    """
    costs = costs - costs.min(axis=1, keepdims=True)
    free = _with_price(costs, changes, _TIE)
    if most_changes is None or count_changes(free, changes) <= most_changes:
        return free
    unit = np.gcd.reduce(changes, axis=None)  # open points move by two operations
    levels = most_changes // unit + 1
    if costs.size * levels <= _MOST_VALUES and costs.size * levels * len(changes) <= _MOST_WORK:
        return _within(costs, changes // unit, levels)
    best = np.full(len(costs), costs.sum(axis=0).argmin())
    low, high = _TIE, max(_TIE, costs.sum(axis=0).min())  # at the higher price, no change pays
    for _ in range(_BISECTIONS if levels > 1 else 0):
        sequence = _with_price(costs, changes, price := np.sqrt(low * high))
        if count_changes(sequence, changes) <= most_changes:
            best, high = sequence, price
        else:
            low = price
    return best


def variants(sequences: Array, costs: Array, changes: Array, most_changes: int | None) -> list[Array]:
    """Return the sequences near these that keep the cap, the cheapest first.

    They keep one state throughout, give one run of steps another state, or make one change at another time.
    """
    count, found = len(costs), []
    found += [np.full(count, state) for state in costs.sum(axis=0).argsort()[:_VARIANT_STATES]]
    for sequence in sequences:
        edges = [0, *(np.flatnonzero(np.diff(sequence)) + 1), count]
        for first, stop in itertools.islice(itertools.pairwise(edges), _VARIANT_RUNS):
            best = costs[first:stop].sum(axis=0).argsort()[:_VARIANT_STATES]
            spans = [(first, stop, state) for state in best]
            for shift in (1, 2):
                spans.append((max(0, first - shift), stop, sequence[first]))
                spans.append((first, stop + shift, sequence[first]))
            for start, end, state in spans:
                found.append(sequence.copy())
                found[-1][start:end] = state
    allowed = [each for each in found if most_changes is None or count_changes(each, changes) <= most_changes]
    return sorted(allowed, key=lambda each: costs[np.arange(count), each].sum())


def count_changes(sequence: Array, changes: Array) -> int:
    return int(changes[sequence[:-1], sequence[1:]].sum())


def _with_price(costs: Array, changes: Array, price: float) -> Array:
    """Return the best sequence where each change has a price."""
    moving, totals = price * changes, costs.copy()
    for step in range(1, len(costs)):
        totals[step] += (totals[step - 1] + moving).min(axis=1)
    sequence = np.full(len(costs), totals[-1].argmin())
    for step in range(len(costs) - 2, -1, -1):
        sequence[step] = (totals[step] + moving[sequence[step + 1]]).argmin()
    return sequence


def _within(costs: Array, changes: Array, levels: int) -> Array:
    """Return the best sequence with fewer than ``levels`` changes.

    ``totals[step, allowed, state]`` is the least cost up to a step. A last, infinite row stands for too many.
    """
    states = np.arange(len(changes))
    allowed_before = (np.arange(levels)[:, None, None] - changes).clip(-1) % (levels + 1)
    origins = allowed_before * len(states) + states  # allowed × state × the state before
    totals = np.full((len(costs), levels + 1, len(states)), np.inf)
    totals[0, :-1] = costs[0]
    for step in range(1, len(costs)):
        totals[step, :-1] = costs[step] + (totals[step - 1].take(origins) + _TIE * changes).min(axis=2)
    allowed, sequence = levels - 1, np.full(len(costs), totals[-1, -2].argmin())
    for step in range(len(costs) - 2, -1, -1):
        after = sequence[step + 1]
        sequence[step] = (totals[step].take(origins[allowed, after]) + _TIE * changes[after]).argmin()
        allowed -= changes[after, sequence[step]]
    return sequence

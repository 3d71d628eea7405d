"""Tests the choice of a state for each step against a list of all sequences."""

import itertools

import numpy as np
import pytest

from pandapower_metaopt.methods.scheduling.sequences import best_sequence, count_changes


@pytest.mark.parametrize("most", [0, 1, 2, 5, None])
def test_no_sequence_within_the_cap_is_better(most):
    rng, steps = np.random.default_rng(0), np.arange(6)
    for _ in range(10):
        costs, positions = rng.random((6, 4)), rng.permutation(6)[:4]
        changes = np.abs(positions - positions[:, None])
        every = np.array(list(itertools.product(range(4), repeat=6)))
        allowed = every[
            changes[every[:, :-1], every[:, 1:]].sum(axis=1) <= (np.inf if most is None else most)
        ]
        found = best_sequence(costs, changes, most)
        assert most is None or count_changes(found, changes) <= most
        assert costs[steps, found].sum() == pytest.approx(costs[steps, allowed].sum(axis=1).min())

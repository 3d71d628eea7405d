"""Comparing rows of several objectives, and the archive of the best."""

import numpy as np
import pytest

from pandapower_metaopt.search.archive import Archive
from pandapower_metaopt.search.pareto import compromise, distinct_front, evenly_spread

from ..fronts import unbeaten


@pytest.mark.parametrize("depth", [1, 8])
@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_the_archive_holds_the_front_of_all_feasible_settings(objectives, depth):
    rng = np.random.default_rng(objectives)
    values = (40 * rng.dirichlet([1] * objectives, 9000) + rng.uniform(0, 20, (9000, 1))).round()  # with ties
    violation, settings = rng.random(9000).round(), np.arange(9000.0)[:, None]
    archive = Archive(settings[0], objectives, depth)
    for rows in np.array_split(np.arange(9000), 7):
        archive.add(settings[rows], values[rows], violation[rows])
        front = archive.front
    np.testing.assert_array_equal(np.unique(front.values, axis=0), unbeaten(values[violation == 0]))
    np.testing.assert_array_equal(values[front.settings[:, 0].astype(int)], front.values)


def test_a_gain_of_mere_rounding_makes_no_row():
    values = np.array([[1.0, 4.0], [1.0 - 1e-12, 6.0], [2.0, 2.0], [2.0 + 1e-12, 2.0]])
    assert distinct_front(values, np.full(2, 1e-9), np.array([0, 0, 5, 1])).tolist() == [0, 3]


def test_the_compromise_has_the_best_least_membership_and_not_the_best_sum():
    # The memberships of the middle rows are (0.9, 0.5) and (0.6, 0.6).
    assert compromise(np.array([[0, 1000], [1, 500], [4, 400], [10, 0]], dtype=float)) == 2


def test_thinning_keeps_the_ends_and_evens_out_a_crowd():
    first = np.r_[np.linspace(0, 0.1, 500), np.linspace(0.1, 1, 91)]
    kept = evenly_spread(np.column_stack([first, 1 - first]), 5)
    assert first[kept] == pytest.approx([0, 0.25, 0.5, 0.75, 1])

"""CI's shares differ between commits, reach everything in time, and fail only where the whole would."""

import math

from .shares import misses_beyond_a_share, share


def test_a_commit_always_gets_the_same_share_and_commits_together_get_everything():
    shares = [share(range(21), 5, f"commit {number}") for number in range(40)]
    assert share(range(21), 5, "commit 0") == shares[0] != shares[1]
    assert {len(each) for each in shares} == {5}
    assert set().union(*shares) == set(range(21))


def test_a_share_without_a_miss_runs_no_other_seed():
    run = []
    assert misses_beyond_a_share(lambda seed: run.append(seed) or 0, 1, [3], 5) == {}
    assert run == [3]


def test_a_miss_in_the_share_is_counted_with_those_of_all_seeds():
    assert misses_beyond_a_share([0, 0, 0, 2, 0].__getitem__, 1, [3], 5) == {3: 2}
    assert set(misses_beyond_a_share([math.nan, 0, 0, 2, 0].__getitem__, 1, [3], 5)) == {0, 3}

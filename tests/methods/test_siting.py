"""Placement and the polish on large grids, against a greedy search and the best known."""

import pytest

import pandapower_metaopt as metaopt

from .. import greedy, nets
from ..checks import loss_mw, solved
from .test_large_grids import copies_of_case33bw


@pytest.mark.parametrize(
    ("name", "count", "supplies"),
    [
        ("feeder136", 3, 1),
        ("feeder136", 5, 1j),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [
                ("feeder415", 8, 1),
                ("feeder136", 20, 1),
                ("feeder880", 3, 1),
                ("feeder415", 12, 1j),
            ]
        ),
    ],
)
def test_placement_is_never_worse_than_a_greedy_search(name, count, supplies, most_seeds):
    def excess(seed):
        net = greedy.redrawn(name, seed)
        assert greedy.least_loss_mw(net, 0) == pytest.approx(loss_mw(solved(net)), rel=1e-4)
        return (
            placed(net, count, supplies, seed).after.loss_mw / greedy.least_loss_mw(net, count, supplies) - 1
        )

    most_seeds(4, 5, excess, 1e-4)


def placed(net, count, supplies, seed):
    if supplies == 1:
        return metaopt.place_generators(net, count=count, seed=seed)
    return metaopt.place_capacitors(net, count=count, max_q_mvar=net.load.p_mw.sum() / 3, seed=seed)


@pytest.mark.slow
def test_parts_that_share_no_branch_each_get_their_best_units():
    one = metaopt.place_generators(copies_of_case33bw(1), count=2, max_p_mw=3.7, seed=0)
    ten = metaopt.place_generators(copies_of_case33bw(10), count=20, max_p_mw=3.7, seed=0)
    assert sorted(one.net.sgen.bus) == [12, 29]  # buses 13 and 30, as the literature numbers them
    assert ten.after.loss_mw == pytest.approx(10 * one.after.loss_mw, rel=1e-6)


@pytest.mark.parametrize(
    ("study", "count", "greedy_mw"),
    [(metaopt.place_capacitors, 10, 16.285111), (metaopt.place_generators, 3, 15.285896)],
)
@pytest.mark.slow
def test_placement_on_ten_thousand_buses(study, count, greedy_mw):
    assert study(nets.load("feeder10560"), count=count, seed=0).after.loss_mw <= greedy_mw


@pytest.mark.parametrize(
    ("name", "best_mw"), [("feeder118", 0.869730), ("feeder136", 0.280193), ("feeder415", 1.001 * 0.581549)]
)
def test_the_polish_takes_a_herd_to_the_best_known(name, best_mw):
    result = metaopt.reconfigure(nets.load(name), algo="okh", seed=0)
    assert result.after.loss_mw <= best_mw + 1e-6
    assert {"search", "polish"} <= set(result.history.phase)

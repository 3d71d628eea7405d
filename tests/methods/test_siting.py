"""Placement and the polish on large grids, against a greedy search and the best known."""

import pytest

import pandapower_metaopt as metaopt

from .. import greedy, nets
from ..checks import loss_mw, solved


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("feeder136", 3),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [("feeder415", 8), ("feeder136", 20)]),
    ],
)
def test_placement_is_never_worse_than_a_greedy_search(name, count):
    net = greedy.redrawn(name, seed=count)
    assert greedy.least_loss_mw(net, 0) == pytest.approx(loss_mw(solved(net)), rel=1e-4)
    assert metaopt.place_generators(net, count=count, seed=0).after.loss_mw <= greedy.least_loss_mw(
        net, count
    ) * (1 + 1e-4)


@pytest.mark.parametrize(
    ("study", "count", "greedy_mw"),
    [(metaopt.place_capacitors, 10, 16.285111), (metaopt.place_generators, 3, 15.285896)],
)
def test_placement_on_ten_thousand_buses(study, count, greedy_mw):
    assert study(nets.load("feeder10560"), count=count, seed=0).after.loss_mw <= greedy_mw


@pytest.mark.parametrize(
    ("name", "best_mw"), [("feeder118", 0.869730), ("feeder136", 0.280193), ("feeder415", 1.001 * 0.581549)]
)
def test_the_polish_takes_a_herd_to_the_best_known(name, best_mw):
    result = metaopt.reconfigure(nets.load(name), algo="okh", seed=0)
    assert result.after.loss_mw <= best_mw + 1e-6
    assert {"search", "polish"} <= set(result.history.phase)

"""Decoding, counting and enumerating radial states, against brute force over the switches."""

import itertools

import numpy as np
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.controls import Switches
from pandapower_metaopt.elements.changes import write
from pandapower_metaopt.topology.enumeration import all_states, log10_count

from .. import nets
from ..checks import is_radial_and_supplied, loss_mw, solved


def open_sets_by_brute_force(net, loops):
    found = set()
    for opened in itertools.combinations(net.switch.index, loops):
        net.switch["closed"] = ~net.switch.index.isin(opened)
        if is_radial_and_supplied(net):
            found.add(frozenset(opened))
    return found


def open_set(net, variables, setting):
    tables = {"switch": net.switch.copy()}
    write(tables, variables.changes(setting))
    return frozenset(net.switch.index[~tables["switch"].closed])


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow_after(3)
def test_points_enumeration_and_count_give_exactly_the_radial_states(seed):
    net = nets.random_net(seed, buses=8, ties=3)
    variables = Switches(switches="all")._bind(net)
    points = np.random.default_rng(seed).random((20_000, variables.dimension))
    points[:2] = [[0.0], [1.0]]
    decoded = {
        open_set(net, variables, s) for s in np.unique(variables.canonical(variables.decode(points)), axis=0)
    }
    listed = [
        open_set(net, variables, s) for s in np.vstack(list(all_states(variables.chains, variables.start)))
    ]
    expected = open_sets_by_brute_force(net, 3)
    assert decoded == expected
    assert sorted(map(sorted, listed)) == sorted(map(sorted, expected))
    assert 10 ** log10_count(variables.chains) == pytest.approx(len(expected))


@pytest.mark.parametrize("seed", range(6))
def test_points_and_exchanges_stay_radial_on_larger_nets(seed):
    net = nets.random_net(seed, buses=40, ties=8)
    variables, rng = Switches(switches="all")._bind(net), np.random.default_rng(seed)
    settings = variables.decode(rng.random((8, variables.dimension)))
    neighbours = variables.moves(settings[0], wide=True).applied(settings[0])[::9]
    open_sets = [
        open_set(net, variables, s) for s in (*settings, *variables.perturb(settings, rng), *neighbours)
    ]
    for opened in open_sets:
        net.switch["closed"] = ~net.switch.index.isin(opened)
        assert is_radial_and_supplied(net)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow_after(1)
def test_exhaustive_finds_what_pandapower_finds_by_brute_force(seed):
    net = nets.random_net(seed, buses=8, ties=2)
    result = metaopt.reconfigure(net, algo="exhaustive", switches="all")
    losses = []
    for opened in open_sets_by_brute_force(net, 2):
        net.switch["closed"] = ~net.switch.index.isin(opened)
        losses.append(loss_mw(solved(net)))
    assert result.proven_optimal
    assert result.evaluations == len(losses)
    assert result.after.loss_mw == pytest.approx(min(losses), abs=1e-7)


@pytest.mark.parametrize(("name", "count"), [("case33bw", 50_751), ("feeder69", 407_924)])
def test_published_state_counts(name, count):
    assert metaopt.reconfigure(nets.load(name), algo="exhaustive").evaluations == count

"""Secure placement on seeded small nets, against enumeration and root finding over runpp."""

import copy
import itertools
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import brentq

import pandapower_metaopt as metaopt

from .test_secure_against import two_feeders

BUSES, LINES, TIE_SWITCH = range(1, 5), range(4), 9
SIZES_MVAR = (0.6, 1.8)


def seeded_feeders(seed):
    rng, net = np.random.default_rng(seed), two_feeders()
    net.line["length_km"], net.line["x_ohm_per_km"] = rng.uniform(3, 9, 5), 0.4
    net.line["max_i_ka"] = rng.uniform(0.2, 0.3, 5)
    net.load["p_mw"], net.load["q_mvar"] = rng.uniform(0.3, 1.0, 4), rng.uniform(0.2, 0.6, 4)
    return net


def solve(net, outage=None):
    """Solve the net in place, intact or after a line's outage. Closing the tie is the only restoration."""
    net.line["in_service"] = net.line.index != outage
    net.switch.loc[TIE_SWITCH, "closed"] = outage is not None
    pp.runpp(net, numba=False)
    return net


class Placement(NamedTuple):
    loss_mw: float
    min_vm_pu: float  # after the worst outage


def capacitor_placements(net):
    """Yield the figures of every way to place up to two capacitors."""
    net = copy.deepcopy(net)
    for bus in BUSES:
        pp.create_shunt(net, bus, 0.0)
    for sizes in itertools.product((0.0, *SIZES_MVAR), repeat=len(BUSES)):
        if np.count_nonzero(sizes) <= 2:
            net.shunt["q_mvar"] = -np.array(sizes)
            loss_mw = solve(net).res_line.pl_mw.sum()
            yield Placement(loss_mw, min(solve(net, line).res_bus.vm_pu.min() for line in LINES))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_secure_capacitors_agree_with_enumeration(seed):
    net = seeded_feeders(seed)
    placements = list(capacitor_placements(net))
    plain = min(placements)
    min_vm_pu = (plain.min_vm_pu + max(each.min_vm_pu for each in placements)) / 2  # so that outages bind
    secure = min(each for each in placements if each.min_vm_pu >= min_vm_pu)
    catalogue = pd.DataFrame({"q_mvar": SIZES_MVAR, "cost_per_kvar": 1.0})
    result = metaopt.place_capacitors(
        net, count=2, catalogue=catalogue, objective="loss", min_vm_pu=min_vm_pu, secure_against="all", seed=0
    )
    assert result.feasible
    assert result.after.loss_mw == pytest.approx(secure.loss_mw, rel=1e-6)
    assert result.after.security_cost == pytest.approx(secure.loss_mw - plain.loss_mw, rel=1e-4)
    assert result.after.security_cost > 0
    assert metaopt.check_outages(result.net, min_vm_pu=min_vm_pu).secure


def firm_capacity_mw(net, bus):
    """Return the largest generator at a bus that overloads no line, intact or after any outage."""
    net = copy.deepcopy(net)
    pp.create_sgen(net, bus, 0.0)

    def overload_percent(p_mw, outage):
        net.sgen["p_mw"] = p_mw
        return solve(net, outage).res_line.loading_percent.max() - 100

    return min(brentq(overload_percent, 0, 15, args=(outage,), xtol=1e-4) for outage in (None, *LINES))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_largest_secure_generator_agrees_with_a_search_of_each_bus(seed):
    net = seeded_feeders(seed)
    capacity_mw = {bus: firm_capacity_mw(net, bus) for bus in BUSES}
    options = {"max_p_mw": 15, "objective": "hosted_power", "min_vm_pu": 0.8, "max_vm_pu": 1.2}
    result = metaopt.place_generators(net, count=1, secure_against="all", seed=0, **options)
    assert result.feasible
    ((bus, p_mw),) = result.net.sgen[["bus", "p_mw"]].to_numpy()
    assert p_mw == pytest.approx(max(capacity_mw.values()), rel=1e-3)
    assert p_mw == pytest.approx(capacity_mw[bus], rel=1e-3)

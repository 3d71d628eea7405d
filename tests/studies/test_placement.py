"""Placing capacitors and generators."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.controls import Capacitors, Generators, Switches

from .. import nets
from ..checks import assert_true_result, is_radial_and_supplied, loss_mw, solved

COST, BOTH = {"objective": "annual_cost"}, {"reconfigure": True}
# The best known, in MW or in cost, on case33bw and on the 69-bus feeder.
BEST_KNOWN = [
    (metaopt.place_capacitors, {"count": 1}, 0.143634, 0.152056),
    (metaopt.place_capacitors, {"count": 3}, 0.132380, 0.145286),
    (metaopt.place_capacitors, {"count": 3, **COST}, 23_681.4, 25_906.4),
    (metaopt.place_capacitors, {"count": 3, **BOTH}, 0.092652, 0.065904),
    (metaopt.place_capacitors, {"count": 3, **BOTH, **COST}, 17_039.9, 12_507.1),
    (metaopt.place_generators, {"count": 1, "max_p_mw": 3}, 0.103966, 0.083221),
    (metaopt.place_generators, {"count": 2, "max_p_mw": 3}, 0.085910, 0.071675),
    (metaopt.place_generators, {"count": 3, "max_p_mw": 3}, 0.071457, 0.069426),
    (metaopt.place_generators, {"count": 3, "max_p_mw": 3, **BOTH}, 0.050718, 0.035162),
]


@pytest.mark.parametrize(
    ("algo", "tolerance"),
    [("auto", 0.001), *(pytest.param(algo, 0.02, marks=pytest.mark.slow) for algo in ("okh", "ode", "mgwo"))],
)
@pytest.mark.slow_after(16)  # four studies, with the default method
@pytest.mark.parametrize(("study", "options", "best_33", "best_69"), BEST_KNOWN)
def test_reaches_the_best_known(study, options, best_33, best_69, algo, tolerance, most_seeds):
    for name, best in (("case33bw", best_33), ("feeder69", best_69)):
        net = nets.load(name)
        most_seeds(
            9,
            10,
            lambda seed, n=net: study(n, algo=algo, seed=seed, **options).after.objective,
            best * (1 + tolerance),
        )


def test_one_bank_against_brute_force_in_pandapower():
    net, catalogue = nets.ring(), pd.DataFrame({"q_mvar": [0.3, 0.9, 2.0], "cost": [10.0, 400.0, 30.0]})
    costs = {}
    for bus, (q_mvar, cost) in itertools.product(range(1, 5), catalogue.to_numpy()):
        trial = copy.deepcopy(net)
        pp.create_shunt(trial, bus, -q_mvar)
        costs[bus, -q_mvar] = 500e3 * loss_mw(solved(trial)) + cost + 20
    prices = metaopt.AnnualCost(loss_price_per_kw=500, fixed_cost=20)
    result = metaopt.place_capacitors(net, catalogue=catalogue, objective=prices, seed=0)
    assert tuple(result.net.shunt.loc[0, ["bus", "q_mvar"]]) == min(costs, key=costs.get)
    assert result.after.objective == pytest.approx(min(costs.values()))
    assert result.after.loss_cost + result.after.equipment_cost == pytest.approx(result.after.annual_cost)
    assert result.after.saving == pytest.approx(500e3 * loss_mw(solved(net)) - min(costs.values()))


def test_no_bank_where_none_pays():
    result = metaopt.place_capacitors(
        nets.ring(), count=2, objective=metaopt.AnnualCost(fixed_cost=1e5), seed=0
    )
    assert result.changes.empty
    assert result.after.saving == 0


def test_a_continuous_range_beats_the_catalogue():
    result = metaopt.place_capacitors(nets.load("case33bw"), count=3, min_q_mvar=0.1, max_q_mvar=2.0, seed=0)
    assert 0.13 < result.after.loss_mw < 0.13238
    assert result.net.shunt.q_mvar.between(-2.0, -0.1).all()


def test_generator_sizes_cap_and_power_factor():
    net, options = nets.load("case33bw"), {"count": 3, "min_p_mw": 0.3, "max_total_p_mw": 1.2, "seed": 0}
    fixed = metaopt.place_generators(net, power_factor=0.95, **options)
    free = metaopt.place_generators(net, power_factor=(0.7, 1.0), **options)
    for result, (lowest, highest) in ((fixed, (0.95, 0.95)), (free, (0.7, 1.0))):
        sgen = result.net.sgen
        assert sgen.p_mw.sum() == pytest.approx(1.2)
        assert sgen.p_mw.min() >= 0.3
        assert sgen.bus.is_unique
        assert (sgen.p_mw / np.hypot(sgen.p_mw, sgen.q_mvar)).between(lowest - 1e-9, highest + 1e-9).all()
        assert_true_result(net, result)
    assert free.after.loss_mw < fixed.after.loss_mw


def test_the_cap_holds_even_when_the_limits_cannot():
    result = metaopt.place_generators(
        nets.load("case33bw"), count=2, max_total_p_mw=0.5, min_vm_pu=0.99, seed=0
    )
    assert not result.feasible
    assert result.net.sgen.p_mw.sum() <= 0.5 + 1e-12


def test_loss_sensitivity_matches_the_paper():
    table = metaopt.loss_sensitivity(nets.load("case33bw"))
    top = table.q_factor.nlargest(4).sort_index()
    assert (top.index + 1).tolist() == [2, 5, 27, 28]
    np.testing.assert_allclose(1e5 * top, [1324.40, 1677.15, 1364.15, 1030.98], rtol=0.06)
    assert table.p_factor[16] == pytest.approx(2 * 0.732 * 0.09 / (12.66 * 0.91309) ** 2, rel=1e-4)
    result = metaopt.place_capacitors(nets.load("case33bw"), count=3, buses="sensitivity", seed=0)
    assert set() < set(result.net.shunt.bus) <= {5, 27, 28}  # the paper's three


@pytest.mark.parametrize("name", ["mv_oberrhein", "example_multivoltage", "case30"])
@pytest.mark.slow_after(1)
def test_switch_tables_levels_and_meshes(name):
    net = nets.load(name)
    controls = [Capacitors(count=2), Generators(count=2, max_p_mw=3.0), *[Switches()] * (name != "case30")]
    result = metaopt.optimize(net, controls, seed=0, max_evaluations=20_000)
    changed = assert_true_result(net, result)
    assert result.engine == "compiled"
    assert result.after.loss_mw < 0.98 * result.before.loss_mw
    assert name != "mv_oberrhein" or is_radial_and_supplied(changed)


def test_applying_twice_adds_the_units_once():
    net = nets.load("case33bw")
    result = metaopt.optimize(net, [Capacitors(), Generators()], seed=0, max_evaluations=2000)
    result.apply(net)
    with pytest.raises(metaopt.MetaoptError, match="already"):
        result.apply(net)
    assert (len(net.shunt), len(net.sgen)) == (1, 1)


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        ("capacitors", {"catalogue": pd.DataFrame()}, "catalogue is empty"),
        ("capacitors", {"catalogue": pd.DataFrame({"size": [1]})}, "has the columns size"),
        ("capacitors", {"catalogue": pd.DataFrame({"q_mvar": [1, -1], "cost": 1})}, "q_mvar in row 1"),
        ("capacitors", {"catalogue": pd.DataFrame({"q_mvar": [1], "cost": "x"})}, "cost in row 0"),
        ("capacitors", {"count": 5}, "4 candidate buses"),
        ("capacitors", {"count": 0}, "count must be"),
        ("capacitors", {"buses": [77]}, "bus 77"),
        ("capacitors", {"buses": [5]}, "bus 5, which has no supply"),
        ("capacitors", {"buses": "weak"}, "sensitivity"),
        ("capacitors", {"min_q_mvar": 2, "max_q_mvar": 1}, "min_q_mvar .* is above"),
        ("capacitors", {"min_q_mvar": 2}, "either a catalogue"),
        ("capacitors", {"switches": [1]}, "reconfigure=True"),
        ("capacitors", {"algo": "exhaustive"}, "switch states only"),
        ("generators", {"min_p_mw": 2, "max_p_mw": 1}, "min_p_mw .* is above"),
        ("generators", {"count": 2, "min_p_mw": 4, "max_total_p_mw": 3}, "is above max_total_p_mw"),
        ("generators", {"power_factor": 0}, "power_factor must be"),
        ("generators", {"power_factor": 1.2}, "power_factor must be"),
        ("generators", {"power_factor": (1, 0.8)}, "lowest power_factor"),
    ],
)
def test_bad_input(study, options, message):
    net = nets.ring()
    pp.create_bus(net, 20.0)
    with pytest.raises(metaopt.MetaoptError, match=message):
        getattr(metaopt, f"place_{study}")(net, **options)


def test_a_cap_on_the_total_that_fits_fewer_units_places_fewer():
    sizes = {"min_p_mw": 2, "max_p_mw": 2, "max_total_p_mw": 3}
    assert metaopt.place_generators(
        nets.load("case33bw"), count=2, **sizes, seed=0
    ).net.sgen.p_mw.tolist() == [2]

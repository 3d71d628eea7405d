"""The interior-point method, against runopp, published cases and hand calculations."""

import copy
import signal
import time

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.methods.optimal_flow import program

from .. import nets, pglib
from ..checks import solved

OPTIMA = {  # IPOPT's, on an independent model of the same data: typical, and congested
    "case3_lmbd": (5_991.62, 11_445.63),
    "case5_pjm": (16_160.45, 77_570.47),
    "case14_ieee": (2_178.08, 5_688.57),
    "case24_ieee_rts": (63_352.20, None),
    "case30_ieee": (7_896.87, 17_606.09),
    "case39_epri": (137_253.75, 254_892.70),
    "case57_ieee": (37_589.34, 35_844.09),
    "case73_ieee_rts": (189_764.08, None),
    "case89_pegase": (106_697.06, 114_021.03),
    "case118_ieee": (97_043.15, 236_545.01),
    "case162_ieee_dtc": (107_074.51, 119_406.75),
    "case179_goc": (754_666.65, 1_826_345.36),
    "case200_activ": (27_557.57, 40_001.38),
    "case240_pserc": (3_298_624.74, 4_680_808.55),
    "case300_ieee": (559_798.45, 681_574.03),
    "case500_goc": (454_511.87, 660_651.04),
    "case588_sdet": (311_836.48, 395_971.11),
    "case793_goc": (258_413.12, 373_461.49),
    "case1354_pegase": (1_242_495.82, None),
    "case2869_pegase": (2_450_531.83, None),
}
QUICK = {"case5_pjm", "case24_ieee_rts", "case39_epri", "case300_ieee"}
CASES = [
    pytest.param(name + variant, cost, marks=() if name in QUICK else pytest.mark.slow)
    for name, costs in OPTIMA.items()
    for variant, cost in zip(("", "__api"), costs, strict=True)
    if cost
]


def by_runopp(net):
    net = copy.deepcopy(net)
    pp.runopp(net, numba=False)
    return net


def generation_by_bus(net, column):
    machines = ("gen", "ext_grid")
    buses = np.concatenate([net[table].bus for table in machines]).astype(int)
    return np.bincount(buses, np.concatenate([net[f"res_{table}"][column] for table in machines]))


@pytest.mark.parametrize(("name", "cost"), CASES)
def test_pglib_optima_within_all_limits(name, cost):
    result = metaopt.dispatch_generation(pglib.load(name), seed=0)
    net = solved(result.net, init="results")
    assert result.feasible
    assert result.after.objective == pytest.approx(cost, rel=1e-4)
    for table, column in [
        ("bus", "vm_pu"),
        *((t, c) for t in ("gen", "ext_grid") for c in ("p_mw", "q_mvar")),
    ]:
        low, high = (net[table][f"{side}_{column}"] for side in ("min", "max"))
        assert result.net[f"res_{table}"][column].between(low - 1e-4, high + 1e-4).all()
    # runpp shares the power of one busbar among its machines by other rules, so the sums are compared.
    for column in ("p_mw", "q_mvar"):
        assert generation_by_bus(net, column) == pytest.approx(
            generation_by_bus(result.net, column), abs=1e-4
        )
    assert net.res_bus.vm_pu.between(net.bus.min_vm_pu - 1e-4, net.bus.max_vm_pu + 1e-4).all()
    assert max([*net.res_line.loading_percent, *net.res_trafo.loading_percent]) < 100.001


@pytest.mark.parametrize(
    "name", ["case14", "case9", "case24_ieee_rts", "case30", "case33bw", "GBreducednetwork"]
)
@pytest.mark.slow_after(2)
def test_costs_and_prices_are_those_of_runopp(name):
    net = getattr(pn, name)()
    for table in ("line", "trafo"):  # runopp has no default limit
        net[table]["max_loading_percent"] = net[table].get("max_loading_percent", 1e4)
    result, expected = metaopt.dispatch_generation(net, seed=0), by_runopp(net)
    assert result.feasible
    assert result.after.objective == pytest.approx(expected.res_cost, rel=1e-5)
    np.testing.assert_allclose(result.net.res_bus.lam_p, expected.res_bus.lam_p, rtol=2e-3, atol=0.02)


def test_a_price_is_the_cost_of_one_more_megawatt():
    net = pglib.load("case5_pjm")
    result = metaopt.dispatch_generation(net)
    net.load.loc[0, "p_mw"] += 0.01
    rise = metaopt.dispatch_generation(net).after.objective - result.after.objective
    assert result.net.res_bus.lam_p[net.load.bus[0]] == pytest.approx(rise / 0.01, rel=2e-3)


def market(load_mw=60.0):
    """A grid at 10 a MWh, and at the far end of a line a load and a gen of 20 MW at 100."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110.0)
    pp.create_line(net, 0, 1, 5.0, "243-AL1/39-ST1A 110.0")
    pp.create_load(net, 1, load_mw)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=50), "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0.0, min_p_mw=0, max_p_mw=20), "gen", 100)
    return net


def test_without_a_feasible_dispatch_the_least_violation_and_its_causes_are_given():
    result = metaopt.dispatch_generation(market(load_mw=80.0))
    assert not result.feasible
    assert result.net.gen.p_mw[0] == pytest.approx(20, abs=1e-3)
    conflict = "keeps the active power of ext_grid 0 within the limits, as long as the active power of gen 0"
    assert conflict in result.notes[-1]
    assert "lam_p" not in result.net.res_bus


def test_a_fixed_unit_outside_its_limits_and_a_dark_one_do_no_harm():
    net = market()
    pp.create_gen(net, 1, 5.0, min_p_mw=8, max_p_mw=9, controllable=False)
    expected = metaopt.dispatch_generation(net)
    dark = pp.create_sgen(net, pp.create_bus(net, 110.0), 1.0)
    pp.create_poly_cost(net, dark, "sgen", 7, cp0_eur=1000)
    assert expected.feasible
    assert metaopt.dispatch_generation(net).after.objective == pytest.approx(expected.after.objective)


def test_segments_for_active_and_reactive_power():
    net = market(load_mw=30.0)
    net.gen["in_service"], net.load["q_mvar"], net.ext_grid["max_q_mvar"] = False, 8.0, 3.0
    limits = {"min_p_mw": 0, "max_p_mw": 20, "min_q_mvar": -9, "max_q_mvar": 9}
    pp.create_sgen(net, 1, 0.0, controllable=True, **limits)
    pp.create_pwl_cost(net, 0, "sgen", [[0, 12, 5], [12, 20, 15]])
    pp.create_pwl_cost(net, 0, "sgen", [[-9, 0, -2], [0, 9, 2]], power_type="q")
    net = metaopt.dispatch_generation(net).net
    assert (net.res_sgen.p_mw[0], net.res_ext_grid.q_mvar[0]) == pytest.approx((12, 3), abs=1e-3)


@pytest.mark.parametrize("p_mw", [5.0, 0.0, -5.0])
def test_a_dc_line_carries_cheap_power_up_to_its_rating(p_mw):
    net, ends = market(load_mw=40.0), (1, 2) if p_mw < 0 else (2, 1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, pp.create_bus(net, 110.0)), "ext_grid", 1)
    limits = {f"{side}_q_{end}_mvar": q for side, q in (("min", -2), ("max", 3)) for end in ("from", "to")}
    pp.create_dcline(net, *ends, p_mw, 2.0, 0.1, 1.0, 1.0, max_p_mw=25.0, **limits)
    net.gen["in_service"] = False
    result = metaopt.dispatch_generation(net, engine="compiled")
    assert result.feasible
    assert abs(result.net.dcline.p_mw[0]) == pytest.approx(25, abs=1e-4)
    assert result.after.objective == pytest.approx(25 + 10 * (40 - 24.4), rel=2e-3)


def test_zip_loads_and_a_upfc_are_in_the_equations():
    """The price is given only where the kernels and pandapower find what IPOPT did."""
    net = nets.load("case30")
    metaopt.set_zip_load(net, "composite")
    metaopt.create_upfc(net, line=5, vm_series_pu=0.0, va_series_degree=0, vm_shunt_pu=1.0)
    result = metaopt.dispatch_generation(net, seed=0)
    assert (result.feasible, result.evaluations < 10, "lam_p" in result.net.res_bus) == (True,) * 3


def test_a_users_constraint_is_kept_from_there():
    constraints = {"least": lambda state: 15 - state.gen_p_mw[:, 0]}
    result = metaopt.dispatch_generation(market(), constraints=constraints, seed=0)
    assert (result.feasible, result.net.gen.p_mw[0]) == (True, pytest.approx(15, abs=1e-3))


@pytest.mark.slow
def test_the_repair_lets_pure_okh_beat_its_paper():
    options = {"discrete": False, "algo": "okh", "polish": False, "max_evaluations": 6600}
    results = [metaopt.dispatch_reactive(nets.load("reactive118"), seed=seed, **options) for seed in range(5)]
    assert all(result.feasible for result in results)
    assert np.median([result.after.loss_mw for result in results]) < 179.3371


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda net: pp.create_poly_cost(net, 0, "gen", 3, check=False), "poly_cost.*second cost.*row 2"),
        (
            lambda net: pp.create_pwl_cost(net, 0, "gen", [[0, 9, 1]], check=False),
            "pwl_cost.*second cost.*row 0",
        ),
        (lambda net: pp.create_poly_cost(net, 4, "load", 3), "poly_cost.*no element in row 2"),
        (
            lambda net: pp.create_sgen(net, 1, 1, controllable=True, min_q_mvar=2, max_q_mvar=1),
            "sgen.*above.*row 0",
        ),
        (
            lambda net: pp.create_load(net, 1, 1, controllable=True, min_p_mw=2, max_p_mw=1),
            "load.*above.*row 1",
        ),
    ],
)
def test_bad_rows_are_named(spoil, message):
    spoil(net := market())
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.dispatch_generation(net)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("cause", ["an interrupt", "the time limit"])
def test_the_solver_stops_when_told_and_prints_nothing(cause, monkeypatch, capfd):
    iterations, watch, clock = [], program._StopCheck.eval, time.monotonic

    def disturbed(self, arguments):
        iterations.append(self)
        if len(iterations) == 3 and cause == "an interrupt":
            signal.raise_signal(signal.SIGINT)
        elif len(iterations) == 3:
            monkeypatch.setattr(time, "monotonic", lambda: clock() + 1e4)
        return watch(self, arguments)

    monkeypatch.setattr(program._StopCheck, "eval", disturbed)
    result = metaopt.dispatch_generation(nets.load("case30"), time_limit_s=1e3)
    assert len(iterations) == 3
    assert f"ended by {cause}" in result.notes[-1]
    assert capfd.readouterr() == ("", "")

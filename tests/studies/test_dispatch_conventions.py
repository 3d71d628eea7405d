"""What a user of runopp expects of a dispatch."""

import copy
import ctypes
import threading
from pathlib import Path

import casadi
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pandapower_metaopt as metaopt

from ..builders import (
    GEN_LIMITS,
    OVERHEAD,
    add_gen,
    feeder,
    narrow_band,
    priced_ring,
    ring,
    runopp,
    solved,
    two_buses,
)


def test_prices_keep_their_scale_after_a_rounding_fails():
    """One more MW at the external grid's bus costs the grid's price of 50."""
    net = narrow_band()
    pp.create_sgen(net, 2, 0.0, controllable=True, min_p_mw=0, max_p_mw=0.5, min_q_mvar=0, max_q_mvar=0)
    pp.create_poly_cost(net, 0, "sgen", 20)
    result = metaopt.dispatch_generation(net, seed=0)
    assert result.feasible
    assert result.net.res_bus.lam_p[0] == pytest.approx(50, rel=1e-3)


def test_a_feasible_dispatch_with_whole_steps_has_prices():
    """The manual promises prices unless a fault, a constraint or profiles shape the result."""
    result = metaopt.dispatch_generation(narrow_band(), seed=0)
    assert result.feasible
    assert "lam_p" in result.net.res_bus
    assert result.net.res_bus.lam_p[0] == pytest.approx(50, rel=1e-3)


def test_a_second_infeed_is_dispatched_as_pandapower_creates_it():
    """Two priced infeeds share the load by cost, without controllable=True, as in runopp."""
    net = priced_ring()
    net.gen["bus"] = 3
    pp.create_poly_cost(net, pp.create_ext_grid(net, 2, 1.02, min_p_mw=0, max_p_mw=25), "ext_grid", 10)
    result = metaopt.dispatch_generation(net, seed=1)
    assert result.after.objective == pytest.approx(runopp(net).res_cost, rel=1e-3)  # 1965.2


def test_a_slack_gen_that_is_not_controllable_keeps_its_power():
    """In runopp, controllable=False fixes p_mw of a slack gen too."""
    net = two_buses()
    pp.create_line(net, 0, 1, 5.0, OVERHEAD)
    pp.create_poly_cost(
        net, pp.create_gen(net, 0, 20.0, slack=True, controllable=False, **GEN_LIMITS), "gen", 10
    )
    pp.create_poly_cost(net, pp.create_gen(net, 1, 30.0, controllable=True, **GEN_LIMITS), "gen", 100)
    assert runopp(net).res_gen.p_mw[0] == pytest.approx(20, abs=0.01)
    assert metaopt.dispatch_generation(net, seed=0).net.res_gen.p_mw[0] == pytest.approx(20, abs=0.01)


def test_a_cost_curve_with_a_cheaper_second_segment_finds_its_cheap_end():
    """Full output, at 30 x 80 + 30 x 5, is cheaper than buying the same power at 50."""
    net = ring()
    pp.create_pwl_cost(net, 0, "ext_grid", [[-500, 500, 50]])
    pp.create_pwl_cost(net, add_gen(net, 2, 60, 30), "gen", [[0, 30, 80], [30, 60, 5]])
    at_full_output = 2550 + 50 * solved(net, ("gen", 0, "p_mw", 60.0)).res_ext_grid.p_mw[0]  # 3100
    assert metaopt.dispatch_generation(net, seed=1).after.objective <= at_full_output + 0.01


def test_a_time_series_controller_does_not_freeze_a_single_dispatch():
    """Without profiles a ConstControl does nothing, so its controllable plant can be curtailed."""
    net = feeder()
    limits = {"min_p_mw": 0, "max_p_mw": 8, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_sgen(net, 3, 8, controllable=True, **limits)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    ConstControl(
        net, "sgen", "p_mw", [0], data_source=DFData(pd.DataFrame({"sun": [2.0, 8]})), profile_name=["sun"]
    )
    result = metaopt.dispatch_generation(net, seed=1)
    assert result.net.res_sgen.p_mw[0] == pytest.approx(runopp(net).res_sgen.p_mw[0], rel=1e-3)
    assert result.feasible


def test_a_dc_line_turns_round_when_the_prices_do():
    """A link that carried 20 MW one way sends its full 100 MW back once that side is the cheap one."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 380)
    pp.create_lines(net, [0, 2], [1, 3], 30, "490-AL1/64-ST1A 380.0")
    pp.create_dcline(net, 1, 2, 20, 0, 0, 1.01, 1.01, max_p_mw=100)
    net.dcline["min_p_mw"] = -100.0
    pp.create_loads(net, [1, 2], 200.0)
    for bus, price in ((0, 50), (3, 10)):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus, 1.01), "ext_grid", price)
    assert metaopt.dispatch_generation(net, seed=1).net.res_dcline.p_from_mw[0] == pytest.approx(
        -100, abs=0.01
    )


def test_a_net_without_costs_is_dispatched_for_the_least_generation():
    """Without any cost, runopp minimises the generated power."""
    net = ring()
    add_gen(net, 2, 60, 30)
    after = metaopt.dispatch_generation(net, seed=1).net
    assert after.res_gen.p_mw[0] + after.res_ext_grid.p_mw[0] == pytest.approx(runopp(net).res_cost, rel=1e-5)


def test_the_result_has_its_cost_where_runopp_puts_it():
    """Code that reads net.res_cost beside lam_p keeps working."""
    net = priced_ring()
    assert metaopt.dispatch_generation(net, seed=1).net.get("res_cost") == pytest.approx(runopp(net).res_cost)


def test_an_infeasible_dispatch_names_the_fixed_voltage_of_the_grid():
    """Where only the infeed's fixed set-point stands in the way, as in MATPOWER imports, a note says so."""
    net = ring()
    net.ext_grid["vm_pu"] = 0.96
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_poly_cost(net, add_gen(net, 2, 5, 1), "gen", 20)
    freed = copy.deepcopy(net)
    freed.ext_grid["controllable"] = True
    assert runopp(freed).OPF_converged
    result = metaopt.dispatch_generation(net, seed=1)
    assert not result.feasible
    assert any(
        "ext_grid" in note and ("vm_pu of ext" in note or "controllable" in note) for note in result.notes
    )


def test_the_solver_prints_nothing_when_a_limit_has_no_width(capfd):
    """CasADi writes its own warning where equalities outnumber variables."""
    net = two_buses()
    pp.create_line(net, 0, 1, 5.0, OVERHEAD)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_q_mvar=0, max_q_mvar=0), "ext_grid", 10)
    metaopt.dispatch_generation(net, seed=0)
    assert capfd.readouterr() == ("", "")


def test_the_solvers_own_blas_keeps_to_one_thread():
    """CasADi brings an OpenBLAS under a file name that threadpoolctl does not know."""
    if not (files := sorted(Path(casadi.__file__).parent.glob("libcasadi-tp-openblas.so.?"))):
        pytest.skip("this CasADi brings no OpenBLAS of that name")
    blas, seen = ctypes.CDLL(str(files[0])), []
    given = blas.openblas_get_num_threads()
    blas.openblas_set_num_threads(2)
    try:
        metaopt.dispatch_generation(
            pn.case9(), callback=lambda _: seen.append(blas.openblas_get_num_threads())
        )
    finally:
        blas.openblas_set_num_threads(given)
    assert set(seen) == {1}


def test_a_time_limit_holds_while_another_thread_dispatches():
    """A study whose time is up does not wait for the other's turn at the solver to end."""
    nets, finished = [pn.case9(), pn.case9()], []
    metaopt.dispatch_generation(nets[1])
    other = threading.Thread(target=lambda: metaopt.dispatch_generation(nets[1], time_limit_s=0.5))

    def pause(progress):
        if progress.evaluations > 1 and other.ident is None:
            other.start()
            other.join(15)
            finished.append(not other.is_alive())

    metaopt.dispatch_generation(nets[0], callback=pause)
    other.join()
    assert finished == [True]


@pytest.mark.parametrize(("sn_mva", "factor"), [(0.01, 1e-6), (1000, 1e6)])
@pytest.mark.parametrize("build", [priced_ring, narrow_band])
def test_prices_follow_the_costs_and_not_the_base_power(build, sn_mva, factor):
    net = build()
    expected = metaopt.dispatch_generation(net, seed=0).net.res_bus.lam_p
    net.sn_mva = sn_mva
    net.poly_cost[["cp1_eur_per_mw", "cp2_eur_per_mw2"]] *= factor
    prices = metaopt.dispatch_generation(net, seed=0).net.res_bus.lam_p / factor
    assert prices[0] == pytest.approx(50, rel=1e-4)
    np.testing.assert_allclose(prices, expected, rtol=1e-3)


def test_the_price_at_whole_steps_is_the_cost_of_one_more_megawatt():
    result = metaopt.dispatch_generation(narrow_band(), seed=0)
    more_mw = solved(result.net, ("load", 0, "p_mw", 4.501)).res_ext_grid.p_mw[0]
    rise = 50 * (more_mw - result.net.res_ext_grid.p_mw[0]) / 0.001
    assert result.net.res_bus.lam_p[2] == pytest.approx(rise, rel=1e-4)


@pytest.mark.parametrize("start_mw", [0.0, 60.0])
@pytest.mark.parametrize(("linear", "cheapest_mw"), [(100, 60), (115, 0)])
def test_a_concave_polynomial_finds_its_cheaper_end(linear, cheapest_mw, start_mw):
    """Full output costs linear - 60 for each MW, against 50 at the grid. Each end is a local minimum."""
    net = ring()
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_poly_cost(net, add_gen(net, 2, 60, 30), "gen", linear, cp2_eur_per_mw2=-1)
    net.gen["p_mw"] = start_mw
    after = metaopt.dispatch_generation(net, seed=1).net
    assert after.res_gen.p_mw[0] == pytest.approx(cheapest_mw, abs=1e-3)
    assert after.res_bus.lam_p[0] == pytest.approx(50, rel=1e-4)


def test_a_rebate_at_the_grid_is_found():
    """All 70 MW from the grid cost 40 x 60 + 30 x 5, and 60 MW of them from the gen 60 x 40 + 10 x 60."""
    net = ring()
    pp.create_pwl_cost(net, 0, "ext_grid", [[-500, 40, 60], [40, 500, 5]])
    pp.create_pwl_cost(net, add_gen(net, 2, 60, 30), "gen", [[0, 60, 40]])
    net.gen["p_mw"] = 60.0
    assert metaopt.dispatch_generation(net, seed=1).net.res_gen.p_mw[0] == pytest.approx(0, abs=1e-3)


def test_of_three_units_with_dear_first_segments_the_cheapest_pair_runs():
    """At full output they cost 40, 30 and 35 for each MW, and the load has room for two."""
    net = ring()
    net.ext_grid["min_p_mw"] = 0.0
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    for bus, first in ((1, 110), (2, 80), (3, 95)):
        pp.create_pwl_cost(net, add_gen(net, bus, 33, 30), "gen", [[0, 11, first], [11, 33, 5]])
    net.gen["p_mw"] = [33.0, 0.0, 0.0]
    after = metaopt.dispatch_generation(net, seed=1).net
    np.testing.assert_allclose(after.res_gen.p_mw, [0, 33, 33], atol=1e-3)


@pytest.mark.parametrize("start_mw", [20.0, -20.0])
@pytest.mark.parametrize(("far_price", "p_mw"), [(10, -60), (50.5, 0), (90, 100)])
def test_a_dc_line_with_losses_runs_the_way_that_pays(far_price, p_mw, start_mw):
    """It rests where the prices differ by less than its loss of 3 %."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 380)
    pp.create_lines(net, [0, 2], [1, 3], 30, "490-AL1/64-ST1A 380.0")
    pp.create_dcline(net, 1, 2, start_mw, 3, 0.2, 1.01, 1.01, max_p_mw=100)
    net.dcline["min_p_mw"] = -60.0
    pp.create_loads(net, [1, 2], 200.0)
    for bus, price in ((0, 50), (3, far_price)):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus, 1.01), "ext_grid", price)
    after = metaopt.dispatch_generation(net, seed=1).net
    assert after.dcline.p_mw[0] == pytest.approx(p_mw, abs=0.01)
    assert after.res_bus.lam_p[3] == pytest.approx(far_price, rel=1e-4)


def test_without_costs_the_controllable_units_count_as_in_runopp():
    net = ring()
    limits = {"min_p_mw": 2, "max_p_mw": 20, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_sgen(net, 1, 5, controllable=True, **limits)
    pp.create_load(net, 2, 5, controllable=True, **limits)
    pp.create_sgen(net, 3, 4, controllable=False)
    result = metaopt.dispatch_generation(net, seed=1)
    assert result.net.res_cost == pytest.approx(runopp(net).res_cost, rel=1e-5)
    assert "has no costs" in str(result)


def test_res_cost_is_the_cost_alone_in_a_weighted_objective():
    after = metaopt.dispatch_generation(priced_ring(), objective={"fuel_cost": 2, "loss": 500}, seed=1).net
    gen_mw = after.res_gen.p_mw[0]
    assert after.res_cost == pytest.approx(50 * after.res_ext_grid.p_mw[0] + 20 * gen_mw + 0.4 * gen_mw**2)


def test_a_fixed_voltage_is_named_although_nothing_can_move():
    net = ring()
    net.ext_grid["vm_pu"] = 0.96
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    assert "fixed vm_pu of ext_grid 0" in " ".join(metaopt.dispatch_generation(net, seed=1).notes)


def test_a_dispatch_found_by_trying_every_step_has_prices():
    result = metaopt.dispatch_generation(narrow_band(), algo="exhaustive")
    assert result.net.res_bus.lam_p[0] == pytest.approx(50, rel=1e-4)


def test_an_unpolished_search_has_prices_only_if_it_reached_the_optimum():
    options = {"algo": "lshade", "polish": False, "seed": 0}
    rough = metaopt.dispatch_generation(priced_ring(), max_evaluations=5, **options)
    assert "lam_p" not in rough.net.res_bus
    exact = metaopt.dispatch_generation(priced_ring(), max_evaluations=3000, **options)
    np.testing.assert_allclose(exact.net.res_bus.lam_p, runopp(priced_ring()).res_bus.lam_p, rtol=1e-3)


def test_a_generator_that_could_cover_a_shortfall_is_named():
    net = priced_ring()
    net.gen["controllable"], net.ext_grid["max_p_mw"] = False, 40.0
    pp.create_poly_cost(net, add_gen(net, 3, 5, 5), "gen", 30)
    pp.create_sgen(net, 1, 2, controllable=False, max_p_mw=2)  # it has no room
    result = metaopt.dispatch_generation(net, seed=1)
    assert not result.feasible
    assert "fixed p_mw of gen 0 stands in the way" in " ".join(result.notes)


def test_a_generator_that_must_run_is_named():
    net = priced_ring()
    net.gen["min_p_mw"], net.ext_grid["min_p_mw"], net.load["scaling"] = 60.0, 0.0, 0.25
    assert "as long as the active power of gen 0" in " ".join(metaopt.dispatch_generation(net, seed=1).notes)


def test_a_search_of_concave_costs_that_is_cut_short_says_so(monkeypatch):
    net = ring()
    net.ext_grid["min_p_mw"] = 0.0
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_pwl_cost(net, add_gen(net, 2, 100, 30), "gen", [[0, 30, 80], [30, 100, 5]])
    assert "may exist" not in str(metaopt.dispatch_generation(net, seed=1))
    monkeypatch.setattr("pandapower_metaopt.methods.optimal_flow.dispatcher._BRANCHING_SOLVES", (1, 1))
    assert "A cheaper dispatch may exist" in str(metaopt.dispatch_generation(net, seed=1))


def with_flexible_load(net):
    limits = {"min_p_mw": 0, "max_p_mw": 20, "min_q_mvar": 0, "max_q_mvar": 0}
    return pp.create_load(net, 1, 5, controllable=True, **limits)


def test_a_loads_quadratic_cost_counts_as_written_and_a_note_says_that_runopp_negates_it():
    """The load is worth 80 - 4 P for each further MW, and draws until that meets the price at its bus."""
    net = priced_ring()
    cost = pp.create_poly_cost(net, load := with_flexible_load(net), "load", -80, cp2_eur_per_mw2=2)
    result = metaopt.dispatch_generation(net, seed=1)
    assert 80 - 4 * result.net.res_load.p_mw[load] == pytest.approx(result.net.res_bus.lam_p[1], rel=1e-4)
    assert f"The cost of load {load} is taken as written" in " ".join(result.notes)
    net.poly_cost.loc[cost, "cp2_eur_per_mw2"] = -2.0
    assert runopp(net).res_cost == pytest.approx(result.net.res_cost, rel=1e-5)


@pytest.mark.parametrize(
    ("add_cost", "note"),
    [
        (lambda net: pp.create_poly_cost(net, with_flexible_load(net), "load", -80), None),
        (lambda net: pp.create_pwl_cost(net, with_flexible_load(net), "load", [[0, 20, -80]]), None),
        (
            lambda net: pp.create_pwl_cost(net, with_flexible_load(net), "load", [[0, 5, -70], [5, 20, -30]]),
            "mirrors its segments",
        ),
        (lambda net: pp.create_poly_cost(net, pp.create_sgen(net, 1, 5), "sgen", 80), "that of sgen 0"),
        (lambda net: pp.create_poly_cost(net, pp.create_sgen(net, 1, 5, in_service=False), "sgen", 80), None),
        (lambda net: pp.create_poly_cost(net, add_gen(net, 2, 60, 30), "gen", 20, 100), "cp0_eur of gen 0"),
    ],
)
def test_the_cost_is_that_of_runopp_or_a_note_says_why_not(add_cost, note):
    net = ring()
    pp.create_pwl_cost(net, 0, "ext_grid", [[-500, 500, 50]])
    add_cost(net)
    result = metaopt.dispatch_generation(net, seed=1)
    notes = [each for each in result.notes if "runopp" in each]
    assert [note in each for each in notes] == ([True] if note else [])
    assert (result.net.res_cost == pytest.approx(runopp(net).res_cost, rel=1e-4)) == (note is None)


@pytest.mark.parametrize(("far_price", "p_mw"), [(10, -100), (90, -10)])
def test_a_positive_min_p_mw_does_not_turn_a_backward_dc_line_round(far_price, p_mw):
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 380)
    pp.create_lines(net, [0, 2], [1, 3], 30, "490-AL1/64-ST1A 380.0")
    pp.create_dcline(net, 1, 2, -20, 3, 0.2, 1.01, 1.01, max_p_mw=100, max_q_from_mvar=10, max_q_to_mvar=10)
    net.dcline[["min_p_mw", "min_q_from_mvar", "min_q_to_mvar"]] = 10.0, -50.0, -50.0
    pp.create_loads(net, [1, 2], 200.0)
    for bus, price in ((0, 50), (3, far_price)):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus, 1.01), "ext_grid", price)
    result = metaopt.dispatch_generation(net, seed=1)
    assert result.net.dcline.p_mw[0] == pytest.approx(p_mw, abs=0.01)
    assert "Beyond the limits before, and within them now: dcline 0." in result.notes  # at both of its ends


def test_slacks_that_are_dispatched_by_cost_are_not_said_to_be_beyond_control():
    net = ring()
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    limits = {"min_p_mw": 0, "max_p_mw": 30, "min_q_mvar": -5, "max_q_mvar": 5}
    pp.create_poly_cost(
        net, pp.create_gen(net, 0, 10, net.ext_grid.vm_pu[0], slack=True, **limits), "gen", 10
    )
    result = metaopt.dispatch_generation(net, seed=1)
    assert result.net.res_gen.p_mw[0] == pytest.approx(30)
    assert "Nothing can be controlled" not in " ".join(result.notes)

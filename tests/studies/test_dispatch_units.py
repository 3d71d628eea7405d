"""Each kind of unit and tap changer that a dispatch moves."""

import copy

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import pandapower_metaopt as metaopt

from ..engine.test_controllers import substation

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"


def two_buses():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 2.0, CABLE)
    return net


def runopp_cost(net, **options):
    pp.runopp(net := copy.deepcopy(net), numba=False, **options)
    return net.res_cost


def assert_as_cheap_as(net, cost):
    result = metaopt.dispatch_generation(net, seed=1)
    assert result.feasible
    assert result.after.objective == pytest.approx(cost, rel=1e-4, abs=1e-2)


def test_a_cost_on_a_load_is_no_crash():
    net = pn.case9()
    load = pp.create_load(net, 4, 10, controllable=True, min_p_mw=10, max_p_mw=10, min_q_mvar=0, max_q_mvar=0)
    pp.create_poly_cost(net, load, "load", -5)
    assert_as_cheap_as(net, runopp_cost(net))


def test_storage_is_dispatched():
    net = two_buses()
    pp.create_load(net, 1, 3)
    pp.create_poly_cost(net, 0, "ext_grid", 100)
    pp.create_storage(net, 1, 0, 10, controllable=True, min_p_mw=-2, max_p_mw=2, min_q_mvar=0, max_q_mvar=0)
    assert_as_cheap_as(net, runopp_cost(net, init="pf"))


def test_the_dear_one_of_two_infeeds_is_turned_down():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_load(net, 1, 80, 10)
    for bus, price in ((0, 10), (2, 50)):
        pp.create_line(net, bus, 1, 20, "243-AL1/39-ST1A 110.0", max_loading_percent=100)
        grid = pp.create_ext_grid(
            net, bus, 1.02, controllable=True, min_p_mw=0, max_p_mw=200, min_q_mvar=-100, max_q_mvar=100
        )
        pp.create_poly_cost(net, grid, "ext_grid", price)
    assert metaopt.dispatch_generation(net, seed=1).after.objective <= 1.001 * runopp_cost(net, init="pf")


def test_a_capability_curve_is_a_limit():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 40, "243-AL1/39-ST1A 110.0")
    pp.create_load(net, 1, 80, 60)
    pp.create_gen(
        net,
        1,
        50,
        id_q_capability_characteristic=0,
        reactive_capability_curve=True,
        curve_style="straightLineYValues",
    )
    net["q_capability_curve_table"] = pd.DataFrame(
        {
            "id_q_capability_curve": 0,
            "p_mw": [0.0, 50, 60],
            "q_min_mvar": [-30.0, -15, -5],
            "q_max_mvar": [40.0, 20, 5],
        }
    )
    create_q_capability_characteristics_object(net)
    assert metaopt.dispatch_reactive(net, seed=1).net.res_gen.q_mvar[0] == pytest.approx(20, abs=0.01)


def test_a_second_tap_changer_moves():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 2, 150, 10)
    pp.create_line(net, 0, 2, 10, "149-AL1/24-ST1A 110.0")
    pp.create_line(net, 1, 2, 10, "243-AL1/39-ST1A 110.0")
    steps = {
        f"{tap}_{key}": value
        for tap in ("tap", "tap2")
        for key, value in {"side": "hv", "neutral": 0, "min": -5, "max": 5, "pos": 0}.items()
    }
    pp.create_transformer_from_parameters(
        net,
        0,
        1,
        200,
        110,
        110,
        0.2,
        12,
        0,
        0,
        tap_step_percent=1,
        tap_changer_type="Ratio",
        tap2_step_degree=1.0,
        tap2_changer_type="Ideal",
        **steps,
    )
    assert metaopt.dispatch_reactive(net, seed=1).feasible  # 77 % at tap2_pos = -4


def test_parallel_transformers_of_unlike_ratings_keep_one_ratio():
    net = substation()
    second = pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=-3)
    net.trafo.loc[second, "vn_hv_kv"] = 115.0
    trafo = metaopt.dispatch_reactive(net, seed=1).net.trafo
    ratio_kv = trafo.vn_hv_kv * (1 + trafo.tap_pos * trafo.tap_step_percent / 100)
    assert ratio_kv[0] == pytest.approx(ratio_kv[1], rel=0.008)


def test_a_winner_is_kept_although_a_cold_start_fails_on_it():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 22)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 3, 4, 1.5)
    for bus in (0, 2):
        pp.create_line(net, bus, bus + 1, 12, "94-AL1/15-ST1A 20.0")
    pp.create_transformer_from_parameters(
        net,
        1,
        2,
        8,
        22,
        22,
        0.05,
        0.1,
        0,
        0,
        tap_side="lv",
        tap_neutral=0,
        tap_min=-16,
        tap_max=16,
        tap_pos=0,
        tap_step_percent=0.625,
        tap_changer_type="Ratio",
    )
    assert metaopt.dispatch_reactive(net, min_vm_pu=0.93, seed=1).feasible  # 0.952 pu at tap 8


def test_a_trafo_table_without_tap_columns_is_no_crash():
    net = pn.case9()
    net.trafo = net.trafo.drop(columns=net.trafo.filter(regex="^tap_").columns)
    assert metaopt.dispatch_reactive(net, seed=1).feasible


def test_a_controllable_sgen_that_is_scaled_to_nothing_is_named():
    net = two_buses()
    pp.create_line(net, 0, 1, 10, CABLE)
    pp.create_load(net, 1, 3)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    for scaling in (1.0, 0.0):
        pp.create_sgen(
            net, 1, 1, scaling=scaling, controllable=True, min_p_mw=0, max_p_mw=1, min_q_mvar=0, max_q_mvar=0
        )
    assert any("scaling" in note for note in metaopt.dispatch_generation(net, seed=1).notes)


@pytest.mark.parametrize(
    ("columns", "q_mvar"), [({"sn_mva": 1.25}, 0.75), ({"max_q_mvar": 0.4}, 0.4), ({}, 0.0)]
)
def test_an_inverter_gives_what_its_rating_leaves(columns, q_mvar):
    net = substation()
    pp.create_sgen(net, 2, 1.0, controllable=True, **columns)
    result = metaopt.dispatch_reactive(net, seed=1)
    assert result.net.sgen.q_mvar[0] == pytest.approx(q_mvar, abs=1e-4)
    assert ("fill in min_q_mvar" in str(result.notes)) == (not columns)


def test_an_inverter_that_follows_a_profile_is_left_to_it():
    net = substation()
    pp.create_sgen(net, 2, 1.0, controllable=True, sn_mva=2.0)
    result = metaopt.dispatch_reactive(net, profiles={("sgen", "scaling"): pd.DataFrame({0: [0.2, 1.0]})})
    assert "sgen 0 keeps its q_mvar, since it follows a profile." in result.notes


def test_a_curve_binds_at_the_dispatched_power():
    """The inverter must give 0.5 Mvar, which its curve allows up to 1.5 MW."""
    net = two_buses()
    net.line["c_nf_per_km"], net.line["x_ohm_per_km"], net.ext_grid["max_q_mvar"] = 0.0, 1e-4, 0.0
    pp.create_load(net, 1, 3.0, 0.5)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    curve = {
        "id_q_capability_characteristic": 0,
        "reactive_capability_curve": True,
        "curve_style": "straightLineYValues",
    }
    pp.create_sgen(net, 1, 0.0, controllable=True, min_p_mw=0, max_p_mw=2, **curve)
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0.0, 1, 2], "q_min_mvar": -1.0, "q_max_mvar": [1.2, 1, 0]}
    )
    result = metaopt.dispatch_generation(net)
    assert (result.feasible, result.net.sgen.p_mw[0]) == (True, pytest.approx(1.5, abs=1e-3))


def test_a_tap_at_the_star_point_moves_once_pandapower_reads_it():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110.0, 20.0, 10.0])
    pp.create_ext_grid(net, 0, 0.9)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV", tap_at_star_point=True)
    pp.create_load(net, 1, 15.0, 5.0)
    net.trafo3w["tap_step_degree"] = float("nan")
    with pytest.warns(metaopt.MetaoptWarning, match="tap_step_degree"), pytest.raises(metaopt.MetaoptError):
        metaopt.dispatch_reactive(net)
    net.trafo3w["tap_step_degree"] = 0.0
    assert metaopt.dispatch_reactive(net, discrete=False, engine="compiled").feasible

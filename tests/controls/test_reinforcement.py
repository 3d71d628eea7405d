"""Checks what a type of the catalogue does to a branch, against pandapower's own types and power flow."""

import copy

import pandapower as pp
import pandas as pd
import pytest
from pandapower.std_types import basic_line_std_types

import pandapower_metaopt as metaopt
from pandapower_metaopt import MetaoptError
from pandapower_metaopt.controls.reinforcement.catalogue import read_catalogue

from ..reinforcements import catalogue_of, one_line

ZERO_SEQUENCE = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 100.0}


def station(p_mw, **trafo):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, pp.create_bus(net, 0.4), p_mw)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV", **trafo)
    return net, catalogue_of(
        ("trafo", "0.25 MVA 20/0.4 kV", 20, 9, 2), ("trafo", "0.4 MVA 20/0.4 kV", 20, 8, 2)
    )


def test_each_of_pandapowers_line_types_suits_its_own_level_alone():
    net = pp.create_empty_network()
    for name in basic_line_std_types():
        last = name.removesuffix(" kV").replace("/", " ").split()[-1]
        own_kv = 0.4 if last == "SE" else float(last)
        assert read_catalogue(catalogue_of(("line", name, own_kv, 1, 1)), net)
        with pytest.raises(MetaoptError, match="is made for"):
            read_catalogue(catalogue_of(("line", name, max(1.5 * own_kv, 10), 1, 1)), net)


@pytest.mark.parametrize("engine", ["compiled", "pandapower"])
def test_a_new_cable_is_derated_and_warmed_as_pandapower_does(engine):
    net, catalogue, *_ = one_line(0.1, df=0.5, alpha=0.002, temperature_degree_celsius=80)
    pp.set_user_pf_options(net, consider_line_temperature=True)
    result = metaopt.reinforce(net, catalogue, engine=engine)
    assert result.after.investment == pytest.approx(12)  # half of one cable's rating is 0.094 MW
    pp.change_std_type(net, 0, "NAYY 4x150 SE")
    net.line["parallel"] = 2
    pp.runpp(net)
    assert result.after.loss_mw == pytest.approx(net.res_line.pl_mw[0])


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_the_kernels_keep_the_tap_and_derating_of_a_new_transformer(side):
    net, catalogue = station(0.3, df=0.7, tap_pos=2)
    net.trafo[["tap_side", "tap_changer_type"]] = side, "Ratio"
    ours, theirs = (metaopt.reinforce(net, catalogue, engine=each) for each in ("compiled", "pandapower"))
    assert (ours.engine, ours.after.investment) == ("compiled", theirs.after.investment)
    costs = [
        metaopt.reinforce(
            net, catalogue, max_loading_percent=share * ours.after.max_loading_percent
        ).after.investment
        for share in (1.0001, 0.9999)
    ]
    assert costs[0] == ours.after.investment < costs[1]


def test_a_transformer_with_an_older_nets_curve_of_impedances_keeps_its_type():
    net, catalogue = station(0.3)
    net.trafo = net.trafo.drop(columns="tap_dependency_table")
    curve = pp.control.Characteristic(net, [-2, 2], [5.0, 7.0])
    net.trafo[["tap_dependent_impedance", "vk_percent_characteristic"]] = True, curve.index
    result = metaopt.reinforce(net, catalogue)
    assert result.measures.action.tolist() == ["add circuits"]
    assert any("keeps its type" in note for note in result.notes)


def test_data_of_the_old_type_that_the_new_one_lacks_get_a_note():
    net, catalogue, *_ = one_line(0.15)
    net.line = net.line.assign(**ZERO_SEQUENCE, conductor_outer_diameter_m=0.01)
    (note,) = (each for each in metaopt.reinforce(net, catalogue).notes if "old type" in each)
    assert all(name in note for name in ["line 0", *ZERO_SEQUENCE, "conductor_outer_diameter_m"])

    own = {name: 2 * value for name, value in ZERO_SEQUENCE.items()} | {"conductor_outer_diameter_m": 0.02}
    net.std_types["line"]["NAYY 4x150 SE"] |= own
    result = metaopt.reinforce(net, catalogue)
    assert result.net.line.loc[0, list(own)].to_dict() == own
    assert not any("old type" in each for each in result.notes)


@pytest.mark.filterwarnings("error::FutureWarning:pandapower_metaopt")
@pytest.mark.parametrize(
    "retyped",
    [
        lambda line: line.astype(dict.fromkeys(line.select_dtypes("float"), "float32")),
        lambda line: line.assign(q_mm2=pd.array([None], "Int64"), alpha=None).convert_dtypes(),
        lambda line: line.astype({"std_type": "category", "type": "category", "parallel": float}),
        lambda line: line.astype(object),
    ],
    ids=["float32", "nullable", "categories", "objects"],
)
def test_a_plan_is_applied_to_columns_of_any_dtype(retyped):
    net, catalogue, *_ = one_line(0.25)
    net.line = retyped(net.line)
    result = metaopt.reinforce(net, catalogue)
    result.apply(changed := copy.deepcopy(net))
    line = changed.line.loc[0]
    assert (line.std_type, line.parallel, line.max_i_ka) == ("NAYY 4x150 SE", 2, pytest.approx(0.27))

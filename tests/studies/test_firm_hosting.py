"""A firm hosting capacity survives each outage as check_outages judges it, and a little more does not."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import pandapower_metaopt as metaopt
from pandapower_metaopt.cli import main

from .. import nets
from ..builders import cable, feeder, feeder_with_backup, grid, loads, substation, two_transformers
from ..firm_capacity import LIMITS, Reference, connect, seeded_net

KINDS = ["generation", "load"]


def firm(net, buses=None, kind="generation", **options):
    return metaopt.hosting_capacity(net, buses, kind, **{"secure_against": "all"} | options)


def assert_is_largest_secure(net, capacity, kind, **options):
    for bus, row in capacity.iterrows():
        check = metaopt.check_outages(connect(net, bus, row.p_mw, kind), **options)
        assert check.table.secure.all(), bus
        if pd.notna(row.outage_type):
            outage = {row.outage_type: [row.outage_index]}
            more = metaopt.check_outages(connect(net, bus, 1.001 * row.p_mw, kind), outage, **options)
            assert not more.table.secure.any(), bus


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_meshed", [False, True], ids=["radial", "meshed"])
def test_it_agrees_with_a_bisection_over_runpp(most_seeds, is_meshed, kind):
    def error(seed):
        net, bus = seeded_net(seed, is_meshed), 1 + (seed + 1) % 6
        capacity = firm(net, kind=kind, **LIMITS)
        first = capacity.outage_index.fillna(-1)[bus]
        assert_is_largest_secure(net, capacity.loc[[bus]], kind, **LIMITS)
        return abs(capacity.p_mw[bus] / Reference(net, bus, kind).capacity(first) - 1)

    most_seeds(6, 6, error, 1e-3)


@pytest.mark.parametrize("engine", ["compiled", pytest.param("pandapower", marks=pytest.mark.slow)])
def test_two_transformers_carry_firmly_what_one_does(engine):
    row = firm(two_transformers(4), [1], "load", engine=engine).loc[1]
    assert (row.p_mw, row.intact_p_mw) == pytest.approx((5.94, 15.88), abs=0.01)
    assert (row.outage_type, row.element_type, row.quantity) == ("trafo", "trafo", "loading_percent")
    assert row.element_index == 1 - row.outage_index
    assert row.confirmed


def test_an_outage_that_nearly_binds_is_not_named():
    """At bus 3, the outage of line 5 allows under 1 % more with its first restoration than that of line 4."""
    net = seeded_net(1, is_meshed=False)
    capacity = firm(net, kind="load", **LIMITS).loc[[3]]
    assert capacity.outage_index[3] == 4
    assert_is_largest_secure(net, capacity, "load", **LIMITS)


def test_only_the_named_outages_count():
    net = feeder_with_backup(2)
    assert firm(net, [2], "load", secure_against=[0]).p_mw[2] == pytest.approx(2.19, abs=0.01)
    row = firm(net, [2], "load", secure_against=[1]).loc[2]
    assert row.p_mw == row.intact_p_mw
    assert pd.isna(row.outage_type)


def test_a_feeder_without_ties_keeps_its_capacity_for_load():
    """Load that no switching reaches is lost, which is not insecure."""
    net = feeder()
    pp.create_bus(net, 20)
    capacity = firm(net, kind="load")
    pd.testing.assert_series_equal(capacity.p_mw, capacity.intact_p_mw, check_names=False)
    assert capacity.quantity.tolist()[::4] == ["no_limit", "no_supply"]
    assert "No outage lowers" in capacity.to_html()


def test_new_load_at_an_empty_bus_must_be_resupplied():
    net = feeder_with_backup(0)
    capacity = firm(net, [1], "load")
    assert capacity.p_mw[1] == pytest.approx(4.19, abs=0.01)
    assert_is_largest_secure(net, capacity, "load")


@pytest.mark.parametrize(("kind", "p_mw"), [("load", 0.1), ("generation", 22.0)])
def test_an_outage_that_overloads_as_given_may_get_no_worse(kind, p_mw):
    """One transformer is left with 12 MW. Load may add 1 % of its rating, and export must stay within it."""
    with pytest.warns(metaopt.MetaoptWarning, match="outage of trafo 0, trafo 1 is insecure"):
        capacity = firm(two_transformers(12), [1], kind)
    assert capacity.p_mw[1] == pytest.approx(p_mw, abs=0.01)
    assert "2 outages are insecure before any connection" in capacity.to_html()


def test_a_hopeless_outage_spoils_no_other_feeder():
    net = feeder_with_backup(6)
    far = pp.create_bus(net, 20)
    cable(net, 0, far, 0.2), cable(net, 0, far, 0.2)
    with pytest.warns(metaopt.MetaoptWarning, match="outage of line 0 is insecure"):
        capacity = firm(net, [1, far], "load")
    assert capacity.loc[1, ["p_mw", "outage_index", "quantity"]].tolist() == [0, 0, "no_resupply"]
    assert capacity.p_mw[far] == pytest.approx(0.2 * 20 * np.sqrt(3), rel=0.005)
    assert "cannot be resupplied after the outage of" in capacity.to_html()


def test_either_of_two_equal_loads_may_be_the_one_that_stays_off():
    """The tie carries 3.46 MW, and so one load of 2 MW. New load decides which of the two is resupplied."""
    net = grid(3)
    cable(net, 0, 1), cable(net, 1, 2), cable(net, 1, 3), cable(net, 0, 1, 0.1, closed=False)
    pp.create_loads(net, [2, 3], 2)
    with pytest.warns(metaopt.MetaoptWarning, match="outage of line 0 is insecure"):
        capacity = firm(net, [2, 3], "load")
    assert capacity.p_mw.tolist() == pytest.approx([0.1 * 20 * np.sqrt(3) - 2] * 2, abs=0.02)


def test_a_restoration_may_leave_off_a_generator_but_not_the_load_beside_it():
    """The tie to bus 1 carries 3.46 MW. Bus 2 has no load, and hangs from bus 1 by a line with switches."""
    net = grid(2)
    cable(net, 0, 1), cable(net, 1, 2), cable(net, 0, 1, 0.1, closed=False)
    pp.create_load(net, 1, 1)
    capacity = firm(net, [1, 2])
    assert capacity.p_mw[1] == pytest.approx(0.1 * 20 * np.sqrt(3) + 1, abs=0.02)
    assert capacity.p_mw[2] > 2 * capacity.p_mw[1]
    assert_is_largest_secure(net, capacity, "generation")


def test_an_outage_without_a_solution_is_named_and_left_out():
    net = grid(1)
    cable(net, 0, 1), cable(net, 0, 1, km=400)
    pp.create_load(net, 1, 5)
    with pytest.warns(metaopt.MetaoptWarning, match="outage of line 0 has no power flow solution"):
        assert firm(net, [1], "load").p_mw[1] > 5


def test_generation_that_clears_an_overload_also_ends_its_allowance():
    """A line is overloaded as given. Once the generator relieves it, it may not be so while that is off."""
    net = grid(3)
    cable(net, 0, 1, 0.1), cable(net, 1, 2), cable(net, 1, 2, closed=False), cable(net, 0, 3)
    pp.create_load(net, 1, 4)
    pp.create_load(net, 2, 0.1)
    capacity = firm(net, [2])
    assert 0 < capacity.p_mw[2] < 0.2
    assert_is_largest_secure(net, capacity, "generation")


@pytest.mark.parametrize(("kind", "steps"), [("load", 3), ("generation", 300)])
def test_it_holds_at_every_step(kind, steps):
    net = seeded_net(1, is_meshed=False)
    options = {"profiles": loads(*np.random.default_rng(0).uniform(0.1, 0.8, (steps, 6))), **LIMITS}
    capacity = firm(net, [2, 4], kind, **options)
    assert capacity.outage_type.notna().all()
    assert capacity.step.notna().all()
    assert_is_largest_secure(net, capacity, kind, **options)


@pytest.mark.slow
def test_it_relies_on_no_switching_that_an_outage_check_misses():
    net, outages = nets.load("mv_oberrhein"), [20, 168, 189, 190]
    capacity = firm(net, [36, 44, 47, 49, 56, 170], secure_against=outages)
    assert capacity.outage_type.notna().all()
    for bus, p_mw in capacity.p_mw.items():
        assert metaopt.check_outages(connect(net, bus, p_mw, "generation"), outages).secure, bus


@pytest.mark.slow_after(1)
@pytest.mark.filterwarnings("ignore:Before any connection")
@pytest.mark.parametrize(("kind", "load_mw", "p_mw"), [("load", 4, 2.98), ("generation", 8, 15.0)])
def test_constraints_hold_after_the_outage(kind, load_mw, p_mw):
    """A transformer may carry 7 MW either way, which the second case breaks as given after an outage."""
    constraints = {"flow": lambda state: abs(state.trafo_p_hv_mw) - 7}
    capacity = firm(two_transformers(load_mw), [1], kind, constraints=constraints)
    assert capacity.p_mw[1] == pytest.approx(p_mw, abs=0.02)
    assert capacity.quantity[1] == "flow"


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("kind", KINDS)
def test_tap_controllers_act_after_the_outage(kind):
    net = substation()
    pp.create_line(net, 1, 2, 9.0, net.line.std_type[0])
    net.line["length_km"] *= 2
    without = firm(net, [2], kind, **LIMITS | {"min_vm_pu": 0.93})
    DiscreteTapControl(net, 0, 1.0, 1.02)
    capacity = firm(net, [2], kind, **LIMITS | {"min_vm_pu": 0.93})
    assert capacity.p_mw[2] != pytest.approx(without.p_mw[2], rel=0.02)
    assert capacity.outage_type[2] == "line"
    assert_is_largest_secure(net, capacity, kind, **LIMITS | {"min_vm_pu": 0.93})


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("rating", ["switch", "ext_grid", "impedance", "contingency"])
def test_it_holds_the_same_ratings_as_an_outage_check(rating):
    """Bus 1 is backed up from a second source, by a path that one rating holds to about 3 MW."""
    net = grid(3)
    pp.create_ext_grid(net, 3, max_p_mw=3 if rating == "ext_grid" else np.nan)
    cable(net, 0, 1)
    pp.create_impedance(net, 3, 2, 0.001, 0.002, sn_mva=3 if rating == "impedance" else 100)
    cable(net, 2, 1, closed=False)
    pp.create_load(net, 1, 1)
    if rating == "switch":
        net.switch.loc[2, "in_ka"] = 3 / 20 / np.sqrt(3)
    if rating == "contingency":
        net.line["max_loading_percent_nminus1"] = [np.nan, 100 * 3 / 20 / np.sqrt(3) / 0.3]
    capacity = firm(net, [1], "load")
    assert capacity.p_mw[1] == pytest.approx(2, abs=0.01)
    assert capacity.element_type[1] == rating.replace("contingency", "line")
    assert_is_largest_secure(net, capacity, "load")


def test_the_command_and_its_reports_show_both_capacities(tmp_path, capsys):
    pp.to_json(two_transformers(4), source := str(tmp_path / "net.json"))
    page, workbook = tmp_path / "room.html", tmp_path / "room.xlsx"
    reports = ["--json", "--html", str(page), "--excel", str(workbook)]
    assert main(["hosting-capacity", source, "--kind", "load", "--secure-against", "trafo:1", *reports]) == 0
    row = json.loads(capsys.readouterr().out)["table"][1]
    assert (row["outage_type"], row["outage_index"], round(row["intact_p_mw"])) == ("trafo", 1, 16)
    assert "In the intact grid, a bus can take 15.88" in page.read_text(encoding="utf-8")
    sheet = pd.read_excel(workbook, "Buses").iloc[0]
    assert sheet["Firm capacity (MW)"] == pytest.approx(row["p_mw"])
    assert sheet["Intact capacity (MW)"] == pytest.approx(row["intact_p_mw"])
    assert "after the outage of" in sheet["Limited by"]


@pytest.mark.parametrize(("named", "message"), [([7], "7"), ("Mill", "Mill"), (True, "secure_against")])
def test_unknown_outages_are_refused(named, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        firm(feeder(), secure_against=named)

"""Reliability indices, against published values and hand calculations."""

import json

import numpy as np
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.cli import main

from .. import nets
from ..builders import failing
from .test_outages import feeder


@pytest.mark.parametrize(
    ("dropped", "replacement_h", "expected"),
    [
        ([], 200, (0.2482, 3.6126, 37.746)),
        (["DS", "fuse", "LBS"], 200, (0.6024, 22.4964, 231.263)),
        (["DS", "LBS"], 200, (0.2482, 4.1630, 43.824)),
        (["fuse"], 200, (0.6024, 6.7498, 67.286)),
        ([], 10, (0.2482, 0.7656, 8.844)),
        (["fuse", "LBS"], 200, (0.6024, 9.9341, 149.188)),
    ],
)
def test_the_six_rbts_cases(dropped, replacement_h, expected):
    net = nets.load("rbts2")
    net.switch, net.trafo["repair_time_h"] = net.switch[~net.switch.type.isin(dropped)], replacement_h
    result = metaopt.reliability(net, check_limits=False)
    assert (round(result.saifi, 4), round(result.saidi_h, 4), round(result.ens_mwh, 3)) == expected
    assert result.loads.ens_mwh.sum() == pytest.approx(result.branches.ens_mwh.sum())


def test_cineldi():
    result = metaopt.reliability(nets.load("cineldi"), check_limits=False)
    assert (result.saifi, result.saidi_h, result.ens_mwh) == pytest.approx((0.8601, 0.6994, 4.1665), abs=1e-4)
    assert "each load counts as one" in str(result)


def with_data():
    net = feeder()
    net.line["failure_rate_per_year"], net.line["repair_time_h"] = [0, 0.5, 0, 0, 0, 0], 10.0
    net.switch["switching_time_h"], net.load["customers"] = 1.0, [1, 1, 1, 1, 4]
    return net


@pytest.mark.parametrize(
    ("check_limits", "hours"), [(False, [10, 10, 3, 10, 3]), (True, [10, 10, 10, 10, 3])]
)
def test_a_slow_tie_and_its_rating_by_hand(check_limits, hours):
    net = with_data()
    net.switch.loc[~net.switch.closed, "switching_time_h"] = 3.0
    result = metaopt.reliability(net, check_limits)
    assert result.loads.saidi_h.tolist() == [0.5 * each for each in hours]
    assert (result.saifi, result.caidi_h) == pytest.approx(
        (0.5, np.average(hours, weights=net.load.customers))
    )


def test_a_remote_switch_restores_before_a_nearer_manual_one():
    net = with_data()
    net.line["failure_rate_per_year"] = [0, 0, 0, 0, 1, 0]
    net.switch.loc[[0, 1], "switching_time_h"] = 0.1
    assert metaopt.reliability(net, False).loads.saidi_h.tolist() == [0.1, 0.1, 1, 0.1, 1]


@pytest.mark.parametrize(("objective", "figure"), [("energy_not_supplied", "ens_mwh"), ("saidi", "saidi_h")])
@pytest.mark.parametrize("name", ["case33bw", "create_cigre_network_mv"])
def test_the_objectives_are_the_same_figures(name, objective, figure):
    net = nets.load(name)
    for table in ("line", "trafo", "switch"):
        net[table][["failure_rate_per_year", "repair_time_h", "switching_time_h"]] = 0.1, 5.0, 1.0
    net.line["failure_rate_per_year"] *= 1 + net.line.index % 3
    result = metaopt.reconfigure(net, objective={objective: 1, "loss": 10}, seed=0, max_evaluations=2000)
    expected = [getattr(metaopt.reliability(each, False), figure) for each in (net, result.net)]
    assert [result.before[objective], result.after[objective]] == pytest.approx(expected)
    assert len(result.changes)


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("line", "failure_rate_per_year"),
        ("line", "repair_time_h"),
        ("switch", "switching_time_h"),
        ("load", "customers"),
    ],
)
@pytest.mark.parametrize("value", [np.nan, -1.0])
def test_missing_and_negative_data_are_named(table, column, value):
    net = with_data()
    net[table].loc[1, column] = value
    with pytest.raises(metaopt.MetaoptError, match=f"net.{table} .*{column} in row 1"):
        metaopt.reliability(net)


def test_rates_per_km_in_the_command(tmp_path, capsys):
    net = with_data()
    del net.line["failure_rate_per_year"]
    pp.to_json(net, path := str(tmp_path / "net.json"))
    assert main(["reliability", path, "--failure-rate-per-km-year", "0.02", "--no-check-limits"]) == 0
    assert capsys.readouterr().out.startswith("SAIFI 0.1,")


def grid(buses, source_kv=20.0):
    """Bus 0 has the source, and the others are at 20 kV."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, source_kv))
    pp.create_buses(net, buses, 20.0)
    return net


def cable(net, start, end, max_i_ka=0.3, kind="CB", **more):
    line = pp.create_line_from_parameters(net, start, end, 1.0, 0.12, 0.11, 0, max_i_ka, **more)
    for bus in (start, end):
        pp.create_switch(net, bus, line, "l", type=kind)


def objectives(net):
    return (
        metaopt.optimize(net, [], objective={"saidi": 1, "energy_not_supplied": 1})
        .after[["saidi", "energy_not_supplied"]]
        .tolist()
    )


def test_every_kind_of_consumer_is_a_customer():
    net = grid(1)
    cable(net, 0, 1)
    pp.create_load(net, 0, 5.0)
    pp.create_asymmetric_load(net, 1, 0.3, 0.3, 0.3)
    pp.create_motor(net, 1, 0.45, 0.9, efficiency_percent=90.0)
    pp.create_ward(net, 1, 0.1, 0, 0.1, 0)
    pp.create_sgens(net, [1, 1], [-0.4, 1.0])
    net.asymmetric_load["customers"] = 6
    result = metaopt.reliability(failing(net, "line", [0]))
    assert (result.saifi, result.saidi_h, result.ens_mwh) == pytest.approx((0.09, 0.9, 2.0))
    assert objectives(net) == pytest.approx([0.9, 2.0])
    assert result.loads.saifi.to_dict() == {0: 0.0}
    by_kind = result.other_loads.set_index("element_type").ens_mwh.to_dict()
    assert by_kind == pytest.approx({"asymmetric_load": 0.9, "motor": 0.5, "ward": 0.2, "sgen": 0.4})
    assert "motor" in result._repr_html_().lower()


@pytest.mark.parametrize("breakers", [True, False])
def test_a_fault_lies_on_all_three_windings(breakers):
    net = grid(1, 110.0)
    pp.create_transformer3w(net, 0, 1, pp.create_bus(net, 10.0), "63/25/38 MVA 110/20/10 kV")
    for bus in range(3) if breakers else ():
        pp.create_switch(net, bus, 0, "t3", type="CB")
    pp.create_loads(net, [1, 2], [2.0, 3.0])
    failing(net, "trafo3w", [0]).trafo3w["switching_time_h"] = 1.0
    assert metaopt.reliability(net, False).loads.ens_mwh.tolist() == pytest.approx([2.0, 3.0])
    assert objectives(net) == pytest.approx([1.0, 5.0])


@pytest.mark.parametrize(("minutes", "expected"), [(5, (0.05, 0.5, 0.05)), (6, (0.1, 0.505, 0.0))])
def test_interruptions_of_up_to_five_minutes_count_in_maifi_alone(minutes, expected):
    net = grid(2)
    cable(net, 0, 1)
    cable(net, 1, 2, kind="LBS")
    pp.create_loads(net, [1, 2], 1.0)
    failing(net, "line", [1]).switch["switching_time_h"] = minutes / 60
    result = metaopt.reliability(net)
    assert (result.saifi, result.saidi_h, result.maifi) == pytest.approx(expected)
    assert objectives(net) == pytest.approx([expected[1], 2 * expected[1]])


def test_a_circuit_that_is_not_needed_interrupts_nobody():
    net = grid(1)
    cable(net, 0, 1, parallel=2)
    pp.create_load(net, 1, 1.0)
    result = metaopt.reliability(failing(net, "line", [0]))
    assert (result.saifi, result.maifi, result.ens_mwh, *objectives(net)) == (0, 0, 0, 0, 0)


def test_in_a_net_with_few_switches_a_line_takes_the_time_of_the_slowest():
    """Only the open point is modelled. Once line 1 has been cut out, after 2 h, both loads have supply."""
    net = grid(3)
    pp.create_lines(net, [0, 1, 2, 3], [1, 2, 3, 0], 1.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switch(net, 3, 3, "l", closed=False)
    pp.create_loads(net, [1, 3], 1.0)
    failing(net, "line", [1]).switch["switching_time_h"] = 2.0
    result = metaopt.reliability(net)
    assert result.loads.caidi_h.tolist() == pytest.approx([2.0, 2.0])
    assert "slowest switch, 2 h" in str(result)


def test_the_command_gives_maifi_and_the_other_loads_as_json(tmp_path, capsys):
    net = grid(2)
    cable(net, 0, 1)
    cable(net, 1, 2, kind="LBS")
    pp.create_asymmetric_load(net, 1, 0.3)
    failing(net, "line", [1]).switch["switching_time_h"] = 0.01
    pp.to_json(net, path := str(tmp_path / "net.json"))
    assert main(["reliability", path, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["maifi"], result["other_loads"][0]["maifi"]) == pytest.approx((0.1, 0.1))

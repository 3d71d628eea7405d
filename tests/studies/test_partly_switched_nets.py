"""Outages in nets that are modelled as operators model them: with some switches, wards and DC lines."""

import copy

import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt

CB, LBS = ("CB", "LBS"), ("LBS", "LBS")


def line(net, a, b, types=(), km=1, ka=0.4, r=0.2, x=0.1, tie=False):
    i = pp.create_line_from_parameters(net, a, b, km, r, x, 0, ka)
    for bus, t in zip((a, b), types, strict=False):
        pp.create_switch(net, bus, i, "l", type=t, closed=not (tie and bus == b))
    return i


def trafo(net, a, b, sn=10, breakers=True):
    i = pp.create_transformer_from_parameters(net, a, b, sn, 110, 20, 0.3, 8, 0, 0)
    for bus in (a, b) if breakers else ():
        pp.create_switch(net, bus, i, "t", type="CB")


def ring(p=1, **kw):
    """Feeders 0-1-2 and 0-3-4, with an open tie from 2 to 4."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 20)
    pp.create_ext_grid(net, 0)
    for a, b, t in ((0, 1, CB), (1, 2, LBS), (0, 3, CB), (3, 4, LBS)):
        line(net, a, b, t, **kw)
        pp.create_load(net, b, p)
    line(net, 2, 4, LBS, tie=True, **kw)
    return net


def hv_ring():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    for a, b in ((0, 1), (1, 2), (0, 2)):
        line(net, a, b, km=10, ka=0.025)
    for h, a, b in ((1, 3, 5), (2, 4, 6)):
        trafo(net, h, a)
        line(net, a, b, CB)
        pp.create_load(net, b, 3)
    line(net, 5, 6, LBS, tie=True)
    return net


def without(net, table, i):
    net = copy.deepcopy(net)
    net[table].loc[i, "in_service"] = False
    pp.runpp(net)
    return net


def rates(net):
    net.line["failure_rate_per_year"], net.line["repair_time_h"] = 0.1, 5.0
    net.switch["switching_time_h"] = 1.0
    return net


def test_switchless_hv_ring_over_switched_mv():
    net = hv_ring()
    assert without(net, "line", 0).res_line.loading_percent.max() > 125
    check = metaopt.check_outages(net)
    assert not check.secure
    assert "without a switch run in parallel or in a loop (line 0, 1" in str(check)
    assert check.table.set_index(["element_type", "element_index"]).unsupplied_mw["line", 1] == 0


def test_two_switchless_transformers_in_parallel():
    net = ring()
    net.ext_grid["bus"] = hv = pp.create_bus(net, 110)
    trafo(net, hv, 0, 3, False)
    trafo(net, hv, 0, 3, False)
    assert without(net, "trafo", 0).res_trafo.loading_percent.max() > 134
    assert not metaopt.check_outages(net).secure


def test_double_circuit_as_two_rows():
    net = ring()
    net.ext_grid["bus"] = far = pp.create_bus(net, 20)
    line(net, far, 0)
    line(net, far, 0)
    assert metaopt.reliability(rates(net)).ens_mwh == pytest.approx(1.0)  # as with parallel=2


def test_check_says_that_a_source_is_lost_with_the_zone():
    net = ring()
    net.switch = net.switch.drop(0)  # the breaker between the source and line 0
    check = metaopt.check_outages(net, outages=[0])
    assert check.table.unsupplied_mw.iloc[0] == 4
    assert "No switch parts line 0 from a source" in str(check)


def test_secure_does_not_rest_silently_on_a_gen_beyond_its_q_limit():
    net = ring(1.5, km=8, x=0.35)
    pp.create_gen(net, 4, 0.2, vm_pu=0.985, min_q_mvar=-0.5, max_q_mvar=0.5)
    check = metaopt.check_outages(net, outages=[0], min_vm_pu=0.95)
    assert check.secure
    assert check.restoration("line", 0).net.res_gen.q_mvar[0] > 0.5
    assert "whatever reactive power that takes" in str(check)
    net.gen["vm_pu"] = 0.975
    net.gen["min_q_mvar"] = -5.0
    assert not metaopt.check_outages(net, outages=[0], min_vm_pu=0.95, q_limits=True).secure


@pytest.mark.parametrize("kind", ["ward", "dcline"])
def test_infeed_that_lost_supply_has_tripped(kind):
    net = ring(2, ka=0.2, r=0.02, x=0.4)
    if kind == "ward":
        pp.create_ward(net, 2, -3, 0, 0, 0)
    else:
        pp.create_dcline(net, 0, 2, 3, 0, 0, 1.0, 1.0)
    assert not metaopt.check_outages(net, outages=[0]).secure  # 8 MW on a 6.9 MVA line


def test_a_laxer_contingency_limit_is_not_stricter():
    net = ring()
    net.line.loc[2, "max_i_ka"] = 0.055  # 105.1 % as given, 107.2 % once restored
    net.load.loc[[0, 1], "p_mw"] = 0.04
    assert metaopt.check_outages(net, outages=[0]).table.verdict.iloc[0] == "secure"
    net.line["max_loading_percent_nminus1"] = 107.0
    assert metaopt.check_outages(net, outages=[0]).table.verdict.iloc[0] == "secure"


def test_saidi_of_a_load_that_is_zero_at_a_step():
    def saidi(p):
        steps = pd.DataFrame([[p, 1, 1, 1], [2, 2, 1, 1.0]])
        return metaopt.reliability(rates(ring(ka=0.15)), profiles={("load", "p_mw"): steps}).loads.saidi_h[0]

    assert saidi(0.001) == pytest.approx(0.5)
    assert saidi(0.0) == pytest.approx(0.5)


def test_the_reason_blames_no_load_where_generation_overloads():
    net = ring(0.1, ka=0.15)
    pp.create_sgens(net, [2, 4], 4)
    assert "resupplying more would leave line" in metaopt.check_outages(net, outages=[0]).table.reason.iloc[0]

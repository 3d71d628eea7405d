"""A quick part of ``python -m tests.sweep``, and what the whole of it has turned up."""

import pandapower as pp
import pytest

import pandapower_metaopt as metaopt

from .. import nets, sweep

CONFIRMED = [
    ("case14", metaopt.dispatch_generation),
    ("case145", metaopt.place_capacitors),  # negative resistances
    ("case24_ieee_rts", metaopt.reconfigure),
    ("case89pegase", metaopt.dispatch_reactive),
    ("create_cigre_network_hv", metaopt.dispatch_reactive),
    ("create_cigre_network_lv", metaopt.place_generators),
    ("create_kerber_dorfnetz", metaopt.dispatch_reactive),
    ("example_multivoltage", metaopt.place_capacitors),
    ("example_simple", metaopt.reconfigure),
    ("1-MVLV-semiurb-3.202-1-sw", metaopt.reconfigure),
]


@pytest.mark.parametrize(("name", "study"), CONFIRMED)
@pytest.mark.slow_after(5)
def test_pandapower_confirms_the_result(name, study):
    net = nets.load(name)
    result = study(net, seed=0, max_evaluations=2000)
    assert result.engine == "compiled"
    assert len(result.changes)
    sweep.assert_confirmed(net, result)


def test_a_net_without_controls_is_told_how_to_get_some():
    with pytest.raises(metaopt.MetaoptError, match="tap_min") as refusal:
        metaopt.dispatch_reactive(nets.load("create_cigre_network_mv"))
    sweep.assert_says_what_to_do(refusal.value)


CONSUMERS = {
    "asymmetric_load": lambda net, bus: pp.create_asymmetric_load(net, bus, 0.2, 0.4, 0.4),
    "motor": lambda net, bus: pp.create_motor(net, bus, 1.8, 0.95, efficiency_percent=90, loading_percent=50),
    "ward": lambda net, bus: pp.create_ward(net, bus, 0.6, 0.1, 0.4, 0.0),
}


@pytest.mark.parametrize("table", CONSUMERS)
def test_load_counts_in_whichever_table_it_is_kept(table):
    net = nets.ring(opened=(4,))
    net.load = net.load.iloc[:0]
    for bus in net.bus.index[1:]:
        CONSUMERS[table](net, bus)  # 1 MW each
    placed = metaopt.place_generators(net, seed=0, max_evaluations=1000)
    assert placed.after.loss_mw < 0.5 * placed.before.loss_mw
    restored = metaopt.reconfigure(net, outages=[1], seed=0)
    assert (restored.before.unsupplied_mw, restored.after.unsupplied_mw) == pytest.approx(
        (3, 1)
    )  # the zone's own


def test_a_sound_meshed_net_without_a_radial_solution_is_not_blamed_on_its_data():
    net = nets.load("create_cigre_network_hv")
    pp.runpp(net, numba=False)
    assert net.converged
    with pytest.raises(metaopt.MetaoptError, match="radial"):
        metaopt.reconfigure(net, seed=0, max_evaluations=20)

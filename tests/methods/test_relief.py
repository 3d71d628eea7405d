"""No worse than today: nets that break limits as given."""

import numpy as np
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt

from .. import nets
from ..checks import solved
from ..enumeration import case33bw_states


def broken(net):
    """By pandapower and the net's own limits."""
    net = solved(net)
    vm_pu, bus = net.res_bus.vm_pu, net.bus
    found = {("low", at) for at in bus.index[vm_pu < bus.min_vm_pu - 1e-6]}
    found |= {("high", at) for at in bus.index[vm_pu > bus.max_vm_pu + 1e-6]}
    for table in ("line", "trafo"):
        loading = net[f"res_{table}"].loading_percent
        found |= {
            (table, at) for at in loading.index[loading > net[table].get("max_loading_percent", 100) + 1e-4]
        }
    return found


MV = [f"1-MV-{kind}--2-sw" for kind in ("rural", "semiurb", "urban", "comm")]


@pytest.mark.parametrize(
    "name",
    [
        *MV,
        *(pytest.param(f"1-MVLV-{kind}-all-2-sw", marks=pytest.mark.slow) for kind in ("semiurb", "rural")),
    ],
)
@pytest.mark.slow
def test_simbenchs_future_grids_get_no_new_violation(name):
    net = nets.load(name)
    result = metaopt.reconfigure(net, seed=0)
    assert broken(result.net) <= broken(net)
    assert result.feasible == (not broken(result.net))
    assert result.feasible or result.after.loss_mw <= 1.05 * result.before.loss_mw


@pytest.mark.slow
def test_an_overload_that_nothing_clears_buys_no_loss():
    net = nets.load("1-MV-rural--2-sw")
    net.trafo.loc[0, "in_service"] = False
    result = metaopt.reconfigure(net, seed=0)
    assert ("trafo", 1) in broken(result.net) <= broken(net)
    assert result.after.loss_mw <= 1.05 * result.before.loss_mw
    assert "all that it breaks was broken before" in str(result)


def with_both_kinds():
    """Line 4 is at about 120 % in the state of least loss, which is the given one. The spur is at 115 %."""
    net = nets.ring(opened=(2,))
    net.line.loc[4, "max_i_ka"] = 0.05
    pp.create_load(net, far := pp.create_bus(net, 20.0), 2.0)
    nets.add_line(net, 0, far, max_i_ka=0.05, name="Spur")
    return net


@pytest.mark.parametrize(
    "options",
    [{}, {"algo": "okh"}, {"algo": "de", "polish": False, "max_evaluations": 200}, {"engine": "pandapower"}],
)
def test_the_overload_that_switching_can_clear_is_cleared_while_the_other_stays(options):
    net = with_both_kinds()
    result = metaopt.reconfigure(net, seed=0, **options)
    (row,) = result.violations.itertuples()
    assert (row.element_index, row.name, result.feasible) == (5, "Spur", False)
    assert row.before == pytest.approx(solved(net).res_line.loading_percent[5])
    assert result.after.loss_mw > result.before.loss_mw
    assert (result.history.violation > 0).all()


@pytest.mark.parametrize("steps", [4, 200])
def test_the_same_over_a_profile(steps):
    net = with_both_kinds()
    profiles = {
        ("load", "scaling"): nets.daily_profiles(net, steps)["load", "scaling"] * 0
        + np.linspace(0.5, 1, steps)[:, None]
    }
    (row,) = metaopt.reconfigure(net, profiles=profiles, seed=0).violations.itertuples()
    assert (row.name, row.step, row.before) == ("Spur", steps - 1, pytest.approx(row.value, rel=1e-4))


def test_a_share_of_the_violation_is_worth_that_share_of_the_objective():
    """Against all radial states, with a standing constraint that no state keeps."""
    table = case33bw_states()[0].query("min_vm_pu >= 0.9")
    result = metaopt.reconfigure(
        nets.load("case33bw"), constraints={"lateral": lambda state: 3 - state.line_p_from_mw[:, 17]}
    )
    given_mw = 3 - result.violations.before[0]
    merit = table.loss_mw / result.before.loss_mw + (3 - table.line_17_mw) / (3 - given_mw)
    assert table.line_17_mw.max() < 3
    assert merit.idxmin() not in (table.loss_mw.idxmin(), table.line_17_mw.idxmax())
    assert result.after.loss_mw == pytest.approx(table.loss_mw[merit.idxmin()])


def test_a_state_within_all_limits_wins_at_any_loss():
    net = nets.ring(opened=(2,))
    net.line.loc[4, "max_i_ka"] = 0.0595
    result = metaopt.reconfigure(net)
    assert result.before.max_loading_percent < 102
    assert result.feasible
    assert result.after.loss_mw > 1.3 * result.before.loss_mw


def test_placement_breaks_no_new_limit_for_an_old_one():
    net = nets.ring(opened=(2,), r_ohm_per_km=3.0)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = [0.9, 0.9, 0.999, 0.9, 0.9], 1.001
    result = metaopt.place_generators(net, buses=[1], max_p_mw=10, seed=0)
    assert broken(result.net) == broken(net) == {("low", 2)}
    assert result.net.res_bus.vm_pu[2] > solved(net).res_bus.vm_pu[2]


def station_with_an_old_overload(transformer_mw):
    net = nets.ring((6.0, 1.0, 1.0, 1.0), opened=(2,))
    pp.create_load(net, low := pp.create_bus(net, 0.4), transformer_mw)
    pp.create_switch(net, 2, pp.create_transformer(net, 2, low, "0.4 MVA 20/0.4 kV"), "t")
    pp.create_switch(net, 1, 0, "l")
    net.switch["controllable"] = True
    return net


@pytest.mark.parametrize("transformer_mw", [0.392, 0.405, 0.6])
def test_an_old_overload_keeps_nobody_dark(transformer_mw):
    result = metaopt.reconfigure(station_with_an_old_overload(transformer_mw), outages=[0])
    (row,) = result.violations.itertuples()
    assert (result.after.unsupplied_mw, result.after.operations) == (0, 1)
    assert 100 < row.before < row.value


def test_a_restoration_does_not_deepen_an_old_overload():
    net = nets.ring(opened=(2,))
    pp.create_switch(net, 1, 0, "l")
    net.line.loc[4, "max_i_ka"] = 0.057
    result = metaopt.reconfigure(net, outages=[0])
    assert (result.after.unsupplied_mw, result.after.operations) == (2, 0)


def test_a_pure_algorithm_with_a_budget_relieves_too():
    net = nets.load("case33bw")
    pp.create_storage(net, 17, 0.0, 1.0)
    net.line.loc[0, "max_i_ka"] = 0.07
    control = metaopt.controls.Column("storage", "p_mw", -3, 3)
    result = metaopt.optimize(net, [control], algo="de", polish=False, max_evaluations=2000, seed=1)
    assert result.after.max_loading_percent < 0.85 * result.before.max_loading_percent

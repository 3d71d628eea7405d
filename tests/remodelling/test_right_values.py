"""Where two models must agree, or must not, these tests hold the answer against pandapower's power flow."""

import numpy as np
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt

from ..builders import feeder
from . import remodellings
from .comparison import remodelled
from .grids import meshed, radial
from .questions import profiles, rows


def test_the_outage_of_half_a_line_differs_since_the_other_half_stays_live():
    """In a net without switches each row isolates itself, and the live half's charging lifts the voltage."""
    whole, halved = meshed(), meshed()
    remodellings.split_line(halved, rows(halved, "line", "L23")[0], 0.5)
    lowest = []
    for net in (whole, halved):
        failed = rows(net, "line", "L23")[0]
        lowest.append(metaopt.check_outages(net, outages=[failed], max_operations=0).table.min_vm_pu.item())
        net.line.loc[failed, "in_service"] = False
        pp.runpp(net, numba=False)
        assert lowest[-1] == pytest.approx(net.res_bus.vm_pu.min())
    assert lowest[1] > lowest[0] + 1e-4


def test_a_busbar_counts_once_in_the_voltage_deviation_and_not_at_all_with_a_machine():
    net = meshed()
    pp.runpp(net, numba=False)
    coupled = remodelled(meshed, remodellings.split_buses)
    result = metaopt.dispatch_reactive(coupled, objective="voltage_deviation", seed=0)
    assert result.before.objective == pytest.approx((net.res_bus.vm_pu[[1, 3, 5]] - 1).abs().sum())


def test_the_load_balance_counts_each_circuit_in_service():
    net = remodelled(radial, remodellings.circuits_as_rows)
    pp.runpp(net, numba=False)
    loadings = np.r_[net.res_line.loading_percent, net.res_trafo.loading_percent]
    retired = remodelled(radial, remodellings.elements_out_of_service)
    result = metaopt.reconfigure(retired, objective="load_balance", seed=0)
    assert result.before.objective == pytest.approx(np.sqrt(np.mean(loadings**2)))


@pytest.mark.slow
def test_a_schedule_counts_the_tap_changes_of_each_parallel_transformer():
    net = meshed()
    free, capped = (metaopt.schedule(net, profiles.of(net), max_tap_changes=cap, seed=0) for cap in (None, 1))
    moves = free.settings["trafo", "tap_pos"].diff().abs().sum().item()
    assert free.after.tap_changes == 2 * moves > 0
    assert capped.settings["trafo", "tap_pos"].nunique().item() == 1


@pytest.mark.parametrize("algo", ["auto", "de"])
def test_a_busbar_takes_one_new_unit(algo):
    net = remodelled(meshed, remodellings.split_buses)
    result = metaopt.place_capacitors(net, count=3, max_q_mvar=1.0, algo=algo, max_evaluations=600, seed=0)
    assert sorted(net.bus.name[result.net.shunt.bus.drop(net.shunt.index)]) == ["B1", "B3", "B5"]


def test_named_buses_take_a_unit_each_on_one_busbar_too():
    net = remodelled(meshed, remodellings.split_buses)
    result = metaopt.place_capacitors(net, count=2, max_q_mvar=1.0, buses=rows(net, "bus", "B5"), seed=0)
    assert result.net.shunt.q_mvar.drop(net.shunt.index).tolist() == pytest.approx([-1, -1])


def test_in_a_loop_the_loss_sensitivity_is_that_of_the_receiving_end():
    net = meshed()
    table = metaopt.loss_sensitivity(net)
    pp.runpp(net, numba=False)
    assert table.bus.tolist() == net.line.to_bus.where(net.res_line.p_from_mw > 0, net.line.from_bus).tolist()
    assert (table.p_factor > 0).all()


def test_on_a_spur_the_loss_sensitivity_is_that_of_the_far_end_even_if_it_exports():
    net = radial()
    pp.create_sgen(net, 8, 2.0)
    spur = metaopt.loss_sensitivity(net).loc[rows(net, "line", "L78")[0]]
    assert spur.bus == 8
    assert spur.p_factor < 0


@pytest.mark.parametrize("scaling", [1e-3, 1.0, 10.0])
def test_an_inverter_gives_what_its_rating_leaves_beside_its_scaled_power(scaling):
    net = feeder()
    net.load["q_mvar"] = 1.0
    pp.create_sgen(net, 3, 1 / scaling, scaling=scaling, sn_mva=1.1, controllable=True)
    q_mvar = metaopt.dispatch_reactive(net, seed=1).net.res_sgen.q_mvar[0]
    assert q_mvar == pytest.approx(np.sqrt(1.1**2 - 1), rel=1e-5)


@pytest.mark.parametrize("scaling", [1e-3, 1.0])
def test_a_sources_limit_is_as_strict_beside_a_unit_that_is_given_in_kilowatts(scaling):
    """The source exceeds its limit by 50 W."""
    net = feeder()
    pp.create_sgen(net, 3, 1 / scaling, scaling=scaling)
    pp.runpp(net, numba=False)
    net.ext_grid["max_p_mw"] = net.res_ext_grid.p_mw[0] - 5e-5
    assert metaopt.optimize(net, []).violations.element_type.tolist() == ["ext_grid"]

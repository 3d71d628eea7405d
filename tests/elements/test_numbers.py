"""Every number that the power flow reads is usable, or is refused by table, column and row."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.elements.intake import take_in
from pandapower_metaopt.engine.snapshot import _propagated

from .. import nets


@functools.cache
def _with_every_element():
    net = nets.ring()
    high, middle, low, far, beyond = (pp.create_bus(net, kv) for kv in (110.0, 20.0, 10.0, 20.0, 20.0))
    net.ext_grid["bus"] = high
    for _ in range(3):
        pp.create_transformer(net, high, 0, "25 MVA 110/20 kV", tap_pos=1)
    net.trafo["shift_degree"] = 0.0  # with FACTS, pandapower starts flat
    net.trafo.loc[1, ["tap_changer_type", "tap_step_percent", "tap_step_degree"]] = "Ideal", np.nan, 0.5
    net.trafo.loc[2, ["tap_dependency_table", "id_characteristic_table"]] = True, 0
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "voltage_ratio": [1.01, 1.02], "angle_deg": 0.0}
    ).assign(vk_percent=12.0, vkr_percent=0.3)
    net.trafo = net.trafo.assign(
        tap2_side="lv", tap2_changer_type="Ratio", tap2_pos=1.0, tap2_neutral=0.0, tap2_step_percent=0.5
    ).assign(leakage_resistance_ratio_hv=0.5, leakage_reactance_ratio_hv=0.5)
    pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV", tap_pos=1)
    pp.create_impedance(net, middle, far, 0.01, 0.02, 10.0, gf_pu=0.001, bf_pu=0.001)
    pp.create_switch(net, far, beyond, "b", z_ohm=0.1)
    pp.create_gen(net, far, 1.0, 1.0, min_q_mvar=-50.0, max_q_mvar=50.0)
    pp.create_sgen(net, 2, 0.5)
    pp.create_storage(net, 2, 0.1, 1.0)
    pp.create_motor(net, low, 0.2, 0.9)
    pp.create_asymmetric_load(net, 3, 0.1)
    pp.create_asymmetric_sgen(net, 3, 0.1)
    pp.create_ward(net, beyond, 0.1, 0.1, 0.1, 0.1)
    pp.create_xward(net, low, 0.1, 0.1, 0.1, 0.1, 1.0, 5.0, 1.0)
    pp.create_shunt(net, 4, -0.1)
    pp.create_shunt(net, 4, -0.1, step_dependency_table=True, id_characteristic_table=0)
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-0.1, -0.3], "p_mw": 0.0}
    )
    ends = pp.create_buses(net, 7, 20.0)
    for bus in ends[:6]:
        nets.add_line(net, 0, bus, x_ohm_per_km=5.0)
    pp.create_dcline(net, ends[0], ends[1], 0.5, 1.0, 0.01, 1.0, 1.0)
    pp.create_svc(net, ends[2], 20.0, -200.0, 1.0, 140.0)
    pp.create_ssc(net, ends[3], 0.1, 5.0, 1.0)
    pp.create_tcsc(net, ends[4], ends[6], 1.0, -10.0, -0.1, 170.0, controllable=False)
    pp.create_load(net, ends[6], 0.1)
    near, remote = pp.create_bus_dc(net, 30.0), pp.create_bus_dc(net, 30.0)
    pp.create_line_dc_from_parameters(net, near, remote, 10.0, 0.1, 1.0)
    pp.create_vsc(net, ends[4], near, 0.1, 2.0, 0.1, control_mode_dc="vm_pu", control_value_dc=1.0)
    pp.create_vsc(net, ends[5], remote, 0.1, 2.0, 0.1, control_mode_dc="p_mw", control_value_dc=0.2)
    net.line["temperature_degree_celsius"], net.line["alpha"] = 40.0, 0.004
    return net


def with_every_element():
    return copy.deepcopy(_with_every_element())


def spoilt(table, row, column, value):
    net = with_every_element()
    net[table][column] = net[table][column].astype(object if isinstance(value, str | complex) else float)
    net[table].loc[row, column] = value
    return net


def solution(net):
    net = take_in(net)
    metaopt.runpp(net, numba=False, max_iteration=30)
    return np.r_[net.res_bus.vm_pu, net.res_gen.q_mvar]


@pytest.mark.parametrize("value", [np.nan, np.inf, "ten"])
@pytest.mark.parametrize(
    ("table", "row", "column"),
    [
        ("trafo3w", 0, "pfe_kw"),
        ("trafo3w", 0, "shift_lv_degree"),
        ("trafo", 1, "tap_pos"),
        ("trafo", 1, "tap_neutral"),
        ("trafo", 1, "tap_step_degree"),
        ("trafo", 2, "tap_pos"),
        ("trafo", 2, "id_characteristic_table"),
        ("trafo_characteristic_table", 1, "voltage_ratio"),
        ("shunt_characteristic_table", 0, "q_mvar"),
        ("impedance", 0, "bt_pu"),
        ("dcline", 0, "loss_percent"),
        ("dcline", 0, "to_bus"),
        ("svc", 0, "set_vm_pu"),
        ("tcsc", 0, "x_l_ohm"),
        ("ssc", 0, "x_ohm"),
        ("vsc", 1, "control_value_dc"),
        ("line_dc", 0, "r_ohm_per_km"),
        ("bus_dc", 1, "vn_kv"),
    ],
)
def test_a_needed_number_is_named(table, row, column, value):
    with pytest.raises(metaopt.MetaoptError, match=rf"net\.{table}\b.*{column}.* in row {row}\."):
        take_in(spoilt(table, row, column, value))


@pytest.mark.parametrize(
    ("table", "row", "column", "value"),
    [
        ("load", 2, "scaling", np.inf),
        ("load", 2, "p_mw", 1 + 2j),
        ("line", 1, "parallel", np.inf),
        ("line", 1, "max_i_ka", "0,4"),
        ("line", 1, "in_service", "no"),
        ("switch", 5, "z_ohm", np.inf),
        ("shunt", 0, "vn_kv", 0.0),
        ("shunt", 1, "step", 7.0),
        ("trafo", 0, "tap2_step_percent", np.inf),
        ("trafo", 0, "df", 0.0),
        ("trafo3w", 0, "vk_mv_percent", 0.1),
        ("ext_grid", 0, "va_degree", -np.inf),
        ("gen", 0, "max_q_mvar", -np.inf),
        ("gen", 0, "id_q_capability_characteristic", np.inf),
        ("motor", 0, "cos_phi", 1.1),
        ("vsc", 0, "bus_dc", 9.0),
    ],
)
def test_an_impossible_number_is_named(table, row, column, value):
    with pytest.raises(metaopt.MetaoptError, match=rf"net\.{table}\b.*{column}.* in row {row}\."):
        take_in(spoilt(table, row, column, value))


def test_text_is_named_in_any_dtype():
    for dtype in ("string", "category"):
        net = nets.ring()
        net.load["p_mw"] = pd.Series(["1", "1", "much", "1"], dtype=dtype)
        with pytest.raises(metaopt.MetaoptError, match=r"net\.load\.p_mw holds 'much' in row 2"):
            take_in(net)


def test_defaults_lifted_limits_and_unread_cells_change_nothing():
    net = with_every_element()
    net.trafo["leakage_reactance_ratio_hv"] = net.shunt["vn_kv"] = net.load["scaling"] = np.nan
    net.shunt_characteristic_table["p_mw"] = net.tcsc["set_p_to_mw"] = np.nan
    net.line["temperature_degree_celsius"] = np.nan
    net.line["max_i_ka"] = net.line["df"] = net.switch["in_ka"] = net.gen["max_q_mvar"] = np.inf
    net.switch.loc[0, "z_ohm"] = np.inf
    net.svc.loc[1] = net.svc.loc[0]
    net.svc.loc[1, ["in_service", "x_l_ohm"]] = False, np.nan
    np.testing.assert_allclose(solution(net), solution(with_every_element()), atol=1e-6)


@pytest.mark.parametrize("value", [np.nan, None, np.inf, "fifty", -1.0])
@pytest.mark.parametrize("name", ["f_hz", "sn_mva"])
def test_the_nets_own_numbers(name, value):
    net = with_every_element()
    net[name] = value
    with pytest.raises(metaopt.MetaoptError, match=rf"net\.{name} must be a finite number"):
        metaopt.reconfigure(net)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance_mva": np.nan}, "tolerance_mva'. must be a finite number"),
        ({"switch_rx_ratio": "two"}, "switch_rx_ratio'. must be a finite number"),
        ({"enforce_q_lims": "False"}, "enforce_q_lims'. must be True or False"),
        ({"consider_line_temperature": True}, "line has no finite temperature_degree_celsius in row 3"),
        ({"tdpf": True}, "line has no column conductor_outer_diameter_m"),
    ],
)
def test_options_and_the_columns_that_they_need(options, message):
    net = spoilt("line", 3, "temperature_degree_celsius", np.nan)
    pp.set_user_pf_options(net, **options)
    with pytest.raises(metaopt.MetaoptError, match=message):
        take_in(net)


def test_a_missing_column_is_named():
    net = with_every_element()
    del net.line["parallel"]
    with pytest.raises(metaopt.MetaoptError, match="line has no column parallel"):
        take_in(net)


@pytest.mark.parametrize("broken", [np.nan, np.inf, 0.0])
def test_voltages_pass_a_branch_without_a_usable_admittance(broken):
    entries = np.array([[0, 0, 0, 1], [2, 0, 0, 1]])
    admittance = np.array([[broken] * 4, [1, 1j, -1j, 1]], dtype=complex)
    voltage = _propagated(np.array([1, np.nan, np.nan, np.nan], dtype=complex), admittance, entries)
    np.testing.assert_allclose(voltage, [1, 1, -1j, np.nan], atol=1e-12)

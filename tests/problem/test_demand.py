"""Every kind of load follows its profile and counts as load, against pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pandapower_metaopt as metaopt
from pandapower_metaopt.elements.consumers import load_mw_by_bus
from pandapower_metaopt.methods.cases.clusters import representative
from pandapower_metaopt.problem.demand import load_mw_by_case
from pandapower_metaopt.problem.scenarios.profile_tables import read_profiles

LEVELS = {
    ("ward", "ps_mw"): [0.5, 1.5],
    ("ward", "qs_mvar"): [0.1, 0.6],
    ("xward", "ps_mw"): [0.2, 0.9],
    ("motor", "loading_percent"): [30.0, 95.0],
    ("motor", "scaling"): [0.5, 1.2],
    ("asymmetric_load", "p_a_mw"): [0.1, 0.8],
    ("asymmetric_load", "q_c_mvar"): [0.0, 0.3],
    ("asymmetric_sgen", "scaling"): [2.0, 0.5],
}
PROFILES = {key: pd.DataFrame({0: levels}) for key, levels in LEVELS.items()}


def every_kind():
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, range(4), range(1, 5), 3.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_ward(net, 1, 0.3, 0.1, 0.2, 0.1)
    pp.create_xward(net, 2, 0.1, 0.1, 0.0, 0.0, 1.0, 200.0, 1.0)
    pp.create_motor(net, 3, 0.9, 0.85, efficiency_percent=90.0, loading_percent=50.0)
    pp.create_asymmetric_load(net, 4, 0.1, 0.2, 0.3, scaling=0.5)
    pp.create_asymmetric_sgen(net, 4, 0.1, 0.1, 0.1, 0.05)
    return net


def solved_at(step, keys=LEVELS):
    net = every_kind()
    for table, column in keys:
        net[table][column] = LEVELS[table, column][step]
    pp.runpp(net, numba=False)
    return net


@pytest.mark.parametrize("engine", ["compiled", "pandapower"])
def test_profiles_drive_every_kind_of_load(engine):
    repeats = 20 if engine == "compiled" else 1  # of so many steps the kernels sum the loss
    profiles = {key: pd.concat([each] * repeats, ignore_index=True) for key, each in PROFILES.items()}
    result = metaopt.optimize(every_kind(), [], profiles=profiles, step_hours=1 / repeats, engine=engine)
    steps = [solved_at(step) for step in (0, 1)]
    assert result.after.energy_loss_mwh == pytest.approx(sum(each.res_line.pl_mw.sum() for each in steps))
    assert result.after.min_vm_pu == pytest.approx(steps[1].res_bus.vm_pu.min())


@pytest.mark.parametrize("key", [("ward", "ps_mw"), ("asymmetric_load", "p_a_mw")])
def test_a_controller_may_drive_any_kind_of_load(key):
    net = every_kind()
    ConstControl(net, *key, [0], data_source=DFData(copy.copy(PROFILES[key])), profile_name=[0])
    result = metaopt.optimize(net, [], profiles="controllers")
    assert result.after.min_vm_pu == pytest.approx(solved_at(1, [key]).res_bus.vm_pu.min())


def test_the_load_of_each_bus_by_hand():
    net = every_kind()
    assert load_mw_by_bus(net) == pytest.approx([0, 0.5, 0.1, 0.5, 0.3])
    by_case = load_mw_by_case(net, read_profiles(net, PROFILES, 1.0), np.arange(5) != 2)
    assert by_case == pytest.approx(np.array([[0, 0.7, 0.15, 0.3], [0, 1.7, 1.14, 0.65]]))


def test_an_sgen_that_only_draws_is_a_load():
    net = every_kind()
    pp.create_sgens(net, [0, 0], [-0.4, 1.0])
    assert load_mw_by_bus(net)[0] == pytest.approx(0.4)
    steps = read_profiles(net, {("sgen", "p_mw"): pd.DataFrame([[-0.2, -0.01], [0.0, 1.0]])}, 1.0)
    assert load_mw_by_case(net, steps, np.arange(5) == 0)[:, 0] == pytest.approx([0.2, 0.0])


def test_clusters_tell_the_steps_of_a_ward_apart():
    net = every_kind()
    steps = read_profiles(net, {("ward", "ps_mw"): pd.DataFrame({0: [1.0, 3.0] * 10})}, 1.0)
    assert representative(net, steps, 2).values["ward", "ps_mw"][:, 0] == pytest.approx([1.0, 3.0])


@pytest.mark.parametrize(
    ("table", "column", "upper"),
    [("ward", "qs_mvar", 2.0), ("motor", "pn_mech_mw", 2.0), ("asymmetric_sgen", "p_a_mw", 3.0)],
)
def test_a_column_of_any_kind_of_load_can_be_optimised(table, column, upper):
    result = metaopt.optimize(every_kind(), [metaopt.controls.Column(table, column, -upper, upper)], seed=0)
    for step in (-0.02, 0.02):
        net = every_kind()
        net[table][column] = result.net[table][column] + step
        pp.runpp(net, numba=False)
        assert net.res_line.pl_mw.sum() > result.after.loss_mw

"""Bad input gets an error that names it."""

import numpy as np
import pytest

import pandapower_metaopt as metaopt

from .. import nets


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"switches": [1, 99]}, "switches names switch 99"),
        ({"switches": "some"}, 'or "all"'),
        ({"switches": [True, False]}, "must hold indices"),
        ({"lines": [7]}, "lines names line 7"),
        ({"algo": "pso"}, "Unknown algorithm 'pso'.*okh"),
        ({"objective": "cost"}, "Unknown objective 'cost'.*loss"),
        ({"objective": 3}, "objective must be"),
        ({"min_vm_pu": 1.05, "max_vm_pu": 0.95}, "min_vm_pu .* is above max_vm_pu"),
        ({"min_vm_pu": 1.2}, "min_vm_pu .* is above max_vm_pu"),
        ({"max_vm_pu": np.nan}, "max_vm_pu must be a finite number"),
        ({"max_loading_percent": -1}, "max_loading_percent must be"),
        ({"engine": "fast"}, "Unknown engine"),
        ({"seed": -1}, "seed must be"),
        ({"max_evaluations": 0}, "max_evaluations must be"),
        ({"time_limit_s": "1"}, "time_limit_s must be"),
        ({"polish": "no"}, "polish must be"),
        ({"callback": 1}, "callback must be"),
        ({"min_vm": 0.9}, "no option 'min_vm'.*min_vm_pu"),
        ({"algo": "okh", "algo_options": {"krill": 5}}, "no option 'krill'.*population"),
        ({"algo": "okh", "algo_options": {"population": 2}}, "'okh'.*population must be"),
        ({"algo_options": {"population": 20}}, "'auto' has no option"),
        ({"algo": "exhaustive", "max_evaluations": 3}, "5 radial states"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.reconfigure(nets.ring(), **options)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("ext_grid", 0, "in_service", False, "no source"),
        ("bus", 0, "in_service", False, "no source"),
        ("line", 3, "r_ohm_per_km", np.nan, "net.line has no finite r_ohm_per_km in row 3"),
        ("line", 3, "length_km", 0.0, "net.line has a length_km that is not positive in row 3"),
        ("line", 3, "to_bus", 42, "net.line has a to_bus that is not in net.bus in row 3"),
        ("line", 3, "parallel", 0, "net.line has a parallel below 1 in row 3"),
        ("load", 2, "p_mw", np.nan, "net.load has no finite p_mw in row 2"),
        ("load", 2, "q_mvar", np.inf, "net.load has no finite q_mvar in row 2"),
        ("load", 2, "const_z_p_percent", 120.0, "net.load has const_i and const_z shares .* row 2"),
        ("switch", 1, "element", 42, "net.switch points to no line in row 1"),
        ("switch", 1, "bus", 4, "net.switch has a bus at no end of its line in row 1"),
        ("bus", 2, "min_vm_pu", 1.2, "net.bus has min_vm_pu above max_vm_pu in row 2"),
    ],
)
def test_bad_tables(table, row, column, value, message):
    net = nets.ring()
    net[table].loc[row, column] = value
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.reconfigure(net)


@pytest.mark.parametrize("net", [None, "case33bw", {}])
def test_not_a_net(net):
    with pytest.raises(metaopt.MetaoptError, match="must be a pandapower net"):
        metaopt.reconfigure(net)


def test_an_exhaustive_search_too_large_to_finish():
    with pytest.raises(metaopt.MetaoptError, match=r"15,722,625,200 radial states.*auto"):
        metaopt.reconfigure(nets.load("mv_oberrhein"), algo="exhaustive")


@pytest.mark.parametrize("points", [np.zeros((3, 2)), [[1.5]], [[np.nan]], "a"])
def test_bad_points(points):
    with pytest.raises(metaopt.MetaoptError, match="points must"):
        metaopt.Problem(nets.ring(), [metaopt.controls.Switches()]).evaluate(points)


@pytest.mark.parametrize(
    "controls", [["switches"], [metaopt.controls.Switches], [metaopt.controls.Switches()] * 2]
)
def test_bad_controls(controls):
    with pytest.raises(metaopt.MetaoptError, match="controls"):
        metaopt.optimize(nets.ring(), controls)


def test_a_tie_without_impedance():
    net = nets.load("case33bw")
    net.line.loc[35, "length_km"] = 0.0
    with pytest.raises(metaopt.MetaoptError, match="line has no impedance in row 35"):
        metaopt.reconfigure(net)

"""Any column as a control."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.controls import Column, Switches, VoltageSetpoints

from .. import nets
from ..checks import assert_true_result, loss_mw, solved
from ..engine.test_kernels import assert_matches_pandapower


def feeder_with_storage():
    net = nets.load("case33bw")
    pp.create_storage(net, 5, 0.0, 10.0)
    return net


@pytest.mark.parametrize("algo", [name for name in metaopt.algorithms() if name != "exhaustive"])
@pytest.mark.slow_after(3)
def test_storage_at_the_best_bus_gives_the_best_known_loss_of_one_generator(algo):
    net = feeder_with_storage()
    result = metaopt.optimize(
        net, [Column("storage", "p_mw", -3, 3)], algo=algo, seed=0, max_evaluations=1000
    )
    assert (result.engine, 1e3 * result.after.loss_mw) == ("compiled", pytest.approx(103.966, abs=1e-3))
    assert result.net.storage.p_mw[0] == pytest.approx(-2.575, abs=2e-3)
    assert_true_result(net, result)


def test_steps_are_enumerated_with_the_switches():
    net, losses = nets.ring(), {}
    pp.create_sgen(net, 2, 0.0)
    result = metaopt.optimize(
        net, [Switches(), Column("sgen", "p_mw", 0.1, 3.0, step=0.7)], algo="exhaustive"
    )
    for opened in net.switch.index:
        for p_mw in (0.1, 0.8, 1.5, 2.2, 2.9):
            net.switch["closed"], net.sgen["p_mw"] = net.switch.index != opened, p_mw
            losses[p_mw, opened] = loss_mw(solved(net))
    assert (result.proven_optimal, result.evaluations) == (True, 25)
    assert (result.net.sgen.p_mw[0], result.net.switch.closed.idxmin()) == min(losses, key=losses.get)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow_after(3)
def test_the_kernels_agree_with_pandapower_on_every_compiled_column(seed):
    net = nets.random_net(seed, zip_loads=seed % 3 == 1, generator=seed % 3 == 2)
    pp.create_storage(net, net.load.bus[1], 0.2, 1.0, scaling=0.5)
    pp.create_sgen(net, net.load.bus[2], 0.2, in_service=False)
    controls = [
        Column(table, column, -0.2, 0.6)
        for table in ("load", "storage", "shunt")
        for column in ("p_mw", "q_mvar")
    ]
    controls += [Column("sgen", column, 0, 1.2, rows=net.sgen.index) for column in ("p_mw", "scaling")]
    controls += [Column("load", "scaling", 0, 1, rows=[3, 1]), Column("shunt", "step", 0, 3, step=1)]
    controls += [Column("ext_grid", "vm_pu", 1.0, 1.02), Column("trafo", "tap_pos", -1, 1), Switches()]
    if len(net.gen):
        controls += [
            Column("gen", "p_mw", 0, 1),
            Column("gen", "scaling", 0.5, 1),
            Column("gen", "vm_pu", 1, 1.01),
        ]
    assert_matches_pandapower(net, controls, count=3)


def test_the_scaling_of_a_profile_is_chosen_on_the_kernels():
    net = nets.ring()
    pp.create_sgen(net, 1, 0.0)
    profiles = {("sgen", "p_mw"): pd.DataFrame({0: [0.0, 1.0, 2.0, 0.5]})}
    points = np.array([[0.1], [0.9]])
    compiled, reference = (
        metaopt.Problem(net, [Column("sgen", "scaling", 0, 3)], profiles=profiles, engine=engine).evaluate(
            points
        )
        for engine in ("compiled", "pandapower")
    )
    np.testing.assert_allclose(compiled.objective, reference.objective, rtol=1e-6)
    with pytest.raises(metaopt.MetaoptError, match="sets sgen 0, and so does the study"):
        metaopt.optimize(net, [Column("sgen", "p_mw", 0, 3)], profiles=profiles)


def test_any_other_column_runs_on_pandapower_with_a_note():
    control = Column("line", "parallel", 1, pd.Series({4: 3, 3: 2}), rows=[3, 4], step=1)
    result = metaopt.optimize(nets.ring(c_nf_per_km=0.0), [control])
    assert (result.engine, result.net.line.parallel.tolist()) == ("pandapower", [1, 1, 1, 2, 3])
    assert "net.line.parallel" in result.notes[0]


def test_a_cost_follows_the_column():
    net = feeder_with_storage()
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_poly_cost(net, 0, "storage", 2.0, cp2_eur_per_mw2=1.0)
    result = metaopt.optimize(net, [Column("storage", "p_mw", -3, 3)], objective="fuel_cost", seed=0)
    assert (result.net.storage.p_mw[0], result.after.objective) == pytest.approx((-1, -1), abs=1e-3)


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ([Column("loads", "p_mw", 0, 1)], "Unknown table.*load"),
        ([Column("load", "p_kw", 0, 1)], "numeric column of net.load 'p_kw'.*p_mw"),
        ([Column("load", "in_service", 0, 1)], "numeric column"),
        ([Column("load", "bus", 0, 1)], "numeric column"),
        ([Column("load", "p_mw", 2, 1)], "lower above its upper in row 0"),
        ([Column("load", "p_mw", 0, np.inf)], "upper of row 0 must be a finite"),
        ([Column("load", "p_mw", 0, [1, 2])], "upper has 2 values for 4 rows"),
        ([Column("load", "p_mw", 0, 1, rows=[9])], "rows names load 9"),
        ([Column("load", "p_mw", 0, 1, rows=[])], "no row"),
        ([Column("load", "p_mw", 0, 1, step=0)], "step must be"),
        ([Column("load", "p_mw", 0, 1), Column("load", "p_mw", 0, 1, rows=2)], "Two controls.*row 2"),
        ([Column("ext_grid", "vm_pu", 1, 1.1), VoltageSetpoints(ext_grids=[0])], "Two controls"),
    ],
)
def test_bad_columns(controls, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.optimize(nets.ring(), controls)

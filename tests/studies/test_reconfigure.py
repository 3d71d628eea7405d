"""The optima that reconfiguration must reach, and its objectives."""

import numpy as np
import pytest

import pandapower_metaopt as metaopt

from .. import nets
from ..checks import assert_true_result, is_radial_and_supplied, solved

# Proven optima, and for the nets with switches what a hand-written branch exchange over runpp reaches.
BEST_KW = {"case33bw": 139.551, "feeder69": 98.605, "feeder84": 469.878, "mv_oberrhein": 946.506}


def loss_kw(name, **options):
    return lambda seed: 1e3 * metaopt.reconfigure(nets.load(name), seed=seed, **options).after.loss_mw


@pytest.mark.parametrize("algo", [pytest.param("okh", marks=pytest.mark.slow), "auto"])
@pytest.mark.parametrize("name", BEST_KW)
def test_reaches_the_optimum_on_19_of_20_seeds(name, algo, most_seeds):
    most_seeds(19, 20, loss_kw(name, algo=algo), BEST_KW[name] + 5e-4, quick=4)


@pytest.mark.parametrize(
    ("name", "hand_loop_kw"), [("1-MV-rural--0-sw", 155.470), ("1-MV-urban--0-sw", 247.911)]
)
@pytest.mark.slow
def test_beats_a_hand_loop_on_simbench(name, hand_loop_kw, most_seeds):
    most_seeds(5, 5, loss_kw(name), hand_loop_kw + 5e-4, quick=5)


def test_the_open_lines_of_case33bw():
    result = metaopt.reconfigure(nets.load("case33bw"))
    assert (result.net.line.index[~result.net.line.in_service] + 1).tolist() == [7, 9, 14, 32, 37]
    assert result.before.loss_mw == pytest.approx(0.202677, abs=1e-6)
    assert result.proven_optimal
    assert is_radial_and_supplied(result.net)


@pytest.mark.parametrize("algo", ["okh", "auto"])
def test_a_voltage_limit_moves_the_optimum(algo):
    result = metaopt.reconfigure(nets.load("case33bw"), algo=algo, seed=0, min_vm_pu=0.94)
    assert result.feasible
    assert result.after.loss_mw == pytest.approx(0.139978, abs=1e-6)


def test_a_loading_limit_moves_the_optimum():
    net = nets.ring()
    net.line["max_loading_percent"] = [10.0, 100, 100, 100, 100]
    result = metaopt.reconfigure(net)
    assert result.feasible
    assert result.net.switch.index[~result.net.switch.closed].tolist() == [1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "feasible"),
    [
        ("case33bw", True),
        ("mv_oberrhein", True),
        ("create_cigre_network_mv", False),
        ("example_multivoltage", False),
        ("lv_schutterwald", False),
        ("1-MV-rural--0-sw", True),
        ("1-MV-urban--0-sw", True),
    ],
)
def test_real_switch_tables_give_true_results(name, feasible):
    net = nets.load(name)
    result = metaopt.reconfigure(net, seed=0)
    changed = assert_true_result(net, result)
    assert (result.engine, result.feasible) == ("compiled", feasible)
    for table, index, quantity, value, limit, *_ in result.violations.itertuples(index=False):
        assert changed[f"res_{table}"].at[index, quantity] == pytest.approx(value, abs=1e-5)
        assert value != limit


def test_limits_that_nothing_meets_give_the_least_violation():
    result = metaopt.reconfigure(nets.ring(), min_vm_pu=0.9999)
    assert not result.feasible
    assert "INFEASIBLE" in str(result)
    assert result.net.switch.index[~result.net.switch.closed].tolist() == [2]
    assert result.violations.element_index.tolist() == [1, 2, 3, 4]


def test_a_start_that_does_not_converge():
    net = nets.ring((12.0,) * 4, length_km=5.0, max_i_ka=9.0)
    result = metaopt.reconfigure(net, min_vm_pu=0.5)
    assert result.before.isna().all()
    assert (result.feasible, result.engine) == (True, "compiled")
    assert_true_result(net, result)
    net.load.scaling = 10.0
    with pytest.raises(metaopt.MetaoptError, match="converges for none"):
        metaopt.reconfigure(net)


def test_voltage_stability_is_the_printed_index():
    net = solved(nets.load("feeder33_kashem"))
    line, flow = net.line[net.line.in_service], net.res_line[net.line.in_service]
    base_ohm = net.bus.vn_kv[0] ** 2
    r, x = line.r_ohm_per_km * line.length_km / base_ohm, line.x_ohm_per_km * line.length_km / base_ohm
    p, q, v = -flow.p_to_mw, -flow.q_to_mvar, flow.vm_from_pu
    index = (v**4 - 4 * (p * x - q * r) ** 2 - 4 * (p * r + q * x) * v**2).min()
    result = metaopt.reconfigure(net, objective="voltage_stability")
    assert 1 - result.before.objective == pytest.approx(index, abs=1e-7)
    assert index == pytest.approx(0.6672, abs=1e-4)  # Sultana and Roy, Table 1


@pytest.mark.parametrize(
    ("objective", "by_hand"),
    [
        ("voltage_deviation", lambda net: (net.res_bus.vm_pu.drop(net.ext_grid.bus) - 1).abs().sum()),
        (
            "load_balance",
            lambda net: np.sqrt(
                np.mean(np.r_[net.res_line.loading_percent, net.res_trafo.loading_percent] ** 2)
            ),
        ),
    ],
)
def test_other_objectives(objective, by_hand):
    net = nets.load("mv_oberrhein")
    result = metaopt.reconfigure(net, objective=objective, seed=0)
    assert result.before.objective == pytest.approx(by_hand(solved(net)))
    assert result.after.objective == pytest.approx(by_hand(result.net))
    assert result.after.objective < by_hand(metaopt.reconfigure(net, seed=0).net) + 1e-9


@pytest.mark.parametrize("objective", ["loss", "voltage_deviation", "voltage_stability", "load_balance"])
@pytest.mark.slow_after(1)
def test_both_engines_find_the_same(objective):
    net = nets.random_net(5, buses=9, ties=2)
    compiled, slow = (
        metaopt.reconfigure(net, objective=objective, engine=e) for e in ("compiled", "pandapower")
    )
    assert compiled.after.objective == pytest.approx(slow.after.objective, rel=1e-6)
    assert compiled.history.objective.iloc[-1] == pytest.approx(slow.after.objective, rel=1e-6)

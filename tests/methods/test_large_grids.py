"""The published optima of the large feeders, and limits on a large grid."""

import pandapower as pp
import pytest

import pandapower_metaopt as metaopt

from .. import nets
from ..checks import assert_true_result, is_radial_and_supplied

ROUNDING_KW = 5e-4


@pytest.mark.parametrize(
    ("name", "most_kw", "options"),
    [
        ("feeder118", 869.730, {}),
        ("feeder136", 280.193, {}),
        ("feeder415", 1.001 * 581.549, {}),
        pytest.param("feeder415", 581.549, {"time_limit_s": 30}, marks=pytest.mark.slow),
        pytest.param("feeder880", 457.032, {}, marks=pytest.mark.slow),
        pytest.param("feeder10560", 1.001 * 8893.9, {}, marks=pytest.mark.slow),
    ],
)
def test_reaches_the_best_known_loss(name, most_kw, options, most_seeds):
    net = nets.load(name)

    def loss_kw(seed):
        result = metaopt.reconfigure(net, seed=seed, **options)
        assert result.feasible
        assert is_radial_and_supplied(result.net)
        return 1e3 * result.after.loss_mw

    most_seeds(4, 5, loss_kw, most_kw + ROUNDING_KW)


def copies_of_case33bw(count):
    """On one source, so that the optimum is ``count`` times that of one."""
    one, net = nets.load("case33bw"), pp.create_empty_network()
    pp.create_buses(net, 1 + 32 * count, 12.66)
    pp.create_ext_grid(net, 0)
    for offset in range(0, 32 * count, 32):
        ends = (one.line[end] + offset * (one.line[end] > 0) for end in ("from_bus", "to_bus"))
        data = (one.line[name].to_numpy() for name in ("length_km", "r_ohm_per_km", "x_ohm_per_km"))
        pp.create_lines_from_parameters(
            net, *ends, *data, 0.0, 1.0, in_service=one.line.in_service.to_numpy()
        )
        pp.create_loads(net, one.load.bus + offset, one.load.p_mw.to_numpy(), one.load.q_mvar.to_numpy())
    return net


@pytest.mark.parametrize(("min_vm_pu", "each_kw"), [(0.9, 139.551), (0.94, 139.978)])
@pytest.mark.slow_after(1)
def test_parts_without_a_common_loop_each_reach_their_optimum(min_vm_pu, each_kw):
    net = copies_of_case33bw(30)
    result = metaopt.reconfigure(net, min_vm_pu=min_vm_pu, seed=0)
    assert result.feasible
    assert 1e3 * result.after.loss_mw / 30 == pytest.approx(each_kw, abs=ROUNDING_KW)
    assert_true_result(net, result)


@pytest.mark.slow
def test_a_loading_limit_steers_the_search_of_a_large_grid():
    net = nets.district(1000)
    free = metaopt.reconfigure(net, seed=0)
    limited = metaopt.reconfigure(net, seed=0, max_loading_percent=0.95 * free.after.max_loading_percent)
    assert limited.feasible
    assert limited.after.loss_mw < 1.02 * free.after.loss_mw


def test_a_net_past_the_size_limit_is_refused():
    net = pp.create_empty_network()
    pp.create_buses(net, 200_001, 20.0)
    with pytest.raises(metaopt.MetaoptError, match="limit is 200,000"):
        metaopt.reconfigure(net)


def test_an_index_that_pandapower_would_fill_the_memory_with_is_refused():
    net = nets.ring()
    pp.create_bus(net, 20.0, index=3_000_000_000)
    with pytest.raises(metaopt.MetaoptError, match=r"index outside .* row 3000000000"):
        metaopt.reconfigure(net)


@pytest.mark.slow
def test_a_grid_too_large_to_try_every_neighbour_still_moves_no_switch_for_nothing():
    net = copies_of_case33bw(200)
    in_every_tenth = (net.load.index // 32) % 10 == 0
    net.load.loc[in_every_tenth, "scaling"] = 0.0
    result = metaopt.reconfigure(net, seed=0)
    assert 1e3 * result.after.loss_mw / 180 == pytest.approx(139.551, abs=ROUNDING_KW)
    assert result.after.operations == 180 * 8

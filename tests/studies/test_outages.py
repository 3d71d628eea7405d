"""The check of all outages, and reconfiguration that keeps a net secure."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.contingency import run_contingency

import pandapower_metaopt as metaopt
from pandapower_metaopt.cli import main

from .. import nets
from ..checks import assert_same_tables
from ..enumeration import case33bw_states
from ..methods.restoration.test_restoration_states import grid, row

LOADS = ["interrupted_mw", "isolated_mw", "stranded_mw", "blocked_mw", "unsupplied_mw"]


def feeder():
    """Line 1 has no switch, bus 4 is a spur, and the tie carries one of the loads of 1 MW."""
    lines = [(0, 1, "c-"), (1, 2, "--"), (2, 3, "cc"), (2, 4, "cc"), (3, 5, "cc"), (5, 6, "oc")]
    net = grid(lines, [0, 6], dict.fromkeys(range(1, 6), 1.0))
    net.switch.loc[0, "type"], net.line.loc[5, "max_i_ka"] = "CB", 0.04
    return net


@pytest.mark.parametrize("engine", ["compiled", "pandapower"])
def test_each_kind_of_lost_load_by_hand(engine):
    untouched = copy.deepcopy(net := feeder())
    check = metaopt.check_outages(net, [1, 3, 4, 5], engine=engine)
    assert check.table[LOADS].to_numpy().tolist() == [
        [5, 2, 1, 1, 4],
        [5, 0, 1, 0, 1],
        [5, 0, 0, 0, 0],
        [0] * 5,
    ]
    assert (check.table.operations.tolist(), check.table.secure.tolist()) == (
        [2, 0, 1, 0],
        [False, True, True, True],
    )
    assert str(check).startswith("NOT SECURE: 1 of 4")
    assert check.restoration("line", 1).after.unsupplied_mw == 4
    assert_same_tables(net, untouched)


@pytest.mark.parametrize("column", ["max_loading_percent_nminus1", "max_loading_nminus1_percent"])
def test_contingency_limits_count(column):
    net = feeder()
    net.line[column] = [np.nan] * 5 + [150.0]
    check = metaopt.check_outages(net, [1])
    assert check.secure
    assert check.restoration("line", 1).after.unsupplied_mw == 3


def test_buses_and_sources_fail_too():
    table = metaopt.check_outages(row(["cc", "cc", "co"]), {"bus": [1], "ext_grid": [0]}).table
    assert table[["isolated_mw", "unsupplied_mw", "operations"]].to_numpy().tolist() == [[1, 1, 1], [0, 0, 1]]


@pytest.mark.parametrize("steps", [3, 60])
def test_the_worst_step_is_named(steps):
    level = pd.DataFrame(0.3, range(steps), [2, 4])
    level.loc[1] = 0.9
    table = metaopt.check_outages(feeder(), [2], profiles={("load", "p_mw"): level}).table
    assert table[["step", "blocked_mw"]].to_numpy().tolist() == [[1, 0.9]]


def test_case33bw_agrees_with_enumeration():
    states, is_open = case33bw_states()
    moved = is_open != (np.arange(37) >= 32)
    check = metaopt.check_outages(nets.load("case33bw"))
    assert "trips its source" in check.notes[0]
    for each in check.table.itertuples():
        line = each.element_index
        operations = (moved.sum(axis=1) - moved[:, line])[is_open[:, line] & (states.min_vm_pu >= 0.9)]
        assert (each.unsupplied_mw == 0) == (operations.min(initial=99) <= 5)
        assert each.unsupplied_mw or each.operations == operations.min()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow_after(1)
def test_random_nets_agree_with_single_studies(seed):
    net = nets.random_net(seed)
    check = metaopt.check_outages(net, net.line.index[::4], max_operations=3, max_loading_percent=25)
    for each in check.table.itertuples():
        after = check.restoration(each.element_type, each.element_index).after
        assert (each.unsupplied_mw, each.operations) == pytest.approx((after.unsupplied_mw, after.operations))


def test_a_meshed_grid_agrees_with_run_contingency():
    net = nets.load("case39")
    table = metaopt.check_outages(net, lines := [2, 9, 16, 26, 28]).table
    for line, ours in zip(lines, table.max_loading_percent, strict=True):
        theirs = run_contingency(
            copy.deepcopy(net),
            {"line": {"index": [line]}},
            pf_options_nminus1={"numba": False},
            pf_options={"numba": False},
        )
        assert ours == pytest.approx(
            max(np.nanmax(theirs[t]["max_loading_percent"]) for t in ("line", "trafo")), rel=1e-5
        )


@pytest.mark.parametrize(
    ("name", "dark_mw", "isolated_mw"), [("cineldi", 67.452, 33.700), ("mv_oberrhein", 18.738, 0)]
)
def test_the_dark_load_of_real_grids(name, dark_mw, isolated_mw):
    net = nets.load(name)
    table = metaopt.check_outages(net, net.line.index, max_operations=0).table
    assert ((table.isolated_mw + table.stranded_mw).sum(), table.isolated_mw.sum()) == pytest.approx(
        (dark_mw, isolated_mw), abs=1e-3
    )


@pytest.mark.parametrize("name", ["case33bw", pytest.param("mv_oberrhein", marks=pytest.mark.slow)])
def test_keep_secure_lowers_the_loss_and_leaves_no_outage_worse(name):
    net = nets.load(name)
    if name == "case33bw":  # so that its least loss is not secure
        net.load["scaling"], net.bus["min_vm_pu"] = 0.8, 0.91
    result = metaopt.reconfigure(net, keep_secure=True, seed=0)
    assert result.after.loss_mw > metaopt.reconfigure(net, seed=0).after.loss_mw
    before, after = (
        metaopt.check_outages(each).table.set_index(["element_type", "element_index"])
        for each in (net, result.net)
    )
    assert result.after.loss_mw < result.before.loss_mw
    assert (after.unsupplied_mw <= before.unsupplied_mw.reindex(after.index, fill_value=0) + 1e-9).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outages": [36]}, "out of service"),
        ({"algo": "okh"}, "algo"),
        ({"max_operations": -1}, "max_operations"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.check_outages(nets.load("case33bw"), **options)


def test_the_command(capsys):
    assert main(["check-outages", "case33bw", "--outages", "6,28", "--max-operations", "1", "--table"]) == 1
    assert "stranded_mw" in capsys.readouterr().out


def test_a_heavily_loaded_grid_is_solved_after_each_outage():
    net = nets.load("create_cigre_network_hv")
    table = metaopt.check_outages(net, lines := [3, 6]).table
    for line, ours in zip(lines, table.min_vm_pu, strict=True):
        net.line["in_service"] = net.line.index != line
        pp.runpp(net, numba=False)
        assert ours == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-6)

"""The verdicts of the outage check, against hand calculations and plain loops over runpp."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.methods.restoration import check as check_module

from .. import nets
from ..builders import (
    add_gen,
    cable,
    failing,
    feeder_with_backup,
    grid,
    loads,
    ring,
    solved,
    two_transformers,
)

FIGURES = ["min_vm_pu", "max_vm_pu", "max_loading_percent"]


def figures_of(net):
    loading = np.concatenate([net[f"res_{table}"].loading_percent for table in ("line", "trafo", "trafo3w")])
    return [net.res_bus.vm_pu.min(), net.res_bus.vm_pu.max(), np.nanmax(loading, initial=0)]


def on_the_kernels(monkeypatch):
    """Keep pandapower from confirming rows, so that they show what the kernels found."""
    monkeypatch.setattr(check_module.OutageChecker, "_confirm", lambda self: None)


def spur_and_ring():
    net = grid(3)
    for ends in (0, 1), (0, 1), (1, 2), (0, 3):
        cable(net, *ends)
    pp.create_loads(net, [1, 2, 3], [1.0, 2.0, 0.5])
    return net


def test_the_three_verdicts_and_the_most_load_that_may_be_lost():
    check = metaopt.check_outages(net := spur_and_ring())
    assert check.table.verdict.tolist() == ["secure", "secure", "load lost", "load lost"]
    assert (check.secure, str(check).startswith("LOAD LOST")) == (True, True)
    check = metaopt.check_outages(net, max_unsupplied_mw=0.5)
    assert check.table.verdict.tolist() == ["secure", "secure", "insecure", "load lost"]
    assert check.violations[["outage_index", "quantity", "value", "limit"]].to_numpy().tolist() == [
        [2, "unsupplied_mw", 2.0, 0.5]
    ]
    assert str(metaopt.check_outages(net, [0, 1])).startswith("Secure")


@pytest.mark.parametrize(("other_mw", "verdict"), [(0.3, "secure"), (0.7, "insecure")])
def test_an_existing_overload_counts_where_an_outage_deepens_it_by_five_points(other_mw, verdict):
    """The backup is at 106 % of 10.4 MW, and takes on 3 or 7 points more."""
    net = feeder_with_backup(other_mw)
    net.line.loc[1, "max_i_ka"], net.load.loc[1, "p_mw"] = 0.3, 11.0
    check = metaopt.check_outages(net, [0])
    assert (check.table.verdict[0], check.secure, len(check.intact_violations)) == (verdict, False, 1)
    assert check.violations.blocks_resupply.tolist() == ([] if verdict == "secure" else [True])


@pytest.mark.parametrize("steps", [2, 30])
def test_an_overload_at_one_step_excuses_none_at_another(steps):
    """The backup has 115 % at step 0, where nothing is to be resupplied. At the others it would be 110 %."""
    net = feeder_with_backup(1)
    profiles = loads([0, 6.0], *[[3.7, 2.0]] * (steps - 1))
    check = metaopt.check_outages(net, [0], profiles=profiles)
    assert (check.table.verdict[0], check.table.blocked_mw[0]) == ("insecure", 3.7)
    (row,) = check.violations.itertuples()
    assert (row.element_index, row.limit, row.before) == (1, 100, pytest.approx(38.5, abs=0.2))


def test_the_limit_that_blocks_and_the_cap_that_blocks_are_named():
    (row,) = metaopt.check_outages(feeder_with_backup(6), [0]).violations.itertuples()
    loading = solved(feeder_with_backup(6), ("line", 0, "in_service", False), ("switch", 4, "closed", True))
    assert (row.element_type, row.element_index, row.blocks_resupply) == ("line", 1, True)
    assert row.value == pytest.approx(loading.res_line.loading_percent[1], rel=1e-5)
    (row,) = metaopt.check_outages(feeder_with_backup(1), [0], max_operations=0).violations.itertuples()
    assert (row.quantity, row.limit) == ("max_operations", 0)


def with_every_unit():
    net = ring()
    add_gen(net, 2, 60, 30)
    pp.create_gens(net, [3, 3], [5.0, 7.0], vm_pu=1.0)
    pp.create_sgen(net, 1, 12, 3, scaling=0.9)
    pp.create_storage(net, 1, -4, 10)
    pp.create_shunt(net, 1, -8, step=2, max_step=2)
    pp.create_impedance(net, 0, 2, 0.02, 0.1, sn_mva=100)
    pp.create_dcline(net, 0, far := pp.create_bus(net, 110), 15, 1, 0.1, 1.02, 1.01)
    pp.create_line(net, 1, far, 10, "149-AL1/24-ST1A 110.0", parallel=3)
    return net


def test_each_kind_of_unit_fails_as_in_runpp(monkeypatch):
    on_the_kernels(monkeypatch)
    net = with_every_unit()
    outages = {
        table: net[table].index
        for table in ("gen", "sgen", "load", "storage", "shunt", "impedance", "dcline")
    }
    table = metaopt.check_outages(net, outages | {"line": [4]}, engine="compiled").table
    for row in table.itertuples():
        cell = ("parallel", 2) if row.element_type == "line" else ("in_service", False)
        expected = figures_of(solved(net, (row.element_type, row.element_index, *cell)))
        assert [getattr(row, name) for name in FIGURES] == pytest.approx(expected, rel=1e-5), row
    assert (len(table), table.unsupplied_mw.max(), table.confirmed.any()) == (11, 0, False)


def test_one_of_two_transformers_in_one_row_fails_alone(monkeypatch):
    on_the_kernels(monkeypatch)
    net = two_transformers(15)
    expected = metaopt.check_outages(net).table.iloc[0]
    net.switch, net.trafo = net.switch.iloc[:2], net.trafo.iloc[:1].assign(parallel=2)
    check = metaopt.check_outages(net)
    assert check.table[FIGURES].iloc[0].tolist() == pytest.approx(expected[FIGURES].tolist())
    assert check.restoration("trafo", 0).net.trafo.parallel[0] == 1


def test_a_transfer_must_also_hold_once_the_generation_is_back():
    net = feeder_with_backup(1)
    pp.create_sgen(net, 1, 9)
    (row,) = metaopt.check_outages(net, [0]).violations.itertuples()
    assert (row.blocks_resupply, row.generation_tripped) == (True, False)


def test_generation_behind_the_breaker_trips_too():
    """The feeder's breaker takes bus 1 with it, whose 8 MW of load then come back without their solar."""
    net = grid(2)
    cable(net, 0, 1, 0.15)
    cable(net, 1, 2)
    net.switch.loc[net.switch.bus != 0, "type"] = "LBS"
    pp.create_load(net, 1, 8)
    pp.create_sgen(net, 1, 6)
    check = metaopt.check_outages(net, [1])
    assert check.violations.generation_tripped.tolist() == [True]
    result = check.restoration("line", 1)
    assert not result.feasible
    assert result.violations.value[0] == pytest.approx(
        solved(net, ("sgen", 0, "p_mw", 0.0)).res_line.loading_percent[0]
    )


def test_a_tie_closes_a_loop_only_where_no_radial_state_relieves_the_overload():
    net = grid(3)
    for ends in (0, 1), (0, 1), (1, 2), (0, 3):
        cable(net, *ends)
    cable(net, 2, 3, closed=False)
    pp.create_loads(net, [1, 2], [7.0, 5.0])
    assert metaopt.reconfigure(net, outages=[0]).after.operations == 2
    net.load["p_mw"] = [12.0, 0.1]
    result = metaopt.reconfigure(net, outages=[0])
    assert (result.feasible, result.after.operations) == (True, 1)


def test_an_overload_that_cannot_be_cleared_keeps_nobody_else_without_supply():
    net = two_transformers(19, buses=3)
    pp.create_ext_grid(net, 3)
    cable(net, 1, 2)
    cable(net, 3, 2, closed=False)
    pp.create_load(net, 2, 1)
    result = metaopt.reconfigure(net, outages={"trafo": [0], "line": [0]})
    assert (result.feasible, result.after.unsupplied_mw, result.after.operations) == (False, 0, 1)


def test_real_zones_stay_and_a_grid_with_only_its_ties_switched_isolates_its_lines():
    check = metaopt.check_outages(nets.load("create_cigre_network_mv"), [4], max_operations=0)
    assert (check.table.isolated_mw[0], "leave its switches out" in str(check)) == (0, True)
    assert "leave its switches out" not in str(
        metaopt.check_outages(nets.load("cineldi"), [4], max_operations=0)
    )


def test_a_time_limit_marks_the_rest_as_not_checked():
    check = metaopt.check_outages(spur_and_ring(), time_limit_s=1e-9)
    assert (set(check.table.verdict), check.secure) == ({"not checked"}, False)
    assert str(check).startswith("INCOMPLETE")


def test_an_interrupt_returns_the_rows_so_far(monkeypatch):
    run, calls = check_module.OutageSearch.run, itertools.count()

    def interrupted(self):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return run(self)

    monkeypatch.setattr(check_module.OutageSearch, "run", interrupted)
    check = metaopt.check_outages(spur_and_ring())
    assert check.table.verdict.tolist() == ["secure"] * 2 + ["not checked"] * 2
    assert "Still to check" in check.to_html()


def random_grid(seed):
    net = nets.random_net(seed, generator=seed % 3 == 2)
    net.line["max_i_ka"] = np.random.default_rng(seed).uniform(0.08, 0.25, len(net.line))
    net.switch["type"] = np.where(net.switch.index % 3, "LBS", "CB")
    return net


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow_after(1)
def test_a_row_is_its_restoration_replayed_in_pandapower(seed, monkeypatch):
    on_the_kernels(monkeypatch)
    net = random_grid(seed)
    check = metaopt.check_outages(net)
    for row in check.table.drop_duplicates("zone").iloc[seed % 2 :: 2].itertuples():
        result = metaopt.reconfigure(net, outages={row.element_type: [row.element_index]}, max_operations=5)
        result.apply(replayed := copy.deepcopy(net))
        assert (row.unsupplied_mw, row.operations) == pytest.approx(
            (result.after.unsupplied_mw, result.after.operations)
        )
        if replayed.ext_grid.in_service.any():
            replayed = solved(replayed)
            assert [getattr(row, name) for name in FIGURES] == pytest.approx(
                figures_of(replayed), rel=1e-5, abs=1e-4
            )
            lost_mw = (net.load.p_mw * net.load.scaling).sum() - replayed.res_load.p_mw.sum()
            assert row.unsupplied_mw == pytest.approx(lost_mw, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow_after(1)
def test_a_net_that_is_not_secure_stays_so_when_its_ratings_shrink(seed):
    net = random_grid(seed)
    secure = [metaopt.check_outages(net, max_loading_percent=each).secure for each in (1000, 100, 60, 30, 5)]
    assert secure == sorted(secure, reverse=True)
    assert not secure[-1]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow_after(1)
def test_keep_secure_and_reliability_agree_with_the_check(seed):
    net, key = random_grid(seed), ["element_type", "element_index"]
    before = metaopt.check_outages(net).table.set_index(key)
    after = metaopt.check_outages(metaopt.reconfigure(net, keep_secure=True, seed=seed).net).table.set_index(
        key
    )
    rank = {"secure": 0, "load lost": 1, "insecure": 2}
    assert (after.verdict.map(rank) <= before.verdict.map(rank)).all()
    assert (after.unsupplied_mw <= before.unsupplied_mw + 1e-9).all()
    for table in ("line", "trafo"):
        net[table]["failure_rate_per_year"], net[table]["repair_time_h"] = 1 / net[table].parallel, 10.0
    ens_mwh = metaopt.reliability(net, switching_time_h=0.0).branches.set_index(key).ens_mwh
    keeps_limits = before.index[(before.verdict != "insecure") | (before.max_loading_percent <= 100)]
    keeps_limits = keeps_limits[before.blocked_mw[keeps_limits].gt(0) | before.secure[keeps_limits]]
    assert ens_mwh[keeps_limits].tolist() == pytest.approx((10 * before.unsupplied_mw[keeps_limits]).tolist())


MESHED = [
    *("case4gs", "case5", "case6ww", "case9", "case14", "case24_ieee_rts", "case30", "case_ieee30", "case39"),
    *("case57", "case89pegase", "case118", "case145", "case_illinois200", "case300", "iceland"),
    *("GBreducednetwork", "create_cigre_network_hv", "example_multivoltage"),
]


@pytest.mark.parametrize(
    "name", [name if name == "case14" else pytest.param(name, marks=pytest.mark.slow) for name in MESHED]
)
def test_without_switching_the_rows_are_those_of_a_loop_over_runpp(name, sample):
    """Without --all-seeds, the five lowest voltages and a sample of the rest are compared."""
    net = nets.load(name)
    table = metaopt.check_outages(net, max_operations=0).table.query("isolated_mw == 0")
    rows = table.nsmallest(5, "min_vm_pu").index.union(sample(table.index, len(table) // 8 + 1))
    for row in table.loc[rows].itertuples():
        after = copy.deepcopy(net)
        circuits = after[row.element_type].get("parallel", {}).get(row.element_index, 1)
        cell = ("parallel", circuits - 1) if circuits > 1 else ("in_service", False)
        after[row.element_type].at[row.element_index, cell[0]] = cell[1]
        try:
            pp.runpp(after, numba=False, max_iteration=30)
        except pp.LoadflowNotConverged:
            assert row.verdict == "insecure"
        else:
            assert [getattr(row, each) for each in FIGURES] == pytest.approx(
                figures_of(after), rel=1e-4, abs=1e-4
            ), row


def meshed_station():
    """Two transformers feed a closed ring, and no switch is modelled."""
    net = grid(4, 110)
    for _ in range(2):
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    for ends in (1, 2), (2, 3), (3, 4), (4, 1):
        cable(net, *ends, km=3, breakers=False)
    pp.create_loads(net, [2, 3, 4], 2.0, 0.6)
    return net


def test_reliability_interrupts_nobody_where_the_check_does_not():
    net = failing(failing(meshed_station(), "trafo", []), "line", [0, 1, 2, 3])
    net.trafo["failure_rate_per_year"] = 0.1
    assert metaopt.check_outages(net).table.interrupted_mw.max() == 0
    assert metaopt.reliability(net, switching_time_h=1.0).saifi == 0


def test_a_double_circuit_fails_alike_whether_it_is_open_or_closed():
    net = nets.ring(opened=(4,))
    pp.create_switches(net, [1, 2, 4, 0], [0, 1, 3, 4], "l")
    net.line.loc[2, "parallel"] = 2
    secured = metaopt.reconfigure(net, keep_secure=True, seed=1).net
    assert not secured.switch.closed[2]
    assert set(metaopt.check_outages(secured).table.verdict) == {"secure"}
    assert metaopt.reliability(failing(secured, "line", [2])).saifi == 0


def test_a_constraint_that_the_intact_net_breaks_at_some_steps():
    limit = {"import": lambda state: state.ext_grid_p_mw - 5}
    check = metaopt.check_outages(
        meshed_station(), [0], profiles=loads([1, 1, 1], [2, 2, 2]), constraints=limit
    )
    assert (check.table.verdict[0], check.intact_violations.quantity.tolist()) == ("secure", ["import"])


def test_a_contingency_limit_that_is_stricter_than_the_usual_one_holds():
    net = meshed_station()
    net.bus["min_vm_nminus1_pu"] = [np.nan] * 3 + [0.995, np.nan]
    assert metaopt.check_outages(net, {"trafo": [0]}).violations.element_index.tolist() == [3]


def test_a_line_with_a_upfc_fails_together_with_it():
    net = ring()
    metaopt.create_upfc(net, 1, vm_series_pu=0.02, va_series_degree=30, vm_shunt_pu=1.0)
    check = metaopt.check_outages(net)
    expected = figures_of(solved(ring(), ("line", 1, "in_service", False)))
    assert check.table[FIGURES].iloc[1].tolist() == pytest.approx(expected, rel=1e-6)
    assert check.restoration("line", 1).after[FIGURES].tolist() == pytest.approx(expected, rel=1e-6)


def test_reliability_with_an_impedance_beside_a_slow_switch():
    net = nets.load("case33bw")
    net.line = net.line.drop(17)
    pp.create_impedance(net, 1, 18, 0.01, 0.01, 10)
    failing(net, "line", [1]).line["switching_time_h"] = np.where(net.line.index == 1, 12.0, 0.5)
    assert metaopt.reliability(net).saifi == pytest.approx(0.1)

"""What a planner expects of the outage check and of a restoration."""

import copy

import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.contingency import run_contingency

import pandapower_metaopt as metaopt

from ..builders import (
    add_gen,
    cable,
    feeder_with_backup,
    grid,
    loads,
    ring,
    solved,
    transformer,
    two_transformers,
)


def test_an_outage_that_doubles_a_slight_overload_is_not_secure():
    """At 19.5 MW the outage gives 199 % and is not secure, so at 20.1 MW and 205 % it is not either."""
    check = metaopt.check_outages(two_transformers(20.1))
    assert check.table.max_loading_percent.min() > 200
    assert not check.secure


def test_keep_secure_keeps_a_secure_net_secure():
    """Three feeders must not move to a substation in which an outage then leaves a transformer at 152 %."""
    net = two_transformers(9, buses=5)
    transformer(net, 2, 40)
    for bus in (3, 4, 5):
        cable(net, 1, bus, closed=False)
        cable(net, 2, bus, km=15)
        pp.create_load(net, bus, 3)
    assert metaopt.check_outages(net).secure
    assert metaopt.check_outages(metaopt.reconfigure(net, keep_secure=True, seed=1).net).secure


def test_open_points_alone_do_not_turn_each_outage_into_a_blackout():
    """Where only the open points are modelled as switches, each line isolates itself, and a note says so."""
    net = grid(3)
    for start, end in (0, 1), (1, 2), (0, 3):
        cable(net, start, end, breakers=False)
    pp.create_switch(net, 3, cable(net, 2, 3, breakers=False), "l", closed=False, type="LBS")
    pp.create_loads(net, [1, 2, 3], 1.0)
    check = metaopt.check_outages(net)
    assert check.table.unsupplied_mw.max() == 0
    assert "leave its switches out" in str(check)


def test_one_bus_coupler_does_not_turn_each_line_outage_into_a_blackout():
    """A ring with one coupler and no line switches loses one line, as it does without the coupler."""
    net = ring()
    net.bus["min_vm_pu"], net.line["max_i_ka"] = 0.8, 0.3
    net.line.at[1, "from_bus"] = pp.create_bus(net, 110, min_vm_pu=0.8)
    pp.create_switch(net, 1, 4, "b", type="CB")
    loading = solved(net, ("line", 0, "in_service", False)).res_line.loading_percent.max()  # 139 %
    check = metaopt.check_outages(net, outages=[0], max_operations=0)
    assert check.table.unsupplied_mw[0] == 0
    assert check.table.max_loading_percent[0] == pytest.approx(loading, rel=1e-4)
    assert not check.secure


def test_one_of_two_parallel_circuits_fails_alone():
    """With parallel=2, the other circuit carries all 12 MW, at 174 %."""
    net = grid(1)
    cable(net, 0, 1, 0.2, parallel=2)
    pp.create_load(net, 1, 12)
    check = metaopt.check_outages(net)
    assert check.table.max_loading_percent.max() == pytest.approx(174, abs=1)
    assert not check.secure


def test_the_loss_of_a_generator_can_be_checked():
    """The N-1 list may hold a generator."""
    net = ring()
    add_gen(net, 2, 60, 30)
    lowest = solved(net, ("gen", 0, "in_service", False)).res_bus.vm_pu.min()
    check = metaopt.check_outages(net, outages={"gen": [0]})
    assert check.table.min_vm_pu[0] == pytest.approx(lowest, abs=1e-6)


def test_a_tie_does_not_count_on_generators_that_have_tripped():
    """Solar drops out with its supply, so the tie first carries all 9 MW, at 193 %."""
    net = feeder_with_backup(9)
    pp.create_sgen(net, 1, 7, type="PV")
    result = metaopt.reconfigure(net, outages=[0], seed=1)
    assert result.after.unsupplied_mw == 9
    assert "while the tripped generation is off" in " ".join(result.notes)


def test_the_overload_before_the_switching_is_told():
    """Until the standby transformer is in, the remaining one runs at 193 %."""
    net = two_transformers(19)
    transformer(net, 1)
    net.switch.loc[net.switch.index[-1], "closed"] = False
    row = metaopt.check_outages(net, {"trafo": [0]}).table.iloc[0]
    assert (row.verdict, row.max_loading_before_switching_percent) == ("secure", pytest.approx(193.4, abs=1))


def test_a_long_profile_is_restored_at_the_outages_own_worst_step():
    """Two operations clear the overload at step 50, which is no extreme of the intact net."""
    net = grid(3)
    cable(net, 0, 1)
    cable(net, 0, 1)
    cable(net, 0, 2, 0.6)
    cable(net, 1, 3)
    cable(net, 2, 3, closed=False)
    pp.create_loads(net, [1, 3, 2], 3.0)
    steps = [[1 + step % 3, 1 + step % 2, 2] for step in range(200)]
    steps[50], steps[60], steps[70], steps[80] = [5.6, 5.6, 1], [1, 1, 19], [1, 8, 10], [8, 1, 10]
    assert metaopt.reconfigure(net, outages=[0], profiles=loads(*steps), seed=1).feasible
    row = metaopt.check_outages(net, [0], profiles=loads(*steps)).table.iloc[0]
    assert (row.secure, row.operations) == (True, 2)


def test_a_coupler_closes_to_relieve_a_transformer():
    """The open coupler joins a like transformer of 25 MVA, and so clears the 153 %."""
    net = two_transformers(15, buses=2)
    transformer(net, 2, 25)
    pp.create_load(net, 2, 3)
    pp.create_switch(net, 1, 2, "b", closed=False, type="CB")
    assert metaopt.reconfigure(net, outages={"trafo": [0]}, seed=1).feasible


def test_a_restoration_takes_the_contingency_limits_as_the_check_does():
    """The tie runs at 116 % of 130 % allowed, and the check resupplies all."""
    net = feeder_with_backup(5)
    net.line["max_loading_percent_nminus1"] = 130.0
    assert metaopt.check_outages(net, [0]).table.unsupplied_mw[0] == 0
    assert metaopt.reconfigure(net, outages=[0], seed=1).after.unsupplied_mw == 0


def test_stored_options_for_outages_hold():
    """run_contingency solves each outage with user_pf_options["pf_options_nminus1"]."""
    net = pn.case9()
    net.gen["max_q_mvar"] = 20.0
    pp.set_user_pf_options(net, pf_options={}, pf_options_nminus1={"enforce_q_lims": True})
    lowest = run_contingency(copy.deepcopy(net), {"line": {"index": [4]}}, numba=False)["bus"][
        "min_vm_pu"
    ].min()
    check = metaopt.check_outages(net, [4])
    assert (check.secure, check.table.min_vm_pu[0]) == (False, pytest.approx(lowest, abs=1e-4))


def test_a_plan_recloses_the_breaker_that_tripped():
    """Bus 1 is interrupted by the feeder's breaker, switch 0, and has no supply until that closes again."""
    net = grid(3)
    for start, end, closed in (0, 1, True), (1, 2, True), (2, 3, True), (0, 3, False):
        cable(net, start, end, closed=closed)
    net.switch.loc[net.switch.bus != 0, "type"] = "LBS"
    pp.create_loads(net, [1, 2, 3], 1.0)
    result = metaopt.reconfigure(net, outages=[1], seed=1)
    plan = result.switching_plan()
    assert 0 in plan.element_index[plan.action == "close"].tolist()


def test_an_outage_without_a_solution_has_a_restoration_to_look_at():
    """The row says that the voltage collapses, so its study is infeasible, and no error about units."""
    net = grid(1)
    cable(net, 0, 1, 1.0, km=60)
    cable(net, 0, 1, 1.0, km=60)
    pp.create_load(net, 1, 15)
    assert not metaopt.check_outages(net, min_vm_pu=0.8).restoration("line", 0).feasible


def test_the_page_names_a_users_constraint():
    """The page must not lose the name by reading the package's own sentences."""
    limit = {"import_cap": lambda state: state.line_loading_percent[:, 1] - 20}
    net = grid(1)
    cable(net, 0, 1, breakers=False)
    cable(net, 0, 1, breakers=False)
    pp.create_load(net, 1, 3)
    page = metaopt.check_outages(net, [0], constraints=limit).to_html()
    assert "import_cap" in page.replace("import cap", "import_cap")

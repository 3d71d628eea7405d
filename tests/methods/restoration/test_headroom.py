"""The estimate that rules out sheddings and transfers, against their power flows."""

import numpy as np

from pandapower_metaopt.controls import Switches
from pandapower_metaopt.methods.restoration.moves import MoveLister
from pandapower_metaopt.methods.restoration.trial import Trial
from pandapower_metaopt.studies.outages import restorer_of
from pandapower_metaopt.topology.transfers import PICK_UP, SHED, TRANSFER

from ... import nets
from ...firm_capacity import connect


def test_the_estimate_is_near_the_solved_excess():
    restorer = restorer_of(nets.load("mv_oberrhein"), Switches(max_operations=5), {})
    outage = restorer.outage([("line", 70)])
    cases = restorer.steps.under(outage.changes)
    trial = Trial(restorer.model.on_cases(cases), restorer.board.zones, restorer.setting, int)
    moves, yes = MoveLister(restorer.board, outage, restorer.worth(outage)), np.ones(1, dtype=bool)
    picked = moves.after(np.full((1, 5), -1), ~yes, ~yes, 5)
    parent = picked.state[picked.kind == PICK_UP][:1]
    found = moves.after(parent, yes, yes, 5)
    found = found.only(np.isin(found.kind, [SHED, TRANSFER]))
    state = trial.model.solve(trial.settings(found.state), cases)
    loading = np.hstack([state.line_loading_percent, state.trafo_loading_percent]).max(axis=1) / 100
    solved = (loading - 1).clip(0) + 5 * (0.9 - np.nanmin(state.vm_pu, axis=1)).clip(0)
    estimated = trial.estimate(parent, found.parent, found.closes, found.opens)
    is_near = solved < 0.3
    assert {SHED, TRANSFER} == set(found.kind[is_near])
    assert np.abs(estimated - solved)[is_near].max() < 0.02


def test_the_estimate_follows_the_voltage_of_a_line_off_the_path():
    """Most transfers leave the power in the generator's line as it is, but change its current."""
    net = connect(nets.load("mv_oberrhein"), 31, 13.13, "generation")
    restorer = restorer_of(net, Switches(max_operations=5), {})
    outage = restorer.outage([("line", 7)])
    cases = restorer.steps.under(outage.changes)
    trial = Trial(restorer.model.on_cases(cases), restorer.board.zones, restorer.setting, int)
    moves, yes = MoveLister(restorer.board, outage, restorer.worth(outage)), np.ones(1, dtype=bool)
    parent = moves.after(np.full((1, 5), -1), ~yes, ~yes, 5).state[:1]
    found = moves.after(parent, ~yes, yes, 5)
    found = found.only(found.kind == TRANSFER)
    state = trial.model.solve(trial.settings(found.state), cases)
    solved = np.hstack([state.line_loading_percent, state.trafo_loading_percent]).max(axis=1) / 100 - 1
    estimated = trial.estimate(parent, found.parent, found.closes, found.opens)
    is_near = (solved < 0.01) & (np.nanmax(state.vm_pu, axis=1) < 1.1)
    assert np.ptp(solved[is_near].clip(0)) > 0.005
    error = np.abs(estimated - solved.clip(0))[is_near]
    assert np.quantile(error, 0.9) < 0.001
    assert error.max() < 0.01

"""A winner that pandapower's power flow does not solve from its usual start, or at all."""

import numpy as np
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt

from .. import builders, sweep


def fail_with_a_new_generator(monkeypatch, unless):
    runpp = pp.runpp

    def failing(net, **options):
        if len(net.sgen) and not unless(net, options):
            raise pp.LoadflowNotConverged
        runpp(net, **options)

    monkeypatch.setattr(pp, "runpp", failing)


def has_a_start(net, options):
    return np.ndim(options.get("init_vm_pu")) > 0


def test_a_note_says_from_where_pandapower_solves_the_result(monkeypatch):
    fail_with_a_new_generator(monkeypatch, unless=has_a_start)
    net = builders.feeder()
    result = metaopt.place_generators(net, seed=0, max_evaluations=200)
    assert result.after.loss_mw < 0.2 * result.before.loss_mw
    sweep.assert_confirmed(net, result)
    result.notes.clear()
    with pytest.raises(pp.LoadflowNotConverged):
        sweep.assert_confirmed(net, result)


def test_a_study_over_time_keeps_that_note(monkeypatch):
    fail_with_a_new_generator(monkeypatch, lambda net, own: net.load.p_mw[0] != 1 or has_a_start(net, own))
    profiles = builders.loads([0.8, 1, 1], [1.2, 1, 1])
    result = metaopt.place_generators(builders.feeder(), profiles=profiles, seed=0, max_evaluations=200)
    assert "Give runpp init_vm_pu" in str(result)


def test_the_net_stays_as_it_is_if_pandapower_solves_no_winner(monkeypatch):
    fail_with_a_new_generator(monkeypatch, unless=lambda *_: False)
    result = metaopt.place_generators(builders.feeder(), seed=0, max_evaluations=200)
    assert result.changes.empty
    assert "pandapower does not confirm" in str(result)
    assert result.after.loss_mw == result.before.loss_mw

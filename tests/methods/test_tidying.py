"""Changes that gain nothing are undone."""

import numpy as np
import pandapower as pp
import pandas as pd

import pandapower_metaopt as metaopt
from pandapower_metaopt.methods.tidying import without_idle_changes
from pandapower_metaopt.search.scores import candidate_of

from ..builders import feeder


def test_a_long_profile_keeps_a_change_that_counts_at_one_step_only():
    """The first unit runs at all steps, the second at one that a sample misses, and the third at none."""
    net = feeder()
    limits = {"min_q_mvar": -1, "max_q_mvar": 1, "controllable": True}
    units = [pp.create_sgen(net, 3, 0.0, **limits) for _ in range(3)]
    scaling = pd.DataFrame(np.tile([1.0, 0.0, 0.0], (5000, 1)), columns=units)
    scaling.iloc[1234, 1] = 1.0
    controls = [metaopt.controls.Column("sgen", "q_mvar", -1, 1, rows=units)]
    model = metaopt.Problem(net, controls, profiles={("sgen", "scaling"): scaling})._model
    setting = np.full(3, 0.2)
    best = candidate_of(model.score(setting[None]), 0, setting)
    assert best.violation == 0
    assert without_idle_changes(model, best).tolist() == [0.2, 0.2, 0.0]

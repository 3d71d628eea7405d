"""The steps of a profile that share pandapower's model have the results that a fresh model gives."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.engine.pandapower import reference

from ..builders import feeder, ring


def many_kinds_of_element():
    net = pn.example_multivoltage()
    net.xward = net.xward.iloc[:0]
    pp.create_gen(net, net.gen.bus[0], 5, net.gen.vm_pu[0], in_service=False)
    pp.create_load(net, pp.create_bus(net, 20), 1.0)
    pp.create_load(net, net.ext_grid.bus[0], 3.0, 1.0)
    pp.create_storage(net, net.load.bus[0], 1.0, 10)
    return net


def one_busbar():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, 0, 1.0)
    return net


def with_zip_loads():
    metaopt.set_zip_load(net := ring(), "composite")
    return net


@pytest.mark.parametrize(
    ("build", "factors", "fresh_solves"),
    [
        (many_kinds_of_element, [1.0, 0.3, 0.0, 1.1], 1),
        (feeder, [1.0, 1e4, 0.5, 0.8], 3),  # the second has no solution, so the third has no model to keep
        (one_busbar, [1.0, 2.0], 2),
        (with_zip_loads, [1.0, 0.5], 2),
    ],
)
def test_each_step_has_the_results_of_a_fresh_power_flow(build, factors, fresh_solves, monkeypatch):
    net = build()
    profiles = {
        (table, "p_mw"): pd.DataFrame(np.outer(factors, net[table].p_mw), columns=net[table].index)
        for table in ("load", "sgen", "storage")
        if len(net[table])
    }
    model = metaopt.Problem(net, [metaopt.controls.Switches(switches=[], lines=[])], profiles=profiles)._model
    expected = [model.pandapower.to_net(None, model.cases, step) for step in range(len(factors))]
    calls, solve = [], reference.solve
    monkeypatch.setattr(reference, "solve", lambda net, **options: calls.append(solve(net, **options)))
    for ours, fresh in zip(model.pandapower.solve(None, model.cases).nets, expected, strict=True):
        assert ours.converged == fresh.converged
        for table in (name for name in fresh if name.startswith("res_") and fresh.converged):
            pd.testing.assert_frame_equal(ours[table], fresh[table], atol=1e-6, rtol=1e-6, obj=table)
    assert len(calls) == fresh_solves

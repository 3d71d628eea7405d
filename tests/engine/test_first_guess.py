"""An engine that starts at other voltages leaves the one that it was made from as it was."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from pandapower_metaopt.controls.space import ControlSpace
from pandapower_metaopt.engine.compiled import CompiledEngine


def test_another_first_guess_belongs_to_the_new_engine_alone():
    net = pn.case9()
    pp.runpp(net, numba=False)
    bounds = {"vm_pu": (np.zeros(len(net.bus)), np.full(len(net.bus), 2.0), 1.0)}
    for table in ("line", "trafo", "trafo3w"):
        bounds[f"{table}_loading_percent"] = (0.0, np.full(len(net[table]), 100.0), 1.0)
    engine = CompiledEngine(net, copy.deepcopy(net), ControlSpace(net, []), bounds)
    network = engine.snapshot.network
    before = network.voltage.copy()

    other = engine.starting_from(np.full(len(before), 0.98 + 0j))

    assert np.array_equal(engine.kernels.snapshot.network.voltage, before)
    guess = other.within(bounds).kernels.snapshot.network.voltage
    assert np.abs(guess) == pytest.approx(np.where(network.is_held, np.abs(before), 0.98))
    assert other.solve(None).read("vm_pu")[0] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)

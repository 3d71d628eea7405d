"""The interior-point method over several steps, against loops over pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.controls import ActivePower, VoltageSetpoints
from pandapower_metaopt.methods.optimal_flow.equations import Equations
from pandapower_metaopt.methods.optimal_flow.grids import Grids
from pandapower_metaopt.methods.optimal_flow.interior_point import interior_point
from pandapower_metaopt.methods.optimal_flow.limits import LimitEquations
from pandapower_metaopt.methods.optimal_flow.program import Program
from pandapower_metaopt.methods.optimal_flow.variables import SettingVariables
from pandapower_metaopt.problem.model import Model
from pandapower_metaopt.problem.objectives.generation_cost import fuel_cost
from pandapower_metaopt.search.run import Run
from pandapower_metaopt.studies.definition import define

from .. import pglib
from ..builders import cable, grid, loads


def scaled_loads(net, factors):
    return {("load", "p_mw"): pd.DataFrame(np.outer(factors, net.load.p_mw), columns=net.load.index)}


def at_step(net, profiles, step):
    net = copy.deepcopy(net)
    net.load["p_mw"] = profiles["load", "p_mw"].loc[step]
    return net


def test_steps_with_their_own_variables_cost_what_runopp_finds_for_each():
    net = pglib.load("case14_ieee")
    profiles = scaled_loads(net, [0.6, 0.9, 1.1])
    options = {"profiles": profiles, "objective": "fuel_cost"}
    model = Model(define(net, [ActivePower(), VoltageSetpoints()], options))
    space, program = model.space, Program()
    settings = np.tile(space.start, (3, 1))
    variables = SettingVariables(program, model.compiled.snapshot, space, settings, space.is_continuous)
    equations = Equations(variables, Grids(model.compiled.solve_each(settings, model.cases)))
    limits = LimitEquations(equations)
    for limit in model.limits:
        limits.add(limit)
    program.objective = fuel_cost._equation(equations)
    answer = program.solve(program.low, program.high, None, lambda: False)
    state = model.state(model.compiled.solve_each(variables.settings_at(answer.point), model.cases))
    assert not model.judge(state).violation.any()
    assert answer.objective == pytest.approx(fuel_cost(state).mean())
    for step, cost in enumerate(fuel_cost(state)):
        alone = at_step(net, profiles, step)
        pp.runopp(alone, numba=False)
        assert cost == pytest.approx(alone.res_cost, rel=1e-4)


def test_a_profile_of_equal_steps_costs_what_one_step_does():
    net = pglib.load("case118_ieee")
    result = metaopt.dispatch_generation(net, profiles=scaled_loads(net, [1.0] * 3), seed=0)
    assert result.feasible
    assert result.after.objective == pytest.approx(97_043.15, rel=1e-5)


@pytest.mark.parametrize("steps", [4, 60])
def test_one_dispatch_keeps_the_limits_at_every_step(steps):
    net = pglib.load("case30_as")
    profiles = scaled_loads(net, np.linspace(0.9, 1.1, steps))
    result = metaopt.dispatch_generation(net, profiles=profiles, seed=0)
    assert result.feasible
    assert result.evaluations < 50
    for step in (0, steps - 1):
        pp.runpp(replayed := at_step(result.net, profiles, step), numba=False)
        assert replayed.res_line.loading_percent.max() <= 100.001
        assert replayed.res_bus.vm_pu.between(net.bus.min_vm_pu - 1e-6, net.bus.max_vm_pu + 1e-6).all()
        assert replayed.res_gen.q_mvar.between(net.gen.min_q_mvar - 1e-3, net.gen.max_q_mvar + 1e-3).all()


def test_the_least_violation_is_that_of_the_worst_step():
    """The slack must follow a swing of 6 MW with a range of 2, so the two extreme steps miss by 2 MW each."""
    net = grid(1)
    cable(net, 0, 1, 0.5, km=0.01)
    pp.create_load(net, 1, 5.0)
    pp.create_sgen(net, 1, 1, controllable=True, min_p_mw=0, max_p_mw=8, min_q_mvar=0, max_q_mvar=0)
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0.0, 2.0
    study = define(net, [ActivePower()], {"profiles": loads([2.0], [3.0], [8.0]), "objective": "loss"})
    model = Model(study)
    run = Run(model, max_evaluations=np.inf, deadline=np.inf, callback=None, progress=False)
    optimised = interior_point(model, run, model.space.start)
    assert optimised.is_final
    assert optimised.candidate.setting[0] == pytest.approx(4.0, abs=1e-3)

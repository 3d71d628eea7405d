"""Pareto fronts: their time, and their hypervolume beside that of pymoo's NSGA-II on our ``Problem``."""

import time

import numpy as np
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt import controls

from .. import nets
from ..fronts import unbeaten, values_of
from .measuring import Row, in_runpp_calls, one_thread

OBJECTIVES = ["loss", "voltage_deviation"]
TIME_FACTOR = 10  # pymoo gets so many times the processor time that auto took
MARGIN = 0.1  # of each objective's range: how far the reference point lies beyond the worst of both fronts
UNSOLVED = 1e9  # stands for infinity, which pymoo cannot rank


def pymoo_front(net, moved, budget_s, seed, **options):
    """The last population's feasible front, and the number of candidates. Each is solved only once."""
    pytest.importorskip("pymoo")
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.core.termination import NoTermination

    functions, solved = [metaopt.objectives()[name] for name in OBJECTIVES], []

    def recorded(state):
        solved.append(np.column_stack([function(state) for function in functions]))
        return solved[-1][:, 0]

    ours = metaopt.Problem(net, moved, recorded, **options)

    class Theirs(Problem):
        def _evaluate(self, points, out, *_, **__):
            solved.clear()
            violation = ours.evaluate(points).violation
            out["F"] = np.full((len(points), len(functions)), UNSOLVED)
            out["F"][np.isfinite(violation)] = np.vstack([out["F"][:0], *solved])
            out["G"] = violation.clip(max=UNSOLVED)

    problem = Theirs(n_var=ours.dimension, n_obj=len(functions), n_ieq_constr=1, xl=0.0, xu=1.0)
    algorithm = NSGA2(pop_size=100).setup(problem, termination=NoTermination(), seed=seed)
    started = time.process_time()
    while time.process_time() - started < budget_s:
        algorithm.next()
    values, violation = algorithm.pop.get("F", "G")
    return unbeaten(values[violation[:, 0] <= 0]).reshape(-1, len(functions)), algorithm.evaluator.n_eval


def hypervolumes(*fronts):
    """The area that each front beats, up to a common reference point, in units of the objectives' ranges."""
    from pymoo.indicators.hv import HV

    low, span = np.vstack(fronts).min(axis=0), np.ptp(np.vstack(fronts), axis=0)
    area = HV(ref_point=np.full(len(OBJECTIVES), 1 + MARGIN))
    return [area((front - low) / span) if len(front) else 0.0 for front in fronts]


def beside_pymoo(name, study, moved, seed=0, **options):
    net = nets.load(name)
    with one_thread():
        study(net, objective=OBJECTIVES[1], seed=seed)  # loads the kernels and the solver
        started = time.process_time()
        ours = values_of(metaopt.trade_off(study, net, OBJECTIVES, seed=seed))
        our_s = time.process_time() - started
        theirs, count = pymoo_front(net, moved, TIME_FACTOR * our_s, seed, **options)
    our_area, their_area = hypervolumes(ours, theirs)
    detail = f"{len(ours)} rows in {our_s:.1f} s; pymoo reaches {their_area:.3f} with {len(theirs)} rows"
    detail += f", after {count:,} candidates in {TIME_FACTOR} times as long"
    return Row(f"The front of `{name}`", our_area, "hypervolume", detail)


def front_of_switches():
    yield beside_pymoo("feeder136", metaopt.reconfigure, [controls.Switches()])


def front_of_set_points():
    moved = [controls.VoltageSetpoints(), controls.Taps(), controls.Shunts()]
    yield beside_pymoo("reactive57", metaopt.dispatch_reactive, moved, q_limits=True)


def front_times():
    net = nets.load("mv_oberrhein")
    for other in ("operations", "voltage_deviation", "load_balance"):
        yield in_runpp_calls(
            f'The front of `mv_oberrhein`, `"loss"` against `"{other}"`',
            net,
            lambda other=other: metaopt.trade_off(metaopt.reconfigure, net, ["loss", other], seed=0),
        )


BENCHMARKS = [front_times, front_of_switches, front_of_set_points]

"""``Problem.evaluate`` against other solvers on the same candidates, one thread each.

We are timed from points of the unit box to loss and violation. A peer is timed from its own input, ready
made, to voltages. Each round draws new candidates, and each side's best round counts.
"""

from collections import defaultdict

import numpy as np
from threadpoolctl import threadpool_limits

import pandapower_metaopt as metaopt

from .. import nets
from . import solvers
from .measuring import Row, one_thread, timed

ROUNDS = 5  # after one that warms up
AGREEMENT_PU = 1e-6
FOR_RUNPP = 8  # of each round's candidates
FEEDER_COLUMNS = [("line", "in_service")]
REACTIVE_COLUMNS = [("gen", "vm_pu"), ("ext_grid", "vm_pu"), ("trafo", "tap_pos")]


class Race:
    def __init__(self, name, controls, columns):
        self.name, self.net, self.columns = name, nets.load(name), columns
        self.problem = metaopt.Problem(self.net, controls, engine="compiled")
        # A problem whose voltages have been read goes on to store them, so the timed one is never asked.
        self.model = metaopt.Problem(self.net, controls, engine="compiled")._model
        self.rng = np.random.default_rng(0)

    def draw(self, count, solvable_only):
        points = np.empty((0, self.problem.dimension))
        while len(points) < count:
            drawn = self.rng.random((count, self.problem.dimension))
            if solvable_only:
                drawn = drawn[np.isfinite(self.model.score(self.model.space.decode(drawn)).objective)]
            points = np.vstack([points, drawn])
        return points[:count]

    def spelled_out(self, points):
        """The candidates as columns of the net's tables, and our voltages for them."""
        settings = self.model.space.decode(points)
        candidates = {(t, c): np.tile(self.net[t][c].to_numpy(), (len(points), 1)) for t, c in self.columns}
        for at, setting in enumerate(settings):
            for table, row, column, value in self.model.space.changes(setting):
                candidates[table, column][at, self.net[table].index.get_loc(row)] = value
        state = self.model.solve(settings)
        return candidates, np.where(np.isfinite(state.loss_mw)[:, None], state.vm_pu, np.nan)

    def rows(self, count, peer_name, peer, solvable_only=False):
        peers = {peer_name: (peer(self.net), count), "`runpp`": (solvers.runpp(self.net), FOR_RUNPP)}
        ours_s, tallies = [], {name: defaultdict(Tally) for name in peers}
        with one_thread(), threadpool_limits(1):
            for _ in range(ROUNDS + 1):
                points = self.draw(count, solvable_only)
                candidates, vm_pu = self.spelled_out(points)
                ours_s.append(timed(self.problem.evaluate, points)[0] / count)
                for name, (methods, most) in peers.items():
                    for method, prepare in methods.items():
                        solve = prepare({key: values[:most] for key, values in candidates.items()})
                        tallies[name][method].add(*timed(solve), vm_pu[:most])
        work = f"`{self.name}`, {'solvable' if solvable_only else 'all'} random candidates"
        yield fastest_that_agrees(work, min(ours_s[1:]), peer_name, tallies[peer_name])
        yield fastest_that_agrees(work, min(ours_s[1:]), "`runpp`", tallies["`runpp`"])


class Tally:
    """One method's times, and how its answers compare with ours."""

    def __init__(self):
        self.times_s, self.difference_pu, self.we_solve, self.it_solves = [], 0.0, [], []

    def add(self, time_s, its_pu, our_pu):
        self.times_s.append(time_s / len(our_pu))
        self.difference_pu = np.nanmax(np.abs(its_pu - our_pu), initial=self.difference_pu)
        self.we_solve.extend(np.isfinite(our_pu).all(axis=1))
        self.it_solves.extend(np.isfinite(its_pu).all(axis=1))

    @property
    def each_s(self):
        return min(self.times_s[1:])

    @property
    def agrees(self):
        """At the nose of the voltage curve, solvers may differ on whether a candidate has a solution."""
        return self.difference_pu < AGREEMENT_PU and np.not_equal(self.we_solve, self.it_solves).mean() < 0.02

    def __repr__(self):
        ours, its = (100 - 100 * np.mean(solves) for solves in (self.we_solve, self.it_solves))
        unsolved = f"{ours:.1f} % unsolved by us, {its:.1f} % by it" if ours or its else "all solved"
        return f"{1e6 * self.each_s:,.1f} µs; voltages within {self.difference_pu:.0e} pu; {unsolved}"


def fastest_that_agrees(work, ours_s, peer_name, tallies):
    agreeing = {method: tally for method, tally in tallies.items() if tally.agrees}
    assert agreeing, f"{work}: no method of {peer_name} agrees with us: {dict(tallies)}"
    method = min(agreeing, key=lambda method: agreeing[method].each_s)
    detail = f"{1e6 * ours_s:.2f} µs against `{method}` at {agreeing[method]}"
    return Row(work, agreeing[method].each_s / ours_s, f"times as fast as {peer_name}", detail=detail)


def radial_states():
    """Giving up costs each solver something else, so the solvable candidates get a row of their own."""
    for name, count in [("case33bw", 4096), ("feeder880", 256)]:
        race = Race(name, [metaopt.controls.Switches()], FEEDER_COLUMNS)
        for solvable_only in (False, True):
            yield from race.rows(count, "power-grid-model", solvers.power_grid_model, solvable_only)


def voltages_and_taps():
    for name in ("reactive57", "reactive118"):
        race = Race(name, [metaopt.controls.VoltageSetpoints(), metaopt.controls.Taps()], REACTIVE_COLUMNS)
        yield from race.rows(1024, "lightsim2grid", solvers.lightsim2grid)


BENCHMARKS = [radial_states, voltages_and_taps]
